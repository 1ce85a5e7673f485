//! The text of every statement on the shadow tables and on external content.

use super::Shadow;
use crate::definition::Content;
use crate::error::Result;
use crate::sql_text::quoted;
use crate::sqlite::CALLBACK_FUNCTION;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Sql {
    ReadConfig,
    WriteConfig,
    /// Writes nothing itself, but has a statement journal and calls back. See
    /// [`Shadow::atomically`].
    OpenJournal,
    LastRecord,
    RecordsFrom,
    AddRecord,
    /// Sets a record, and the next one.
    ExtendLog,
    DropRecords,
    ReadChunks,
    LastChunk,
    WriteChunk,
    DropChunks,
    /// These four give the rowid, and then every column.
    ReadRow,
    ScanAll,
    ScanUp,
    ScanDown,
    LastRowid,
    FindRowid,
    /// Takes the rowid, and then every column that is kept.
    WriteRow,
    DropRows,
}

impl Sql {
    pub(super) const COUNT: usize = Self::DropRows as usize + 1;

    pub(super) fn suffix(self) -> &'static str {
        use Sql::*;
        match self {
            ReadConfig | WriteConfig | OpenJournal => "config",
            LastRecord | RecordsFrom | AddRecord | ExtendLog | DropRecords => "idx",
            ReadChunks | LastChunk | WriteChunk | DropChunks => "data",
            ReadRow | ScanAll | ScanUp | ScanDown | LastRowid | FindRowid | WriteRow | DropRows => {
                "content"
            }
        }
    }
}

/// The columns of `_idx` and `_data`.
struct Columns {
    record_id: &'static str,
    record: &'static str,
    chunk: &'static str,
    /// Any further column that a log row must be given, and its value, each after a comma.
    filler: &'static str,
    filler_value: &'static str,
}

impl Columns {
    const OWN: Self = Self {
        record_id: "id",
        record: "record",
        chunk: "chunk",
        filler: "",
        filler_value: "",
    };
    const FTS5: Self = Self {
        record_id: "segid",
        record: "pgno",
        chunk: "block",
        filler: ", term",
        filler_value: ", ''",
    };
}

impl Shadow {
    fn kept_columns(&self) -> impl Iterator<Item = usize> {
        (0..self.definition.columns.len()).filter(|&column| self.definition.keeps(column))
    }

    /// What follows a shadow table's name when it is created.
    pub(super) fn layout(&self, suffix: &str) -> String {
        match suffix {
            "config" => "(k TEXT PRIMARY KEY, v)".into(),
            "idx" => "(id INTEGER PRIMARY KEY, record BLOB)".into(),
            "data" => "(id INTEGER PRIMARY KEY, chunk BLOB)".into(),
            _ => format!(
                "(id INTEGER PRIMARY KEY{})",
                String::from_iter(self.kept_columns().map(|n| format!(", c{n}")))
            ),
        }
    }

    /// A query for rows of content, without a WHERE, and the name of their rowid.
    fn selection(&self) -> (String, String) {
        let definition = &self.definition;
        let (table, rowid) = match &definition.content {
            Content::External { table, rowid } => (
                format!("{}.{}", quoted(&definition.schema), quoted(table)),
                format!("t.{}", quoted(rowid)),
            ),
            _ => (self.table("content"), "t.id".into()),
        };
        let columns =
            definition
                .columns
                .iter()
                .enumerate()
                .map(|(number, column)| match definition.keeps(number) {
                    true => format!(", t.c{number}"),
                    false if definition.can_read(number) => format!(", t.{}", quoted(&column.name)),
                    false => ", NULL".into(),
                });
        (
            format!(
                "SELECT {rowid}{} FROM {table} t",
                String::from_iter(columns)
            ),
            rowid,
        )
    }

    pub(super) fn text(&self, sql: Sql) -> Result<String> {
        let table = self.table(sql.suffix());
        let columns = if self.has_fts5_tables()? {
            Columns::FTS5
        } else {
            Columns::OWN
        };
        let Columns {
            record_id: id,
            record,
            chunk,
            filler,
            filler_value,
        } = columns;
        Ok(match sql {
            Sql::ReadConfig => format!("SELECT v FROM {table} WHERE k = ?"),
            Sql::WriteConfig => format!("REPLACE INTO {table}(k, v) VALUES (?, ?)"),
            Sql::OpenJournal => {
                format!(
                    "INSERT INTO {table}(k) SELECT '' WHERE {}(?)",
                    CALLBACK_FUNCTION.to_string_lossy()
                )
            }
            Sql::LastRecord => {
                format!("SELECT {id}, {record} FROM {table} ORDER BY {id} DESC LIMIT 1")
            }
            Sql::RecordsFrom => {
                format!("SELECT {id}, {record} FROM {table} WHERE {id} >= ? ORDER BY {id}")
            }
            Sql::AddRecord => {
                format!("INSERT INTO {table}({id}, {record}{filler}) VALUES (?, ?{filler_value})")
            }
            Sql::ExtendLog => format!(
                "REPLACE INTO {table}({id}, {record}{filler}) \
                 VALUES (?1, ?2{filler_value}), (?1 + 1, ?3{filler_value})"
            ),
            Sql::DropRecords => format!("DELETE FROM {table} WHERE {id} BETWEEN ? AND ?"),
            Sql::ReadChunks => {
                format!("SELECT id, {chunk} FROM {table} WHERE id BETWEEN ? AND ? ORDER BY id")
            }
            Sql::LastChunk => format!("SELECT max(id) FROM {table}"),
            Sql::WriteChunk => format!("REPLACE INTO {table}(id, {chunk}) VALUES (?, ?)"),
            Sql::DropChunks | Sql::DropRows => {
                format!("DELETE FROM {table} WHERE id BETWEEN ? AND ?")
            }
            Sql::ReadRow | Sql::ScanAll | Sql::ScanUp | Sql::ScanDown => {
                let (query, rowid) = self.selection();
                match sql {
                    Sql::ReadRow => format!("{query} WHERE {rowid} = ?"),
                    // No bounds take in all rows, since an external column may compare as text.
                    Sql::ScanAll => format!("{query} ORDER BY {rowid}"),
                    Sql::ScanUp => {
                        format!("{query} WHERE {rowid} BETWEEN ? AND ? ORDER BY {rowid}")
                    }
                    _ => format!("{query} WHERE {rowid} BETWEEN ? AND ? ORDER BY {rowid} DESC"),
                }
            }
            Sql::LastRowid => format!("SELECT id FROM {table} ORDER BY id DESC LIMIT 1"),
            Sql::FindRowid => format!("SELECT id FROM {table} WHERE id = ?"),
            Sql::WriteRow => {
                format!(
                    "REPLACE INTO {table} VALUES (?{})",
                    ", ?".repeat(self.kept_columns().count())
                )
            }
        })
    }
}
