//! One block of a column: about 256 codes, and the documents that have them.
//!
//! ```text
//! len | step | slope | drop | width | size of the documents | documents | packed values
//!
//! code[i] = least + step * (packed[i] + slope * i / 256 - drop)
//! ```
//!
//! `least` is in the block's [`Summary`]. `step` is the greatest common divisor of the distances
//! from it, so times in whole seconds take no bits for their microseconds. `slope` is 0, unless the
//! codes grow so steadily that their distances from a line take fewer bits.
//!
//! A dense block stores no documents. Any other block has the document of each value, as a distance
//! from its first document, in Elias-Fano. A document with several values is repeated.

use std::ops::{Range, RangeInclusive};

use super::summary::Summary;
use crate::codecs::bit_writer::BitWriter;
use crate::codecs::bits::{WINDOW_BITS, bit_width, for_each_word, wide_field, window_at, word_at};
use crate::codecs::simd::{Kernel, MAX_LOW_BITS, with_kernel};
use crate::varint::{self, Reader};
use crate::{Buffer, Isa};

/// A block ends with the document that brings it to this many values.
pub(super) const BLOCK_LEN: usize = 256;
/// A slope is a fixed-point number with this many bits after the point.
const SLOPE_FRACTION_BITS: u32 = 8;
/// Beyond this range of values, a slope's products could overflow.
const MAX_LINEAR_RANGE: u64 = 1 << 48;
/// A block with a line cannot be scanned with vectors, so the line has to save this many bits.
const MIN_BITS_SAVED_BY_LINE: u32 = 2;

/// For so many documents of a block, it is quicker to unpack all its values with vectors.
const MIN_DOCS_TO_UNPACK: usize = 64;

/// A bit for each document of a dense block.
pub(super) type BlockBits = [u64; BLOCK_LEN / u64::BITS as usize];

/// Values that have been read from a column, by increasing document. The codes of one document
/// increase too.
#[derive(Debug, Default)]
pub struct Entries {
    /// The document of each value.
    pub docs: Buffer<u32>,
    /// The code of each value.
    pub codes: Buffer<u64>,
    /// The documents of the block that was last read.
    block_docs: Buffer<u32>,
}

impl Entries {
    /// Removes all values.
    pub fn clear(&mut self) {
        self.docs.clear();
        self.codes.clear();
    }

    /// Appends one value.
    #[inline]
    pub fn push(&mut self, doc: u32, code: u64) {
        self.docs.push(doc);
        self.codes.push(code);
    }

    /// Appends each document that has one of `codes`, once.
    #[inline]
    pub fn append_docs_with(&self, codes: &RangeInclusive<u64>, out: &mut Buffer<u32>) {
        // One comparison tests both ends, since a code below the range wraps around.
        let width = codes.end() - codes.start();
        let slots = out.spare(self.docs.len());
        let mut len = 0;
        let mut last_kept = u32::MAX;
        // Every document is written, and is kept only by moving on past it, which avoids a branch.
        for (doc, code) in self.iter() {
            let is_kept = (code.wrapping_sub(*codes.start()) <= width) & (doc != last_kept);
            slots[len] = doc;
            len += usize::from(is_kept);
            last_kept = std::hint::select_unpredictable(is_kept, doc, last_kept);
        }
        out.advance(len);
    }

    /// Each value's document and code.
    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = (u32, u64)> + '_ {
        self.docs.iter().copied().zip(self.codes.iter().copied())
    }
}

/// Predicts a block's values from their indexes.
#[derive(Clone, Copy, Default)]
struct Line {
    slope: u64,
    /// How far the line is lowered, so that no value lies below it.
    drop: u64,
}

impl Line {
    /// The line through the first and the last of `values`, lowered below all of them.
    fn fit(values: &[u64], greatest: u64) -> Option<Self> {
        let rise = values.last()?.checked_sub(values[0])?;
        if rise == 0 || greatest > MAX_LINEAR_RANGE {
            return None;
        }
        let slope = (rise << SLOPE_FRACTION_BITS) / (values.len() as u64 - 1);
        if slope == 0 {
            return None;
        }
        let unlowered = Self { slope, drop: 0 };
        let excess = |(index, &value)| unlowered.at(index).saturating_sub(value);
        let drop = values.iter().enumerate().map(excess).max()?;
        Some(Self { slope, drop })
    }

