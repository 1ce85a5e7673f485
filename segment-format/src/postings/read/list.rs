//! A list as the dictionary gives it, and the two ways to read it.

use super::cursor::Cursor;
use super::gap_coded::GapCoded;
use super::quasi_succinct::QuasiSuccinct;
use super::{Block, Postings, scan};
use crate::codecs::simd::with_kernel;
use crate::pages::Pages;
use crate::{Bytes, Codec, Isa, Result};

/// What the dictionary records about a list.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct ListSize {
    pub docs: u32,
    pub codec: Codec,
    pub total_bytes: u64,
    /// The length of the positions stream, with which a list of several partitions starts.
    pub positions_bytes: u64,
}

/// What a list needs to know of its segment.
#[derive(Clone, Copy)]
pub(crate) struct ListSource<'a> {
    pub pages: Pages<'a>,
    pub segment_docs: u32,
    /// No partition has more occurrences, which bounds what damaged counts can make a reader allocate.
    pub max_occurrences: u64,
    pub has_positions: bool,
}

/// One term's list in a segment, found but not yet read.
#[derive(Clone)]
pub struct List<'a> {
    pub(crate) source: ListSource<'a>,
    pub(crate) size: ListSize,
    pub(crate) offset: u64,
    /// The list's padded bytes, if they came with the dictionary block.
    pub(crate) inline: Option<Bytes<'a>>,
}

impl<'a> List<'a> {
    /// How many documents the list holds.
    pub fn doc_count(&self) -> u32 {
        self.size.docs
    }

    /// How its documents are coded.
    pub fn codec(&self) -> Codec {
        self.size.codec
    }

    /// Its size, and if it is long, how much of that is positions.
    pub fn size_bytes(&self) -> (u64, u64) {
        (self.size.total_bytes, self.size.positions_bytes)
    }

    /// Opens the list for searching.
    pub fn cursor(&self, isa: Isa) -> Result<Box<dyn Postings + 'a>> {
        with_kernel!(isa, |kernel| match self.size.codec.is_hybrid() {
            true => Cursor::<_, GapCoded>::open(kernel, self),
            false => Cursor::<_, QuasiSuccinct>::open(kernel, self),
        })
    }

    /// Decodes the whole list into `block`, a partition at a time, and calls `visit` after each.
    pub fn scan(
        &self,
        isa: Isa,
        needs_positions: bool,
        block: &mut Block,
        visit: &mut dyn FnMut(&mut Block) -> Result<()>,
    ) -> Result<()> {
        with_kernel!(isa, |kernel| match self.size.codec.is_hybrid() {
            true => scan::scan::<GapCoded>(kernel, self, needs_positions, block, visit),
            false => scan::scan::<QuasiSuccinct>(kernel, self, needs_positions, block, visit),
        })
    }
}
