//! Walks a query's matches in key order, across all parts. Between steps it borrows nothing.

use tillite_segment_format::Buffer;

use super::{Compiled, Corpus, Run};
use crate::Result;

const FIRST_BATCH: usize = 16;
const LARGEST_BATCH: usize = 8192;

/// The matches of one part that have been fetched.
#[derive(Default)]
struct Lane {
    /// In key order. A part whose documents are in another order has all its matches here.
    docs: Vec<u32>,
    /// Empty until a score is asked for.
    scores: Vec<f32>,
    /// The index of the part's next match, and its key.
    next: usize,
    key: Vec<u8>,
    /// Where to fetch more, unless there are no more.
    resume: Option<u32>,
}

pub(crate) struct KeyOrderWalk {
    lanes: Vec<Lane>,
    /// The lane that has the current match, which is its next one.
    current: Option<usize>,
}

impl KeyOrderWalk {
    /// A walk that stands before the first match.
    pub fn new(corpus: &Corpus<'_>) -> Self {
        Self {
            lanes: corpus.parts.iter().map(|_| Lane { resume: Some(0), ..Lane::default() }).collect(),
            current: None,
        }
    }

    /// The part and document of the current match.
    pub fn current(&self) -> Option<(usize, u32)> {
        self.current.map(|part| (part, self.lanes[part].docs[self.lanes[part].next]))
    }

    /// Moves to the next match.
    pub fn advance(&mut self, corpus: &Corpus<'_>, compiled: &Compiled) -> Result<()> {
        let moved = self.current.take().inspect(|&part| self.lanes[part].next += 1);
        for (part, lane) in
            self.lanes.iter_mut().enumerate().filter(|(part, _)| moved.is_none_or(|m| m == *part))
        {
            lane.fill(corpus, compiled, part)?;
        }
        let heads = self.lanes.iter().enumerate().filter(|(_, lane)| lane.next < lane.docs.len());
        self.current = heads.min_by_key(|(_, lane)| &lane.key).map(|(part, _)| part);
        Ok(())
    }

    /// Stands after the last match.
    pub fn end(&mut self) {
        self.current = None;
        self.lanes.fill_with(Lane::default);
    }

    /// Stands before the first match whose key is at least `key`, which may lie behind.
    pub fn seek(&mut self, corpus: &Corpus<'_>, compiled: &Compiled, key: &[u8]) -> Result<()> {
        self.current = None;
        for (number, (lane, part)) in self.lanes.iter_mut().zip(&corpus.parts).enumerate() {
            if part.key_order()?.is_by_number() {
                let first = part.count_below(key)?;
                lane.next = lane.docs.partition_point(|&doc| doc < first);
                if lane.docs.first().is_none_or(|&doc| doc > first) || lane.next == lane.docs.len() {
                    *lane = Lane { resume: Some(first), ..Lane::default() };
                }
                continue;
            }
            lane.resume = lane.docs.is_empty().then_some(0);
            lane.fill(corpus, compiled, number)?;
            let (mut low, mut high) = (0, lane.docs.len());
            while low < high {
                let middle = low.midpoint(high);
                part.key(lane.docs[middle], &mut lane.key)?;
                if *lane.key < *key { low = middle + 1 } else { high = middle }
            }
            lane.next = low;
        }
        Ok(())
    }

    /// The score of the current match. The others that were fetched with it are scored too.
    pub fn score(&mut self, corpus: &Corpus<'_>, compiled: &Compiled) -> Result<Option<f32>> {
        let Some(part) = self.current else { return Ok(None) };
        let lane = &mut self.lanes[part];
        if lane.scores.is_empty()
            && let Some(mut matcher) = Run::scored(corpus, compiled)?.root(part)?
        {
            let (mut docs, mut scores) = (lane.docs.clone(), vec![0.0; lane.docs.len()]);
            docs.sort_unstable();
            matcher.score(&docs, &mut scores)?;
            lane.scores =
                lane.docs.iter().map(|doc| scores[docs.partition_point(|other| other < doc)]).collect();
        }
        Ok(lane.scores.get(lane.next).copied())
    }
}

impl Lane {
    /// Fetches more matches if none is left, and reads the next one's key.
    fn fill(&mut self, corpus: &Corpus<'_>, compiled: &Compiled, number: usize) -> Result<()> {
        let part = corpus.parts[number];
        if let Some(from) = self.resume.filter(|_| self.next == self.docs.len()) {
            let (run, order) = (Run::unscored(corpus, compiled)?, part.key_order()?);
            let batch = (self.docs.len() * 2).clamp(FIRST_BATCH, LARGEST_BATCH);
            let wanted = if order.is_by_number() { batch } else { usize::MAX };
            let (mut docs, mut window, mut resume) = (Vec::new(), Buffer::default(), None);
            if let Some(mut matcher) = run.root(number)? {
                resume = Some(from);
                while let Some(from) = resume.filter(|_| docs.len() < wanted) {
                    compiled.search.may_go_on()?;
                    resume = matcher.window_end(from)?;
                    matcher.collect(from..resume.unwrap_or(from), &mut window)?;
                    part.deletes().keep_live(&mut window);
                    docs.extend_from_slice(&window);
                }
            }
            docs.sort_unstable_by(|&a, &b| order.compare(a, b));
            (self.docs, self.scores, self.next, self.resume) = (docs, Vec::new(), 0, resume);
        }
        self.docs.get(self.next).map_or(Ok(()), |&doc| part.key(doc, &mut self.key))
    }
}
