//! The virtual table `tillitevocab`, which lists a table's terms as `fts5vocab` does.

mod instance;
mod scan;
mod target;

use std::rc::Rc;

pub(crate) use self::instance::Vocabulary;
use self::scan::VocabularyCursor;
use self::target::{Kind, Target};
use crate::error::Result;
use crate::shadow::connection::Connection;
use crate::sqlite::{Db, Operator, Planning, VirtualTable};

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
