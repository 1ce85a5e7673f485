#!/usr/bin/env python3
"""Compare the SQLite extension with FTS5, in the same SQLite, on a corpus from corpus.py.

It needs a Python that can load extensions, such as Debian's. The engines take turns, and each figure is the best of
all rounds. Run nothing else meanwhile. The exit status is 1 if any query's answer differs.
"""

import argparse
import json
import math
import os
import sqlite3
import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Any

from common import ROOT, build

MODULES = ("tillite", "fts5")
QUERIES = {
    "`ORDER BY rank LIMIT 10`": "SELECT rowid, rank FROM t WHERE t MATCH ? ORDER BY rank LIMIT 10",
    "`ORDER BY bm25(t) LIMIT 10`": "SELECT rowid FROM t WHERE t MATCH ? ORDER BY bm25(t) LIMIT 10",
    "`count(*)`": "SELECT count(*) FROM t WHERE t MATCH ?",
    "`ORDER BY rowid DESC LIMIT 10`": "SELECT rowid FROM t WHERE t MATCH ? ORDER BY rowid DESC LIMIT 10",
    "Snippets of the best ten": "SELECT snippet(t, 0, '[', ']', '…', 12) FROM t(?) ORDER BY rank LIMIT 10",
}
PREFIX_QUERIES = {
    "Prefix, `LIMIT 10`": "SELECT rowid FROM t(?) LIMIT 10",
    "Prefix, `count(*)`": "SELECT count(*) FROM t(?)",
    "Prefix, `ORDER BY rank LIMIT 10`": "SELECT rowid, rank FROM t(?) ORDER BY rank LIMIT 10",
}
PREFIXES = 30
COMMITS = 3000
NEW_CONNECTIONS = 40
Row = tuple[int, str]


class Bench:
    def __init__(self, library: Path, folder: Path, rounds: int) -> None:
        self.library, self.folder, self.rounds = library, folder, rounds

    def connect(self, name: str) -> sqlite3.Connection:
        db = sqlite3.connect(self.folder / name, isolation_level=None)
        if name.startswith("tillite"):
            db.enable_load_extension(True)
            db.load_extension(str(self.library))
        return db

    def report(self, label: str, measure: Callable[[str], float]) -> None:
        rounds = [[measure(module) for module in MODULES] for _ in range(self.rounds)]
        ours, theirs = (min(column) for column in zip(*rounds, strict=True))
        print(f"| {label} | {ours:,.1f} | {theirs:,.1f} | {theirs / ours:.2f}× |", flush=True)

    def load(self, name: str, schema: str, insert: str, rows: list[Row]) -> float:
        (self.folder / name).unlink(missing_ok=True)
        os.sync()
        with closing(self.connect(name)) as db:
            db.executescript(schema)
            start = time.perf_counter()
            db.execute("BEGIN")
            db.executemany(insert, rows)
            db.execute("COMMIT")
            return (time.perf_counter() - start) * 1e6 / len(rows)

    def bulk_insert(self, module: str, rows: list[Row]) -> float:
        schema = f"CREATE VIRTUAL TABLE t USING {module}(body)"
        return self.load(module, schema, "INSERT INTO t(rowid, body) VALUES (?, ?)", rows)

    def insert_with_prefixes(self, module: str, rows: list[Row]) -> float:
        schema = f"CREATE VIRTUAL TABLE t USING {module}(body, prefix = '1 2')"
        return self.load(f"{module}-prefix", schema, "INSERT INTO t(rowid, body) VALUES (?, ?)", rows)

    def insert_through_triggers(self, module: str, rows: list[Row]) -> float:
        schema = f"""
            CREATE TABLE docs(id INTEGER PRIMARY KEY, body);
            CREATE VIRTUAL TABLE t USING {module}(body, content = docs, content_rowid = id);
            CREATE TRIGGER added AFTER INSERT ON docs BEGIN INSERT INTO t(rowid, body) VALUES (new.id, new.body); END;
        """
        return self.load(f"{module}-external", schema, "INSERT INTO docs VALUES (?, ?)", rows)

    def commit_each(self, module: str, rows: list[Row], synchronous: str) -> float:
        os.sync()
        with closing(self.connect(module)) as db:
            db.executescript(f"PRAGMA journal_mode = WAL; PRAGMA synchronous = {synchronous}")
            start = time.perf_counter()
            for _, body in rows:
                db.execute("INSERT INTO t VALUES (?)", (body,))
            return (time.perf_counter() - start) * 1e6 / len(rows)

    def search(self, module: str, sql: str, queries: list[str], answers: dict[str, list[Any]]) -> float:
        with closing(self.connect(module)) as db:
            start = time.perf_counter()
            answers[module] = [db.execute(sql, (query,)).fetchall() for query in queries]
            return (time.perf_counter() - start) * 1e6 / len(queries)

    def first_queries(self, module: str, queries: list[str], rows: list[Row]) -> list[float]:
        """Some rows are added before each, so that the log has every length."""
        micros = []
        for number, query in enumerate(queries):
            self.commit_each(module, rows[number * 20 : number * 20 + 20], "OFF")
            start = time.perf_counter()
            with closing(self.connect(module)) as db:
                db.execute(QUERIES["`count(*)`"], (query,)).fetchall()
                micros.append((time.perf_counter() - start) * 1e6)
        return micros

    def megabytes(self, name: str) -> float:
        return (self.folder / name).stat().st_size / 1e6


