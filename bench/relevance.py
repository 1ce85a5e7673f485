#!/usr/bin/env python3
"""Measure ranking quality as nDCG@10, with the English analyzer and any query word allowed to match.

The folder has docs.jsonl, queries.tsv (an id and a text on each line) and qrels.txt (TREC format).
"""

import argparse
import math
import statistics
import subprocess
import tempfile
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

from common import build_tillite, json_lines


def discounted_gain(grades: Iterable[int]) -> float:
    return sum(grade / math.log2(rank + 2) for rank, grade in enumerate(grades))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--k1", default="0.9")
    parser.add_argument("--b", default="0.4")
    args = parser.parse_args()
    grades: defaultdict[str, dict[str, int]] = defaultdict(dict)
    for query, _, document, grade in map(str.split, (args.folder / "qrels.txt").read_text().splitlines()):
        grades[query][document] = int(grade)
    rows = [line.split("\t", 1) for line in (args.folder / "queries.tsv").read_text().splitlines()]
    rows = [row for row in rows if any(grades[row[0]].values())]

    tillite = build_tillite()
    with tempfile.TemporaryDirectory() as scratch:
        index, queries = Path(scratch) / "index", Path(scratch) / "queries"
        subprocess.run([tillite, "add", index, args.folder / "docs.jsonl", "--analyzer", "english"], check=True)
        queries.write_text("".join(text + "\n" for _, text in rows))
        flags = ["--any", "--json", "--k1", args.k1, "--b", args.b]
        answers = json_lines(tillite, "search", index, "--queries", queries, *flags)

    scores = [
        discounted_gain(grades[query].get(str(hit["key"]), 0) for hit in answer["hits"])
        / discounted_gain(sorted(grades[query].values(), reverse=True)[:10])
        for (query, _), answer in zip(rows, answers, strict=True)
    ]
    print(f"nDCG@10 over {len(scores)} queries: {statistics.fmean(scores):.4f}")


if __name__ == "__main__":
    main()
