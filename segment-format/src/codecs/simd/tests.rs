//! Every kernel against a definition that is too plain to be wrong.

use std::collections::BTreeSet;

use fastrand::Rng;

use super::*;
use crate::Buffer;

fn check_all(check: impl Fn(Isa, &mut Rng)) {
    for isa in [Isa::PORTABLE, Isa::best()] {
        for seed in 0..1000 {
            check(isa, &mut Rng::with_seed(seed));
        }
    }
}

fn increasing(rng: &mut Rng, len: usize, limit: u32) -> Vec<u32> {
    (0..len)
        .map(|_| rng.u32(..limit))
        .collect::<BTreeSet<_>>()
        .into_iter()
        .collect()
}

#[test]
fn expand_ones_lists_the_set_bits_in_range() {
    check_all(|isa, rng| {
        let bytes: Vec<u8> = (0..72)
            .map(|_| rng.u8(..) | rng.u8(..) & rng.u8(..))
            .collect();
        let start = rng.usize(..512);
        let bits = start..rng.usize(start..=512);
        let expected: Vec<u32> = bits
            .clone()
            .filter(|bit| bytes[bit / 8] >> (bit % 8) & 1 == 1)
            .map(|bit| bit as u32 + 9)
            .collect();
        let mut out = vec![0; expected.len() + SLACK];
        let len = with_kernel!(isa, |kernel| kernel.expand_ones(&bytes, bits, 9, &mut out));
        assert_eq!(out[..len.unwrap()], expected);
    });
}

#[test]
fn select_finds_each_set_bit() {
    check_all(|isa, rng| {
        let word = rng.u64(..) & rng.u64(..) >> rng.u32(..64);
        for (rank, place) in (0..64).filter(|place| word >> place & 1 == 1).enumerate() {
            assert_eq!(
                with_kernel!(isa, |kernel| kernel.select(word, rank as u32)),
                place
            );
        }
    });
}

#[test]
fn index_each_equals_a_linear_search() {
    check_all(|isa, rng| {
        let len = rng.usize(1..=128);
        let values = increasing(rng, len, 400);
        let mut sorted = [i32::MAX as u32; 128];
        sorted[..values.len()].copy_from_slice(&values);
        let wanted: Vec<u32> = (0..=values[values.len() - 1]).collect();
        let mut indexes = vec![0; wanted.len()];
        with_kernel!(isa, |kernel| kernel.index_each(
            &sorted,
            &wanted,
            &mut indexes
        ));
        for (value, index) in wanted.iter().zip(indexes) {
            assert_eq!(
                index,
                values
                    .iter()
                    .position(|other| other == value)
                    .map_or(ABSENT, |at| at as u32)
            );
        }
    });
}

#[test]
fn intersect_keeps_the_shared_values() {
    check_all(|isa, rng| {
        let [left, right] = [(); 2].map(|()| {
            let len = rng.usize(..200);
            increasing(rng, len, 300)
                .iter()
                .map(|value| value * 14_000_000)
                .collect::<Vec<_>>()
        });
        let mut out = Buffer::default();
        isa.intersect(&left, &right, &mut out);
        assert_eq!(
            *out,
            *left
                .iter()
                .copied()
                .filter(|value| right.contains(value))
                .collect::<Vec<_>>()
        );
    });
}

#[test]
fn keep_at_least_equals_a_filter() {
    check_all(|isa, rng| {
        let mut docs = Buffer::default();
        let mut scores = Buffer::default();
        let least = f32::from(rng.u8(..4));
        for doc in 0..rng.u32(..100) {
            docs.push(doc);
            scores.push([-0.0, 0.0, 1.0, 2.5][rng.usize(..4)]);
        }
        let pairs = |docs: &[u32], scores: &[f32]| {
            docs.iter()
                .copied()
                .zip(scores.iter().copied())
                .collect::<Vec<_>>()
        };
        let mut expected = pairs(&docs, &scores);
        expected.retain(|&(_, score)| score >= least && score.is_sign_positive());
        isa.keep_at_least(&mut docs, &mut scores, least);
        assert_eq!(pairs(&docs, &scores), expected);
    });
}

#[test]
fn gather_reads_each_field() {
    check_all(|isa, rng| {
        let width = rng.u32(..=MAX_LOW_BITS);
        let bytes: Vec<u8> = (0..308).map(|_| rng.u8(..)).collect();
        let indexes = [increasing(rng, 40, 100), vec![(1 << 29) - 1; 8]].concat();
        let mut out = vec![0; indexes.len()];
        with_kernel!(isa, |kernel| kernel
            .gather(&bytes, width, &indexes, &mut out));
        for (index, field) in indexes.iter().zip(out).filter(|(index, _)| **index < 100) {
            let bits = (index * width..(index + 1) * width)
                .rev()
                .map(|bit| bytes[bit as usize / 8] >> (bit % 8) & 1);
            assert_eq!(
                field,
                bits.fold(0, |field, bit| field << 1 | u32::from(bit))
            );
        }
    });
}
