//! The terms that a table without own content logs in place of its text.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use tillite::text::{Analyzer, Purpose, Tokens};

use crate::definition::Definition;
use crate::error::Result;
use crate::memory;
use crate::sqlite::{Values, legible};

/// The terms of each indexed column. A column without text has no bytes.
pub(crate) fn saved_terms(definition: &Definition, columns: Values<'_>) -> Result<Vec<Vec<u8>>> {
    let mut tokens = Tokens::default();
    let save = |column| {
        let text = columns.get(column).text()?.unwrap_or_default();
        let mut saved = memory::allocate(text.len() * 3 / 2)?;
        if !text.is_empty() {
            tokens.try_fill(
                &*definition.tokenizer.analyzer,
                &legible(text),
                Purpose::Document,
            )?;
            tokens.save(&mut saved)?;
        }
        Ok(saved)
    };
    definition.indexed().map(save).collect()
}

/// The analyzer for a batch of logged terms. Each text of the batch is the number of some saved
/// terms in here.
#[derive(Default)]
pub(super) struct LoggedTerms {
    bytes: Vec<u8>,
    ranges: Vec<std::ops::Range<usize>>,
    has_malformed: AtomicBool,
}

impl LoggedTerms {
    /// Gives the text that stands for `saved` in the batch.
    pub fn add(&mut self, saved: &[u8]) -> String {
        let number = self.ranges.len();
        self.ranges
            .push(self.bytes.len()..self.bytes.len() + saved.len());
        self.bytes.extend_from_slice(saved);
        number.to_string()
    }

    pub fn size_bytes(&self) -> usize {
        self.bytes.len()
    }

    /// Whether any terms could not be restored. An analyzer has no other way to fail.
    pub fn has_malformed(&self) -> bool {
        self.has_malformed.load(Relaxed)
    }
}

impl Analyzer for LoggedTerms {
    fn name(&self) -> &str {
        "logged terms"
    }

    fn version(&self) -> u32 {
        1
    }

    fn analyze(&self, number: &str, _: Purpose, tokens: &mut Tokens) {
        let range = number
            .parse()
            .ok()
            .and_then(|number: usize| self.ranges.get(number));
        let restored = range.map(|range| tokens.restore(&self.bytes[range.clone()]));
        if !matches!(restored, Some(Ok(()))) {
            self.has_malformed.store(true, Relaxed);
        }
    }
}
