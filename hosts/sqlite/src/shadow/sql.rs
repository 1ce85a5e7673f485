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
    /// Replaces the end record with an operation, and appends a new end record.
    ExtendLog,
    DropRecords,
    ReadChunks,
    LastChunk,
    WriteChunk,
    DropChunks,
    /// `ReadRow` and the three scans select the rowid, and then every column.
    ReadRow,
    ScanAll,
    ScanUp,
    ScanDown,
    LastRowid,
    FindRowid,
    /// Takes the rowid, and then every stored column.
    WriteRow,
    DropRows,
}

impl Sql {
    pub(super) const COUNT: usize = Self::DropRows as usize + 1;

    /// The suffix of the shadow table that the statement uses.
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

/// The column names of `_idx` and `_data`, which depend on whether Tillite or FTS5 created them.
struct Columns {
    record_id: &'static str,
    record: &'static str,
    chunk: &'static str,
    /// An extra column that every row of `_idx` needs, and its value. Each starts with a comma.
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
    fn stored_columns(&self) -> impl Iterator<Item = usize> {
        (0..self.definition.columns.len()).filter(|&column| self.definition.stores(column))
    }

    /// What follows a shadow table's name in its CREATE TABLE.
    pub(super) fn column_definitions(&self, suffix: &str) -> String {
        match suffix {
            "config" => "(k TEXT PRIMARY KEY, v)".into(),
            "idx" => "(id INTEGER PRIMARY KEY, record BLOB)".into(),
            "data" => "(id INTEGER PRIMARY KEY, chunk BLOB)".into(),
            _ => format!(
                "(id INTEGER PRIMARY KEY{})",
                String::from_iter(self.stored_columns().map(|n| format!(", c{n}")))
            ),
        }
    }

    /// The column of the content table `t` that holds the rowid.
    fn content_rowid(&self) -> String {
        match &self.definition.content {
            Content::External { rowid, .. } => format!("t.{}", quoted(rowid)),
            _ => "t.id".into(),
        }
    }

    /// A query, without a WHERE, for the rowid and then every column of the content table `t`.
    fn select_content(&self) -> String {
        let definition = &self.definition;
        let table = match &definition.content {
            Content::External { table, .. } => {
                format!("{}.{}", quoted(&definition.schema), quoted(table))
            }
            _ => self.table("content"),
        };
        let mut columns = String::new();
        for (number, column) in definition.columns.iter().enumerate() {
            if definition.stores(number) {
                columns += &format!(", t.c{number}");
            } else if definition.can_read(number) {
                columns += &format!(", t.{}", quoted(&column.name));
            } else {
                columns += ", NULL";
            }
        }
        let rowid = self.content_rowid();
        format!("SELECT {rowid}{columns} FROM {table} t")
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
                let query = self.select_content();
                let rowid = self.content_rowid();
                match sql {
                    Sql::ReadRow => format!("{query} WHERE {rowid} = ?"),
                    // This has no bounds. An external rowid column may compare as text, and then
                    // even the widest integer bounds would miss rows.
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
                    ", ?".repeat(self.stored_columns().count())
                )
            }
        })
    }
}
