//! Other processes: this program runs itself as the second one.

use std::ffi::{CString, c_char, c_int, c_void};
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Child, Command, Stdio};

use fastrand::Rng;
use rusqlite::{Connection, ffi};
use tillite_tests::scale;

use crate::support::{Db, EAGER, fill, library};

const DATABASE: &str = "TILLITE_TEST_DATABASE";

/// Runs `test` again in another process, where [`database_of_child`] gives `path`.
fn spawn(test: &str, path: &Path) -> Child {
    let mut command = Command::new(std::env::current_exe().unwrap());
    command.args(["--exact", &format!("processes::{test}"), "--nocapture"]);
    command
        .env(DATABASE, path)
        .stdout(Stdio::piped())
        .spawn()
        .unwrap()
}

fn database_of_child() -> Option<Db> {
    std::env::var_os(DATABASE).map(Db::open)
}

#[test]
fn after_kill_9_the_index_agrees_with_its_content() {
    if let Some(db) = database_of_child() {
        // A small cache makes pages reach the file before their commit.
        let start = db
            .run("PRAGMA cache_size = 4")
            .number("SELECT coalesce(max(rowid), 0) + 1 FROM t");
        for first in (start..start + 100_000).step_by(25) {
            db.run("BEGIN").run(&fill("t", first, first + 24));
            db.run(&format!(
                "UPDATE t SET body = body || ' again' WHERE rowid = {first} / 2; COMMIT"
            ));
            println!("\ncommitted {}", first + 24);
        }
        return;
    }
    let mut rng = Rng::with_seed(4);
    for journal in ["DELETE", "WAL"] {
        let dir = tempfile::tempdir().unwrap();
        let path = dir.path().join("db");
        Db::open(&path).run(&format!("PRAGMA journal_mode = {journal}; {EAGER}"));
        for _ in 0..8 * scale() {
            let mut child = spawn("after_kill_9_the_index_agrees_with_its_content", &path);
            let lines = BufReader::new(child.stdout.take().unwrap())
                .lines()
                .map(Result::unwrap);
            let mut commits =
                lines.filter_map(|line| line.strip_prefix("committed ")?.parse::<i64>().ok());
            let seen = commits.nth(rng.usize(..4)).unwrap();
            std::thread::sleep(std::time::Duration::from_micros(rng.u64(..5000)));
            child.kill().and_then(|()| child.wait()).unwrap();
            let (acknowledged, db) = (commits.last().unwrap_or(seen), Db::open(&path));
            let rows = db.number("SELECT count(*) FROM t('common')");
            assert!(
                rows >= acknowledged
                    && rows % 25 == 0
                    && rows == db.number("SELECT count(*) FROM t_content")
            );
            db.check();
        }
    }
}

#[test]
fn a_reader_keeps_its_snapshot_while_another_process_commits() {
    if let Some(db) = database_of_child() {
        db.run("DELETE FROM t WHERE rowid <= 30")
            .run(&fill("t", 61, 200))
            .run("INSERT INTO t(t) VALUES ('optimize')");
        return;
    }
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("db");
    Db::open(&path)
        .run("PRAGMA journal_mode = WAL")
        .run(EAGER)
        .run(&fill("t", 1, 60));
    let db = Db::open(&path);
    let scan = || db.list("SELECT rowid FROM t WHERE body LIKE '%odd%'");
    let before = (db.run("BEGIN"), scan()).1;
    let output = spawn(
        "a_reader_keeps_its_snapshot_while_another_process_commits",
        &path,
    )
    .wait_with_output();
    assert!(output.unwrap().status.success());
    assert_eq!((db.find("odd"), scan()), (before.clone(), before));
    assert!(db.run("COMMIT").find("odd") == scan() && scan().starts_with("31 33"));
}

/// If the library went with the connection, the thread would call its destructors into nothing.
#[test]
fn the_library_stays_when_its_last_connection_closes() {
    if std::env::var_os(DATABASE).is_some() {
        std::thread::spawn(|| _ = Db::memory().run(EAGER).run(&fill("t", 1, 20)))
            .join()
            .unwrap();
        let maps = std::fs::read_to_string("/proc/self/maps");
        return assert!(!cfg!(target_os = "linux") || maps.unwrap().contains("libtillite_sqlite"));
    }
    let output = spawn(
        "the_library_stays_when_its_last_connection_closes",
        Path::new(":memory:"),
    )
    .wait_with_output();
    assert!(output.unwrap().status.success());
}

/// It runs in its own process, because automatic extensions apply to every later connection.
#[test]
fn the_entry_points_work_as_automatic_extensions() {
    if std::env::var_os(DATABASE).is_none() {
        let child = spawn(
            "the_entry_points_work_as_automatic_extensions",
            Path::new(":memory:"),
        );
        return assert!(child.wait_with_output().unwrap().status.success());
    }
    type Entry = unsafe extern "C" fn(
        *mut ffi::sqlite3,
        *mut *mut c_char,
        *const ffi::sqlite3_api_routines,
    ) -> c_int;
    unsafe extern "C" fn later_extension(
        db: *mut ffi::sqlite3,
        _: *mut *mut c_char,
        _: *const ffi::sqlite3_api_routines,
    ) -> c_int {
        // SAFETY: the connection is open.
        unsafe { ffi::sqlite3_overload_function(db, c"later".as_ptr(), 0) }
    }
    let path = CString::new(library().to_str().unwrap()).unwrap();
    for name in [c"sqlite3_tillite_init", c"sqlite3_tillitesqlite_init"] {
        // SAFETY: the library is ours, and the name is one of its entry points.
        let db = unsafe {
            let entry = libc::dlsym(libc::dlopen(path.as_ptr(), libc::RTLD_NOW), name.as_ptr());
            assert!(!entry.is_null());
            ffi::sqlite3_reset_auto_extension();
            ffi::sqlite3_auto_extension(Some(std::mem::transmute::<*mut c_void, Entry>(entry)));
            ffi::sqlite3_auto_extension(Some(later_extension));
            let mut handle = std::ptr::null_mut();
            assert_eq!(
                ffi::sqlite3_open(c":memory:".as_ptr(), &mut handle),
                ffi::SQLITE_OK
            );
            Db(Connection::from_handle_owned(handle).unwrap())
        };
        assert_eq!(db.run(EAGER).run(&fill("t", 1, 2)).find("odd"), "1");
        db.0.prepare("SELECT later()").unwrap();
    }
}
