import os
import subprocess

import pytest
from elasticsearch import BadRequestError, ConflictError, Elasticsearch, helpers

LINES = int(os.environ.get("TILLITE_LINES", 3000))
WORDS = [f"line{number}" for number in range(LINES)]


@pytest.mark.parametrize(
    ("server", "more"),
    [(None, ""), (None, 'bulkmode="on"'), ("sesame", 'bulkmode="on" uid="any" pwd="sesame"')],
    indirect=["server"],
)
def test_rsyslog_ships_every_line(server, more, tmp_path, eventually):
    (tmp_path / "app.log").write_text("".join(f'{word} has "quotes", a \\ and é\n' for word in WORDS))
    (tmp_path / "rsyslog.conf").write_text(f"""
        global(workDirectory="{tmp_path}")
        module(load="imfile")
        module(load="omelasticsearch")
        input(type="imfile" file="{tmp_path}/app.log" tag="app")
        action(type="omelasticsearch" server="127.0.0.1" serverport="{server.port}" {more})
    """)
    command = ["/usr/sbin/rsyslogd", "-n", "-f", tmp_path / "rsyslog.conf", "-i", tmp_path / "pid"]
    with subprocess.Popen(command, env={}, stderr=subprocess.PIPE, text=True) as rsyslog:
        try:
            eventually(lambda: server.count("system", "quotes é") >= LINES, 60 + LINES / 200)
        finally:
            rsyslog.terminate()
        assert "omelasticsearch" not in rsyslog.stderr.read()
    assert server.counts("system", WORDS) == [1] * LINES
    assert server.count("system", "quotes timereported:>2020") == LINES


@pytest.mark.parametrize("options", [{}, {"http_compress": True}])
def test_the_python_clients_bulk_helper_ships_every_line(server, options):
    client = Elasticsearch(server.url, **options)
    assert helpers.bulk(client, ({"_index": "logs", "message": f"{word} é"} for word in WORDS)) == (LINES, [])
    assert server.counts("logs", WORDS) == [1] * LINES


@pytest.mark.parametrize("server", ["sesame"], indirect=True)
def test_the_python_client_works_on_indexes_and_documents(server):
    client = Elasticsearch(server.url, bearer_auth="sesame")
    assert client.ping() and client.info()["version"]["number"] and not client.indices.exists(index="logs")
    mappings = {"properties": {"http": {"properties": {"method": {"type": "keyword"}}}}}
    client.indices.create(index="logs", mappings=mappings)
    with pytest.raises(BadRequestError, match="already_exists"):
        client.indices.create(index="logs")

    client.index(index="logs", id="a/b", document={"http": {"method": "GET"}}, refresh=True)
    with pytest.raises(ConflictError):
        client.create(index="logs", id="a/b", document={})
    client.update(index="logs", id="a/b", doc={"n": 1})
    client.indices.refresh(index="logs")
    assert client.get(index="logs", id="a/b")["_source"] == {"http.method": "GET", "n": 1}
    assert [server.count("logs", f"http.method:{method}") for method in ("GET", "get")] == [1, 0]

    actions = [{"_op_type": "create", "_id": "a/b", "n": 2}, {"_op_type": "delete", "_id": "a/b"}]
    done, errors = helpers.bulk(client, actions, index="logs", raise_on_error=False)
    assert (done, [error["create"]["status"] for error in errors]) == (1, [409])
    assert not client.exists(index="logs", id="a/b")
    client.indices.delete(index="logs")
    assert not client.indices.exists(index="logs")
