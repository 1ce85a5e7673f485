//! A cursor on a vocabulary table.
//!
//! It lists the index as it was when the cursor first read it. Otherwise a statement that inserts
//! what it reads would meet its own new terms, and might never end.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;

use super::table::Vocabulary;
use super::target::Kind;
use crate::definition::Detail;
use crate::error::Result;
use crate::index::{Occurrence, PinnedView, Terms, for_each_occurrence};
use crate::sqlite::{Context, Cursor, Statement, Type, Values};
use crate::table::Table;

pub(crate) struct VocabularyCursor {
    vocabulary: Rc<Vocabulary>,
    scan: RefCell<Option<Scan>>,
}

/// The snapshot that a cursor reads. In a join, all of the cursor's scans share it.
struct Source {
    table: Rc<Table>,
    view: PinnedView,
    /// The connection's rollbacks when the view was last known to be readable.
    rollbacks: u64,
    /// Keeps a read transaction open.
    _statement: Statement,
}

struct Scan {
    source: Source,
    kind: Kind,
    terms: Terms,
    /// The upper bound on the term, which is inclusive.
    last_term: Option<Vec<u8>>,
    term: Vec<u8>,
    /// The remaining rows for `term` in reverse order, so the current row is last.
    entries: Vec<Entry>,
    rowid: i64,
}

/// One row of the vocabulary table, without its term.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Entry {
    /// The column `doc`: a rowid for [`Kind::Instance`], and otherwise a document frequency.
    doc: i64,
    field: usize,
    /// The column `offset` for [`Kind::Instance`], and otherwise the column `cnt`.
    offset_or_count: i64,
}

impl Source {
    fn open(vocabulary: &Vocabulary) -> Result<Self> {
        let (table, statement) = vocabulary.find_table()?;
        let view = table.index.pinned_view()?;
        Ok(Self {
            rollbacks: table.connection.rollbacks(),
            table,
            view,
            _statement: statement,
        })
    }

    /// Moves to the current index if a rollback has undone the snapshot. Returns whether it moved.
    fn follow_rollback(&mut self) -> Result<bool> {
        let rollbacks = self.table.connection.rollbacks();
        if rollbacks == self.rollbacks {
            return Ok(false);
        }
        let shadow = &self.table.index.shadow;
        let is_intact = shadow.has_log_only_grown(self.view.end, shadow.log_end()?)?;
        if !is_intact {
            self.view = self.table.index.pinned_view()?;
        }
        self.rollbacks = rollbacks;
        Ok(!is_intact)
    }
}

impl Scan {
    fn advance(&mut self) -> Result<bool> {
        self.entries.pop();
        while self.entries.is_empty() {
            let has_new_snapshot = self.source.follow_rollback()?;
            if has_new_snapshot {
                self.terms.discard_fetched();
            }
            let Some(term) = self.terms.next(&self.source.view.snapshot)? else {
                return Ok(false);
            };
            if self.last_term.as_ref().is_some_and(|last| term > *last) {
                return Ok(false);
            }
            self.term = term;
            self.entries = if self.kind == Kind::Instance {
                self.instances()?
            } else {
                self.totals()?
            };
        }
        self.rowid += 1;
        Ok(true)
    }

    fn detail(&self) -> Detail {
        self.source.table.definition().detail
    }

    /// Visits the current term's occurrences. A field or position that this table does not show
    /// is set to 0.
    fn for_each_occurrence(&self, mut visit: impl FnMut(Occurrence)) -> Result<()> {
        let has_field = self.kind != Kind::Row && self.detail() != Detail::None;
        let has_position = self.detail() == Detail::Full;
        let progress = &self.source.table.index.shadow.progress;
        for_each_occurrence(
            &self.source.view.snapshot,
            &self.term,
            progress,
            |occurrence| {
                visit(Occurrence {
                    rowid: occurrence.rowid,
                    field: if has_field { occurrence.field } else { 0 },
                    position: if has_position { occurrence.position } else { 0 },
                });
            },
        )
    }

