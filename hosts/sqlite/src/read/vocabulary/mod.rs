//! The virtual table `tillitevocab`, which lists a table's terms as `fts5vocab` does.

mod scan;
mod table;
mod target;

use std::ffi::c_int;
use std::rc::Rc;

use self::scan::VocabularyCursor;
pub(crate) use self::table::Vocabulary;
use self::target::{Kind, Target};
use crate::error::Result;
use crate::shadow::connection::Connection;
use crate::sqlite::{Db, Operator, Planning, Recheck, SortTerm, TableArguments, VirtualTable};

const TERM_COLUMN: c_int = 0;
const FULL_SCAN_COST: f64 = 1e6;
/// The share of the terms that a constraint is expected to leave.
const EQUAL_SELECTIVITY: f64 = 1e-4;
const BOUND_SELECTIVITY: f64 = 0.5;

impl VirtualTable for Vocabulary {
    type Shared = Rc<Connection>;
    type Cursor = VocabularyCursor;

    fn connect(
        db: Db,
        connection: &Rc<Connection>,
        arguments: TableArguments<'_>,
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

    /// The plan is a string with `=`, `>` or `<` for each constraint on the term.
    fn plan(&self, planning: &mut Planning<'_>) -> Result<bool> {
        let mut signs = String::new();
        let mut cost = FULL_SCAN_COST;
        for (number, constraint) in planning.constraints().into_iter().enumerate() {
            // The index sorts terms by their bytes, so it cannot serve another collation.
            if constraint.column != TERM_COLUMN
                || !constraint.is_usable()
                || !planning.has_binary_collation(number)
            {
                continue;
            }
            let (sign, selectivity) = match constraint.operator() {
                Operator::Equal => ('=', EQUAL_SELECTIVITY),
                Operator::LowerBound => ('>', BOUND_SELECTIVITY),
                Operator::UpperBound => ('<', BOUND_SELECTIVITY),
                _ => continue,
            };
            planning.pass_to_cursor(number, Recheck::EachRow);
            signs.push(sign);
            cost *= selectivity;
        }
        let by_term = SortTerm {
            column: TERM_COLUMN,
            is_descending: false,
        };
        if planning.order() == [by_term] {
            planning.consume_order();
        }
        planning.choose(&signs, cost)?;
        Ok(true)
    }

    fn open(self: Rc<Self>) -> Rc<VocabularyCursor> {
        Rc::new(VocabularyCursor::new(self))
    }
}
