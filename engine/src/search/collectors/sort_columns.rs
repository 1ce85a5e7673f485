//! The columns of a search's sort keys in one stripe, and the sort values of its documents.
//!
//! Within a stripe, values are compared without reading any keyword. There a keyword is `2 * code +
//! 1`. A keyword from elsewhere that the stripe lacks is the even number between its neighbours.

use std::ops::{Bound, RangeInclusive};

use tillite_segment_format::{Column, Entries, Stripe, ValueKind};

use crate::Result;
use crate::document::Ordered;
use crate::search::columns::{VALUE_KINDS, codes_between, columns_of};
use crate::search::compiled::SortKey;
use crate::search::cursor::SortValue;

/// A sort value that can be compared only with others of its stripe.
pub(super) type LocalValue = SortValue<u64>;

/// The columns of one sort key.
pub(super) struct KeyColumns<'a> {
    pub is_descending: bool,
    pub columns: Vec<Column<'a>>,
}

impl<'a> KeyColumns<'a> {
    pub fn open(stripe: Stripe<'a>, key: SortKey) -> Result<Self> {
        Ok(Self {
            is_descending: key.is_descending,
            columns: columns_of(stripe, key.field, &VALUE_KINDS)?,
        })
    }

    fn keyword_column(&self) -> Option<Column<'a>> {
        let mut columns = self.columns.iter().copied();
        columns.find(|column| column.id().kind == ValueKind::Keyword)
    }

    /// Calls `visit` for each value of each of `docs`. It
    /// gets the index of the document, the index of the column, and the value.
    pub fn read(
        &self,
        docs: &[u32],
        entries: &mut Entries,
        mut visit: impl FnMut(usize, usize, LocalValue),
    ) -> Result<()> {
        for (column_index, column) in self.columns.iter().enumerate() {
            let kind = column.id().kind;
            entries.clear();
            column.gather(docs, entries)?;
            let mut index = 0;
            for (doc, code) in entries.iter() {
                while docs[index] < doc {
                    index += 1;
                }
                let value = match Ordered::of_code(kind, code) {
                    Ordered::Keyword(code) => Ordered::Keyword(code << 1 | 1),
                    other => other,
                };
                visit(
                    index,
                    column_index,
                    SortValue::new(value, self.is_descending),
                );
            }
        }
        Ok(())
    }

    pub fn to_local(&self, value: &SortValue<String>) -> Result<LocalValue> {
        value.try_map(|keyword| {
            let Some(column) = self.keyword_column() else {
                return Ok(0);
            };
            let mut keywords = column.keywords();
            let code = keywords.partition_point(|other| other < &keyword[..])?;
            let is_here = code < column.keyword_count() && keywords.get(code.into())? == keyword;
            Ok(u64::from(code) << 1 | u64::from(is_here))
        })
    }

    /// `value` is that of one of the stripe's documents.
    pub fn to_global(&self, value: &LocalValue) -> Result<SortValue<String>> {
        value.try_map(|local| match self.keyword_column() {
            Some(column) => Ok(column.keywords().get(local >> 1)?.to_owned()),
            None => Ok(String::new()),
        })
    }

    /// The codes of `column` whose values come from `first` to `last` in the sort, both included.
    pub fn codes_from_to(
        &self,
        column: Column<'_>,
        first: Option<&SortValue<String>>,
        last: Option<&SortValue<String>>,
    ) -> Result<Option<RangeInclusive<u64>>> {
        fn end(value: Option<&SortValue<String>>) -> Bound<Ordered<&str>> {
            let value = value.and_then(SortValue::value);
            value.map_or(Bound::Unbounded, |value| Bound::Included(value.convert()))
        }
        if first == Some(&SortValue::Missing) {
            return Ok(None);
        }
        if self.is_descending {
            codes_between(column, (end(last), end(first)))
        } else {
            codes_between(column, (end(first), end(last)))
        }
    }
}
