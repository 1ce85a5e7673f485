//! Streams the live documents of several inputs into one segment, in steps of bounded work.
//!
//! Between steps it borrows nothing, so a host may keep it for as long as it likes, or drop it to cancel.

use std::io::Write;

use tillite_segment_format::{Block, DocId, Rank, Result, SegmentWriter, Settings, StoredCache};

use crate::doc_map::DocMap;
use crate::{Input, TermWalk};

/// What a document or a term costs beside its postings, in postings.
const ITEM_WORK: u64 = 16;

enum Phase {
    Docs {
        input: usize,
        doc: u32,
    },
    Keys(Vec<KeyHead>),
    /// `next` is at most the first term that is not yet written.
    Terms {
        next: Vec<u8>,
    },
    Done,
}

/// The least live key that an input has left.
#[derive(Default)]
struct KeyHead {
    next_rank: u32,
    /// The key's rank in the input and its document's new number, unless none is left.
    found: Option<(Rank, DocId)>,
    key: Vec<u8>,
    cache: StoredCache,
}

impl KeyHead {
    fn advance(&mut self, input: &dyn Input, map: &DocMap) -> Result<()> {
        self.found = None;
        while self.found.is_none() && self.next_rank < input.doc_count() {
            let rank = Rank(self.next_rank);
            self.found = map.get(input.key(rank, &mut self.key)?).map(|doc| (rank, doc));
            self.next_rank += 1;
        }
        Ok(())
    }
}

/// One flush or merge in progress. Every call must be given the same inputs.
pub struct Rewriter<W> {
    writer: SegmentWriter<W>,
    maps: Vec<DocMap>,
    phase: Phase,
}

impl<W: Write> Rewriter<W> {
    /// The inputs have at most `MAX_DOCS` live documents, and no live key twice. `name` stands for `out`
    /// in error messages.
    pub fn new(inputs: &[&dyn Input], out: W, name: String, settings: Settings) -> Self {
        let mut base = 0;
        let maps = inputs.iter().map(|input| {
            let map = DocMap::new(base, input.doc_count(), input.deletes());
            base += input.doc_count() - input.deletes().len();
            map
        });
        Self {
            writer: SegmentWriter::new(out, name, settings),
            maps: maps.collect(),
            phase: Phase::Docs { input: 0, doc: 0 },
        }
    }

    /// How many bytes the new segment has so far.
    pub fn written_bytes(&self) -> u64 {
        self.writer.size_bytes()
    }

    /// Does the work of about `postings` postings, and says whether only [`Self::finish`] is left. It ends
    /// any list that it starts. After an error the rewriter must be dropped.
    pub fn step(&mut self, inputs: &[&dyn Input], postings: u64) -> Result<bool> {
        let mut budget = postings.max(1);
        while budget > 0 {
            self.phase = match std::mem::replace(&mut self.phase, Phase::Done) {
                Phase::Docs { input, doc } => self.copy_docs(inputs, input, doc, &mut budget)?,
                Phase::Keys(heads) => self.merge_keys(inputs, heads, &mut budget)?,
                Phase::Terms { next } => self.merge_terms(inputs, next, &mut budget)?,
                Phase::Done => return Ok(true),
            };
        }
        Ok(false)
    }

    /// Ends the segment, once [`Self::step`] has said so. Its footer keeps `note`.
    pub fn finish(self, note: Vec<u8>) -> Result<W> {
        assert!(matches!(self.phase, Phase::Done));
        self.writer.finish(note)
    }

    fn copy_docs(
        &mut self,
        inputs: &[&dyn Input],
        input: usize,
        first: u32,
        budget: &mut u64,
    ) -> Result<Phase> {
        let Some(source) = inputs.get(input) else {
            let start = |(input, map): (&&dyn Input, _)| {
                let mut head = KeyHead::default();
                head.advance(*input, map).map(|()| head)
            };
            return inputs.iter().zip(&self.maps).map(start).collect::<Result<_>>().map(Phase::Keys);
        };
        let mut row = Vec::new();
        for doc in (first..source.doc_count()).filter(|&doc| !source.deletes().contains(DocId(doc))) {
            if *budget == 0 {
                return Ok(Phase::Docs { input, doc });
            }
            let length = source.doc(DocId(doc), &mut row)?;
            self.writer.push_doc(length, &row)?;
            *budget = budget.saturating_sub(ITEM_WORK);
        }
        Ok(Phase::Docs { input: input + 1, doc: 0 })
    }

    fn merge_keys(
        &mut self,
        inputs: &[&dyn Input],
        mut heads: Vec<KeyHead>,
        budget: &mut u64,
    ) -> Result<Phase> {
        let mut stored = Vec::new();
        while *budget > 0 {
            let live =
                heads.iter_mut().enumerate().filter_map(|(index, head)| Some((index, head.found?, head)));
            let Some((index, (rank, doc), head)) = live.min_by(|a, b| a.2.key.cmp(&b.2.key)) else {
                return Ok(Phase::Terms { next: Vec::new() });
            };
            if self.writer.last_key().is_some_and(|last| *last >= *head.key) {
                return Err(inputs[index].damaged("a key is out of order, or live twice"));
            }
            inputs[index].stored(rank, &mut head.cache, &mut stored)?;
            self.writer.push_key(&head.key, doc, &stored)?;
            head.advance(inputs[index], &self.maps[index])?;
            *budget = budget.saturating_sub(ITEM_WORK + stored.len() as u64 / 8);
        }
        Ok(Phase::Keys(heads))
    }

    fn merge_terms(&mut self, inputs: &[&dyn Input], mut term: Vec<u8>, budget: &mut u64) -> Result<Phase> {
        let mut walks: Vec<(Box<dyn TermWalk>, &DocMap)> = Vec::new();
        for (input, map) in inputs.iter().zip(&self.maps) {
            let mut walk = input.terms_from(&term)?;
            if walk.advance()? {
                walks.push((walk, map));
            }
        }
        let (mut block, mut holders) = (Block::default(), Vec::new());
        while let Some(least) = least_term(&walks, &mut holders) {
            least.clone_into(&mut term);
            if *budget == 0 {
                return Ok(Phase::Terms { next: term });
            }
            let holding = || holders.iter().map(|&index| &walks[index]);
            let expected_docs: f64 =
                holding().map(|(walk, map)| f64::from(walk.doc_count()) * map.live_share).sum();
            self.writer.begin_term(expected_docs as u32);
            for (walk, map) in holding() {
                walk.scan(&mut block, &mut |block| {
                    map.apply(block);
                    self.writer.push_postings(block)
                })?;
                *budget = budget.saturating_sub(ITEM_WORK + u64::from(walk.doc_count()));
            }
            self.writer.end_term(&term)?;
            for &index in holders.iter().rev() {
                if !walks[index].0.advance()? {
                    walks.remove(index);
                }
            }
        }
        Ok(Phase::Done)
    }
}

/// The least current term. `holders` gets the indexes of the walks that stand on it.
fn least_term<'w>(
    walks: &'w [(Box<dyn TermWalk + '_>, &DocMap)],
    holders: &mut Vec<usize>,
) -> Option<&'w [u8]> {
    let mut least = walks.first()?.0.term();
    holders.clear();
    holders.push(0);
    for (index, (walk, _)) in walks.iter().enumerate().skip(1) {
        let order = walk.term().cmp(least);
        if order.is_lt() {
            least = walk.term();
            holders.clear();
        }
        if order.is_le() {
            holders.push(index);
        }
    }
    Some(least)
}
