"""Under a limit on memory, a large text works or gives an error. It never restarts the cluster."""

import resource

import psycopg
import pytest
from support import one

# What `ulimit -d 163840` allows.
LIMIT_BYTES = 160 << 20
# Each has about 20 MB.
TEXTS = {
    "prose": "repeat('the quick brown fox jumps over the lazy dog ', 450000)",
    "one word": "repeat('fox a a a a a a a a ', 1000000)",
    "distinct words": "(SELECT 'fox ' || string_agg(to_hex(n), ' ') FROM generate_series(1, 3000000) n)",
    "no spaces": "'fox ' || repeat('狐狸', 3300000)",
}
OPERATIONS = [
    "SELECT body @@ tillite_query('fox') FROM large",
    "SELECT body @@ tillite_query('\"a a a\"~2 OR f*') FROM large",
    "SELECT body <@> tillite_query('fox a', 'english') FROM large",
    "SELECT body @@ tillite_query('fox', 'trigram') FROM large",
    "SELECT length(tillite_snippet(body, tillite_query('fox'), 100)) FROM large",
    "SELECT length(tillite_highlight(body, tillite_query('fox OR a OR the'))) FROM large",
    "SELECT length(tillite_highlight(body, tillite_query('fox'), '[', ']')) FROM large",
    "SELECT 'fox' @@ tillite_query(body) FROM large",
    "CREATE INDEX ON large USING tillite (body)",
]


def succeeds(db, sql):
    try:
        db.execute(sql)
    except (psycopg.errors.OutOfMemory, psycopg.errors.ProgramLimitExceeded):
        return False
    return True


@pytest.mark.parametrize("kind", TEXTS)
def test_a_large_text_under_a_memory_limit_does_not_restart_the_cluster(own, kind):
    with own.connect() as db:
        db.execute(f"CREATE EXTENSION tillite; CREATE TABLE large AS SELECT {TEXTS[kind]} AS body")
        db.execute("CREATE TABLE docs (body text); CREATE INDEX ON docs USING tillite (body)")
    own.stop()
    # A server inherits the limit from whoever starts it.
    before = resource.getrlimit(resource.RLIMIT_DATA)
    resource.setrlimit(resource.RLIMIT_DATA, (LIMIT_BYTES, before[1]))
    try:
        own.start()
    finally:
        resource.setrlimit(resource.RLIMIT_DATA, before)

    with own.connect() as db:
        assert not succeeds(db, "SELECT length(repeat('x', 200000000))"), "the limit is not in force"
        outcomes = [succeeds(db, sql) for sql in OPERATIONS]
    # How much memory the allocator has kept after those statements varies from run to run.
    with own.connect() as db:
        is_inserted = succeeds(db, "INSERT INTO docs SELECT body FROM large")
        if kind == "prose":
            assert is_inserted and outcomes[0]

    # Whether or not the row went in, the index still takes rows and answers.
    with own.connect() as db:
        db.execute("INSERT INTO docs VALUES ('a small fox'); SET enable_seqscan = off")
        assert one(db, "SELECT count(*) FROM docs WHERE body @@ tillite_query('fox')") == 1 + is_inserted
        db.execute("VACUUM docs")
