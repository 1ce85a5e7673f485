//! Checks that phrases lie near each other. It only filters: the phrases score as they do alone.

use std::ops::Range;

use tillite_segment_format::Buffer;

use super::phrase::{BATCH_DOCS, read_spans, within};
use super::{Matcher, Phrase, Scope, keep_by_subset};
use crate::Result;
use crate::search::proximity::for_each_near;

pub(in crate::search) struct Near<'a> {
    scope: Scope<'a>,
    phrases: Vec<Phrase<'a>>,
    distance: u32,
}

impl<'a> Near<'a> {
    pub fn new(scope: Scope<'a>, phrases: Vec<Phrase<'a>>, distance: u32) -> Self {
        Self { scope, phrases, distance }
    }
}

impl Matcher for Near<'_> {
    /// So that it is asked last.
    fn cost(&self) -> u64 {
        u32::MAX.into()
    }

    fn window_end(&mut self, from: u32) -> Result<Option<u32>> {
        self.phrases[0].window_end(from)
    }

    fn collect(&mut self, range: Range<u32>, docs: &mut Buffer<u32>) -> Result<()> {
        self.phrases[0].collect(range, docs)?;
        self.retain(docs, true)
    }

    fn retain(&mut self, docs: &mut Buffer<u32>, present: bool) -> Result<()> {
        let (mut matching, mut spans) = (Vec::new(), Vec::new());
        let lengths: Vec<u32> = self.phrases.iter().map(|phrase| phrase.pattern.span()).collect();
        for batch in docs.chunks(BATCH_DOCS) {
            self.phrases.iter_mut().try_for_each(|phrase| phrase.locate(batch))?;
            let mut starts = Vec::new();
            for (index, &doc) in batch.iter().enumerate() {
                read_spans(self.scope.part, doc, &mut spans)?;
                let is_near = spans.iter().any(|span| {
                    starts.clear();
                    starts.extend(self.phrases.iter().map(|phrase| within(&phrase.starts, index, span)));
                    for_each_near(&starts, &lengths, self.distance, |_| false)
                });
                matching.extend(is_near.then_some(doc));
            }
        }
        keep_by_subset(docs, &matching, present);
        Ok(())
    }
}
