#!/usr/bin/env python3
"""Compare Tillite with tantivy on a corpus from corpus.py: counts, load time, size and query time.

The engines take turns, and each figure is the best of all rounds. Run nothing else meanwhile.
The exit status is 1 if any query's count differs.
"""

import argparse
import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass, field
from pathlib import Path

from common import ROOT, build, build_tillite, json_lines

MODES = {"count": ["--count"], "top-10": ["-k", "10"], "top-100": ["-k", "100"], "top-1,000": ["-k", "1000"]}
CLASSES = {"term": "Term", "and": "AND", "or": "OR", "phrase": "Phrase", "long": "Long OR"}
JOINED_QUERIES = 6


@dataclass
class Engine:
    binary: Path
    index: Path
    search_flags: list[str]
    micros: dict[str, list[float]] = field(default_factory=dict)
    counts: list[int] = field(default_factory=list)

    def timed(self, command: str, *arguments: str | Path) -> float:
        os.sync()
        start = time.perf_counter()
        subprocess.run([self.binary, command, self.index, *arguments], check=True)
        return time.perf_counter() - start

    def load(self, corpus: Path, *flags: str) -> float:
        shutil.rmtree(self.index, ignore_errors=True)
        return self.timed("add", corpus, *flags)

    def megabytes(self) -> float:
        return sum(file.stat().st_size for file in self.index.iterdir()) / 1e6

    def search(self, mode: str, queries: Path, repeat: int) -> None:
        flags = ["--queries", str(queries), "--repeat", str(repeat), *MODES[mode], *self.search_flags]
        answers = json_lines(self.binary, "search", self.index, *flags)
        micros = [answer["micros"] for answer in answers]
        self.micros[mode] = [min(pair) for pair in zip(micros, self.micros.get(mode, micros), strict=True)]
        if mode == "count":
            self.counts = [answer["count"] for answer in answers]


def compare_loading(ours: Engine, theirs: Engine, corpus: Path, rounds: int) -> None:
    """Leaves both indexes compacted. tantivy's is the one-thread one, whose documents are in order."""
    seconds = [
        (
            ours.load(corpus, "--no-store"),
            theirs.load(corpus, "--threads", "2"),
            theirs.load(corpus, "--threads", "1"),
        )
        for _ in range(rounds)
    ]
    own, two, one = (min(column) for column in zip(*seconds, strict=True))
    ours.timed("compact")
    theirs.timed("compact")
    print("| | Tillite | tantivy | Tillite's share |\n|---|---|---|---|")
    for label, a, b in [
        ("Load, s, against one indexing thread", own, one),
        ("Load, s, against two", own, two),
        ("Compacted size, MB", ours.megabytes(), theirs.megabytes()),
    ]:
        print(f"| {label} | {a:.2f} | {b:.2f} | {a / b:.2f} |")
    print()


def print_times(ours: Engine, theirs: Engine, classes: list[str]) -> None:
    print("| Queries | Tillite, mean µs | tantivy | Speed-up | Tillite, median µs | tantivy | Speed-up |")
    print("|---|---|---|---|---|---|---|")
    for mode in MODES:
        for name, label in CLASSES.items():
            samples = [
                [micros for micros, kind in zip(engine.micros[mode], classes, strict=True) if kind == name]
                for engine in (ours, theirs)
            ]
            cells = [f"{label}, {mode}"]
            for a, b in (map(statistics.fmean, samples), map(statistics.median, samples)):
                cells += [f"{a:.1f}", f"{b:.1f}", f"{b / a:.1f}×"]
            print("| " + " | ".join(cells) + " |")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path, help="NAME.jsonl, with NAME.queries.jsonl beside it")
    parser.add_argument("--rounds", type=int, default=10, help="turns that each engine gets at the queries")
    parser.add_argument("--loads", type=int, default=3, help="turns that each engine gets at loading")
    parser.add_argument("--repeat", type=int, default=3, help="runs of the query list in each turn")
    parser.add_argument("--keep", type=Path, help="keep the indexes here, and reuse any that are there")
    args = parser.parse_args()
    rows = [json.loads(line) for line in args.corpus.with_suffix(".queries.jsonl").read_text().splitlines()]
    ors = [row["query"] for row in rows if row["class"] == "or"]
    groups = zip(*[iter(ors)] * JOINED_QUERIES, strict=False)
    rows += [{"class": "long", "query": " OR ".join(dict.fromkeys(" OR ".join(g).split(" OR ")))} for g in groups]
    peer = build(ROOT / "bench", "tantivy-peer", "tantivy-peer", "-C target-cpu=native")

    with tempfile.TemporaryDirectory(dir=args.corpus.parent) as scratch:
        folder = args.keep or Path(scratch)
        ours, theirs = Engine(build_tillite(), folder / "tillite", ["--json"]), Engine(peer, folder / "tantivy", [])
        if not (ours.index.exists() and theirs.index.exists()):
            compare_loading(ours, theirs, args.corpus, args.loads)
        queries = Path(scratch) / "queries"
        queries.write_text("".join(row["query"] + "\n" for row in rows))
        for mode in list(MODES) * args.rounds:
            ours.search(mode, queries, args.repeat)
            theirs.search(mode, queries, args.repeat)

    print_times(ours, theirs, [row["class"] for row in rows])
    differences = [(row, a, b) for row, a, b in zip(rows, ours.counts, theirs.counts, strict=True) if a != b]
    for row, a, b in differences:
        print(f"{row['query']}: Tillite counts {a}, and tantivy {b}", file=sys.stderr)
    print(f"\nThe counts of {len(rows) - len(differences)} of {len(rows)} queries agree.")
    return 1 if differences else 0


if __name__ == "__main__":
    sys.exit(main())
