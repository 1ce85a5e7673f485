//! How many matches have a number or a time in each bucket.
//!
//! Bucket number `n` starts at `n` steps. A step such as 0.1 is kept as a decimal fraction, so that
//! 0.3 starts a bucket, although 0.3 / 0.1 is just below 3 in floating point.

use std::collections::{BTreeMap, HashMap};
use std::time::Duration;

use foldhash::fast::RandomState;
use tillite_segment_format::{
    Column, Entries, Stripe, ValueKind, code_of_integer, float_of_code, integer_of_code,
};

use super::aggregator::{Aggregator, for_each_bucket};
use crate::document::FieldId;
use crate::search::columns::columns_of;
use crate::{Error, Result, Timestamp, Value, limits};

/// The most digits after the point at which a step is taken for a decimal fraction.
const MAX_DECIMALS: i32 = 15;
/// Beyond this many steps, floats cannot tell a bucket from the next.
const MAX_FLOAT_BUCKET: f64 = (1u64 << f64::MANTISSA_DIGITS) as f64;
/// Stands for the bucket of a float that is so many steps from 0.
const TOO_FAR: i128 = i128::MAX;
/// So many buckets around the first one that is met are counted in an array.
const NEAR_BUCKETS: usize = 2048;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Step {
    Whole(i64),
    Fraction { numerator: f64, denominator: f64 },
    Micros(i64),
}

impl Step {
    #[inline(always)]
    fn bucket_of(self, kind: ValueKind, code: u64) -> i128 {
        let number = match (self, kind) {
            (_, ValueKind::Float) => float_of_code(code),
            (Self::Whole(step) | Self::Micros(step), _) => {
                return integer_of_code(code).div_euclid(step).into();
            }
            (Self::Fraction { .. }, _) => integer_of_code(code) as f64,
        };
        let guess = (number / self.float_start(1.0)).floor();
        if guess.is_nan() || guess.abs() >= MAX_FLOAT_BUCKET {
            return TOO_FAR;
        }
        // The division has rounded, so the guess may be off by one.
        let is_before = number < self.float_start(guess);
        let is_after = number >= self.float_start(guess + 1.0);
        (guess as i64 - i64::from(is_before) + i64::from(is_after)).into()
    }

    #[inline(always)]
    fn float_start(self, bucket: f64) -> f64 {
        match self {
            Self::Whole(step) | Self::Micros(step) => bucket * step as f64,
            Self::Fraction {
                numerator,
                denominator,
            } => bucket * numerator / denominator,
        }
    }

    fn start(self, bucket: i64) -> Value<'static> {
        let as_float = Value::Float(self.float_start(bucket as f64));
        match self {
            Self::Whole(step) => bucket.checked_mul(step).map_or(as_float, Value::Integer),
            Self::Fraction { .. } => as_float,
            Self::Micros(step) => {
                Value::Timestamp(Timestamp::from_micros(bucket.saturating_mul(step)))
            }
        }
    }
}

/// How many matching documents have a value in each bucket. A document with values in several
/// buckets counts once in each.
#[derive(Clone, Debug, PartialEq)]
pub struct Histogram {
    field: String,
    step: Step,
    counts: BTreeMap<i64, u64>,
}

impl Histogram {
    /// The field's name, as the search gave it.
    pub fn field(&self) -> &str {
        &self.field
    }

    /// Where each bucket that is not empty starts, and its count, in ascending order.
    pub fn buckets(&self) -> impl Iterator<Item = (Value<'static>, u64)> + '_ {
        let counts = self.counts.iter();
        counts.map(|(&bucket, &count)| (self.step.start(bucket), count))
    }

    fn new(field: &str, step: Step) -> Self {
        Self {
            field: field.into(),
            step,
            counts: BTreeMap::new(),
        }
    }

    pub(super) fn of_numbers(field: &str, step: f64) -> Result<Self> {
        if !(step.is_finite() && step > 0.0) {
            return Err(Error::invalid(format!(
                "a histogram's step must be a number above 0, and is {step}"
            )));
        }
        if step.fract() == 0.0 && step < i64::MAX as f64 {
            return Ok(Self::new(field, Step::Whole(step as i64)));
        }
        let mut powers = (1..=MAX_DECIMALS).map(|decimals| 10f64.powi(decimals));
        let step = match powers.find(|power| (step * power).round() / power == step) {
            Some(denominator) => Step::Fraction {
                numerator: (step * denominator).round(),
                denominator,
            },
            None => Step::Fraction {
                numerator: step,
                denominator: 1.0,
            },
        };
        Ok(Self::new(field, step))
    }

    pub(super) fn of_times(field: &str, step: Duration) -> Result<Self> {
        match i64::try_from(step.as_micros()) {
            Ok(micros @ 1..) => Ok(Self::new(field, Step::Micros(micros))),
            _ => Err(Error::invalid(format!(
                "a histogram's step must be from a microsecond to 290,000 years, and is {step:?}"
            ))),
        }
    }

    /// What two histograms must share in order to be merged.
    pub(super) fn shape(&self) -> (&str, Step) {
        (&self.field, self.step)
    }

    fn add(&mut self, bucket: i128, count: u64) -> Result<()> {
        let Ok(bucket) = i64::try_from(bucket) else {
            return Err(Error::invalid(format!(
                "the histogram's step is too small for the numbers in {:?}",
                self.field
            )));
        };
        *self.counts.entry(bucket).or_default() += count;
        check_buckets(self.counts.len())
    }

    pub(super) fn merge(&mut self, other: &Self) -> Result<()> {
        let mut counts = other.counts.iter();
        counts.try_for_each(|(&bucket, &count)| self.add(bucket.into(), count))
    }
}

fn check_buckets(len: usize) -> Result<()> {
    let what = "the number of buckets in a histogram";
    limits::check(what, len, limits::HISTOGRAM_BUCKETS)
}

#[derive(Default)]
struct BucketCounts {
    /// The bucket of `near[0]`.
    first_near: i128,
    near: Vec<u64>,
    far: HashMap<i128, u64, RandomState>,
}

impl BucketCounts {
    #[inline(always)]
    fn add(&mut self, bucket: i128, count: u64) {
        let index = usize::try_from(bucket.wrapping_sub(self.first_near));
        match index.ok().and_then(|index| self.near.get_mut(index)) {
            Some(sum) => *sum += count,
            None => self.add_far(bucket, count),
        }
    }

