//! The virtual table `tillitevocab`, which lists a table's terms as `fts5vocab` does.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;

use tillite::Key;

use super::TableCursor;
use super::request::TABLE;
use crate::error::{Error, Result, code};
use crate::index::{Terms, View};
use crate::sqlite::{Context, Cursor, Db, Operator, Planning, Statement, Type, Values, VirtualTable};
use crate::table::Table;
use crate::words::{Words, quoted};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    /// For each term, how many rows have it and how often it occurs.
    Row,
    /// The same for each term and column.
    Column,
    Instance,
}

impl Kind {
    fn columns(self) -> &'static [&'static str] {
        match self {
            Self::Row => &["term", "doc", "cnt"],
            Self::Column => &["term", "col", "doc", "cnt"],
            Self::Instance => &["term", "doc", "col", "offset"],
        }
    }
}

pub(crate) struct Vocabulary {
    db: Db,
    schema: String,
    table: String,
    kind: Kind,
}

impl VirtualTable for Vocabulary {
    type Shared = ();
    type Cursor = VocabularyCursor;

    fn connect(db: Db, (): &(), arguments: &[String], _: bool) -> Result<(Rc<Self>, String)> {
        let given: Vec<_> =
            arguments[3..].iter().map(|text| Words(text).all().unwrap_or_default().concat()).collect();
        let (schema, table, kind) = match &given[..] {
            [table, kind] => (&arguments[1], table, kind),
            [schema, table, kind] if arguments[1] == "temp" => (schema, table, kind),
            _ => {
                return Err(Error::refusal(
                    "tillitevocab takes a table and a type, and in temp a schema before them",
                ));
            }
        };
        let kind = match &*kind.to_ascii_lowercase() {
            "row" => Kind::Row,
            "col" => Kind::Column,
            "instance" => Kind::Instance,
            _ => {
                return Err(Error::refusal(format_args!(
                    "{kind:?} is not a type: there are row, col and instance"
                )));
            }
        };
        Ok((
            Rc::new(Self { db, schema: schema.clone(), table: table.clone(), kind }),
            kind.columns().join(", "),
        ))
    }

    /// The plan has a sign for each bound on the term.
    fn plan(&self, planning: &mut Planning<'_>) -> Result<bool> {
        let (mut signs, mut cost) = (String::new(), 1e6);
        for (number, constraint) in planning.constraints().into_iter().enumerate() {
            let (sign, share) = match constraint.operator() {
                _ if constraint.column != 0 || !constraint.is_usable() || !planning.is_binary(number) => {
                    continue;
                }
                Operator::Equal => ('=', 1e-4),
                Operator::From => ('>', 0.5),
                Operator::UpTo => ('<', 0.5),
                _ => continue,
            };
            planning.take(number, false);
            signs.push(sign);
            cost *= share;
        }
        if planning.order() == [(0, false)] {
            planning.consume_order();
        }
        planning.choose(&signs, cost).map(|()| true)
    }

    fn open(self: Rc<Self>) -> Rc<VocabularyCursor> {
        Rc::new(VocabularyCursor { vocabulary: self, walk: RefCell::default() })
    }
}

impl Vocabulary {
    /// The table, and a statement that keeps a read transaction open on it.
    fn find_table(&self) -> Result<(Rc<Table>, Statement)> {
        let (schema, name) = (quoted(&self.schema), quoted(&self.table));
        let missing = || Error::refusal(format_args!("no such tillite table: {schema}.{name}"));
        let open = || {
            let mut statement = self.db.prepare(&format!(
                "SELECT t.{name} FROM {schema}.{name} t WHERE t.{name} MATCH '{}'",
                *TABLE
            ))?;
            let cursor = statement.step()?.then(|| statement.column(0).handle::<TableCursor>()).flatten();
            Ok((Rc::clone(&cursor.ok_or_else(missing)?.table), statement))
        };
        open().map_err(|error: Error| if error.code() == code::ERROR { missing() } else { error })
    }
}

pub(crate) struct VocabularyCursor {
    vocabulary: Rc<Vocabulary>,
    walk: RefCell<Option<Walk>>,
}

