//! A segment, as search sees it.

use std::cmp::Ordering;
use std::sync::Arc;

use tillite_segment_format::Object;
use tillite_segment_format::{
    self as format, Block, Deletes, DocId, Isa, List, Peak, Postings, SegmentReader, Stripes,
};

use super::deleted::Deleted;
use super::deleted_counts::DeletedCounts;
use super::open_segment::OpenSegment;
use crate::document::integer_of_bits;
use crate::search::{
    KeyComparer, KeyOrder, Lengths, Nearby, Part, Permutation, Ranking, SharedExpansions,
    TermAction, TermFilter, TermList, starts_with,
};
use crate::{Error, Result};

pub(crate) struct SegmentPart<O> {
    pub segment: Arc<OpenSegment<O>>,
    pub deleted: Arc<Deleted>,
}

struct SegmentList<'a> {
    reader: SegmentReader<'a>,
    list: List<'a>,
    term: &'a [u8],
    deleted: &'a Arc<Deleted>,
    deleted_counts: &'a DeletedCounts,
}

impl TermList for SegmentList<'_> {
    fn live_doc_count(&self) -> Result<u32> {
        let doc_count = self.list.doc_count();
        let open = || self.list.cursor(Isa::best());
        let deleted = self.deleted_counts.get(
            self.term,
            doc_count,
            self.reader.doc_count(),
            self.deleted,
            open,
        )?;
        Ok(doc_count.saturating_sub(deleted))
    }

    fn cursor(&self) -> Result<Box<dyn Postings + '_>> {
        Ok(self.list.cursor(Isa::best())?)
    }

    fn peaks(&self) -> Result<&[Peak]> {
        Ok(self.reader.peaks(self.term)?)
    }
}

impl<O: Object> Part for SegmentPart<O> {
    fn doc_count(&self) -> u32 {
        self.segment.reader().doc_count()
    }

    fn deletes(&self) -> &Deletes {
        &self.deleted.docs
    }

    fn bounds_average(&self) -> f32 {
        self.segment.reader().average_length()
    }

    fn list<'a>(&'a self, term: &'a [u8]) -> Result<Option<Box<dyn TermList + 'a>>> {
        let reader = self.segment.reader();
        let Some(list) = reader.list(term)? else {
            return Ok(None);
        };
        Ok(Some(Box::new(SegmentList {
            reader,
            list,
            term,
            deleted: &self.deleted,
            deleted_counts: &self.segment.deleted_counts,
        })))
    }

    fn prefetch_list(&self, term: &[u8]) -> Result<()> {
        Ok(self.segment.reader().prefetch_list(term)?)
    }

    fn scan_terms(
        &self,
        prefix: &[u8],
        needs_positions: bool,
        action_for: &mut TermFilter<'_>,
        visit: &mut dyn FnMut(&mut Block) -> format::Result<()>,
    ) -> Result<()> {
        let reader = self.segment.reader();
        let mut terms = reader.terms_from(prefix)?;
        let mut block = Block::default();
        let mut target = Vec::new();
        let mut has_term = terms.advance()?;
        while has_term && starts_with(terms.term(), prefix) {
            target.clear();
            has_term = match action_for(terms.term(), &mut target) {
                TermAction::Take => {
                    let list = terms.list();
                    list.scan(Isa::best(), needs_positions, &mut block, visit)?;
                    terms.advance()?
                }
                TermAction::Skip => terms.advance()?,
                TermAction::Seek => terms.seek(&target)?,
                TermAction::Stop => false,
            };
        }
        Ok(())
    }

    fn scan_nearby_terms(
        &self,
        nearby: Nearby<'_>,
        needs_positions: bool,
        action_for: &mut TermFilter<'_>,
        visit: &mut dyn FnMut(&mut Block) -> format::Result<()>,
    ) -> Result<bool> {
        /// How many candidates ahead the dictionary is loaded.
        const PREFETCH_DISTANCE: usize = 6;
        let reader = self.segment.reader();
        let Some(ordinals) = self.segment.signatures.candidates(reader, nearby)? else {
            return Ok(false);
        };
        let mut terms = reader.terms_from(&[])?;
        let mut block = Block::default();
        let mut ignored_target = Vec::new();
        for (index, &ordinal) in ordinals.iter().enumerate() {
            if let Some(&later) = ordinals.get(index + PREFETCH_DISTANCE) {
                terms.prefetch(later.into());
            }
            if !terms.advance_to(ordinal.into())? {
                break;
            }
            ignored_target.clear();
            match action_for(terms.term(), &mut ignored_target) {
                TermAction::Take => {
                    let list = terms.list();
                    list.scan(Isa::best(), needs_positions, &mut block, visit)?;
                }
                TermAction::Skip | TermAction::Seek => {}
                TermAction::Stop => break,
            }
        }
        Ok(true)
    }

    fn shared_expansions(&self) -> &SharedExpansions {
        &self.segment.expansions
    }

    fn lengths(&self) -> Result<Lengths<'_>> {
        Ok(Lengths::Packed(self.segment.reader().lengths()?))
    }

    fn for_each_row(&self, docs: &[u32], visit: &mut dyn FnMut(&[u8])) -> Result<()> {
        Ok(self.segment.reader().for_each_row(docs, visit)?)
    }

    fn stripes(&self) -> &dyn Stripes {
        self.segment.stripes()
    }

    fn find(&self, key: &[u8]) -> Result<Option<DocId>> {
        self.segment.find(key, self.deletes())
    }

    fn key(&self, doc: u32, out: &mut Vec<u8>) -> Result<()> {
        self.segment.key(DocId(doc), out)
    }

    fn integer_keys(&self, docs: &[u32], out: &mut Vec<i64>) -> Result<()> {
        Ok(self
            .segment
            .reader()
            .integer_keys(docs, integer_of_bits, out)?)
    }

    fn key_order(&self) -> Result<KeyOrder<'_>> {
        let Some(ranks) = self.segment.reader().ranks()? else {
            return Ok(KeyOrder(None));
        };
        Ok(KeyOrder(Some(Box::new(move |a, b| {
            ranks.get(a).cmp(&ranks.get(b))
        }))))
    }

    fn key_comparer(&self, key: &[u8]) -> Result<KeyComparer<'_>> {
        let reader = self.segment.reader();
        let place = reader.seek_key(key)?;
        let ranks = reader.ranks()?;
        Ok(Box::new(move |doc| {
            let rank = ranks.map_or(doc, |ranks| ranks.get(doc));
            match rank.cmp(&place.rank.0) {
                Ordering::Equal if !place.is_found => Ordering::Greater,
                order => order,
            }
        }))
    }

    fn has_stored_ranking(&self) -> bool {
        true
    }

    fn ranking(&self) -> Result<Option<Ranking<'_>>> {
        let reader = self.segment.reader();
        let Some(ranks) = reader.ranks()? else {
            return Ok(None);
        };
        Ok(Some(Ranking {
            rank_of_doc: Permutation::Packed(ranks),
            doc_of_rank: Permutation::Packed(reader.docs_by_rank()?),
        }))
    }

    fn count_below(&self, key: &[u8]) -> Result<u32> {
        Ok(self.segment.reader().seek_key(key)?.rank.0)
    }

    fn damaged(&self, cause: &'static str) -> Error {
        self.segment.reader().damaged(cause).into()
    }
}
