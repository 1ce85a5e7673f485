#!/usr/bin/env python3
"""Load and compact a corpus within a memory budget, and print the most anonymous memory that each step took."""

import argparse
import re
import subprocess
import tempfile
import time
from pathlib import Path

from common import build_tillite


def peak_mebibytes(*command: str | Path) -> float:
    """Samples the process every two milliseconds."""
    peak = 0
    with subprocess.Popen(command) as process:
        while process.poll() is None:
            found = re.search(r"RssAnon:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text())
            peak = max(peak, int(found[1]) if found else 0)
            time.sleep(0.002)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    return peak / 1024


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("--memory", default="256MiB")
    args = parser.parse_args()
    tillite = build_tillite()
    with tempfile.TemporaryDirectory(dir=args.corpus.parent) as index:
        for step, *rest in (["add", args.corpus], ["compact"]):
            print(f"{step}: {peak_mebibytes(tillite, step, index, *rest, '--memory', args.memory):.0f} MiB")


if __name__ == "__main__":
    main()
