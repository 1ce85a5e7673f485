//! A posting list as the dictionary gives it, and the two ways to read it.

use super::cursor::Cursor;
use super::gap_coded::GapCoded;
use super::open_list::StoredList;
use super::quasi_succinct::QuasiSuccinct;
use super::scan::scan;
use crate::codecs::simd::with_kernel;
use crate::{Block, Codec, Isa, Postings, Result};

/// One term's posting list in a segment, found but not yet read.
#[derive(Clone)]
pub struct List<'a>(pub(crate) StoredList<'a>);

impl<'a> List<'a> {
    /// How many documents the list holds.
    pub fn doc_count(&self) -> u32 {
        self.0.size.doc_count
    }

    /// How its documents are coded.
    pub fn codec(&self) -> Codec {
        self.0.size.codec
    }

    /// Its whole size, and the size of the positions with which it starts if it is long.
    pub fn size_bytes(&self) -> (u64, u64) {
        (self.0.size.total_bytes, self.0.size.positions_bytes)
    }

    /// Opens the list for searching.
    pub fn cursor(&self, isa: Isa) -> Result<Box<dyn Postings + 'a>> {
        with_kernel!(isa, |kernel| {
            if self.codec().is_hybrid() {
                Cursor::<_, GapCoded>::open(kernel, &self.0)
            } else {
                Cursor::<_, QuasiSuccinct>::open(kernel, &self.0)
            }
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
        with_kernel!(isa, |kernel| {
            if self.codec().is_hybrid() {
                scan::<GapCoded>(kernel, &self.0, needs_positions, block, visit)
            } else {
                scan::<QuasiSuccinct>(kernel, &self.0, needs_positions, block, visit)
            }
        })
    }
}
