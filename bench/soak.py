#!/usr/bin/env python3
"""Keep a server busy with writes, deletes, searches and retention, and see whether it stays flat.

Four clients write a corpus from corpus.py at a fixed rate, again and again under new keys. A tenth of their items
replace or delete a recent document. Half go to an index that is kept to an age, and half to one that is kept to a size.
Two more clients search. The exit status is 1 if a request fails, or if anything has grown by over a quarter (a p99: by
over a half) from the second fifth of the run to the last.
"""

import argparse
import json
import math
import os
import random
import statistics
import sys
import tempfile
import time
import urllib.parse
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from common import build_tillite
from serving import Server, ask, serving

BATCH = 100
SEARCHES_A_SECOND = 25
PERIODS = 5
RETENTIONS = {"aged": {"age": "2min"}, "sized": {"size": "150MB"}}


class Soak:
    def __init__(self, server: Server, root: Path, seconds: float) -> None:
        self.server, self.root, self.seconds, self.start = server, root, seconds, time.monotonic()
        names = ["Memory, MiB", "Open files", "Disk, MB", "Segments", "Write p99, ms", "Search p99, ms"]
        self.samples: dict[str, list[list[float]]] = {name: [[] for _ in range(PERIODS)] for name in names}

    def note(self, name: str, value: float) -> None:
        self.samples[name][min(PERIODS - 1, int(PERIODS * (time.monotonic() - self.start) / self.seconds))].append(
            value
        )

    def repeat(self, times_a_second: float, work: Callable[[int], None]) -> None:
        for turn in range(int(self.seconds * times_a_second)):
            time.sleep(max(0, self.start + turn / times_a_second - time.monotonic()))
            if time.monotonic() > self.start + self.seconds + 30:
                raise TimeoutError("the server does not keep up")
            work(turn)

    def timed(self, name: str, times_a_second: float, request: Callable[[int], tuple[str, str, bytes | None]]) -> None:
        connection = self.server.connect()

        def work(turn: int) -> None:
            asked, start = request(turn), time.perf_counter()
            ask(connection, *asked)
            self.note(name, (time.perf_counter() - start) * 1000)

        self.repeat(times_a_second, work)

    def write(self, writer: int, documents_a_second: float, lines: list[bytes]) -> None:
        rng, index = random.Random(writer), list(RETENTIONS)[writer % 2]

        def item(number: int) -> bytes:
            is_change = rng.random() < 0.1
            key = b'{"_id":"%09d-%d"}' % (max(0, number - rng.randrange(20_000)) if is_change else number, writer)
            if is_change and rng.random() < 0.5:
                return b'{"delete":%s}\n' % key
            return b'{"index":%s}\n%s' % (key, rng.choice(lines))

        def request(turn: int) -> tuple[str, str, bytes]:
            return "POST", f"/{index}/_bulk", b"".join(map(item, range(turn * BATCH, turn * BATCH + BATCH)))

        self.timed("Write p99, ms", documents_a_second / BATCH, request)

    def search(self, index: str, queries: list[str]) -> None:
        rng = random.Random(index)

        def request(turn: int) -> tuple[str, str, None]:
            parameters = urllib.parse.urlencode({"q": rng.choice(queries), ("count", "documents")[turn % 2]: "true"})
            return "GET", f"/indexes/{index}/search?{parameters}", None

        self.timed("Search p99, ms", SEARCHES_A_SECOND, request)

    def sample(self, _: int) -> None:
        process, connection = Path(f"/proc/{self.server.pid}"), self.server.connect()
        status = dict(line.split(":", 1) for line in (process / "status").read_text().splitlines())
        self.note("Memory, MiB", int(status["RssAnon"].split()[0]) / 1024)
        mapped = (process / "maps").read_text().count(str(self.root))
        self.note("Open files", len(os.listdir(process / "fd")) + mapped)
        indexes = [json.loads(ask(connection, "GET", f"/indexes/{name}")) for name in RETENTIONS]
        self.note("Disk, MB", sum(index["bytes"] for index in indexes) / 1e6)
        self.note("Segments", sum(index["segments"] for index in indexes))
        connection.close()

    def report(self) -> bool:
        ends = [f"To minute {self.seconds / 60 * (period + 1) / PERIODS:g}" for period in range(PERIODS)]
        print(f"| | {' | '.join(ends)} |\n|---|{'---|' * PERIODS}")
        is_flat = True
        for name, periods in self.samples.items():
            is_p99 = "p99" in name
            figures = [sorted(p)[math.floor(len(p) * 0.99)] if is_p99 else statistics.mean(p) for p in periods]
            is_flat &= figures[-1] <= figures[1] * (1.5 if is_p99 else 1.25)
            print(f"| {name} | {' | '.join(f'{figure:.1f}' for figure in figures)} |")
        return is_flat


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path, help="NAME.jsonl, with NAME.queries.jsonl beside it")
    parser.add_argument("--minutes", type=float, default=20)
    parser.add_argument("--rate", type=float, default=8000, help="writes and deletes a second")
    args = parser.parse_args()
    lines = args.corpus.read_bytes().splitlines(keepends=True)
    queries = [json.loads(line)["query"] for line in args.corpus.with_suffix(".queries.jsonl").read_text().splitlines()]
    with (
        tempfile.TemporaryDirectory(dir=args.corpus.parent) as root,
        serving(build_tillite(), Path(root)) as server,
        ThreadPoolExecutor(7) as pool,
    ):
        for name, retention in RETENTIONS.items():
            ask(server.connect(), "PUT", f"/indexes/{name}", json.dumps({"retention": retention}).encode())
        soak = Soak(server, Path(root), args.minutes * 60)
        tasks = [pool.submit(soak.write, writer, args.rate / 4, lines) for writer in range(4)]
        tasks += [pool.submit(soak.search, name, queries) for name in RETENTIONS]
        for task in [*tasks, pool.submit(soak.repeat, 1, soak.sample)]:
            task.result()
        is_flat = soak.report()
        for name in RETENTIONS:
            done = json.loads(ask(server.connect(), "GET", f"/indexes/{name}"))["activity"]
            print(f"\n{name}:", ", ".join(f"{done[what]:,} {what}" for what in ("written", "deleted", "expired")))
    return 0 if is_flat else 1


if __name__ == "__main__":
    sys.exit(main())
