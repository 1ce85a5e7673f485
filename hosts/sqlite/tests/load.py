"""Usage: load.py LIBRARY

Loads the extension into the sqlite3 shell, Python's sqlite3 and apsw, which take turns on one database. The last two
are different copies of SQLite in one process.
"""

import sqlite3
import subprocess
import sys
import tempfile

import apsw

library = sys.argv[1]
with tempfile.TemporaryDirectory() as folder:
    path = f"{folder}/db"

    def shell(sql):
        return subprocess.check_output(["sqlite3", "-bail", path, f".load {library}", sql], text=True)

    shell("CREATE VIRTUAL TABLE t USING tillite(body); INSERT INTO t VALUES ('from the shell')")
    connections = {"sqlite3": sqlite3.connect(path, isolation_level=None), "apsw": apsw.Connection(path)}
    for name, db in connections.items():
        db.enable_load_extension(True)
        db.load_extension(library)
        db.execute("INSERT INTO t VALUES (?)", (f"from {name}",))
    search = "SELECT highlight(t, 0, '[', ']') FROM t('from') ORDER BY rank"
    expected = ["[from] sqlite3", "[from] apsw", "[from] the shell"]
    for db in connections.values():
        assert [text for (text,) in db.execute(search)] == expected
        db.close()
    assert shell(search).splitlines() == expected
print(f"The extension works in SQLite {sqlite3.sqlite_version} and {apsw.sqlite_lib_version()}.")
