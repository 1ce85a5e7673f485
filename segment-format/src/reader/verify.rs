//! Checks that a segment's structures agree with each other, which its checksums cannot show.

use super::segment_reader::SegmentReader;
use crate::postings::peaks::PeakFinder;
use crate::stored::format_1;
use crate::{Block, Bounds, Isa, List, Rank, Result, postings::bound};

impl SegmentReader<'_> {
    /// Checks every page, the keys, the columns and every list. Rows and stored fields are the
    /// caller's to read.
    pub fn verify(self) -> Result<()> {
        self.check_pages()?;
        self.arrivals()?;
        self.verify_lengths()?;
        self.verify_keys()?;
        // The columns of format 1 are made from its rows.
        if !self.footer.is_format_1() {
            self.read_stripe(0)?.verify()?;
        }
        self.verify_stored_blocks()?;
        self.verify_terms()
    }

    /// Checks that the blocks are in order. Reading every record does not show that, since one
    /// block in the cache can stand in for another with the same first record.
    fn verify_stored_blocks(self) -> Result<()> {
        if self.footer.is_format_1() && self.footer.settings.has_stored {
            let is_sorted = format_1::is_index_sorted(self.pages, &self.footer.sections.stored)?;
            return self.require(is_sorted, "the blocks of stored fields are out of order");
        }
        let mut block = 0;
        while self.stored_block(block)?.is_some() {
            block += 1;
        }
        Ok(())
    }

    fn verify_lengths(self) -> Result<()> {
        let lengths = self.lengths()?;
        let total_length: u64 = (0..self.doc_count())
            .map(|doc| u64::from(lengths.get(doc)))
            .sum();
        self.require(
            total_length == self.total_length(),
            "the lengths do not add up to their total",
        )
    }

    fn verify_keys(self) -> Result<()> {
        let [first_key, last_key] = self.key_range();
        let mut key = Vec::new();
        let mut previous = Vec::new();
        for rank in (0..self.doc_count()).map(Rank) {
            self.key(rank, &mut key)?;
            let is_in_order = if rank.0 == 0 {
                key == first_key
            } else {
                previous < key
            };
            let is_found = self.rank_of(self.doc_at(rank)?)? == rank
                && self.seek_key(&key)?.found() == Some(rank);
            self.require(is_in_order && is_found, "the keys are out of order")?;
            std::mem::swap(&mut key, &mut previous);
        }
        self.require(
            previous == last_key,
            "the last key is not the one in the footer",
        )
    }

    fn verify_terms(self) -> Result<()> {
        let mut terms = self.terms_from(&[])?;
        let mut count = 0;
        let mut block = Block::default();
        while terms.advance()? {
            let list = terms.list();
            let found = self.list(terms.term())?;
            self.require(
                found.is_some_and(|found| found.0.offset == list.0.offset),
                "a term cannot be looked up",
            )?;
            self.verify_list(terms.term(), &list, &mut block)?;
            count += 1;
        }
        self.require(
            count == self.term_count(),
            "the number of terms is not the one in the footer",
        )
    }

    fn verify_list(self, term: &[u8], list: &List<'_>, block: &mut Block) -> Result<()> {
        let lengths = self.lengths()?;
        let average = self.average_length();
        let mut cursor = list.cursor(Isa::best())?;
        let mut peaks = PeakFinder::default();
        let mut index = 0;
        let needs_positions = true;
        list.scan(Isa::best(), needs_positions, block, &mut |block| {
            let postings = block.docs.iter().zip(&*block.counts);
            let min_norm_ratio = postings
                .map(|(&doc, &count)| bound::norm_ratio(count, lengths.get(doc), average))
                .fold(f32::MAX, f32::min);
            let holds = cursor
                .bounds()
                .is_none_or(|bounds| are_bounds_right(bounds, index, min_norm_ratio));
            index += 1;
            peaks.push(block, |doc| lengths.get(doc));
            self.require(holds, "a score bound is wrong")
        })?;
        let stored_peaks = self.peaks(term)?;
        self.require(
            stored_peaks.is_empty() || stored_peaks == peaks.finish(),
            "a list's peaks are wrong",
        )?;
        if cursor.is_dense() {
            let mut bits = vec![0; self.doc_count().div_ceil(64) as usize];
            cursor.mark(0, &mut bits)?;
            let ones: u32 = bits.iter().map(|word| word.count_ones()).sum();
            self.require(
                ones == list.doc_count(),
                "a bitmap has documents that its list lacks",
            )?;
        }
        Ok(())
    }

    fn require(self, holds: bool, cause: &'static str) -> Result<()> {
        if holds {
            Ok(())
        } else {
            Err(self.damaged(cause))
        }
    }
}

/// Whether the bound of partition `index` is `min_norm_ratio`, and the bound of its group is the
/// best bound in that group.
fn are_bounds_right(bounds: Bounds<'_>, index: usize, min_norm_ratio: f32) -> bool {
    let group = index / Bounds::GROUP_LEN;
    let members = bounds
        .partitions
        .chunks(Bounds::GROUP_LEN)
        .nth(group)
        .unwrap_or_default();
    let best_impact = members.iter().copied().map(Bounds::impact).max();
    Bounds::impact(bounds.partitions[index]) == Bounds::min_impact(min_norm_ratio)
        && best_impact == Some(Bounds::impact(bounds.groups[group]))
}
