"""One table over three servers, and the manual."""

import re
from pathlib import Path

import psycopg
import pytest
from support import QUERIES, make_docs, plan_of, rows_of

TOP = "SELECT id, tillite_score(body, q) FROM {}, tillite_query(%s) q WHERE body @@ q {} ORDER BY body <@> q {}"


@pytest.fixture
def spread(db, shards):
    """`parts` has the rows of `docs`. Its shards differ in size and in their words."""
    make_docs(db, 6000)
    db.execute("UPDATE docs SET body = body || ' w40 running' WHERE id % 3 = 0 AND id < 500")
    db.execute("VACUUM docs")
    db.execute("CREATE INDEX ON docs USING tillite (body) WITH (analyzer = english); CREATE EXTENSION postgres_fdw")
    db.execute("CREATE TABLE parts (LIKE docs) PARTITION BY RANGE (id)")
    for number, (shard, bounds) in enumerate(zip(shards, [(0, 500), (500, 4000), (4000, 7000)], strict=True)):
        with shard.connect() as far:
            far.execute("""
                CREATE EXTENSION tillite; CREATE SCHEMA "it's"; CREATE TABLE "it's"."A B" (id integer, "the text" text);
                CREATE INDEX ON "it's"."A B" USING tillite ("the text") WITH (analyzer = english)""")
        db.execute(f"""
            CREATE SERVER s{number} FOREIGN DATA WRAPPER postgres_fdw
                OPTIONS (host '{shard.folder}', dbname 'postgres', extensions 'tillite',
                         batch_size '500', async_capable '{number > 0}');
            CREATE USER MAPPING FOR CURRENT_USER SERVER s{number};
            CREATE FOREIGN TABLE p{number} (id integer, body text OPTIONS (column_name 'the text'))
                SERVER s{number} OPTIONS (schema_name 'it''s', table_name 'A B');
            ALTER TABLE parts ATTACH PARTITION p{number} FOR VALUES FROM ({bounds[0]}) TO ({bounds[1]})""")
    db.execute("INSERT INTO parts SELECT * FROM docs")
    return db


def require_same(db, query, condition="", limit="LIMIT 10"):
    whole, parts = (rows_of(db, TOP.format(table, condition, limit), query) for table in ("docs", "parts"))
    assert [score for _, score in parts] == [score for _, score in whole], query
    # Rows that tie at either end may differ.
    inner = [{row for row in rows if rows[0][1] > row[1] > rows[-1][1]} for rows in (whole, parts)]
    assert inner[0] == inner[1], query
    return whole


def test_three_shards_rank_as_one_server(spread):
    for query in [*QUERIES, "runs OR w40", "it's \\"]:
        require_same(spread, query)
        whole, parts = (rows_of(spread, TOP.format(table, "", ", id LIMIT 10"), query) for table in ("docs", "parts"))
        assert parts == whole, query
    for preparation in ("SELECT 1", "ANALYZE parts, p0, p1, p2"):
        spread.execute(preparation)
        plan = plan_of(spread, TOP.format("parts", "", "LIMIT 10"), "w5")
        assert len(re.findall(r"Remote SQL: .*@@.* ORDER BY .*<@>.* LIMIT 10", plan)) == 3, plan
    marked = "SELECT tillite_highlight(body, q) FROM parts, tillite_query('runs') q WHERE body @@ q LIMIT 1"
    assert "<mark>running</mark>" in rows_of(spread, marked)[0][0]

    for condition, limit in [
        ("", "LIMIT 5 OFFSET 20"),
        ("AND id % 5 = 0 * random()", "LIMIT 10"),
        ("", "FETCH FIRST 3 ROWS WITH TIES"),
        ("AND id IN (SELECT generate_series(1, 6000, 9))", "LIMIT 10"),
    ]:
        assert require_same(spread, "w5 OR w40", condition.replace("%", "%%"), limit)
        assert "LIMIT" not in plan_of(spread, TOP.format("parts", condition.replace("%", "%%"), limit), "w5")
    spread.execute("SET plan_cache_mode = force_generic_plan")
    spread.execute(f"PREPARE top(text) AS {TOP.format('parts', '', ', id LIMIT 10').replace('%s', '$1')}")
    assert rows_of(spread, "EXECUTE top('w40')") == rows_of(spread, TOP.format("docs", "", ", id LIMIT 10"), "w40")


