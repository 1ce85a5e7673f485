//! What SQLite's planner asks of a virtual table, and the answer.

use std::ffi::{CStr, c_char, c_int};

use super::api::Api;
use super::count;
use crate::error::{Error, Result, code};

/// The column number of the rowid.
pub(crate) const ROWID: c_int = -1;
const SCAN_UNIQUE: c_int = 1;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Operator {
    Equal,
    /// `>` or `>=`.
    From,
    /// `<` or `<=`.
    UpTo,
    Match,
    Like,
    Glob,
    Other,
}

#[repr(C)]
#[derive(Clone, Copy)]
pub(crate) struct Constraint {
    pub column: c_int,
    operator: u8,
    usable: u8,
    internal: c_int,
}

impl Constraint {
    pub fn operator(self) -> Operator {
        match self.operator {
            2 => Operator::Equal,
            4 | 32 => Operator::From,
            8 | 16 => Operator::UpTo,
            64 => Operator::Match,
            65 => Operator::Like,
            66 => Operator::Glob,
            _ => Operator::Other,
        }
    }

    /// Whether its value is known in the order of joins that is being tried.
    pub fn is_usable(self) -> bool {
        self.usable != 0
    }
}

#[repr(C)]
struct OrderTerm {
    column: c_int,
    descending: u8,
}

#[repr(C)]
struct Usage {
    argument: c_int,
    omit: u8,
}

/// `sqlite3_index_info`.
#[repr(C)]
pub(super) struct RawPlanning {
    constraint_count: c_int,
    constraints: *const Constraint,
    order_count: c_int,
    order: *const OrderTerm,
    usages: *mut Usage,
    number: c_int,
    text: *mut c_char,
    must_free_text: c_int,
    is_order_consumed: c_int,
    cost: f64,
    rows: i64,
    flags: c_int,
    used_columns: u64,
}

pub(crate) struct Planning<'a> {
    pub(super) api: Api,
    pub(super) raw: &'a mut RawPlanning,
    pub(super) arguments: c_int,
}

impl Planning<'_> {
    pub fn constraints(&self) -> Vec<Constraint> {
        // SAFETY: the array has that many.
        (0..count(self.raw.constraint_count))
            .map(|index| unsafe { *self.raw.constraints.add(index) })
            .collect()
    }

    /// The columns of the ORDER BY, each with whether it is descending.
    pub fn order(&self) -> Vec<(c_int, bool)> {
        // SAFETY: the array has that many.
        let terms =
            (0..count(self.raw.order_count)).map(|index| unsafe { &*self.raw.order.add(index) });
        terms
            .map(|term| (term.column, term.descending != 0))
            .collect()
    }

    /// Whether a constraint compares text by its bytes.
    pub fn is_binary(&mut self, constraint: usize) -> bool {
        // SAFETY: the planning is SQLite's own, and the name is null or lives as long.
        unsafe {
            let name = self
                .api
                .vtab_collation((&raw mut *self.raw).cast(), constraint as c_int);
            name.is_null()
                || CStr::from_ptr(name)
                    .to_bytes()
                    .eq_ignore_ascii_case(b"binary")
        }
    }

    pub fn reads_columns(&self) -> bool {
        self.raw.used_columns != 0
    }

    /// Has the value of a constraint passed to the cursor, after those that are taken already.
    /// Unless it `is_settled`, SQLite tests each row against it too.
    pub fn take(&mut self, constraint: usize, is_settled: bool) {
        assert!(constraint < count(self.raw.constraint_count));
        self.arguments += 1;
        // SAFETY: there is a usage for each constraint.
        unsafe {
            *self.raw.usages.add(constraint) = Usage {
                argument: self.arguments,
                omit: is_settled.into(),
            }
        };
    }

    pub fn consume_order(&mut self) {
        self.raw.is_order_consumed = 1;
    }

    pub fn promise_one_row_at_most(&mut self) {
        self.raw.flags |= SCAN_UNIQUE;
    }

    /// `description` is for the cursor, and shows in `EXPLAIN QUERY PLAN`.
    pub fn choose(&mut self, description: &str, cost: f64) -> Result<()> {
        (self.raw.text, self.raw.must_free_text, self.raw.cost) =
            (self.api.string(description), 1, cost);
        if self.raw.text.is_null() {
            Err(Error::new(code::NOMEM, "out of memory"))
        } else {
            Ok(())
        }
    }
}
