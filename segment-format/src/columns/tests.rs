//! Columns of every shape against plain lists of their values.

#![allow(clippy::unwrap_used)]

use std::sync::Arc;

use fastrand::Rng;

use super::*;
use crate::Isa;
use crate::kind::*;
use crate::row::{self, RowValue};

const ID: ColumnId = ColumnId {
    field: 3,
    kind: ValueKind::Integer,
};

/// Sorted pairs of a document and a value.
fn random_values(rng: &mut Rng, docs: u32) -> Vec<(u32, i64)> {
    let spread = rng.u32(..64);
    let step = [1, 1, 1000, 7][rng.usize(..4)];
    let slope = [0, 0, 1, 977][rng.usize(..4)];
    let shape = rng.u8(..4);
    let mut values = Vec::new();
    for doc in 0..docs {
        let count = match shape {
            0 | 1 => 1,
            2 => u32::from(rng.u8(..9) == 0),
            _ if rng.u8(..) == 0 => 700,
            _ => rng.u32(..3),
        };
        for _ in 0..count {
            let noise = rng.i64(..) >> spread;
            let value = noise
                .wrapping_add(slope * i64::from(doc))
                .wrapping_mul(step);
            values.push((doc, value));
        }
    }
    values.sort_unstable();
    values
}

fn stripes_of<'v>(docs: u32, values_of: impl Fn(u32) -> Vec<RowValue<'v>>) -> RowStripes {
    let mut builder = StripeBuilder::new(0);
    for doc in 0..docs {
        let mut values = Vec::new();
        for value in values_of(doc) {
            row::put_value(ID.field, value, &mut values);
        }
        let mut row = Vec::new();
        row::encode(&[], &values, &mut row);
        assert!(builder.push_row(&row, 0).unwrap());
    }
    let stripes = RowStripes::new(1);
    stripes.get(0, |_| builder.finish().map(Arc::new)).unwrap();
    stripes
}

#[test]
fn scans_and_lookups_agree_with_a_list_of_the_values() {
    for seed in 0..150 {
        let mut rng = Rng::with_seed(seed);
        let docs = [1, 255, 256, 257, 700, 5000][rng.usize(..6)];
        let values = random_values(&mut rng, docs);
        let stripes = stripes_of(docs, |doc| {
            let first = values.partition_point(|value| value.0 < doc);
            let own = values[first..].iter().take_while(|value| value.0 == doc);
            own.map(|value| RowValue::Integer(value.1)).collect()
        });
        let stripe = stripes.get(0, |_| unreachable!()).unwrap();
        stripe.verify().unwrap();
        let Some(column) = stripe.column(ID).unwrap() else {
            assert!(values.is_empty());
            continue;
        };

        let asked = Vec::from_iter((0..docs).filter(|_| rng.u64(..=seed % 20) == 0));
        let mut entries = Entries::default();
        column.gather(&asked, &mut entries).unwrap();
        let found = entries
            .iter()
            .map(|(doc, code)| (doc, integer_of_code(code)));
        let is_asked = |value: &(u32, i64)| asked.binary_search(&value.0).is_ok();
        assert!(found.eq(values.iter().copied().filter(is_asked)), "{seed}");

        for isa in [Isa::best(), Isa::PORTABLE] {
            let mut ends = [(); 2].map(|()| {
                let value = values[rng.usize(..values.len())].1;
                value.saturating_add(rng.i64(-1..=1))
            });
            ends.sort_unstable();
            let [low, high] = ends;
            let base = rng.u32(..docs) / 64 * 64;
            let mut bits = vec![0; rng.usize(1..40)];
            let mut expected = bits.clone();
            for &(doc, value) in values.iter().filter(|value| value.0 >= base) {
                if let Some(word) = expected.get_mut((doc - base) as usize / 64) {
                    *word |= u64::from((low..=high).contains(&value)) << (doc % 64);
                }
            }
            let codes = code_of_integer(low)..=code_of_integer(high);
            column
                .mark(isa, &codes, base, &mut bits, &mut entries)
                .unwrap();
            assert_eq!(bits, expected, "{seed}");
        }
    }
}

#[test]
fn keywords_are_found_by_code_and_by_text() {
    let mut keywords = Vec::from_iter((0..100).map(|n| format!("{}{n}", "é".repeat(n % 7 * 90))));
    let stripes = stripes_of(100, |doc| {
        vec![RowValue::Keyword(&keywords[doc as usize]); 2]
    });
    let stripe = stripes.get(0, |_| unreachable!()).unwrap();
    let kind = ValueKind::Keyword;
    let column = stripe.column(ColumnId { kind, ..ID }).unwrap().unwrap();
    assert_eq!(column.value_count(), 100);

    keywords.sort();
    let mut reader = column.keywords();
    for code in (0..100).map(|n| n * 37 % 100) {
        let keyword = &keywords[code as usize][..];
        assert_eq!(reader.get(code.into()).unwrap(), keyword);
        assert_eq!(
            reader.partition_point(|other| other < keyword).unwrap(),
            code
        );
    }
    assert_eq!(reader.partition_point(|_| true).unwrap(), 100);
    assert!(reader.get(100).is_err());
}

#[test]
fn codes_of_floats_sort_as_the_floats_do() {
    let floats = [f64::MIN, -1.5, -5e-324, 0.0, 5e-324, 1.0, f64::MAX];
    let codes = floats.map(code_of_float);
    assert!(codes.is_sorted_by(|left, right| left < right));
    assert_eq!(codes.map(float_of_code), floats);
    assert_eq!(code_of_float(-0.0), code_of_float(0.0));
}
