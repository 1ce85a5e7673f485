"""A server on the loopback address, for the benchmarks that need one."""

import http.client
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path


@dataclass
class Server:
    pid: int
    port: int

    def connect(self) -> http.client.HTTPConnection:
        return http.client.HTTPConnection("127.0.0.1", self.port, timeout=60)


def ask(connection: http.client.HTTPConnection, method: str, path: str, body: bytes | None = None) -> bytes:
    """Any refusal, also of one item, is an error."""
    connection.request(method, path, body)
    response = connection.getresponse()
    answer = response.read()
    if response.status >= 300 or b'"errors":true' in answer[:50]:
        raise RuntimeError(f"{method} {path}: {response.status} {answer[:500]!r}")
    return answer


@contextmanager
def serving(binary: Path, root: Path, *flags: str) -> Iterator[Server]:
    command: list[str | Path] = [binary, "serve", root, "--listen", "127.0.0.1:0", *flags]
    with subprocess.Popen(command, stdout=subprocess.PIPE, env={"TILLITE_LOG": "warn"}) as process:
        try:
            assert process.stdout
            yield Server(process.pid, int(process.stdout.readline().split(b":")[-1]))
        finally:
            process.terminate()