    /// A prediction below 0 wraps around, and so does the distance that is added to it.
    #[inline(always)]
    fn at(self, index: usize) -> u64 {
        (self.slope.wrapping_mul(index as u64) >> SLOPE_FRACTION_BITS).wrapping_sub(self.drop)
    }

    fn distances(self, values: &[u64]) -> impl Iterator<Item = u64> {
        let distance = move |(index, value): (usize, &u64)| value.wrapping_sub(self.at(index));
        values.iter().enumerate().map(distance)
    }

    fn width(self, values: &[u64]) -> u32 {
        bit_width(self.distances(values).fold(0, |all, bits| all | bits))
    }
}

/// Euclid's algorithm.
fn greatest_common_divisor(mut divisor: u64, mut other: u64) -> u64 {
    while divisor != 0 {
        let remainder = other % divisor;
        other = divisor;
        divisor = remainder;
    }
    other
}

/// Appends the block of `docs` and `codes`, which are not empty. It overwrites `codes`.
pub(super) fn encode(docs: &[u32], codes: &mut [u64], out: &mut Vec<u8>) -> Summary {
    let summary = Summary {
        docs: docs[0]..docs[docs.len() - 1] + 1,
        least: codes.iter().copied().fold(u64::MAX, u64::min),
        greatest: codes.iter().copied().fold(0, u64::max),
        is_dense: docs.is_sorted_by(|doc, next| doc + 1 == *next),
    };
    let mut step = 0;
    for code in codes.iter_mut() {
        *code -= summary.least;
        if step != 1 {
            step = greatest_common_divisor(step, *code);
        }
    }
    let step = step.max(1);
    if step > 1 {
        codes.iter_mut().for_each(|code| *code /= step);
    }

    let greatest = (summary.greatest - summary.least) / step;
    let line = Line::fit(codes, greatest)
        .filter(|line| line.width(codes) + MIN_BITS_SAVED_BY_LINE <= bit_width(greatest))
        .unwrap_or_default();
    let width = line.width(codes);
    for number in [codes.len() as u64, step, line.slope, line.drop] {
        varint::put(out, number);
    }
    out.push(width as u8);

    let mut coded_docs = Vec::new();
    if !summary.is_dense {
        encode_docs(docs, &summary.docs, &mut coded_docs);
    }
    varint::put_bytes(out, &coded_docs);
    let mut bits = BitWriter::new(out, codes.len() * width as usize);
    for distance in line.distances(codes) {
        bits.put_wide(distance, width);
    }
    bits.finish();
    summary
}

/// How many low bits of each document Elias-Fano stores as they are.
fn low_width(range: &Range<u32>, len: usize) -> u32 {
    (range.len() / len).checked_ilog2().unwrap_or(0)
}

/// Writes the low bits of all documents, and then the gaps between their high bits in unary.
fn encode_docs(docs: &[u32], range: &Range<u32>, out: &mut Vec<u8>) {
    let width = low_width(range, docs.len());
    let unary_bits = docs.len() + ((range.len() - 1) >> width);
    let mut bits = BitWriter::new(out, docs.len() * width as usize + unary_bits);
    for doc in docs {
        bits.put(u64::from((doc - range.start) % (1 << width)), width);
    }
    let mut previous_high = 0;
    for doc in docs {
        let high = (doc - range.start) >> width;
        bits.put_unary(high - previous_high);
        previous_high = high;
    }
    bits.finish();
}

