#!/usr/bin/env python3
"""Compare the PostgreSQL extension with GIN over a stored tsvector, on a corpus from corpus.py, and time its shards.

It needs psycopg, and the extension installed. The two take turns in one server, and each figure is the best of all
rounds. Run nothing else meanwhile. The exit status is 1 if a phrase's count differs.
"""

import argparse
import json
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from cluster import Cluster, Connection

SETTINGS = (
    "shared_buffers = 2GB",
    "maintenance_work_mem = 256MB",
    "work_mem = 64MB",
    "max_wal_size = 8GB",
    "jit = off",
)
INDEXES = {"ours": "tillite (body)", "theirs": "gin (words)"}
WORDS = "words tsvector GENERATED ALWAYS AS (to_tsvector('simple', body)) STORED"
TOP = "SELECT id FROM {} WHERE body @@ tillite_query(%(q)s) ORDER BY body <@> tillite_query(%(q)s) LIMIT 10"
RANKED = {
    "ours": TOP.format("ours"),
    "theirs": """SELECT id FROM theirs WHERE words @@ websearch_to_tsquery('simple', %(q)s)
                 ORDER BY ts_rank(words, websearch_to_tsquery('simple', %(q)s)) DESC LIMIT 10""",
}
COUNT = {
    "ours": "SELECT count(*) FROM ours WHERE body @@ tillite_query(%(q)s)",
    "theirs": "SELECT count(*) FROM theirs WHERE words @@ websearch_to_tsquery('simple', %(q)s)",
}
RUN_EACH = """CREATE PROCEDURE run_each(template text, queries text[]) LANGUAGE plpgsql AS
    $$ DECLARE query text;
    BEGIN FOREACH query IN ARRAY queries LOOP EXECUTE format(template, query); END LOOP; END $$"""
INSERTS = 5000
SHARDS = (1, 4, 16)


def micros(db: Connection, sql: str, values: list[str]) -> float:
    start = time.perf_counter()
    for value in values:
        db.execute(sql, {"q": value}, prepare=False)
    return (time.perf_counter() - start) * 1e6 / len(values)


def micros_within(db: Connection, sql: str, values: list[str]) -> float:
    """The same from a loop in the server, which parses and plans each statement too."""
    template = sql.replace("%(q)s", "%1$L")
    start = time.perf_counter()
    db.execute("CALL run_each(%s, %s)", (template, values))
    return (time.perf_counter() - start) * 1e6 / len(values)


def report(label: str, rounds: int, measure: Callable[[str], float]) -> None:
    figures = [[measure(table) for table in INDEXES] for _ in range(rounds)]
    ours, theirs = map(min, zip(*figures, strict=True))
    print(f"| {label} | {ours:,.1f} | {theirs:,.1f} | {theirs / ours:.2f}× |", flush=True)


def build(db: Connection, table: str) -> float:
    db.execute(f"DROP INDEX IF EXISTS {table}_index")
    start = time.perf_counter()
    db.execute(f"CREATE INDEX {table}_index ON {table} USING {INDEXES[table]}")
    return time.perf_counter() - start


def number(db: Connection, sql: str, value: str) -> int:
    return int(db.execute(sql, {"q": value}, prepare=False).fetchall()[0][0])


def insert(db: Connection, bodies: list[str], synchronous: str, table: str) -> float:
    db.execute(f"SET synchronous_commit = {synchronous}")
    return micros(db, f"INSERT INTO {table} VALUES (0, %(q)s)", bodies)


def time_shards(cluster: Cluster, db: Connection, queries: list[str], rounds: int) -> None:
    """Each shard is a foreign server of its own, though they all lead back to this one."""
    db.execute("CREATE EXTENSION postgres_fdw")
    for shard in range(max(SHARDS)):
        db.execute(f"""
            CREATE SERVER s{shard} FOREIGN DATA WRAPPER postgres_fdw
                OPTIONS (host '{cluster.folder}', extensions 'tillite', async_capable 'on', parallel_commit 'on');
            CREATE USER MAPPING FOR CURRENT_USER SERVER s{shard}""")
    for shards in SHARDS:
        db.execute(f"CREATE TABLE over_{shards} (id bigint, body text) PARTITION BY LIST ((id % {shards}))")
        for shard in range(shards):
            part = f"part_{shard}_of_{shards}"
            db.execute(f"""
                CREATE TABLE {part} AS SELECT * FROM ours WHERE id % {shards} = {shard};
                CREATE INDEX ON {part} USING tillite (body);
                CREATE FOREIGN TABLE far_{part} PARTITION OF over_{shards} FOR VALUES IN ({shard})
                    SERVER s{shard} OPTIONS (table_name '{part}')""")
            db.execute(f"VACUUM ANALYZE {part}")
    tables = ["ours", *(f"over_{shards}" for shards in SHARDS)]
    figures = [[micros(db, TOP.format(table), queries) for table in tables] for _ in range(rounds)]
    print(f"\n| Remote servers | None | {' | '.join(map(str, SHARDS))} |\n|---|{'---|' * len(tables)}")
    print("| Top-10, ms |", " | ".join(f"{min(times) / 1000:.1f}" for times in zip(*figures, strict=True)), "|")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path, help="NAME.jsonl, with NAME.queries.jsonl beside it")
    parser.add_argument("--rounds", type=int, default=2, help="turns that each gets")
    args = parser.parse_args()
    bodies = [json.loads(line)["body"] for line in args.corpus.read_text().splitlines()]
    queries = [json.loads(line)["query"] for line in args.corpus.with_suffix(".queries.jsonl").read_text().splitlines()]
    phrases = [query for query in queries if query.startswith('"')]

    with Cluster(*SETTINGS) as cluster, cluster.connect() as db:
        db.execute("CREATE EXTENSION tillite; CREATE TABLE ours (id bigint, body text)")
        with db.cursor().copy("COPY ours FROM STDIN") as copy:
            for row in enumerate(bodies):
                copy.write_row(row)
        db.execute(f"CREATE TABLE theirs (id bigint, body text, {WORDS}); INSERT INTO theirs SELECT * FROM ours")
        db.execute("VACUUM ANALYZE")
        db.execute("CHECKPOINT")
        print("| | Tillite | GIN | GIN over Tillite |\n|---|---|---|---|")
        report("Index build, s", args.rounds, partial(build, db))
        report("Index, MB", 1, lambda table: number(db, "SELECT pg_relation_size(%(q)s)", f"{table}_index") / 1e6)
        report("With its table, MB", 1, lambda table: number(db, "SELECT pg_total_relation_size(%(q)s)", table) / 1e6)
        report("Ranked top-10, µs", args.rounds, lambda table: micros(db, RANKED[table], queries))
        db.execute(RUN_EACH)
        report("Phrase count, µs", args.rounds * 5, lambda table: micros(db, COUNT[table], phrases))
        report("The same without a client", args.rounds * 5, lambda table: micros_within(db, COUNT[table], phrases))
        others = [query for query in queries if query not in phrases]
        report("Other counts, µs", args.rounds, lambda table: micros(db, COUNT[table], others))
        differing = [query for query in phrases if len({number(db, sql, query) for sql in COUNT.values()}) > 1]
        report("One row a commit, µs", args.rounds, partial(insert, db, bodies[:INSERTS], "on"))
        report("The same without waiting for the disk", args.rounds, partial(insert, db, bodies[:INSERTS], "off"))
        time_shards(cluster, db, queries[::4], args.rounds)
    print(f"\n{len(phrases) - len(differing)} of {len(phrases)} phrase counts agree.", *differing)
    return 1 if differing else 0


if __name__ == "__main__":
    sys.exit(main())
