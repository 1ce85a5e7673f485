"""Tillite, tantivy and Lucene behind one interface, for compare.py."""

import json
import os
import subprocess
from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any, NamedTuple

from common import ROOT, json_lines


class Mode(NamedTuple):
    """What is asked of each query."""

    name: str
    hits: int
    counts: bool


class Engine(ABC):
    def __init__(self, name: str, index: Path) -> None:
        self.name = name
        self.index = index

    @abstractmethod
    def add(self, corpus: Path, threads: int) -> None: ...

    @abstractmethod
    def compact(self) -> None: ...

    @abstractmethod
    def search(self, queries: Path, mode: Mode, repeat: int) -> list[Any]:
        """For each query, its best time as "micros", and its "count" if the mode counts."""

    def megabytes(self) -> float:
        return sum(file.stat().st_size for file in self.index.iterdir()) / 1e6


class Command(Engine):
    """A program that has the commands of `tillite`."""

    def __init__(self, name: str, index: Path, binary: Path) -> None:
        super().__init__(name, index)
        self.binary = binary

    def add(self, corpus: Path, threads: int) -> None:
        subprocess.run([self.binary, "add", self.index, corpus, "--threads", str(threads)], check=True)

    def compact(self) -> None:
        subprocess.run([self.binary, "compact", self.index], check=True)

    def search_flags(self, mode: Mode) -> list[str]:
        if mode.hits == 0:
            return ["--count"]
        return ["-k", str(mode.hits), *(["--total"] if mode.counts else [])]

    def search(self, queries: Path, mode: Mode, repeat: int) -> list[Any]:
        flags = ["--queries", str(queries), "--repeat", str(repeat), *self.search_flags(mode)]
        return json_lines(self.binary, "search", self.index, *flags)


class Tillite(Command):
    def add(self, corpus: Path, threads: int) -> None:
        """Tillite chooses its own threads."""
        subprocess.run([self.binary, "add", self.index, corpus, "--no-store"], check=True)

    def search_flags(self, mode: Mode) -> list[str]:
        return [*super().search_flags(mode), "--json"]


class Lucene(Engine):
    """One Java process, which ends when this program does."""

    def __init__(self, index: Path, java: str, jars: Path) -> None:
        super().__init__("Lucene", index)
        options = ["--add-modules=jdk.incubator.vector", "--enable-native-access=ALL-UNNAMED", "-XX:+UseParallelGC"]
        class_path = os.pathsep.join(str(jar) for jar in sorted(jars.glob("lucene-*.jar")))
        command = [java, *options, "-Xms3g", "-cp", class_path, str(ROOT / "bench/lucene/LucenePeer.java")]
        self.process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)

    def ask(self, verb: str, *words: object) -> list[Any]:
        assert self.process.stdin and self.process.stdout
        print(verb, self.index, *words, sep="\t", file=self.process.stdin, flush=True)
        answers = []
        while (line := self.process.stdout.readline()) != "\n":
            if not line:
                raise RuntimeError(f"Lucene ended during `{verb}`")
            answers.append(json.loads(line))
        return answers

    def add(self, corpus: Path, threads: int) -> None:
        self.ask("add", corpus, threads)

    def compact(self) -> None:
        self.ask("compact")

    def search(self, queries: Path, mode: Mode, repeat: int) -> list[Any]:
        return self.ask("search", queries, repeat, mode.hits, mode.counts)
