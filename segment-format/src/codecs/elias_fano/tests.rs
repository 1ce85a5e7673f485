use fastrand::Rng;

use super::*;
use crate::Isa;
use crate::codecs::simd::{ABSENT, Kernel, SLACK, with_kernel};

#[test]
fn the_example_in_figure_1_of_the_paper() {
    let shape = Shape::new(5, 32);
    let mut bytes = Vec::new();
    shape.encode(&[5, 8, 8, 15, 32], &mut bytes);
    let bits: String = (0..23)
        .map(|bit| char::from(b'0' + (bytes[bit / 8] >> (bit % 8) & 1)))
        .collect();
    // Low bits are stored lowest first.
    let low_parts = ["10", "00", "00", "11", "00"].concat();
    let upper_bits = ["01", "01", "1", "01", "000001"].concat();
    assert_eq!(bits, low_parts + &upper_bits);
}

/// How often the probers were asked about a sequence with low parts, and how often they could tell.
#[derive(Default)]
struct ProbeCounts {
    asked: usize,
    answered: usize,
}

#[test]
fn decode_probe_and_walk_return_what_was_encoded() {
    let mut probes = ProbeCounts::default();
    for isa in [Isa::PORTABLE, Isa::best()] {
        for seed in 0..1500 {
            let rng = &mut Rng::with_seed(seed);
            with_kernel!(isa, |kernel| check_random_sequence(
                kernel,
                rng,
                &mut probes
            ));
        }
    }
    let ProbeCounts { asked, answered } = probes;
    assert!(answered * 100 > asked * 95, "{answered} of {asked}");
}

fn check_random_sequence(kernel: impl Kernel, rng: &mut Rng, probes: &mut ProbeCounts) {
    let limit = 1 << rng.u32(..31);
    let max_len = 1 << rng.u32(..10);
    let mut values: Vec<u32> = (0..rng.usize(1..=max_len))
        .map(|_| rng.u32(..limit))
        .collect();
    values.sort_unstable();
    let shape = Shape::new(values.len() as u32, values[values.len() - 1]);
    let mut bytes = Vec::new();
    shape.encode(&values, &mut bytes);
    assert_eq!(bytes.len(), shape.size_bytes());
    bytes.extend((0..64).map(|_| rng.u8(..)));

    let mut out = vec![0; values.len() + SLACK];
    let ramp = Ramp { base: 7, step: 1 };
    shape.decode(kernel, &bytes, ramp, &mut out).unwrap();
    let mut walker = Walker::new(shape, &bytes).unwrap();
    let mut previous = 0;
    for (index, &value) in (0..).zip(&values) {
        assert_eq!(out[index as usize], value + 7 + index);
        if shape.len <= 128 && !shape.is_implied() {
            let step = IndexProber::new(shape, &bytes).unwrap().step(kernel, index);
            let increase = value - previous;
            assert!(step.is_none_or(|step| step == Step { previous, increase }));

            let wanted = if rng.bool() {
                value
            } else {
                rng.u32(..=shape.last)
            };
            let expected = values
                .iter()
                .position(|&other| other == wanted)
                .map_or(ABSENT, |at| at as u32);
            let found = ValueProber::new(shape, &bytes)
                .unwrap()
                .index_of(kernel, wanted);
            assert!(found.is_none_or(|found| found == expected));

            if shape.width > 0 {
                probes.asked += 2;
                probes.answered += usize::from(step.is_some()) + usize::from(found.is_some());
            }
        }
        if rng.u8(..4) == 0 {
            assert_eq!(walker.seek(kernel, index), Some(previous));
            assert_eq!(walker.next(), Some(value));
        }
        previous = value;
    }
}
