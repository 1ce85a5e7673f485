//! Lets `sqlite3_interrupt` and the progress handler cancel our long-running work.
//!
//! An extension cannot call the progress handler. SQLite calls it whenever a prepared statement has
//! run another N instructions, counted over all its runs. So long work regularly runs one cheap
//! statement, which fails if the handler objects or the connection is interrupted.

use std::cell::Cell;
use std::rc::Rc;
use std::time::{Duration, Instant};

use tillite::Canceller;

use super::{Db, Statement};
use crate::error::{Result, code};

/// A poll takes a few microseconds, so polling costs about 1% of long work.
const POLL_INTERVAL: Duration = Duration::from_micros(500);
/// A poll runs about 1,000 instructions, a usual period for a handler. A longer statement is slow
/// to prepare.
const INSTRUCTIONS_PER_RUN: usize = 250;
const RUNS_PER_POLL: usize = 4;
/// Reading the clock takes about as long as the shortest work between two ticks.
const TICKS_PER_CHECK: u32 = 16;

pub(crate) struct Progress {
    db: Db,
    /// Prepared at the first poll.
    statement: Cell<Option<Statement>>,
    last_poll: Cell<Instant>,
    ticks: Cell<u32>,
}

impl Progress {
    pub fn new(db: Db) -> Rc<Self> {
        let last_poll = Cell::new(Instant::now());
        Rc::new(Self {
            db,
            statement: Cell::new(None),
            last_poll,
            ticks: Cell::new(0),
        })
    }

    /// Fails with `SQLITE_INTERRUPT` if the work must stop. Call this after each step of work that
    /// takes a microsecond or more.
    pub fn check_cancelled(&self) -> Result<()> {
        if self.last_poll.get().elapsed() < POLL_INTERVAL {
            return Ok(());
        }
        let outcome = self.poll();
        self.last_poll.set(Instant::now());
        match outcome {
            Err(error) if error.code() == code::INTERRUPT => Err(error),
            // Any other failure, such as an authorizer's refusal, is no reason to stop.
            _ => Ok(()),
        }
    }

    /// Like [`Self::check_cancelled`], but cheap enough for much smaller steps.
    #[inline]
    pub fn tick(&self) -> Result<()> {
        let ticks = self.ticks.get().wrapping_add(1);
        self.ticks.set(ticks);
        if ticks.is_multiple_of(TICKS_PER_CHECK) {
            self.check_cancelled()
        } else {
            Ok(())
        }
    }

    #[cold]
    fn poll(&self) -> Result<()> {
        let mut statement = match self.statement.take() {
            Some(statement) => statement,
            // The parameter is NULL, so each branch costs one comparison.
            None => self.db.prepare(&format!(
                "SELECT CASE ?{} END",
                " WHEN 0 THEN 0".repeat(INSTRUCTIONS_PER_RUN)
            ))?,
        };
        let outcome = (0..RUNS_PER_POLL).try_for_each(|_| {
            let stepped = statement.step();
            statement.reset();
            stepped.map(drop)
        });
        self.statement.set(Some(statement));
        outcome
    }

    /// A canceller through which the engine calls [`Self::tick`] during a search.
    pub fn canceller(self: &Rc<Self>) -> Canceller {
        let watch = SearchWatch {
            progress: Rc::clone(self),
            is_stopped: Cell::new(false),
        };
        Canceller::when(move || watch.is_stopped())
    }
}

struct SearchWatch {
    progress: Rc<Progress>,
    /// This is remembered, because the handler may cancel only once, and the search may ask again.
    is_stopped: Cell<bool>,
}

// SAFETY: `embed` starts no thread, so a search is run and dropped within callbacks, under the
// connection's mutex.
unsafe impl Send for SearchWatch {}
// SAFETY: likewise.
unsafe impl Sync for SearchWatch {}

impl SearchWatch {
    fn is_stopped(&self) -> bool {
        if self.progress.tick().is_err() {
            self.is_stopped.set(true);
        }
        self.is_stopped.get()
    }
}
