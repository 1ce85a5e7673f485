//! The count, minimum, maximum, sum and mean of a field's numbers or times.

use tillite_segment_format::{Column, Entries, Stripe, ValueKind, float_of_code, integer_of_code};

use super::aggregator::Aggregator;
use super::exact_sum::ExactSum;
use crate::document::{FieldId, Ordered};
use crate::search::columns::{columns_of, value_of};
use crate::{Result, Timestamp, Value};

/// What is known of either the numbers or the times.
#[derive(Clone, Debug, Default, PartialEq)]
struct Totals {
    count: u64,
    least: Option<Ordered<String>>,
    greatest: Option<Ordered<String>>,
    /// Of the integers, or of the times in microseconds.
    integer_sum: i128,
    /// `None` if there are no floats.
    float_sum: Option<ExactSum>,
}

impl Totals {
    fn widen_to(&mut self, value: &Ordered<String>) {
        if self.least.as_ref().is_none_or(|least| value < least) {
            self.least = Some(value.clone());
        }
        if self
            .greatest
            .as_ref()
            .is_none_or(|greatest| value > greatest)
        {
            self.greatest = Some(value.clone());
        }
    }

    fn merge(&mut self, other: &Self) {
        self.count += other.count;
        for extreme in other.least.iter().chain(&other.greatest) {
            self.widen_to(extreme);
        }
        self.integer_sum += other.integer_sum;
        if let Some(other) = &other.float_sum {
            self.float_sum.get_or_insert_default().merge(other);
        }
    }

    fn rounded_sum(&self) -> f64 {
        let mut sum = self.float_sum.clone().unwrap_or_default();
        sum.add_integer(self.integer_sum);
        sum.rounded()
    }
}

/// The numbers that the matching documents have in a field, or if they have none, their times.
/// Every value of a document counts.
#[derive(Clone, Debug, PartialEq)]
pub struct Summary {
    field: String,
    numbers: Totals,
    times: Totals,
}

impl Summary {
    /// The field's name, as the search gave it.
    pub fn field(&self) -> &str {
        &self.field
    }

    fn is_of_times(&self) -> bool {
        self.numbers.count == 0 && self.times.count > 0
    }

    fn totals(&self) -> &Totals {
        if self.is_of_times() {
            &self.times
        } else {
            &self.numbers
        }
    }

    /// How many values there are.
    pub fn count(&self) -> u64 {
        self.totals().count
    }

    /// The least value, if there is one.
    pub fn min(&self) -> Option<Value<'_>> {
        self.totals().least.as_ref().map(Ordered::value)
    }

    /// The greatest value, if there is one.
    pub fn max(&self) -> Option<Value<'_>> {
        self.totals().greatest.as_ref().map(Ordered::value)
    }

    /// The sum of the numbers. It is an integer if they all are, and it fits one. Otherwise it is
    /// the exact sum, rounded once. Times have no sum.
    pub fn sum(&self) -> Option<Value<'_>> {
        if self.is_of_times() {
            return None;
        }
        Some(match i64::try_from(self.numbers.integer_sum) {
            Ok(sum) if self.numbers.float_sum.is_none() => Value::Integer(sum),
            _ => Value::Float(self.numbers.rounded_sum()),
        })
    }

    /// The mean, as a float or a time, if there is a value.
    pub fn mean(&self) -> Option<Value<'_>> {
        if self.is_of_times() {
            let micros = self.times.integer_sum.div_euclid(self.times.count.into());
            return Some(Value::Timestamp(Timestamp::from_micros(micros as i64)));
        }
        let count = self.numbers.count;
        (count > 0).then(|| Value::Float(self.numbers.rounded_sum() / count as f64))
    }

    pub(super) fn merge(&mut self, other: &Self) {
        self.numbers.merge(&other.numbers);
        self.times.merge(&other.times);
    }
}

pub(super) struct SummaryAggregator<'a> {
    pub summary: Summary,
    field: FieldId,
    columns: Vec<Column<'a>>,
    entries: Entries,
}

impl SummaryAggregator<'_> {
    pub fn new(field: FieldId, name: &str) -> Self {
        Self {
            summary: Summary {
                field: name.into(),
                numbers: Totals::default(),
                times: Totals::default(),
            },
            field,
            columns: Vec::new(),
            entries: Entries::default(),
        }
    }
}

impl<'a> Aggregator<'a> for SummaryAggregator<'a> {
    fn enter_stripe(&mut self, stripe: Stripe<'a>) -> Result<()> {
        let kinds = [ValueKind::Integer, ValueKind::Float, ValueKind::Time];
        self.columns = columns_of(stripe, self.field, &kinds)?;
        Ok(())
    }

    fn add(&mut self, docs: &[u32]) -> Result<()> {
        for &column in &self.columns {
            self.entries.clear();
            column.gather(docs, &mut self.entries)?;
            let codes = self.entries.codes.iter().copied();
            let kind = column.id().kind;
            let totals = match kind {
                ValueKind::Time => &mut self.summary.times,
                _ => &mut self.summary.numbers,
            };
            totals.count += codes.len() as u64;
            for extreme in [codes.clone().min(), codes.clone().max()]
                .into_iter()
                .flatten()
            {
                totals.widen_to(&value_of(column, extreme)?);
            }
            if kind != ValueKind::Float {
                let integers = codes.map(|code| i128::from(integer_of_code(code)));
                totals.integer_sum += integers.sum::<i128>();
            } else if codes.len() > 0 {
                let sum = totals.float_sum.get_or_insert_default();
                codes.for_each(|code| sum.add_float(float_of_code(code)));
            }
        }
        Ok(())
    }
}