def test_the_shards_analyzer_holds_wherever_a_query_is_tested(spread):
    spread.execute("CREATE TABLE asked (text, q) AS VALUES ('runs', tillite_query('runs'))")
    spread.execute("SET plan_cache_mode = force_generic_plan")
    spread.execute(
        "PREPARE many(text) AS SELECT id > 9, count(*) FROM parts WHERE body @@ tillite_query($1) GROUP BY id > 9"
    )
    assert sorted(rows_of(spread, "EXECUTE many('runs')")) == [(False, 3), (True, 163)]
    assert len(re.findall("Remote SQL: .*@@", plan_of(spread, "EXECUTE many('runs')"))) == 3
    for sql in [
        "SELECT count(*) FROM {}, asked WHERE body @@ q",
        "SELECT count(*) FROM {} WHERE body @@ tillite_query((SELECT text FROM asked))",
        "WITH c AS MATERIALIZED (SELECT * FROM asked) SELECT count(*) FROM {} WHERE body @@ (SELECT q FROM c)",
        "SELECT count(*) FILTER (WHERE body @@ tillite_query('runs')) FROM {}",
        "SELECT count(*) FROM asked, LATERAL (SELECT FROM {} WHERE body @@ tillite_query(text) OFFSET 0) found",
        "SELECT count(*) FROM {}, tillite_query('runs') q GROUP BY body @@ q HAVING (body @@ q) = (count(*) > 0)",
        "SELECT count(*) FROM {} o WHERE id < 0"
        " OR EXISTS (SELECT FROM docs WHERE id = o.id AND body @@ tillite_query('runs'))",
    ]:
        assert rows_of(spread, sql.format("parts")) == rows_of(spread, sql.format("docs")) == [(166,)], sql
    with pytest.raises(psycopg.NotSupportedError, match="generated column"):
        spread.execute("SELECT * FROM parts WHERE lower(body) @@ tillite_query('runs')")


def test_local_partitions_count_and_a_shard_that_fails_is_an_error(spread, shards):
    spread.execute("""
        CREATE TABLE near PARTITION OF parts DEFAULT;
        CREATE INDEX ON near USING tillite (body) WITH (analyzer = english);
        INSERT INTO docs SELECT -n, 'w40 ' || words(n % 9) FROM generate_series(1, 300) n;
        INSERT INTO parts SELECT * FROM docs WHERE id < 0""")
    require_same(spread, "w40 OR w7")
    shards[1].stop()
    with pytest.raises(psycopg.Error, match="s1"):
        require_same(spread, "w40")
    shards[1].start()
    require_same(spread, "w40")
    spread.execute("DROP INDEX near_body_idx; CREATE INDEX ON near USING tillite (body)")
    with pytest.raises(psycopg.DataError, match="analyzers"):
        require_same(spread, "w40")


def test_the_manuals_sql_does_what_it_says(own, shards):
    manual = (Path(__file__).parents[3] / "docs/postgres.md").read_text()
    for name, shard in zip(["north", "south"], shards, strict=False):
        manual = manual.replace(f"{name}.example", str(shard.folder))
    shown = 0
    with own.connect() as db:
        for block in re.findall(r"```sql\n(.*?)```", manual, re.DOTALL):
            for step in block.strip().split("\n\n"):
                sql, *expected = step.split("\n--> ")
                if expected:
                    assert ["|".join(map(str, row)) for row in rows_of(db, sql)] == expected
                    shown += 1
                elif sql.startswith("-- On each shard"):
                    for shard in shards:
                        shard.run("psql", "--command", sql)
                else:
                    db.execute(sql)
    assert shown >= 4
