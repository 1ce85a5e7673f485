//! Saves and restores the terms that a table without its own content logs in place of its text.
//!
//! The engine takes only text. So to replay saved terms, a batch holds a placeholder for each
//! column, and is applied with an analyzer that turns each placeholder back into the terms.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use tillite::text::{Analyzer, Purpose, Tokens};

use crate::definition::Definition;
use crate::error::Result;
use crate::memory;
use crate::sqlite::{Values, to_utf8_lossy};

/// The terms of each indexed column. A column without text has no bytes.
pub(crate) fn saved_terms(definition: &Definition, columns: Values<'_>) -> Result<Vec<Vec<u8>>> {
    let mut tokens = Tokens::default();
    let mut saved_columns = Vec::new();
    for column in definition.indexed_columns() {
        let text = columns.get(column).text_or_empty()?;
        // Half as much again as the text is an estimate. The vector can still grow.
        let mut saved = memory::allocate(text.len() * 3 / 2)?;
        if !text.is_empty() {
            let analyzer = &*definition.tokenizer.analyzer;
            tokens.try_fill(analyzer, &to_utf8_lossy(text), Purpose::Document)?;
            tokens.save(&mut saved)?;
        }
        saved_columns.push(saved);
    }
    Ok(saved_columns)
}

/// The analyzer for a batch of logged terms. Each placeholder in the batch is a decimal index into
/// `ranges`, which locates one column's saved terms in `bytes`.
#[derive(Default)]
pub(super) struct LoggedTerms {
    bytes: Vec<u8>,
    ranges: Vec<std::ops::Range<usize>>,
    has_malformed: AtomicBool,
}

impl LoggedTerms {
    /// Stores one column's saved terms, and returns their placeholder.
    pub fn add(&mut self, saved: &[u8]) -> String {
        let number = self.ranges.len();
        self.ranges
            .push(self.bytes.len()..self.bytes.len() + saved.len());
        self.bytes.extend_from_slice(saved);
        number.to_string()
    }

    fn saved_terms_of(&self, placeholder: &str) -> Option<&[u8]> {
        let number: usize = placeholder.parse().ok()?;
        let range = self.ranges.get(number)?;
        Some(&self.bytes[range.clone()])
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

    fn analyze(&self, placeholder: &str, _: Purpose, tokens: &mut Tokens) {
        let is_restored = match self.saved_terms_of(placeholder) {
            Some(saved) => tokens.restore(saved).is_ok(),
            None => false,
        };
        if !is_restored {
            self.has_malformed.store(true, Relaxed);
        }
    }
}
