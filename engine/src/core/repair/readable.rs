//! A merge input that skips the damaged posting lists and dictionary blocks of a segment, and notes
//! which words are lost with them.

use std::cell::RefCell;

use tillite_merge::{Input, SegmentInput, TermWalk};
use tillite_segment_format::{self as format, Arrivals, Block, Deletes, DocId, Rank, StoredCache};

/// A segment, less its damaged lists and dictionary blocks.
pub(super) struct Readable<'a> {
    pub input: SegmentInput<'a>,
    pub lost_words: RefCell<Vec<String>>,
}

impl Input for Readable<'_> {
    fn doc_count(&self) -> u32 {
        self.input.doc_count()
    }

    fn deletes(&self) -> &Deletes {
        self.input.deletes
    }

    fn arrivals(&self) -> format::Result<Arrivals<'_>> {
        let arrivals = self.input.arrivals();
        if is_damage(&arrivals) {
            Ok(Arrivals::Unknown)
        } else {
            arrivals
        }
    }

    fn doc(&self, doc: DocId, row: &mut Vec<u8>) -> format::Result<u32> {
        self.input.doc(doc, row)
    }

    /// A document whose key is damaged is among the dropped ones, so that key is not read.
    fn key(&self, rank: Rank, key: &mut Vec<u8>) -> format::Result<DocId> {
        let doc = self.input.reader.doc_at(rank)?;
        if self.deletes().contains(doc) {
            return Ok(doc);
        }
        self.input.key(rank, key)
    }

    fn stored(&self, rank: Rank, cache: &mut StoredCache, out: &mut Vec<u8>) -> format::Result<()> {
        self.input.stored(rank, cache, out)
    }

    fn terms_from(&self, first: &[u8]) -> format::Result<Box<dyn TermWalk + '_>> {
        Ok(Box::new(ReadableTerms {
            walk: self.input.terms_from(first)?,
            lost_words: &self.lost_words,
        }))
    }

    fn damaged(&self, cause: &'static str) -> Box<format::Error> {
        self.input.damaged(cause)
    }
}

struct ReadableTerms<'a> {
    walk: Box<dyn TermWalk + 'a>,
    lost_words: &'a RefCell<Vec<String>>,
}

fn is_damage<T>(outcome: &format::Result<T>) -> bool {
    outcome
        .as_ref()
        .is_err_and(|error| matches!(**error, format::Error::Damaged { .. }))
}

impl TermWalk for ReadableTerms<'_> {
    /// An advance that meets a damaged dictionary block moves past that block, so it is just tried
    /// again.
    fn advance(&mut self) -> format::Result<bool> {
        let mut outcome = self.walk.advance();
        if !is_damage(&outcome) {
            return outcome;
        }
        let last_intact = String::from_utf8_lossy(self.term()).into_owned();
        while is_damage(&outcome) {
            outcome = self.walk.advance();
        }
        let next_intact = match outcome {
            Ok(true) => String::from_utf8_lossy(self.term()),
            _ => "the end".into(),
        };
        self.lost_words
            .borrow_mut()
            .push(format!("all after {last_intact} and before {next_intact}"));
        outcome
    }

    fn term(&self) -> &[u8] {
        self.walk.term()
    }

    fn doc_count(&self) -> u32 {
        self.walk.doc_count()
    }

    fn scan(
        &self,
        block: &mut Block,
        visit: &mut dyn FnMut(&mut Block) -> format::Result<()>,
    ) -> format::Result<()> {
        let outcome = self.walk.scan(block, visit);
        if !is_damage(&outcome) {
            return outcome;
        }
        self.lost_words
            .borrow_mut()
            .push(String::from_utf8_lossy(self.term()).into_owned());
        Ok(())
    }
}
