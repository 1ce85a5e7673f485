#!/usr/bin/env python3
"""Check that words and phrases taken from a record find it, and that the highlight covers them.

The file is JSON Lines with "id", "lang" and "body". The exit status is 1 if any query misses.
"""

import argparse
import json
import random
import subprocess
import sys
import tempfile
import unicodedata
from collections import Counter
from pathlib import Path

from common import build_tillite, json_lines

SAMPLES_PER_RECORD = 8
LONGEST_WORD = 12
UNSPACED = ("CJK", "HIRAGANA", "KATAKANA", "THAI", "LAO", "KHMER", "MYANMAR")


def words(text: str) -> list[tuple[int, int]]:
    """Where the runs of letters, digits and marks lie. Long ones, as in Chinese, are cut before a letter."""
    spans: list[tuple[int, int]] = []
    for at, character in enumerate(text):
        kind = unicodedata.category(character)[0]
        goes_on = bool(spans) and spans[-1][1] == at
        if goes_on and (kind == "M" or unicodedata.category(character) == "Cf"):
            spans[-1] = (spans[-1][0], at + 1)
        elif kind in "LN":
            is_unspaced = unicodedata.name(character, "").startswith(UNSPACED)
            if goes_on and not (is_unspaced and at - spans[-1][0] >= random.randint(1, LONGEST_WORD)):
                spans[-1] = (spans[-1][0], at + 1)
            else:
                spans.append((at, at + 1))
    return spans


def is_covered(text: str, marks: list[list[int]], piece: str) -> bool:
    """Whether one of the marks, which are in bytes, holds the piece, but for case and accents."""

    def plain(text: str) -> str:
        folded = unicodedata.normalize("NFKD", text.replace("ı", "i")).casefold()
        return "".join(character for character in folded if unicodedata.category(character)[0] in "LN")

    return any(plain(piece) in plain(text.encode()[start:end].decode()) for start, end in marks)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    records = [json.loads(line) for line in parser.parse_args().file.read_text().splitlines()]
    random.seed(1)
    samples = []
    for record in records:
        spans = words(record["body"])
        for number in range(SAMPLES_PER_RECORD):
            first = random.randrange(len(spans))
            last = min(first + number % 4, len(spans) - 1)
            piece = " ".join(record["body"][spans[first][0] : spans[last][1]].split())
            samples.append((record, piece.translate(dict.fromkeys(map(ord, '"“”„'), " "))))

    tillite = build_tillite()
    with tempfile.TemporaryDirectory() as scratch:
        index, documents, queries = (Path(scratch) / name for name in ("index", "documents.jsonl", "queries"))
        rows = ({"id": record["id"], "only": str(record["id"]), "body": record["body"]} for record in records)
        documents.write_text("".join(json.dumps(row) + "\n" for row in rows))
        subprocess.run([tillite, "add", index, documents, "--keyword", "only"], check=True)
        queries.write_text("".join(f'only:"{record["id"]}" "{piece}"\n' for record, piece in samples))
        answers = json_lines(tillite, "search", index, "--queries", queries, "--json", "--documents")

    passed: Counter[str] = Counter()
    for (record, piece), answer in zip(samples, answers, strict=True):
        if any(is_covered(record["body"], hit["snippet"]["marks"], piece) for hit in answer["hits"]):
            passed[record["lang"]] += 1
        else:
            print(f"{record['id']}: {piece!r} is not found, or not marked", file=sys.stderr)
    print(f"{passed.total()} of {len(samples)} words and phrases are found and marked, in {len(passed)} languages.")
    return 0 if passed.total() == len(samples) else 1


if __name__ == "__main__":
    sys.exit(main())
