//! Matchers that know their documents beforehand: all of them, or those of a set of keys.

use std::ops::Range;

use tillite_segment_format::Buffer;

use super::matcher::{Keep, Matcher};
use crate::Result;
use crate::search::scope::Scope;

const WINDOW_DOCS: u32 = 1024;

pub(crate) struct Everything {
    pub doc_count: u32,
}

impl Matcher for Everything {
    fn cost(&self) -> u64 {
        self.doc_count.into()
    }

    fn is_dense(&self) -> bool {
        true
    }

    fn max_score(&mut self) -> Result<Option<f32>> {
        Ok(Some(0.0))
    }

    fn window_end(&mut self, from: u32) -> Result<Option<u32>> {
        let end = self.doc_count.min((from / WINDOW_DOCS + 1) * WINDOW_DOCS);
        Ok((from < end).then_some(end))
    }

    fn collect(&mut self, range: Range<u32>, docs: &mut Buffer<u32>) -> Result<()> {
        let range = range.start..range.end.min(self.doc_count);
        for (slot, doc) in docs.reset(range.len()).iter_mut().zip(range) {
            *slot = doc;
        }
        Ok(())
    }

    fn retain(&mut self, docs: &mut Buffer<u32>, keep: Keep) -> Result<()> {
        if keep == Keep::NonMatches {
            docs.clear();
        }
        Ok(())
    }

    fn mark(&mut self, _: u32, bits: &mut [u64]) -> Result<()> {
        bits.fill(u64::MAX);
        Ok(())
    }

    fn count(&mut self, scope: Scope<'_>) -> Result<u32> {
        Ok(self.doc_count - scope.part.deletes().len())
    }
}

/// Live documents, in increasing order.
pub(crate) struct DocList<'a>(pub &'a [u32]);

impl DocList<'_> {
    fn docs_from(&self, first: u32) -> &[u32] {
        &self.0[self.0.partition_point(|&doc| doc < first)..]
    }
}

impl Matcher for DocList<'_> {
    fn cost(&self) -> u64 {
        self.0.len() as u64
    }

    fn max_score(&mut self) -> Result<Option<f32>> {
        Ok(Some(0.0))
    }

    fn window_end(&mut self, from: u32) -> Result<Option<u32>> {
        let window = self.docs_from(from).iter().take(WINDOW_DOCS as usize);
        Ok(window.max().map(|last| last + 1))
    }

    fn collect(&mut self, range: Range<u32>, docs: &mut Buffer<u32>) -> Result<()> {
        let rest = self.docs_from(range.start);
        docs.clear();
        docs.append(&rest[..rest.partition_point(|&doc| doc < range.end)]);
        Ok(())
    }

    fn retain(&mut self, docs: &mut Buffer<u32>, keep: Keep) -> Result<()> {
        docs.retain(|_, doc| self.0.binary_search(&doc).is_ok() == (keep == Keep::Matches));
        Ok(())
    }

    fn count(&mut self, _: Scope<'_>) -> Result<u32> {
        Ok(self.0.len() as u32)
    }
}
