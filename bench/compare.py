#!/usr/bin/env python3
"""Compare Tillite with tantivy and Lucene on a corpus from corpus.py: counts, load time, size and query time.

The engines take turns, and each figure is the best of all rounds. Run nothing else meanwhile.
The exit status is 1 if any query's count differs.
"""

import argparse
import itertools
import json
import os
import shutil
import statistics
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from common import ROOT, build, build_tillite
from engines import Command, Engine, Lucene, Mode, Tillite

MODES = [
    Mode("count", 0, counts=True),
    Mode("top-10", 10, counts=False),
    Mode("top-100 and count", 100, counts=True),
    Mode("top-1,000", 1000, counts=False),
]
CLASSES = {
    "term": "Term",
    "and": "AND",
    "or": "OR",
    "phrase": "Phrase",
    "excluded": "Exclusion",
    "sentence": "Sentence",
}
SENTENCES = 50
SENTENCE_WORDS = 15
DOCUMENTS_PER_SENTENCE = 5000
WARM_UP_SECONDS = 15


class Query(NamedTuple):
    kind: str
    # In Tillite's web syntax, and in the syntax that tantivy and Lucene share.
    ours: str
    theirs: str


def read_queries(corpus: Path) -> list[Query]:
    """The corpus's own queries, and two more classes that are made from them and from the documents."""
    rows = [json.loads(line) for line in corpus.with_suffix(".queries.jsonl").read_text().splitlines()]
    queries = [Query(row["class"], row["query"], row["query"]) for row in rows]
    for text in (row["query"] for row in rows if row["class"] == "or"):
        first, *others = text.split(" OR ")
        queries.append(Query("excluded", f"{first} -{others[-1]}", f"+{first} -{others[-1]}"))
    with corpus.open() as lines:
        for line in itertools.islice(lines, 0, SENTENCES * DOCUMENTS_PER_SENTENCE, DOCUMENTS_PER_SENTENCE):
            words = dict.fromkeys(json.loads(line)["body"].split()[:SENTENCE_WORDS])
            queries.append(Query("sentence", " OR ".join(words), " OR ".join(words)))
    return queries


def load_seconds(engine: Engine, corpus: Path, threads: int) -> float:
    shutil.rmtree(engine.index, ignore_errors=True)
    os.sync()
    start = time.perf_counter()
    engine.add(corpus, threads)
    return time.perf_counter() - start


def print_row(label: str, figures: list[float], decimals: int, *more_cells: str) -> None:
    """The first figure is Tillite's. Lower is better."""
    cells = [f"{figure:,.{decimals}f}" for figure in figures]
    print("| " + " | ".join([label, *cells, f"{min(figures[1:]) / figures[0]:.2f}×", *more_cells]) + " |")


def print_header(label: str, engines: list[Engine], *more_cells: str) -> None:
    cells = [label, *(engine.name for engine in engines), "Against the better peer", *more_cells]
    print("| " + " | ".join(cells) + " |\n" + "|---" * len(cells) + "|")


def compare_loading(engines: list[Engine], corpus: Path, rounds: int) -> None:
    """Leaves all indexes compacted. The peers' are loaded by one thread, so that their documents are in order."""
    seconds = [[load_seconds(engine, corpus, threads=2) for engine in engines] for _ in range(rounds)]
    for peer in engines[1:]:
        load_seconds(peer, corpus, threads=1)
    for engine in engines:
        engine.compact()
    print_header("", engines)
    print_row("Load with two threads, s", [min(column) for column in zip(*seconds, strict=True)], 2)
    print_row("Compacted size, MB", [engine.megabytes() for engine in engines], 1)
    print()


def compare_queries(engines: list[Engine], queries: list[Query], folder: Path, rounds: int, repeat: int) -> int:
    """Gives the number of counts that differ."""
    files = {engine: folder / f"{engine.name}.queries" for engine in engines}
    for engine, file in files.items():
        file.write_text("".join((query.ours if engine is engines[0] else query.theirs) + "\n" for query in queries))
        warm_at = time.monotonic() + WARM_UP_SECONDS
        while isinstance(engine, Lucene) and time.monotonic() < warm_at:
            for mode in MODES:
                engine.search(file, mode, repeat=1)

    best = {(mode, engine): [float("inf")] * len(queries) for mode in MODES for engine in engines}
    differences = set()
    for mode in MODES * rounds:
        answers = [engine.search(files[engine], mode, repeat) for engine in engines]
        for engine, own in zip(engines, answers, strict=True):
            best[mode, engine] = [min(old, new["micros"]) for old, new in zip(best[mode, engine], own, strict=True)]
        for query, *of_query in zip(queries, *answers, strict=True):
            if mode.counts and len({answer["count"] for answer in of_query}) > 1:
                differences.add(f"{query.ours}: the counts are {[answer['count'] for answer in of_query]}")

    print_header("Queries, mean µs", engines, "By median")
    for mode, (kind, label) in itertools.product(MODES, CLASSES.items()):
        samples = [
            [micros for micros, query in zip(best[mode, engine], queries, strict=True) if query.kind == kind]
            for engine in engines
        ]
        ours, *theirs = map(statistics.median, samples)
        print_row(f"{label}, {mode.name}", list(map(statistics.fmean, samples)), 1, f"{min(theirs) / ours:.2f}×")
    for difference in sorted(differences):
        print(difference, file=sys.stderr)
    print(f"\nThe counts of {len(queries) - len(differences)} of {len(queries)} queries agree.")
    return len(differences)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path, help="NAME.jsonl, with NAME.queries.jsonl beside it")
    parser.add_argument("--lucene", type=Path, help="a folder with lucene-core and lucene-analysis-common 10")
    parser.add_argument("--java", default="java", help="the `java` of a JDK from version 21 on")
    parser.add_argument("--rounds", type=int, default=10, help="turns that each engine gets at the queries")
    parser.add_argument("--loads", type=int, default=3, help="turns that each engine gets at loading")
    parser.add_argument("--repeat", type=int, default=3, help="runs of the query list in each turn")
    parser.add_argument("--keep", type=Path, help="keep the indexes here, and reuse any that are there")
    args = parser.parse_args()
    tantivy = build(ROOT / "bench", "tantivy-peer", "tantivy-peer", "-C target-cpu=native")

    with tempfile.TemporaryDirectory(dir=args.corpus.parent) as scratch:
        folder = args.keep or Path(scratch)
        engines: list[Engine] = [
            Tillite("Tillite", folder / "tillite", build_tillite()),
            Command("tantivy", folder / "tantivy", tantivy),
        ]
        if args.lucene:
            engines.append(Lucene(folder / "lucene", args.java, args.lucene))
        if not all(engine.index.exists() for engine in engines):
            compare_loading(engines, args.corpus, args.loads)
        differences = compare_queries(engines, read_queries(args.corpus), Path(scratch), args.rounds, args.repeat)
    return 1 if differences else 0


if __name__ == "__main__":
    sys.exit(main())
