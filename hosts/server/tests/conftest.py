"""Real shippers and a real browser, each against a server that its test starts on the loopback address.

TILLITE is the binary, and TILLITE_LINES how many lines each shipper sends.
"""

import json
import os
import subprocess
import time
import urllib.parse
import urllib.request
from pathlib import Path

import pytest

BINARY = os.environ.get("TILLITE", Path(__file__).parents[3] / "target/debug/tillite")
os.environ["no_proxy"] = "localhost,127.0.0.1"


class Server:
    def __init__(self, folder, token):
        self.root, self.token = folder / "root", token
        environment = {"TILLITE_TOKEN": token} if token else {}
        command = [BINARY, "serve", self.root, "--listen", "127.0.0.1:0", "--memory", "16MiB"]
        self.process = subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment)
        self.url = self.process.stdout.readline().split()[-1]
        self.port = urllib.parse.urlparse(self.url).port

    def ask(self, path, body=None):
        request = urllib.request.Request(self.url + path, body, {"Authorization": f"Bearer {self.token}"})
        with urllib.request.urlopen(request, timeout=60) as response:
            return json.load(response)

    def add(self, index, documents):
        self.ask(f"/indexes/{index}/documents", "\n".join(map(json.dumps, documents)).encode())

    def count(self, index, query):
        if index not in [found["name"] for found in self.ask("/indexes")["indexes"]]:
            return 0
        return self.ask(f"/indexes/{index}/search?" + urllib.parse.urlencode({"q": query, "count": "true"}))["count"]

    def counts(self, index, queries):
        command = [BINARY, "search", self.root / index, "--count", "--queries", "-"]
        return list(map(int, subprocess.check_output(command, input="\n".join(queries), text=True).split()))


@pytest.fixture
def server(request, tmp_path):
    started = Server(tmp_path, getattr(request, "param", None))
    yield started
    started.process.terminate()
    assert started.process.wait(60) == 0


@pytest.fixture
def eventually():
    def wait(has_happened, seconds=60):
        deadline = time.monotonic() + seconds
        while not has_happened():
            assert time.monotonic() < deadline, "it has not happened"
            time.sleep(0.1)

    return wait