/// The code at `index` of the dense block that starts at `offset`, whose least code is `least`.
/// `None` unless the block is full, and has the commonest form: a step of 1 and no line.
///
/// One comparison replaces [`Block::parse`], which takes far longer than reading one code.
#[inline(always)]
pub(super) fn plain_code(bytes: &[u8], offset: usize, least: u64, index: usize) -> Option<u64> {
    // The length as a varint, the step, slope and drop, any width, and no documents.
    const HEADER: [u8; 8] = [0x80, (BLOCK_LEN >> 7) as u8, 1, 0, 0, 0, 0, 0];
    const HEADER_BYTES: usize = 7;
    const WIDTH_BYTE: usize = 5;
    // Widths below 32 pass. The last byte is the first of the packed values.
    const COMPARED_BITS: [u8; 8] = [!0, !0, !0, !0, !0, !31, !0, 0];

    let header = word_at(bytes, offset)?;
    if header & u64::from_le_bytes(COMPARED_BITS) != u64::from_le_bytes(HEADER) {
        return None;
    }
    let width = usize::from(header.to_le_bytes()[WIDTH_BYTE]);
    let window = window_at(bytes, (offset + HEADER_BYTES) * 8 + index * width)?;
    Some(least.wrapping_add(window & ((1 << width) - 1)))
}

/// A stored block. Its methods give `None` if it is malformed.
pub(super) struct Block<'b> {
    summary: &'b Summary,
    len: usize,
    step: u64,
    line: Line,
    width: u32,
    /// `coded_docs` and `packed` both extend past their own data, through the padding that follows
    /// every read from a segment's pages.
    coded_docs: &'b [u8],
    packed: &'b [u8],
}

impl<'b> Block<'b> {
    #[inline(always)]
    pub fn parse(summary: &'b Summary, bytes: &'b [u8]) -> Option<Self> {
        let mut reader = Reader(bytes);
        let len = reader.u32()? as usize;
        let step = reader.u64()?;
        let slope = reader.u64()?;
        let drop = reader.u64()?;
        let width = u32::from(reader.byte()?);
        let docs_bytes = reader.u32()? as usize;
        let has_plausible_len = if summary.is_dense {
            len == summary.docs.len() && len <= BLOCK_LEN
        } else {
            // Each document takes at least a bit.
            (1..=docs_bytes * 8).contains(&len)
        };
        if !has_plausible_len || step == 0 || (slope == 0 && drop != 0) || width > u64::BITS {
            return None;
        }
        Some(Self {
            summary,
            len,
            step,
            line: Line { slope, drop },
            width,
            coded_docs: reader.0,
            packed: reader.0.get(docs_bytes..)?,
        })
    }

    pub fn len(&self) -> usize {
        self.len
    }

    #[inline(always)]
    fn code(&self, index: usize) -> u64 {
        let steps = wide_field(self.packed, self.width, index).wrapping_add(self.line.at(index));
        let distance = steps.wrapping_mul(self.step);
        self.summary.least.wrapping_add(distance)
    }

    #[inline(always)]
    fn write_codes(&self, indexes: impl Iterator<Item = usize>, out: &mut [u64]) {
        let is_plain = self.line.slope == 0 && self.step == 1 && self.width <= WINDOW_BITS;
        if !is_plain {
            for (code, index) in out.iter_mut().zip(indexes) {
                *code = self.code(index);
            }
            return;
        }
        // The commonest form needs only a load, a shift, a mask and an addition.
        let least = self.summary.least;
        let width = self.width as usize;
        let mask = (1 << width) - 1;
        for (code, index) in out.iter_mut().zip(indexes) {
            let window = window_at(self.packed, index * width).unwrap_or(0);
            *code = least.wrapping_add(window & mask);
        }
    }

    /// Whether its packed values can be read into vectors, and sort as its codes do.
    #[inline(always)]
    fn has_lanes(&self) -> bool {
        self.summary.is_dense && self.line.slope == 0 && self.width <= MAX_LOW_BITS
    }

    /// Unpacks all values. The block [has lanes](Self::has_lanes).
    #[inline(always)]
    fn unpack(&self, kernel: impl Kernel, values: &mut [u32; BLOCK_LEN]) -> Option<()> {
        // With each value's high part equal to its index, Elias-Fano's decoder just unpacks the low
        // parts.
        for (index, value) in (0..).zip(values.iter_mut()) {
            *value = index;
        }
        kernel.join_low_bits(self.packed, self.width, 0, 0, values, self.len)
    }

