#!/usr/bin/env python3
"""Load and compact a tenth of a corpus and all of it within a memory budget: memory, and time to load and to open."""

import argparse
import itertools
import re
import subprocess
import tempfile
import time
from pathlib import Path

from common import build_tillite


def run(*command: str | Path) -> tuple[float, float]:
    """Gives the seconds, and the most anonymous memory in MiB, which is sampled every two milliseconds."""
    peak, start = 0, time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            found = re.search(r"RssAnon:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text())
            peak = max(peak, int(found[1]) if found else 0)
            time.sleep(0.002)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    return time.perf_counter() - start, peak / 1024


def milliseconds(*command: str | Path) -> float:
    start = time.perf_counter()
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return (time.perf_counter() - start) * 1000


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("--memory", default="256MiB")
    args = parser.parse_args()
    tillite = build_tillite()
    print("| Documents | Load, µs each | Load, MiB | Compact, MiB | Start, open and count, ms |\n|---|---|---|---|---|")
    for step in (10, 1):
        with tempfile.TemporaryDirectory(dir=args.corpus.parent) as scratch, args.corpus.open() as lines:
            index, file = Path(scratch) / "index", Path(scratch) / "documents.jsonl"
            with file.open("w") as out:
                documents = sum(out.write(line) > 0 for line in itertools.islice(lines, 0, None, step))
            seconds, loading = run(tillite, "add", index, file, "--memory", args.memory)
            opening = min(milliseconds(tillite, "search", index, "--count", "the") for _ in range(20))
            compacting = run(tillite, "compact", index, "--memory", args.memory)[1]
        print(f"| {documents:,} | {seconds / documents * 1e6:.1f} | {loading:.0f} | {compacting:.0f} | {opening:.1f} |")


if __name__ == "__main__":
    main()
