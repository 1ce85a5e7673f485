"""What the benchmark scripts share."""

import json
import os
import subprocess
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent


def build(workspace: Path, package: str, binary: str, rustflags: str = "") -> Path:
    """Builds one binary for release, and gives its path."""
    target = workspace / "target" / ("native" if rustflags else "")
    command = ["cargo", "build", "--release", "--quiet", "--package", package, "--target-dir", str(target)]
    subprocess.run(command, cwd=workspace, env=os.environ | {"RUSTFLAGS": rustflags}, check=True)
    return target / "release" / binary


def build_tillite() -> Path:
    return build(ROOT, "tillite-cli", "tillite")


def json_lines(*command: str | Path) -> list[Any]:
    """Runs a command, and parses each line that it prints."""
    output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    return [json.loads(line) for line in output.splitlines()]