    fn instances(&self) -> Result<Vec<Entry>> {
        let mut entries = Vec::new();
        self.for_each_occurrence(|occurrence| {
            entries.push(Entry {
                doc: occurrence.rowid,
                field: occurrence.field,
                offset_or_count: occurrence.position.into(),
            });
        })?;
        entries.sort_unstable_by(|a, b| b.cmp(a));
        if self.detail() != Detail::Full {
            entries.dedup();
        }
        Ok(entries)
    }

    fn totals(&self) -> Result<Vec<Entry>> {
        let mut totals = BTreeMap::new();
        let mut previous = None;
        self.for_each_occurrence(|Occurrence { rowid, field, .. }| {
            let entry = totals.entry(field).or_insert(Entry {
                field,
                ..Entry::default()
            });
            // The occurrences in one column of one row are consecutive.
            if previous != Some((rowid, field)) {
                entry.doc += 1;
            }
            entry.offset_or_count += 1;
            previous = Some((rowid, field));
        })?;
        Ok(totals.into_values().rev().collect())
    }

    fn column(&self, name: &str, result: &Context) {
        let entry = self.entries.last().copied().unwrap_or_default();
        let definition = self.source.table.definition();
        match name {
            "term" => result.set_text(String::from_utf8_lossy(&self.term).as_bytes()),
            "doc" => result.set_integer(entry.doc),
            "col" if definition.detail != Detail::None => {
                let column = definition
                    .fields
                    .get(entry.field)
                    .map(|&column| &definition.columns[column]);
                result.set_text(column.map_or("", |column| &column.name).as_bytes());
            }
            "cnt" | "offset" if definition.detail == Detail::Full => {
                result.set_integer(entry.offset_or_count)
            }
            // At this level of detail FTS5 has no value for the column, and gives NULL.
            _ => {}
        }
    }
}

impl VocabularyCursor {
    pub(super) fn new(vocabulary: Rc<Vocabulary>) -> Self {
        Self {
            vocabulary,
            scan: RefCell::default(),
        }
    }

    /// While `work` runs, the scan is out of its cell, so that nothing is borrowed across SQL.
    fn with_scan<T: Default>(&self, work: impl FnOnce(&mut Scan) -> Result<T>) -> Result<T> {
        let Some(mut scan) = self.scan.take() else {
            return Ok(T::default());
        };
        let outcome = work(&mut scan)?;
        self.scan.replace(Some(scan));
        Ok(outcome)
    }
}

impl Cursor for VocabularyCursor {
    fn start(&self, signs: &str, values: Values<'_>) -> Result<bool> {
        let mut first_term = Vec::new();
        let mut last_term = None;
        for (sign, value) in signs.chars().zip(values.iter()) {
            if value.kind() != Type::Text {
                continue;
            }
            let term = value.text_or_empty()?;
            // `=` sets both bounds. SQLite rechecks each row, so the bounds may be too wide.
            if sign != '<' {
                term.clone_into(&mut first_term);
            }
            if sign != '>' {
                last_term = Some(term.to_vec());
            }
        }
        let source = match self.scan.take() {
            Some(earlier) => earlier.source,
            None => Source::open(&self.vocabulary)?,
        };
        self.scan.replace(Some(Scan {
            source,
            kind: self.vocabulary.target()?.kind,
            terms: Terms::starting_at(first_term),
            last_term,
            term: Vec::new(),
            entries: Vec::new(),
            rowid: 0,
        }));
        self.advance()
    }

    fn advance(&self) -> Result<bool> {
        self.with_scan(Scan::advance)
    }

    fn column(&self, index: usize, result: &Context) -> Result<()> {
        self.with_scan(|scan| {
            scan.column(scan.kind.columns()[index], result);
            Ok(())
        })
    }

    fn rowid(&self) -> Result<i64> {
        self.with_scan(|scan| Ok(scan.rowid))
    }
}
