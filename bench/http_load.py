#!/usr/bin/env python3
"""Compare loading a corpus from corpus.py over HTTP with `tillite add`.

The ways take turns, and each figure is the best of all rounds. Like `add`'s, a time runs until no merge is due. The
bodies are made beforehand, and the clients share the machine with the server. Run nothing else meanwhile.
"""

import argparse
import json
import os
import subprocess
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from common import build_tillite
from serving import ask, serving


def add(binary: Path, corpus: Path, folder: Path) -> float:
    start = time.perf_counter()
    subprocess.run([binary, "add", folder, corpus], check=True)
    return time.perf_counter() - start


def post(binary: Path, route: str, bodies: list[bytes], clients: int, documents: int, folder: Path) -> float:
    with serving(binary, folder) as server, ThreadPoolExecutor(clients) as pool:

        def send(share: int) -> None:
            connection = server.connect()
            for body in bodies[share::clients]:
                ask(connection, "POST", route, body)

        start, connection = time.perf_counter(), server.connect()
        list(pool.map(send, range(clients)))
        for _ in range(60_000):
            index = json.loads(ask(connection, "GET", "/indexes/a"))
            if index["activity"]["merge_debt_bytes"] == 0:
                assert index["documents"] == documents
                return time.perf_counter() - start
            time.sleep(0.01)
    raise TimeoutError("the merges do not end")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("--rounds", type=int, default=3, help="turns that each way gets")
    parser.add_argument("--batch", type=int, default=1000, help="documents in a request")
    args = parser.parse_args()
    binary, lines = build_tillite(), args.corpus.read_bytes().splitlines(keepends=True)
    batches = [lines[start : start + args.batch] for start in range(0, len(lines), args.batch)]

    ways: dict[str, Callable[[Path], float]] = {"`tillite add`": partial(add, binary, args.corpus)}
    for route, action in [("/indexes/a/documents", b""), ("/a/_bulk", b'{"index":{}}\n')]:
        bodies = [b"".join(action + line for line in batch) for batch in batches]
        for clients in (1, 4):
            label = f"`{route.split('/')[-1]}`, {clients} at a time"
            ways[label] = partial(post, binary, route, bodies, clients, len(lines))
    best = dict.fromkeys(ways, float("inf"))
    for _ in range(args.rounds):
        for label, way in ways.items():
            with tempfile.TemporaryDirectory(dir=args.corpus.parent) as scratch:
                os.sync()
                best[label] = min(best[label], way(Path(scratch)))
    print("| Way | Documents a second | Share of `add` |\n|---|---|---|")
    for label, seconds in best.items():
        print(f"| {label} | {len(lines) / seconds:,.0f} | {best['`tillite add`'] / seconds:.2f} |")


if __name__ == "__main__":
    main()
