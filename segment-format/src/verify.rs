//! Checks that a segment's structures agree with each other, which its checksums cannot show.

use crate::{Block, Bounds, Isa, List, Rank, Result, SegmentReader, postings::bound};

impl SegmentReader<'_> {
    /// Checks every page, the keys and every list. Rows and stored fields are the caller's to read.
    pub fn verify(self) -> Result<()> {
        self.check_pages()?;
        self.arrivals()?;
        let lengths = self.lengths()?;
        let total_length: u64 = (0..self.doc_count())
            .map(|doc| u64::from(lengths.get(doc)))
            .sum();
        self.require(
            total_length == self.total_length(),
            "the lengths do not add up to their total",
        )?;

        let (mut key, mut previous) = (Vec::new(), Vec::new());
        for rank in (0..self.doc_count()).map(Rank) {
            self.key(rank, &mut key)?;
            let is_in_order = if rank.0 == 0 {
                key == self.key_range()[0]
            } else {
                previous < key
            };
            let is_found = self.rank_of(self.doc_at(rank)?)? == rank
                && self.seek_key(&key)?.found() == Some(rank);
            self.require(is_in_order && is_found, "the keys are out of order")?;
            std::mem::swap(&mut key, &mut previous);
        }
        self.require(
            previous == self.key_range()[1],
            "the last key is not the one in the footer",
        )?;

        let (mut terms, mut count, mut block) = (self.terms_from(&[])?, 0, Block::default());
        while terms.advance()? {
            let (list, found) = (terms.list(), self.list(terms.term())?);
            self.require(
                found.is_some_and(|found| found.offset == list.offset),
                "a term cannot be looked up",
            )?;
            self.verify_list(&list, &mut block)?;
            count += 1;
        }
        self.require(
            count == self.term_count(),
            "the number of terms is not the one in the footer",
        )
    }

    fn verify_list(self, list: &List<'_>, block: &mut Block) -> Result<()> {
        let (lengths, average) = (self.lengths()?, self.average_length());
        let (mut cursor, mut index) = (list.cursor(Isa::best())?, 0);
        list.scan(Isa::best(), true, block, &mut |block| {
            let postings = block.docs.iter().zip(&*block.counts);
            let least = postings
                .map(|(&doc, &count)| bound::norm_ratio(count, lengths.get(doc), average))
                .fold(f32::MAX, f32::min);
            let holds = cursor.bounds().is_none_or(|Bounds { partitions, groups }| {
                let group = partitions
                    .chunks(Bounds::GROUP_LEN)
                    .nth(index / Bounds::GROUP_LEN)
                    .into_iter()
                    .flatten();
                Bounds::impact(partitions[index]) == Bounds::min_impact(least)
                    && group.copied().map(Bounds::impact).max()
                        == Some(Bounds::impact(groups[index / Bounds::GROUP_LEN]))
            });
            index += 1;
            self.require(holds, "a score bound is wrong")
        })?;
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
