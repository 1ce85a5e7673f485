//! Plain VByte, Simple-9 and PFD, in scalar code, to hold the engine's codecs against. They code
//! gaps less one.

use tillite_segment_format::varint::{self, Reader};

pub struct Baseline {
    pub name: &'static str,
    pub encode: fn(&[u32], &mut Vec<u8>),
    /// Fills the slice with values. The bytes have eight of padding.
    pub decode: fn(&mut Reader<'_>, &mut [u32]) -> Option<()>,
}

pub const BASELINES: [Baseline; 3] = [
    Baseline {
        name: "VByte",
        encode: encode_vbyte,
        decode: decode_vbyte,
    },
    Baseline {
        name: "Simple-9",
        encode: encode_simple_9,
        decode: decode_simple_9,
    },
    Baseline {
        name: "PFD",
        encode: encode_pfd,
        decode: decode_pfd,
    },
];

fn encode_vbyte(values: &[u32], out: &mut Vec<u8>) {
    values.iter().for_each(|&value| varint::put(out, value));
}

fn decode_vbyte(reader: &mut Reader<'_>, values: &mut [u32]) -> Option<()> {
    values
        .iter_mut()
        .try_for_each(|value| reader.u32().map(|read| *value = read))
}

const WIDTHS: [usize; 9] = [1, 2, 3, 4, 5, 7, 9, 14, 28];

fn encode_simple_9(mut values: &[u32], out: &mut Vec<u8>) {
    while !values.is_empty() {
        let fits = |&width: &usize| {
            values
                .iter()
                .take(28 / width)
                .all(|value| value >> width == 0)
        };
        let case = WIDTHS
            .iter()
            .position(fits)
            .expect("a gap has at most 28 bits");
        let (taken, rest) = values.split_at(values.len().min(28 / WIDTHS[case]));
        let data = taken
            .iter()
            .rev()
            .fold(0, |data, value| data << WIDTHS[case] | value);
        out.extend(((case as u32) << 28 | data).to_le_bytes());
        values = rest;
    }
}

fn decode_simple_9(reader: &mut Reader<'_>, mut values: &mut [u32]) -> Option<()> {
    while !values.is_empty() {
        let word = u32::from_le_bytes(reader.array()?);
        let width = WIDTHS[word as usize >> 28];
        let taken = values.split_off_mut(..values.len().min(28 / width))?;
        (0..)
            .zip(taken)
            .for_each(|(index, value)| *value = word >> (index * width) & ((1 << width) - 1));
    }
    Some(())
}

/// The widest tenth of a block are exceptions, each an index and a VByte of its upper bits.
fn encode_pfd(values: &[u32], out: &mut Vec<u8>) {
    let wide = |width: usize| {
        (0u8..)
            .zip(values)
            .filter(move |&(_, value)| value >> width > 0)
    };
    let width = (0..32)
        .find(|&width| wide(width).count() * 10 <= values.len())
        .unwrap_or(31);
    out.extend([width as u8, wide(width).count() as u8]);
    let start = out.len();
    out.resize(start + (values.len() * width).div_ceil(8), 0);
    for bit in 0..values.len() * width {
        out[start + bit / 8] |= (values[bit / width] >> (bit % width) & 1) as u8 * (1 << (bit % 8));
    }
    for (index, value) in wide(width) {
        out.push(index);
        varint::put(out, value >> width);
    }
}

fn decode_pfd(reader: &mut Reader<'_>, values: &mut [u32]) -> Option<()> {
    let [width, exceptions] = reader.array()?.map(usize::from);
    for (index, value) in values.iter_mut().enumerate() {
        let word = u64::from_le_bytes(*reader.0[index * width / 8..].first_chunk()?);
        *value = (word >> (index * width % 8)) as u32 & ((1 << width) - 1);
    }
    reader.take((values.len() * width).div_ceil(8))?;
    (0..exceptions).try_for_each(|_| {
        let index = usize::from(reader.byte()?);
        reader.u32().map(|upper| values[index] |= upper << width)
    })
}
