//! `sqlite3_index_info`, through which SQLite's planner lists a query's constraints and order, and
//! a virtual table answers with its plan. The `repr(C)` structures must match `sqlite3.h`.

use std::ffi::{CStr, c_char, c_int};

use super::api::Api;
use super::count;
use crate::error::{Error, Result};

/// The column number of the rowid.
pub(crate) const ROWID: c_int = -1;
const SCAN_UNIQUE: c_int = 1;

/// `SQLITE_INDEX_CONSTRAINT_EQ` and so on.
mod operator_code {
    pub const EQ: u8 = 2;
    pub const GT: u8 = 4;
    pub const LE: u8 = 8;
    pub const LT: u8 = 16;
    pub const GE: u8 = 32;
    pub const MATCH: u8 = 64;
    pub const LIKE: u8 = 65;
    pub const GLOB: u8 = 66;
}

/// Whether SQLite evaluates a constraint itself too, after passing its value to the cursor.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Recheck {
    EachRow,
    Never,
}

/// One term of an ORDER BY.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct SortTerm {
    pub column: c_int,
    pub is_descending: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Operator {
    Equal,
    /// `>` or `>=`.
    LowerBound,
    /// `<` or `<=`.
    UpperBound,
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
            operator_code::EQ => Operator::Equal,
            operator_code::GT | operator_code::GE => Operator::LowerBound,
            operator_code::LT | operator_code::LE => Operator::UpperBound,
            operator_code::MATCH => Operator::Match,
            operator_code::LIKE => Operator::Like,
            operator_code::GLOB => Operator::Glob,
            _ => Operator::Other,
        }
    }

    /// Whether the constraint's value is known in the join order that SQLite is trying.
    pub fn is_usable(self) -> bool {
        self.usable != 0
    }
}

#[repr(C)]
struct RawSortTerm {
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
    order: *const RawSortTerm,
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
    api: Api,
    raw: &'a mut RawPlanning,
    /// How many constraints have been passed to the cursor so far.
    argument_count: c_int,
}

impl<'a> Planning<'a> {
    pub(super) fn new(api: Api, raw: &'a mut RawPlanning) -> Self {
        Self {
            api,
            raw,
            argument_count: 0,
        }
    }

    pub fn constraints(&self) -> Vec<Constraint> {
        let mut constraints = Vec::new();
        for index in 0..count(self.raw.constraint_count) {
            // SAFETY: the array has `constraint_count` elements.
            constraints.push(unsafe { *self.raw.constraints.add(index) });
        }
        constraints
    }

    pub fn order(&self) -> Vec<SortTerm> {
        let mut terms = Vec::new();
        for index in 0..count(self.raw.order_count) {
            // SAFETY: the array has `order_count` elements.
            let term = unsafe { &*self.raw.order.add(index) };
            terms.push(SortTerm {
                column: term.column,
                is_descending: term.descending != 0,
            });
        }
        terms
    }

    /// Whether a constraint compares text by its bytes.
    pub fn has_binary_collation(&mut self, constraint: usize) -> bool {
        let raw = (&raw mut *self.raw).cast();
        // SAFETY: `raw` is SQLite's own structure, and the name is null or lives as long as `raw`.
        unsafe {
            let name = self.api.vtab_collation(raw, constraint as c_int);
            name.is_null()
                || CStr::from_ptr(name)
                    .to_bytes()
                    .eq_ignore_ascii_case(b"binary")
        }
    }

    pub fn reads_columns(&self) -> bool {
        self.raw.used_columns != 0
    }

    /// Makes a constraint's value the cursor's next argument.
    pub fn pass_to_cursor(&mut self, constraint: usize, recheck: Recheck) {
        assert!(constraint < count(self.raw.constraint_count));
        self.argument_count += 1;
        let usage = Usage {
            argument: self.argument_count,
            omit: (recheck == Recheck::Never).into(),
        };
        // SAFETY: there is a usage for each constraint.
        unsafe { *self.raw.usages.add(constraint) = usage };
    }

    /// Promises that the cursor returns rows in the order of the ORDER BY, so SQLite need not sort.
    pub fn consume_order(&mut self) {
        self.raw.is_order_consumed = 1;
    }

    pub fn promise_one_row_at_most(&mut self) {
        self.raw.flags |= SCAN_UNIQUE;
    }

    /// `description` is for the cursor, and shows in `EXPLAIN QUERY PLAN`.
    pub fn choose(&mut self, description: &str, cost: f64) -> Result<()> {
        self.raw.text = self.api.string(description);
        self.raw.must_free_text = 1;
        self.raw.cost = cost;
        if self.raw.text.is_null() {
            return Err(Error::out_of_memory());
        }
        Ok(())
    }
}