    /// Counts each of `codes`, which are of integers or times, in buckets of `width`.
    fn add_integers(&mut self, codes: &[u64], width: i64) {
        // A division is slow. Near buckets can take a multiplication by the width's reciprocal, as
        // a fraction of 2⁶⁴. That is exact while the distance times the width is below 2⁶⁴.
        let reciprocal = (1u128 << u64::BITS) / width as u128 + 1;
        let near_width = self.near.len() as u128 * width as u128;
        let is_exact = near_width
            .checked_mul(width as u128)
            .is_some_and(|product| product >> u64::BITS == 0);
        let near_start = i64::try_from(self.first_near.saturating_mul(width.into()));
        let (first_code, code_count) = match near_start {
            Ok(start) if is_exact => (code_of_integer(start), near_width as u64),
            _ => (0, 0),
        };
        for &code in codes {
            match code.checked_sub(first_code) {
                Some(distance) if distance < code_count => {
                    self.near[((u128::from(distance) * reciprocal) >> u64::BITS) as usize] += 1;
                }
                _ => self.add(integer_of_code(code).div_euclid(width).into(), 1),
            }
        }
    }

    #[inline(never)]
    fn add_far(&mut self, bucket: i128, count: u64) {
        if self.near.is_empty() && bucket != TOO_FAR {
            self.first_near = bucket - NEAR_BUCKETS as i128 / 2;
            self.near.resize(NEAR_BUCKETS, 0);
        }
        *self.far.entry(bucket).or_default() += count;
    }
}

pub(super) struct HistogramAggregator<'a> {
    histogram: Histogram,
    field: FieldId,
    counts: BucketCounts,
    columns: Vec<Column<'a>>,
    /// The documents whose values have to be read.
    unsettled: Vec<u32>,
    entries: Entries,
}

impl HistogramAggregator<'_> {
    pub fn new(field: FieldId, histogram: Histogram) -> Self {
        Self {
            histogram,
            field,
            counts: BucketCounts::default(),
            columns: Vec::new(),
            unsettled: Vec::new(),
            entries: Entries::default(),
        }
    }

    pub fn finish(mut self) -> Result<Histogram> {
        let near = (self.counts.first_near..).zip(self.counts.near);
        for (bucket, count) in near.chain(self.counts.far) {
            if count > 0 {
                self.histogram.add(bucket, count)?;
            }
        }
        Ok(self.histogram)
    }
}

impl<'a> Aggregator<'a> for HistogramAggregator<'a> {
    fn enter_stripe(&mut self, stripe: Stripe<'a>) -> Result<()> {
        let kinds: &[_] = match self.histogram.step {
            Step::Micros(_) => &[ValueKind::Time],
            Step::Whole(_) | Step::Fraction { .. } => &[ValueKind::Integer, ValueKind::Float],
        };
        self.columns = columns_of(stripe, self.field, kinds)?;
        Ok(())
    }

    fn add(&mut self, docs: &[u32]) -> Result<()> {
        let mut unsettled = docs;
        let step = self.histogram.step;
        let counts = &mut self.counts;
        if let [column] = self.columns[..] {
            // Where values grow steadily, as times do, most blocks lie within one bucket.
            let kind = column.id().kind;
            self.unsettled.clear();
            column.for_each_block(docs, |_, summary, docs| -> Result<()> {
                let bucket = step.bucket_of(kind, summary.least);
                if summary.is_dense && bucket == step.bucket_of(kind, summary.greatest) {
                    counts.add(bucket, docs.len() as u64);
                } else {
                    self.unsettled.extend_from_slice(docs);
                }
                Ok(())
            })?;
            unsettled = &self.unsettled;
        }
        if let [column] = self.columns[..]
            && let Step::Whole(width) | Step::Micros(width) = step
            && column.id().kind != ValueKind::Float
            && column.value_count() == u64::from(column.doc_count())
        {
            self.entries.clear();
            column.gather(unsettled, &mut self.entries)?;
            counts.add_integers(&self.entries.codes, width);
            return check_buckets(counts.far.len());
        }
        let bucket_of = |kind, code| step.bucket_of(kind, code);
        let count = |bucket| counts.add(bucket, 1);
        for_each_bucket(
            &self.columns,
            unsettled,
            &mut self.entries,
            bucket_of,
            count,
        )?;
        check_buckets(self.counts.far.len())
    }
}