    /// Does the work of [`Self::write_codes`] for many indexes, in a block with lanes and a step of
    /// 1.
    #[inline(never)]
    fn write_unpacked_codes(
        &self,
        indexes: impl Iterator<Item = usize>,
        out: &mut [u64],
    ) -> Option<()> {
        let least = self.summary.least;
        with_kernel!(Isa::best(), |kernel| kernel.run(
            #[inline(always)]
            || {
                let mut values = [0; BLOCK_LEN];
                self.unpack(kernel, &mut values)?;
                for (code, index) in out.iter_mut().zip(indexes) {
                    *code = least.wrapping_add(values[index % BLOCK_LEN].into());
                }
                Some(())
            }
        ))
    }

    /// Writes the document of each value.
    fn decode_docs(&self, out: &mut [u32]) -> Option<()> {
        let range = &self.summary.docs;
        if self.summary.is_dense {
            for (slot, doc) in out.iter_mut().zip(range.clone()) {
                *slot = doc;
            }
            return Some(());
        }
        let width = low_width(range, self.len);
        let unary_start = self.len * width as usize;
        let unary = unary_start..unary_start + self.len + ((range.len() - 1) >> width);
        let mut index = 0;
        for_each_word(self.coded_docs, unary, |word_start, mut word| {
            while word != 0 {
                // The high part of a value is the number of zeros before its one.
                let high = word_start + word.trailing_zeros() as usize - unary_start - index;
                let distance = (high as u64) << width | wide_field(self.coded_docs, width, index);
                *out.get_mut(index)? = range.start.checked_add(distance.try_into().ok()?)?;
                index += 1;
                // Clears the lowest set bit.
                word &= word - 1;
            }
            Some(())
        })?;
        (index == self.len && out.is_sorted() && out[index - 1] < range.end).then_some(())
    }

    /// Appends all values.
    pub fn read(&self, out: &mut Entries) -> Option<()> {
        self.decode_docs(out.docs.spare(self.len))?;
        self.write_codes(0..self.len, out.codes.spare(self.len));
        out.docs.advance(self.len);
        out.codes.advance(self.len);
        Some(())
    }

    /// Appends the values of `docs`, which increase and lie in the block's range.
    #[inline]
    pub fn gather(&self, docs: &[u32], out: &mut Entries) -> Option<()> {
        if self.summary.is_dense {
            let first_doc = self.summary.docs.start;
            let indexes = docs.iter().map(|doc| doc.wrapping_sub(first_doc) as usize);
            let codes = out.codes.spare(docs.len());
            if docs.len() >= MIN_DOCS_TO_UNPACK && self.step == 1 && self.has_lanes() {
                self.write_unpacked_codes(indexes, codes)?;
            } else {
                self.write_codes(indexes, codes);
            }
            out.codes.advance(docs.len());
            out.docs.append(docs);
            return Some(());
        }
        self.decode_docs(out.block_docs.reset(self.len))?;
        let mut index = 0;
        for &doc in docs {
            while let Some(&stored_doc) = out.block_docs.get(index)
                && stored_doc <= doc
            {
                if stored_doc == doc {
                    out.push(doc, self.code(index));
                }
                index += 1;
            }
        }
        Some(())
    }

    /// Which documents have one of `codes`, which overlap the block's own. The packed values are
    /// compared as they are, in vectors. `None` if the block's form does not allow that.
    pub fn compare_packed(&self, isa: Isa, codes: &RangeInclusive<u64>) -> Option<BlockBits> {
        if !self.has_lanes() {
            return None;
        }
        let least = self.summary.least;
        let to_lane = |packed: u64| packed.min(1 << MAX_LOW_BITS) as i32;
        let low = to_lane(codes.start().saturating_sub(least).div_ceil(self.step));
        let high = to_lane(codes.end().saturating_sub(least) / self.step);
        with_kernel!(isa, |kernel| kernel.run(
            #[inline(always)]
            || {
                let mut values = [0; BLOCK_LEN];
                self.unpack(kernel, &mut values)?;
                values[self.len..].fill(u32::MAX);
                let mut bits = BlockBits::default();
                for (word, values) in bits.iter_mut().zip(values.as_chunks().0) {
                    *word = kernel.lanes_between(values, low, high);
                }
                Some(bits)
            }
        ))
    }
}