def is_same(ours: object, theirs: object) -> bool:
    if isinstance(ours, list | tuple) and isinstance(theirs, list | tuple):
        return len(ours) == len(theirs) and all(map(is_same, ours, theirs))
    if isinstance(ours, float) and isinstance(theirs, float):
        return math.isclose(ours, theirs, rel_tol=1e-9)
    return ours == theirs


def compare_queries(bench: Bench, label: str, sql: str, queries: list[str], suffix: str = "") -> int:
    """Gives the number of answers that differ. `suffix` ends the names of the databases."""
    answers: dict[str, list[Any]] = {}
    bench.report(f"{label}, µs", lambda module: bench.search(module + suffix, sql, queries, answers))
    differing = [query for query, *both in zip(queries, *answers.values(), strict=True) if not is_same(*both)]
    for query in differing:
        print(f"{label} differs for {query}", file=sys.stderr)
    return len(differing)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path, help="NAME.jsonl, with NAME.queries.jsonl beside it")
    parser.add_argument("--rounds", type=int, default=3, help="turns that each engine gets")
    args = parser.parse_args()
    with args.corpus.open() as lines:
        rows = [(number, json.loads(line)["body"]) for number, line in enumerate(lines, 1)]
    queries = [json.loads(line)["query"] for line in args.corpus.with_suffix(".queries.jsonl").read_text().splitlines()]
    words = [query for query in queries if query.isalnum()][:NEW_CONNECTIONS]

    with tempfile.TemporaryDirectory(dir=args.corpus.parent) as scratch:
        bench = Bench(build(ROOT, "tillite-sqlite", "libtillite_sqlite.so"), Path(scratch), args.rounds)
        print(f"| SQLite {sqlite3.sqlite_version} | Tillite | FTS5 | FTS5 over Tillite |\n|---|---|---|---|")
        bench.report("Bulk insert, µs a row", lambda module: bench.bulk_insert(module, rows))
        bench.report("Insert through triggers, µs a row", lambda module: bench.insert_through_triggers(module, rows))
        bench.report("File, MB", bench.megabytes)
        bench.report("File with external content, MB", lambda module: bench.megabytes(f"{module}-external"))
        differing = sum(compare_queries(bench, label, sql, queries) for label, sql in QUERIES.items())
        answers = len(QUERIES) * len(queries)
        bench.report("Bulk insert with `prefix = '1 2'`", lambda module: bench.insert_with_prefixes(module, rows))
        bench.report("Its file, MB", lambda module: bench.megabytes(f"{module}-prefix"))
        for lengths, name in ((1, 2), "one or two letters"), ((3,), "three letters"):
            starts = dict.fromkeys(word[:length] for word in words for length in lengths)
            prefixes = [f"{start}*" for start in starts][:PREFIXES]
            for label, sql in PREFIX_QUERIES.items():
                differing += compare_queries(bench, f"{label}, {name}", sql, prefixes, "-prefix")
                answers += len(prefixes)
        bench.report("One row a commit, synced, µs", lambda module: bench.commit_each(module, rows[:COMMITS], "FULL"))
        bench.report("The same with `NORMAL`", lambda module: bench.commit_each(module, rows[:COMMITS], "NORMAL"))
        firsts: dict[str, list[list[float]]] = {}

        def median_first(module: str) -> float:
            firsts.setdefault(module, []).append(bench.first_queries(module, words, rows))
            return statistics.median(firsts[module][-1])

        bench.report("Connect and count a word, median, µs", median_first)
        bench.report("The slowest of those", lambda module: max(firsts[module].pop()))
    print(f"\n{answers - differing} of {answers} answers agree.")
    return 1 if differing else 0


if __name__ == "__main__":
    sys.exit(main())
