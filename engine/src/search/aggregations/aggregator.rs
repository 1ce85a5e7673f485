//! What every aggregation does, and how a document is counted once in a bucket.

use tillite_segment_format::{Column, Entries, Stripe, ValueKind};

use crate::Result;

/// Takes the matches of one stripe after another.
pub(super) trait Aggregator<'a> {
    fn enter_stripe(&mut self, stripe: Stripe<'a>) -> Result<()>;

    /// `docs` are live matches of the current stripe, in increasing order.
    fn add(&mut self, docs: &[u32]) -> Result<()>;

    /// Ends the current stripe, if there is one.
    fn leave_stripe(&mut self) -> Result<()> {
        Ok(())
    }
}

/// Calls `count` once for each of `docs` and each bucket in which it has a value. `bucket_of` never
/// gives a greater code a lesser bucket. `entries` is scratch space.
#[inline(always)]
pub(super) fn for_each_bucket<B: Ord + Copy>(
    columns: &[Column<'_>],
    docs: &[u32],
    entries: &mut Entries,
    bucket_of: impl Fn(ValueKind, u64) -> B,
    mut count: impl FnMut(B),
) -> Result<()> {
    if let [column] = columns {
        let kind = column.id().kind;
        entries.clear();
        column.gather(docs, entries)?;
        // A document's codes increase, so its values in one bucket are neighbours.
        let mut previous = None;
        for (doc, code) in entries.iter() {
            let pair = (doc, bucket_of(kind, code));
            if previous != Some(pair) {
                count(pair.1);
            }
            previous = Some(pair);
        }
        return Ok(());
    }
    // A document's integer and its float may share a bucket.
    let mut pairs = Vec::new();
    for column in columns {
        let kind = column.id().kind;
        entries.clear();
        column.gather(docs, entries)?;
        pairs.extend(
            entries
                .iter()
                .map(|(doc, code)| (doc, bucket_of(kind, code))),
        );
    }
    // The stable sort merges the columns' sorted runs in linear time.
    pairs.sort();
    pairs.dedup();
    pairs.into_iter().for_each(|(_, bucket)| count(bucket));
    Ok(())
}
