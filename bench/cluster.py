"""A throwaway PostgreSQL server that listens only on a Unix socket, for the benchmark and for hosts/postgres/tests."""

import contextlib
import os
import shutil
import signal
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any

import psycopg

PG_CONFIG = os.environ.get("PG_CONFIG", "/usr/lib/postgresql/15/bin/pg_config")
PROGRAMS = Path(subprocess.check_output([PG_CONFIG, "--bindir"], text=True).strip())
# PostgreSQL does not run as root.
OWNER = "postgres" if os.getuid() == 0 else None
Connection = psycopg.Connection[tuple[Any, ...]]


class Cluster:
    def __init__(self, *settings: str, primary: "Cluster | None" = None) -> None:
        self.folder = Path(tempfile.mkdtemp(prefix="tillite-"))
        self.data, self.log = self.folder / "data", self.folder / "log"
        if OWNER:
            shutil.chown(self.folder, OWNER)
        if primary:
            primary.run("pg_basebackup", "--pgdata", self.data, "--write-recovery-conf", "--checkpoint=fast")
        else:
            self.run("initdb", self.data, "--auth=trust", "--username=postgres", "--no-locale", "-EUTF8", "--no-sync")
        with (self.data / "postgresql.conf").open("a") as file:
            print("listen_addresses = ''", f"unix_socket_directories = '{self.folder}'", *settings, sep="\n", file=file)
        self.start()

    def spawn(self, program: str, *arguments: str | Path, output: int = subprocess.PIPE) -> "subprocess.Popen[str]":
        environment = {"PGHOST": str(self.folder), "PGUSER": "postgres"}
        command = [PROGRAMS / program, *arguments]
        return subprocess.Popen(
            command, cwd=self.folder, env=environment, user=OWNER, stdout=output, stderr=subprocess.STDOUT, text=True
        )

    def run(self, program: str, *arguments: str | Path) -> str:
        process = self.spawn(program, *arguments)
        output = process.communicate()[0]
        if process.returncode:
            raise RuntimeError(f"{program}: {output}")
        return output

    def start(self) -> None:
        with self.log.open("a") as log:
            self.process = self.spawn("postgres", "-D", self.data, output=log.fileno())
        for _ in range(1200):
            with contextlib.suppress(psycopg.OperationalError), self.connect():
                return
            if self.process.poll() is not None:
                break
            time.sleep(0.05)
        raise RuntimeError(f"PostgreSQL does not start: {self.log.read_text()[-2000:]}")

    def connect(self, database: str = "postgres") -> Connection:
        return psycopg.connect(host=str(self.folder), user="postgres", dbname=database, autocommit=True)

    def stop(self) -> None:
        self.process.send_signal(signal.SIGINT)
        self.process.wait(120)

    def kill(self) -> None:
        """Sends SIGKILL to all of its processes."""
        self.process.send_signal(signal.SIGSTOP)
        children = subprocess.run(["pgrep", "-P", str(self.process.pid)], capture_output=True).stdout.split()
        for pid in [*map(int, children), self.process.pid]:
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        self.process.wait()
        # No server starts while one of them still has the shared memory.
        for _ in range(600):
            with contextlib.suppress(OSError):
                if not any(Path(f"/proc/{int(pid)}/exe").exists() for pid in children):
                    return
            time.sleep(0.05)

    def __enter__(self) -> "Cluster":
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
        shutil.rmtree(self.folder)