struct Walk {
    table: Rc<Table>,
    view: View,
    changes: u64,
    terms: Terms,
    last_term: Option<Vec<u8>>,
    term: Vec<u8>,
    /// The term's rows, the current one last.
    entries: Vec<Entry>,
    rowid: i64,
    transaction: Statement,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Entry {
    /// A rowid for an instance, and otherwise a number of rows.
    doc: i64,
    field: usize,
    /// Likewise a position, or a number of occurrences.
    number: i64,
}

impl Walk {
    fn advance(&mut self, kind: Kind) -> Result<bool> {
        self.entries.pop();
        while self.entries.is_empty() {
            if self.changes != self.table.changes.count() {
                (self.changes, self.view) = (self.table.changes.count(), self.table.index.view()?);
                self.terms.forget();
            }
            let term = self.terms.next(&self.view.snapshot)?;
            let Some(term) = term.filter(|term| self.last_term.as_ref().is_none_or(|last| term <= last))
            else {
                return Ok(false);
            };
            self.term = term;
            self.entries = if kind == Kind::Instance { self.instances()? } else { self.totals(kind)? };
        }
        self.rowid += 1;
        Ok(true)
    }

    fn instances(&self) -> Result<Vec<Entry>> {
        let mut entries = Vec::new();
        self.view.snapshot.occurrences(&self.term, |key, field, position| {
            if let Key::Integer(doc) = *key {
                entries.push(Entry { doc, field, number: position.into() });
            }
        })?;
        entries.sort_unstable_by(|a, b| b.cmp(a));
        Ok(entries)
    }

    fn totals(&self, kind: Kind) -> Result<Vec<Entry>> {
        let (mut totals, mut previous) = (BTreeMap::new(), None);
        self.view.snapshot.occurrences(&self.term, |key, field, _| {
            let field = if kind == Kind::Row { 0 } else { field };
            let entry = totals.entry(field).or_insert(Entry { field, ..Entry::default() });
            entry.doc += i64::from(previous.replace((key.clone(), field)) != previous);
            entry.number += 1;
        })?;
        Ok(totals.into_values().rev().collect())
    }
}

impl VocabularyCursor {
    /// While `work` runs, the walk is out of its cell, so that nothing is borrowed across SQL.
    fn with_walk<T: Default>(&self, work: impl FnOnce(&mut Walk) -> Result<T>) -> Result<T> {
        let Some(mut walk) = self.walk.take() else { return Ok(T::default()) };
        work(&mut walk).inspect(|_| drop(self.walk.replace(Some(walk))))
    }
}

impl Cursor for VocabularyCursor {
    fn start(&self, signs: &str, values: Values<'_>) -> Result<bool> {
        let (mut first, mut last_term) = (Vec::new(), None);
        for (sign, value) in signs.chars().zip(values.iter()).filter(|(_, value)| value.kind() == Type::Text)
        {
            let term = value.text()?.unwrap_or_default();
            if sign != '<' {
                term.clone_into(&mut first);
            }
            if sign != '>' {
                last_term = Some(term.to_vec());
            }
        }
        let earlier = self.walk.take().map(|walk| (walk.table, walk.transaction));
        let (table, transaction) = earlier.map_or_else(|| self.vocabulary.find_table(), Ok)?;
        let (changes, view, terms) = (table.changes.count(), table.index.view()?, Terms::from(first));
        let (term, entries) = (Vec::new(), Vec::new());
        self.walk.replace(Some(Walk {
            table,
            view,
            changes,
            terms,
            last_term,
            term,
            entries,
            rowid: 0,
            transaction,
        }));
        self.advance()
    }

    fn advance(&self) -> Result<bool> {
        self.with_walk(|walk| walk.advance(self.vocabulary.kind))
    }

    fn column(&self, index: usize, result: &Context) -> Result<()> {
        self.with_walk(|walk| {
            let (entry, definition) =
                (walk.entries.last().copied().unwrap_or_default(), walk.table.definition());
            let column = definition.fields.get(entry.field).map(|&column| &*definition.columns[column].name);
            match self.vocabulary.kind.columns()[index] {
                "term" => result.set_text(String::from_utf8_lossy(&walk.term).as_bytes()),
                "col" => result.set_text(column.unwrap_or_default().as_bytes()),
                "doc" => result.set_integer(entry.doc),
                _ => result.set_integer(entry.number),
            }
            Ok(())
        })
    }

    fn rowid(&self) -> Result<i64> {
        self.with_walk(|walk| Ok(walk.rowid))
    }
}
