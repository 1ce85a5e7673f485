//! The virtual table `tillitevocab`, which lists a table's terms as `fts5vocab` does.

mod scan;

use std::rc::Rc;

use self::scan::VocabularyCursor;
use super::TableCursor;
use super::request::TABLE;
use crate::connection::Connection;
use crate::error::{Error, Result, code};
use crate::sqlite::{Db, Operator, Planning, Statement, VirtualTable};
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

/// What `CREATE VIRTUAL TABLE … USING tillitevocab(…)` says.
struct Target {
    schema: String,
    table: String,
    kind: Kind,
}

impl Target {
    fn parse(arguments: &[String]) -> Result<Self> {
        let unquoted = |text: &String| Words(text).all().unwrap_or_default().concat();
        let given = Vec::from_iter(arguments[3..].iter().map(unquoted));
        let (schema, table, kind) = match &given[..] {
            [table, kind] => (&arguments[1], table, kind),
            [schema, table, kind] if arguments[1] == "temp" => (schema, table, kind),
            _ => {
                let usage =
                    "tillitevocab takes a table and a type, and in temp a schema before them";
                return Err(Error::refusal(usage));
            }
        };
        let kind = match &*kind.to_ascii_lowercase() {
            "row" => Kind::Row,
            "col" => Kind::Column,
            "instance" => Kind::Instance,
            _ => {
                return Err(Error::refusal(format!(
                    "{kind:?} is not a type: there are row, col and instance"
                )));
            }
        };
        Ok(Self {
            schema: schema.clone(),
            table: table.clone(),
            kind,
        })
    }
}

pub(crate) struct Vocabulary {
    db: Db,
    connection: Rc<Connection>,
    /// An existing table connects even if its arguments are refused, so that it can be dropped.
    target: Result<Target>,
}

impl VirtualTable for Vocabulary {
    type Shared = Rc<Connection>;
    type Cursor = VocabularyCursor;

    fn connect(
        db: Db,
        connection: &Rc<Connection>,
        arguments: &[String],
        is_new: bool,
    ) -> Result<(Rc<Self>, String)> {
        let target = Target::parse(arguments);
        let kind = match &target {
            Ok(target) => target.kind,
            Err(refusal) if is_new => return Err(refusal.clone()),
            Err(_) => Kind::Row,
        };
        let vocabulary = Self {
            db,
            connection: Rc::clone(connection),
            target,
        };
        Ok((Rc::new(vocabulary), kind.columns().join(", ")))
    }

    /// The plan has a sign for each bound on the term.
    fn plan(&self, planning: &mut Planning<'_>) -> Result<bool> {
        let (mut signs, mut cost) = (String::new(), 1e6);
        for (number, constraint) in planning.constraints().into_iter().enumerate() {
            let (sign, share) = match constraint.operator() {
                _ if constraint.column != 0
                    || !constraint.is_usable()
                    || !planning.is_binary(number) =>
                {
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
        Rc::new(VocabularyCursor::new(self))
    }
}

impl Vocabulary {
    fn target(&self) -> Result<&Target> {
        self.target.as_ref().map_err(Error::clone)
    }

    /// The table, and a statement that keeps a read transaction open on it.
    fn find_table(&self) -> Result<(Rc<Table>, Statement)> {
        let schema = quoted(&self.target()?.schema);
        let name = quoted(&self.target()?.table);
        let missing = || Error::refusal(format_args!("no such tillite table: {schema}.{name}"));
        // Finding a Tillite table runs no vocabulary scan. So the name has led to a vocabulary, maybe to this one.
        if self.connection.is_finding_table.get() {
            return Err(missing());
        }
        let open = || {
            let mut statement = self.db.prepare(&format!(
                "SELECT t.{name} FROM {schema}.{name} t WHERE t.{name} MATCH '{}'",
                *TABLE
            ))?;
            let cursor = statement
                .step()?
                .then(|| statement.column(0).handle::<TableCursor>())
                .flatten();
            Ok((Rc::clone(&cursor.ok_or_else(missing)?.table), statement))
        };
        self.connection.is_finding_table.set(true);
        let outcome = open();
        self.connection.is_finding_table.set(false);
        outcome.map_err(|error: Error| {
            if error.code() == code::ERROR {
                missing()
            } else {
                error
            }
        })
    }
}
