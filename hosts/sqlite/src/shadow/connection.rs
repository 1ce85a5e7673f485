//! What all the tables of one connection share.

use std::cell::Cell;

use crate::shadow::pins::Pins;

#[derive(Default)]
pub(crate) struct Connection {
    changes: Cell<u64>,
    rollbacks: Cell<u64>,
    /// How many of our own statements are running, one inside the other.
    pub nested_statements: Cell<u32>,
    /// Whether a vocabulary table is looking up the table that it lists.
    pub is_finding_table: Cell<bool>,
    pub pins: Pins,
}

impl Connection {
    /// A count of the writes and rollbacks in all tables. A cursor stays open across the
    /// connection's own writes and rollbacks, and checks the log again when this count changes.
    #[inline]
    pub fn changes(&self) -> u64 {
        self.changes.get()
    }

    /// How many of the changes were rollbacks.
    pub fn rollbacks(&self) -> u64 {
        self.rollbacks.get()
    }

    pub fn count_write(&self) {
        self.changes.set(self.changes.get() + 1);
    }

    pub fn count_rollback(&self) {
        self.changes.set(self.changes.get() + 1);
        self.rollbacks.set(self.rollbacks.get() + 1);
    }
}
