//! A k-way merge of the terms of several inputs.

use std::cmp::Ordering;

use tillite_segment_format::Result;

use crate::{Input, TermWalk};

/// One input's place in the merge.
pub(crate) struct TermCursor<'a> {
    pub input: usize,
    pub walk: Box<dyn TermWalk + 'a>,
}

pub(crate) struct TermMerge<'a> {
    /// The cursors that have terms left, in the order of their inputs.
    cursors: Vec<TermCursor<'a>>,
    /// The indexes of the cursors that are on the least term.
    current: Vec<usize>,
}

impl<'a> TermMerge<'a> {
    /// Starts on the least term from `first` on.
    pub fn new(inputs: &[&'a dyn Input], first: &[u8]) -> Result<Self> {
        let mut cursors = Vec::with_capacity(inputs.len());
        for (input, source) in inputs.iter().enumerate() {
            cursors.push(TermCursor {
                input,
                walk: source.terms_from(first)?,
            });
        }
        // A new walk stands before its first term, so every one of them has to advance.
        let mut merge = Self {
            cursors,
            current: (0..inputs.len()).collect(),
        };
        merge.advance()?;
        Ok(merge)
    }

    /// The current term, or `None` at the end.
    pub fn term(&self) -> Option<&[u8]> {
        self.cursors_on_term()
            .next()
            .map(|cursor| cursor.walk.term())
    }

    /// The cursors of the inputs that have the current term, in the order of the inputs.
    pub fn cursors_on_term(&self) -> impl Iterator<Item = &TermCursor<'a>> {
        self.current.iter().map(|&index| &self.cursors[index])
    }

    pub fn advance(&mut self) -> Result<()> {
        // Backwards, so that a removal leaves the remaining indexes valid.
        for index in self.current.drain(..).rev() {
            let has_term = self.cursors[index].walk.advance()?;
            if !has_term {
                self.cursors.remove(index);
            }
        }
        let Some(first) = self.cursors.first() else {
            return Ok(());
        };
        let mut least = first.walk.term();
        self.current.push(0);
        for (index, cursor) in self.cursors.iter().enumerate().skip(1) {
            match cursor.walk.term().cmp(least) {
                Ordering::Less => {
                    least = cursor.walk.term();
                    self.current.clear();
                    self.current.push(index);
                }
                Ordering::Equal => self.current.push(index),
                Ordering::Greater => {}
            }
        }
        Ok(())
    }
}
