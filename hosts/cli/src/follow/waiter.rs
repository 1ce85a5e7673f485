//! Waits for room on a full disk, and for the signal to stop.

use std::cell::Cell;
use std::fmt;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use anyhow::Result;
use signal_hook::consts::{SIGINT, SIGTERM};

const RETRY_INTERVAL: Duration = Duration::from_millis(250);

/// A signal has ended a wait. The next run reads the lines that were not committed, so this is not
/// a failure.
#[derive(Debug)]
pub struct Stopped;

impl fmt::Display for Stopped {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("stopped while waiting for room")
    }
}

impl std::error::Error for Stopped {}

pub struct Waiter {
    is_stopping: Arc<AtomicBool>,
    /// Whether the full disk has been reported since the last write that succeeded.
    has_warned: Cell<bool>,
}

impl Waiter {
    /// Installs the handlers for SIGTERM and SIGINT.
    pub fn new() -> Result<Self> {
        let is_stopping = Arc::new(AtomicBool::new(false));
        for signal in [SIGTERM, SIGINT] {
            signal_hook::flag::register(signal, Arc::clone(&is_stopping))?;
        }
        Ok(Self {
            is_stopping,
            has_warned: Cell::new(false),
        })
    }

    pub fn is_stopping(&self) -> bool {
        // The flag is polled, and guards no other data, so `Relaxed` is enough.
        self.is_stopping.load(Relaxed)
    }

    /// Repeats `attempt` while the disk is full, and calls `meanwhile` in between. A signal ends
    /// the wait with [`Stopped`].
    pub fn retry_while_full<T>(
        &self,
        mut attempt: impl FnMut() -> tillite::Result<T>,
        mut meanwhile: impl FnMut() -> Result<()>,
    ) -> Result<T> {
        loop {
            match attempt() {
                Ok(value) => {
                    self.has_warned.set(false);
                    return Ok(value);
                }
                Err(error) => self.tolerate_full_disk(Err(error))?,
            }
            if self.is_stopping() {
                return Err(Stopped.into());
            }
            meanwhile()?;
            std::thread::sleep(RETRY_INTERVAL);
        }
    }

    /// For work that can be put off: a full disk is only reported.
    pub fn tolerate_full_disk(&self, outcome: tillite::Result<()>) -> Result<()> {
        match outcome {
            Err(error) if error.is_storage_full() => {
                if !self.has_warned.get() {
                    log::warn!("waiting for room: {error}");
                    self.has_warned.set(true);
                }
                Ok(())
            }
            outcome => Ok(outcome?),
        }
    }
}
