//! The hybrid codecs of Arroyuelo et al., "Hybrid compression of inverted lists for reordered
//! document collections".
//!
//! They code the gaps between a block's documents. Consecutive documents have a gap of 1, so a
//! run of documents is a series of ones, which these codecs store by its length. Decoding gives the
//! runs, and never expands them.

mod h_pfd;
mod h_vbyte;
mod runs;
mod s18;
#[cfg(test)]
mod tests;
mod widths;

use runs::RunBuilder;
pub(crate) use runs::{GROUP_LEN, MAX_RUNS, Runs};
pub(crate) use widths::GapWidths;

use crate::Codec;
use crate::varint::Reader;

/// Appends `gaps`, which are at least 1, and make at most [`MAX_RUNS`] runs.
pub(crate) fn encode(codec: Codec, gaps: &[u32], out: &mut Vec<u8>) {
    match codec {
        Codec::S18 => s18::encode(gaps, out),
        Codec::HPfd => h_pfd::encode(gaps, out),
        _ => h_vbyte::encode(gaps, out),
    }
}

/// A lower bound on what [`encode`] appends for gaps with these widths.
pub(crate) fn least_bytes(codec: Codec, widths: &GapWidths) -> usize {
    match codec {
        Codec::S18 => s18::least_bytes(widths),
        Codec::HPfd => h_pfd::least_bytes(widths),
        _ => widths.varint_bytes_above(0),
    }
}

impl Runs {
    /// Reads the gaps between `doc_count` documents, which lie in `base..=last` and end with
    /// `last`. The reader's bytes need padding. Gives `None` if they are malformed.
    #[inline(always)]
    pub fn decode(
        &mut self,
        codec: Codec,
        reader: &mut Reader<'_>,
        doc_count: u32,
        base: u32,
        last: u32,
    ) -> Option<()> {
        let mut builder = RunBuilder::new(self, doc_count);
        match codec {
            Codec::S18 => s18::decode(reader, &mut builder)?,
            Codec::HPfd => h_pfd::decode(reader, &mut builder)?,
            _ => h_vbyte::decode(reader, &mut builder)?,
        }
        builder.finish(base, last)
    }
}
