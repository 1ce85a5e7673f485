//! Connections that have the library loaded, and their answers as plain data.

use std::ffi::CString;
use std::path::{Path, PathBuf};

use rusqlite::types::ValueRef;
use rusqlite::{Connection, Error, Params, Result, ffi};

pub const CORRUPT_VTAB: i32 = 267;

/// Cargo builds it beside the tests.
pub fn library() -> PathBuf {
    let name = format!(
        "{}tillite_sqlite{}",
        std::env::consts::DLL_PREFIX,
        std::env::consts::DLL_SUFFIX
    );
    std::env::current_exe().unwrap().with_file_name(name)
}

/// Where versions of FTS5 differ, we do as this one does.
pub fn has_current_fts5() -> bool {
    rusqlite::version_number() >= 3_055_000
}

#[derive(Clone, Debug, PartialEq)]
pub enum Cell {
    Null,
    Integer(i64),
    Float(f64),
    Text(String),
    Blob(Vec<u8>),
}

pub struct Db(pub Connection);

impl Db {
    pub fn memory() -> Self {
        Self::open(":memory:")
    }

    pub fn open(path: impl AsRef<Path>) -> Self {
        let (path, mut handle) = (
            CString::new(path.as_ref().to_str().unwrap()).unwrap(),
            std::ptr::null_mut(),
        );
        let flags = ffi::SQLITE_OPEN_READWRITE | ffi::SQLITE_OPEN_CREATE | ffi::SQLITE_OPEN_URI;
        // SAFETY: the handle is new, and has no other owner.
        let connection = unsafe {
            assert_eq!(
                ffi::sqlite3_open_v2(path.as_ptr(), &mut handle, flags, std::ptr::null()),
                0
            );
            ffi::sqlite3_extended_result_codes(handle, 1);
            Connection::from_handle_owned(handle).unwrap()
        };
        // SAFETY: the library is ours.
        unsafe {
            connection
                .load_extension_enable()
                .and_then(|()| connection.load_extension(library(), None::<&str>))
        }
        .unwrap();
        connection
            .execute_batch("PRAGMA busy_timeout = 5000; PRAGMA synchronous = OFF")
            .unwrap();
        Self(connection)
    }

    #[track_caller]
    pub fn run(&self, sql: &str) -> &Self {
        self.0
            .execute_batch(sql)
            .unwrap_or_else(|error| panic!("{sql}: {error}"));
        self
    }

    pub fn rows(&self, sql: &str, parameters: impl Params) -> Result<Vec<Vec<Cell>>> {
        let mut statement = self.0.prepare(sql)?;
        let columns = statement.column_count();
        let cell = |value: ValueRef<'_>| match value {
            ValueRef::Null => Cell::Null,
            ValueRef::Integer(number) => Cell::Integer(number),
            ValueRef::Real(number) => Cell::Float(number),
            ValueRef::Text(text) => Cell::Text(String::from_utf8_lossy(text).into()),
            ValueRef::Blob(blob) => Cell::Blob(blob.into()),
        };
        statement
            .query_map(parameters, |row| {
                (0..columns).map(|at| row.get_ref(at).map(cell)).collect()
            })?
            .collect()
    }

    /// The rows as the `sqlite3` shell lists them, but with spaces between them.
    #[track_caller]
    pub fn list(&self, sql: &str) -> String {
        let show = |cell: &Cell| match cell {
            Cell::Null => "NULL".into(),
            Cell::Integer(number) => number.to_string(),
            Cell::Float(number) => format!("{number:.4}"),
            Cell::Text(text) => text.clone(),
            Cell::Blob(blob) => format!("{blob:?}"),
        };
        let rows = self
            .rows(sql, [])
            .unwrap_or_else(|error| panic!("{sql}: {error}"));
        rows.iter()
            .map(|row| row.iter().map(show).collect::<Vec<_>>().join("|"))
            .collect::<Vec<_>>()
            .join(" ")
    }

    #[track_caller]
    pub fn number(&self, sql: &str) -> i64 {
        self.list(sql).parse().unwrap()
    }

    /// The rowids of `t` that match.
    #[track_caller]
    pub fn find(&self, query: &str) -> String {
        self.list(&format!("SELECT rowid FROM t WHERE t MATCH '{query}'"))
    }

    #[track_caller]
    pub fn failure(&self, sql: &str) -> (i32, String) {
        let error = self.rows(sql, []).expect_err(sql);
        (code(&error), error.to_string())
    }

    #[track_caller]
    pub fn check(&self) {
        self.run("INSERT INTO t(t, rank) VALUES ('integrity-check', 1)");
    }

    /// Overwrites `other` through the backup API.
    pub fn copy_to(&self, other: &mut Self) {
        let step = rusqlite::backup::Backup::new(&self.0, &mut other.0)
            .unwrap()
            .step(-1)
            .unwrap();
        assert_eq!(step, rusqlite::backup::StepResult::Done);
    }

    pub fn segments(&self) -> i64 {
        self.number("SELECT count(*) FROM t_data WHERE id & 0xffffffff = 0")
    }
}

pub fn code(error: &Error) -> i32 {
    match error {
        Error::SqliteFailure(error, _) | Error::SqlInputError { error, .. } => {
            error.extended_code.get()
        }
        _ => panic!("{error}"),
    }
}

/// Adds the rows from `first` to `last` to `table`. Each has `common`, `even` or `odd`, and `n`
/// with its rowid.
pub fn fill(table: &str, first: i64, last: i64) -> String {
    format!(
        "WITH RECURSIVE n(i) AS (SELECT {first} UNION ALL SELECT i + 1 FROM n WHERE i < {last})
         INSERT INTO {table}(rowid, body) SELECT i, 'common ' || iif(i % 2, 'odd', 'even') || ' n' || i FROM n;"
    )
}

/// A table `t` that flushes after a few rows.
pub const EAGER: &str =
    "CREATE VIRTUAL TABLE t USING tillite(body); INSERT INTO t(t, rank) VALUES ('hashsize', 1000);";

/// Runs `sql` with `tillite` and with `fts5` for `$t`, and requires the same rows, or the same kind
/// of failure.
/// Scores may differ in their last bits, as `ln` does.
#[track_caller]
pub fn compare(db: &Db, sql: &str, parameters: impl Params + Copy) -> Option<Vec<Vec<Cell>>> {
    let [ours, theirs] = ["t", "f"].map(|table| db.rows(&sql.replace("$t", table), parameters));
    let is_close = |(a, b): (&Cell, &Cell)| match (a, b) {
        (Cell::Float(a), Cell::Float(b)) => (a - b).abs() <= 1e-12 * b.abs(),
        _ => a == b,
    };
    match (ours, theirs) {
        (Ok(ours), Ok(theirs)) => {
            let differing = ours
                .iter()
                .zip(&theirs)
                .find(|(a, b)| !a.iter().zip(*b).all(is_close));
            assert!(
                differing.is_none() && ours.len() == theirs.len(),
                "{sql}:\n{differing:?}, of {} and {}",
                ours.len(),
                theirs.len()
            );
            Some(ours)
        }
        (Err(ours), Err(theirs)) if code(&ours) & 0xff == code(&theirs) & 0xff => None,
        (ours, theirs) => panic!("{sql}: {ours:?} here, and {theirs:?} in FTS5"),
    }
}
