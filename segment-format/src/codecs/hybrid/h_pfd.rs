//! H-PFD: blocks with a 32-bit header. A *run* block is 32 or more ones, and has nothing else. A *frame* packs
//! the gaps between runs, each less one, at the width that makes it smallest, and patches those that are wider.

use super::{MAX_RUNS, Sink, leading_ones};
use crate::codecs::bit_writer::BitWriter;
use crate::codecs::simd::word_at;
use crate::varint::{self, Reader};

const LEAST_RUN: usize = 32;
/// The first byte of a header. The others are the number of gaps, the width and the number of patches.
const FRAME: u8 = 0;
const RUN: u8 = 1;

pub(super) fn encode(mut gaps: &[u32], out: &mut Vec<u8>) {
    while !gaps.is_empty() {
        let starts_run = |&at: &usize| gaps[at..].first_chunk() == Some(&[1; LEAST_RUN]);
        let mut len = (0..gaps.len()).find(starts_run).unwrap_or(gaps.len());
        if len == 0 {
            len = leading_ones(gaps);
            out.extend([RUN, len as u8, 0, 0]);
        } else {
            encode_frame(&gaps[..len], out);
        }
        gaps = &gaps[len..];
    }
}

fn encode_frame(gaps: &[u32], out: &mut Vec<u8>) {
    let mut by_width = [0; 33];
    gaps.iter()
        .for_each(|gap| by_width[(u32::BITS - (gap - 1).leading_zeros()) as usize] += 1);
    let wider_than = |width: usize| by_width.iter().skip(width + 1).sum::<usize>();
    // A patch is its index, and a varint of the bits that did not fit.
    let size_bytes = |&width: &usize| {
        (gaps.len() * width).div_ceil(8)
            + wider_than(width)
            + (width..32).step_by(7).map(wider_than).sum::<usize>()
    };
    let widest = by_width.iter().rposition(|&gaps| gaps > 0).unwrap_or(0);
    let width = (0..=widest).rev().min_by_key(size_bytes).unwrap_or(0);

    out.extend([
        FRAME,
        gaps.len() as u8,
        width as u8,
        wider_than(width) as u8,
    ]);
    let mut bits = BitWriter::new(out, gaps.len() * width);
    gaps.iter()
        .for_each(|gap| bits.put(u64::from(gap - 1) & ((1 << width) - 1), width as u32));
    bits.finish();
    for (index, gap) in (0..).zip(gaps).filter(|&(_, gap)| (gap - 1) >> width > 0) {
        out.push(index);
        varint::put(out, (gap - 1) >> width);
    }
}

/// The reader's bytes are padded.
#[inline(always)]
pub(super) fn decode(reader: &mut Reader<'_>, sink: &mut Sink<'_>) -> Option<()> {
    let mut room = [0; MAX_RUNS];
    while sink.left() > 0 {
        let [kind, len, width, patches] = reader.array()?.map(usize::from);
        ((1..=sink.left() as usize).contains(&len) && width < 32).then_some(())?;
        if kind == usize::from(RUN) {
            sink.ones(len as u32)?;
            continue;
        }
        let values = &mut room[..len];
        for (index, value) in values.iter_mut().enumerate() {
            let bit = index * width;
            *value = (word_at(reader.0, bit / 8)? >> (bit % 8)) as u32 & ((1 << width) - 1);
        }
        reader.take((len * width).div_ceil(8))?;
        for _ in 0..patches {
            let value = values.get_mut(usize::from(reader.byte()?))?;
            *value |= reader.u32()? << width;
        }
        values.iter().for_each(|&missing| sink.skip(missing));
    }
    Some(())
}
