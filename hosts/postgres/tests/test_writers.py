"""Under pgbench's writers: other plans, a standby, a concurrent build, and kill -9."""

import contextlib
import random
import time
from concurrent.futures import ThreadPoolExecutor

from cluster import Cluster
from support import SCALE, SETTINGS, by_plan, make_docs, one, require_agreement

ROWS = 2500
SCRIPTS = {
    "write@400": f"""\\set id random(1, {ROWS})
        \\set undo random(1, 4)
        BEGIN;
        SELECT pg_advisory_xact_lock(:id);
        DELETE FROM docs WHERE id = :id AND :id % 2 = 0;
        INSERT INTO docs SELECT :id, nullif(words(:id % 150), 'w1') WHERE :id % 2 = 0;
        UPDATE docs SET body = words(:id % 100) WHERE id = :id;
        \\if :undo = 1
        ROLLBACK;
        \\else
        COMMIT;
        \\endif""",
    "search@20": "SELECT id FROM docs, tillite_query('w2*') q WHERE body @@ q ORDER BY body <@> q LIMIT 5;",
    "vacuum@1": "VACUUM (SKIP_LOCKED, INDEX_CLEANUP ON, TRUNCATE OFF) docs;",
}
QUERIES = ["w2 w9", "w40 OR w41", '"w1 w2"', "w12*"]


def prepare(cluster):
    with cluster.connect() as db:
        db.execute("CREATE EXTENSION tillite")
        make_docs(db, ROWS)
        db.execute("CREATE UNIQUE INDEX ON docs (id); CREATE INDEX words ON docs USING tillite (body)")


@contextlib.contextmanager
def writers(cluster, may_fail=False):
    for name, script in SCRIPTS.items():
        (cluster.folder / name.split("@")[0]).write_text(script)
    process = cluster.spawn(
        "pgbench", "--no-vacuum", "--client=4", "--time=600", *(f"--file={name}" for name in SCRIPTS)
    )
    try:
        yield
    finally:
        process.kill()
        output = process.communicate()[0]
    assert may_fail or "error" not in output, output


def test_scans_agree_beside_writers_and_on_a_standby(own):
    prepare(own)
    with Cluster(*SETTINGS, "hot_standby_feedback = on", primary=own) as standby, own.connect() as db:
        with standby.connect() as follower, writers(own):
            for _ in range(2 * SCALE):
                require_agreement(db, QUERIES)
                require_agreement(follower, QUERIES)
            db.execute("REINDEX INDEX CONCURRENTLY words")
            require_agreement(db, QUERIES)
            assert one(db, "SELECT sum(n_tup_upd) FROM pg_stat_user_tables") > ROWS
        standby.run("pg_ctl", "promote", "--wait", "--pgdata", standby.data)
        with standby.connect() as promoted, writers(standby):
            require_agreement(promoted, QUERIES)
            assert one(promoted, "SELECT tillite_verify('words')") > 2000


def test_a_slow_search_is_overtaken_by_merges_and_starts_again(own):
    prepare(own)
    sql = "SELECT id FROM docs WHERE body @@ tillite_query(%s) ORDER BY id"
    slow = " OR ".join(f"w{number}~1" for number in range(1000, 3000))
    with own.connect() as db, own.connect() as other, ThreadPoolExecutor(1) as pool:
        expected = by_plan(db, "Index Scan", sql, slow)
        insert = "INSERT INTO docs SELECT NULL, repeat(md5(n::text) || ' ', 100) FROM generate_series(1, 200) n"
        for _ in range(3):
            search, deadline = pool.submit(by_plan, db, "Index Scan", sql, slow), time.monotonic() + 60
            while not search.done() and time.monotonic() < deadline:
                other.execute(insert)
            assert search.result() == expected


def test_a_concurrent_build_misses_no_row(own):
    prepare(own)
    with own.connect() as db, writers(own):
        for _ in range(2 * SCALE):
            db.execute("DROP INDEX CONCURRENTLY words")
            db.execute("CREATE INDEX CONCURRENTLY words ON docs USING tillite (body)")
            require_agreement(db, ["*", "w3"])


def test_scans_agree_after_kill_9(own):
    prepare(own)
    rng = random.Random(1)
    with own.connect() as db:
        db.execute("CREATE UNLOGGED TABLE brief (body) AS VALUES ('lost'); CREATE INDEX ON brief USING tillite (body)")
    for _ in range(4 * SCALE):
        with writers(own, may_fail=True):
            time.sleep(rng.uniform(0.3, 2))
            own.kill()
        own.start()
        with own.connect() as db:
            require_agreement(db, ["*", *QUERIES[:2]])
            assert one(db, "SELECT tillite_verify('words')") > 2000
            db.execute("INSERT INTO brief VALUES ('new')")
            assert by_plan(db, "Index Scan", "SELECT * FROM brief WHERE body @@ tillite_query('*')") == [("new",)]
