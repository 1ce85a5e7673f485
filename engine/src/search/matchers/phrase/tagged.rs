//! Tagged positions, which let one array hold the positions of a whole batch of documents.
//!
//! ```text
//!  31             24 23                          0
//! | index in batch  |  position in the document   |
//! ```
//!
//! As integers they sort by document and then by position, and two are equal only if they are the
//! same position of the same document.

use tillite_segment_format::row::{Span, for_each_span};
use tillite_segment_format::{POSITION_BITS, memory};

use crate::Result;
use crate::search::part::Part;

/// How many documents the tag can tell apart.
pub(crate) const BATCH_DOCS: usize = 1 << (u32::BITS - POSITION_BITS);
const POSITION_MASK: u32 = (1 << POSITION_BITS) - 1;
/// An index that no document of a batch has.
pub(super) const NO_INDEX: u32 = u32::MAX;

#[inline(always)]
pub(super) fn tag(index: u32, position: u32) -> u32 {
    index << POSITION_BITS | position
}

#[inline(always)]
pub(super) fn index_of(tagged: u32) -> u32 {
    tagged >> POSITION_BITS
}

#[inline(always)]
pub(super) fn position_of(tagged: u32) -> u32 {
    tagged & POSITION_MASK
}

/// The tagged positions that lie in `span` of the batch's document at `index`.
pub(crate) fn positions_within<'t>(tagged: &'t [u32], index: usize, span: &Span) -> &'t [u32] {
    let start = tag(index as u32, span.positions.start.min(POSITION_MASK));
    let end = tag(index as u32, span.positions.end.min(POSITION_MASK));
    let from_start = &tagged[tagged.partition_point(|&other| other < start)..];
    &from_start[..from_start.partition_point(|&other| other < end)]
}

/// Replaces the contents of `spans` with the spans of `doc`. A span is the range of positions that
/// one value of a text field takes up.
pub(crate) fn read_spans(part: &dyn Part, doc: u32, spans: &mut Vec<Span>) -> Result<()> {
    spans.clear();
    let mut outcome = Ok(());
    let mut add = |span| {
        if outcome.is_ok() {
            outcome = memory::push(spans, span);
        }
    };
    part.with_row(doc, |row| for_each_span(row, &mut add).map(drop))?;
    Ok(outcome?)
}
