import itertools

import pytest
from cluster import Cluster
from support import SETTINGS

NUMBERS = itertools.count()


def require_no_crash(cluster):
    assert "terminated by signal" not in cluster.log.read_text(errors="replace")


@pytest.fixture(scope="session")
def cluster():
    with Cluster(*SETTINGS, "autovacuum = off") as started:
        yield started


@pytest.fixture
def db(cluster):
    """A new database that has the extension."""
    name = f"test{next(NUMBERS)}"
    with cluster.connect() as first:
        first.execute(f"CREATE DATABASE {name}")
    with cluster.connect(name) as connection:
        connection.execute("CREATE EXTENSION tillite")
        yield connection
    require_no_crash(cluster)


@pytest.fixture
def own():
    """A server that the test may stop or kill."""
    with Cluster(*SETTINGS) as started:
        yield started
        require_no_crash(started)


@pytest.fixture
def shards():
    with Cluster(*SETTINGS) as a, Cluster(*SETTINGS) as b, Cluster(*SETTINGS) as c:
        yield [a, b, c]
        for shard in (a, b, c):
            require_no_crash(shard)
