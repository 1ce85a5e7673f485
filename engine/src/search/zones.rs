//! Zone maps: the least and greatest value of a field in each *zone* of 1,024 documents.
//!
//! They are not stored, but worked out when a filter first needs them. Where values grow with the
//! order of arrival, as times do, they decide most documents without a look at their rows.

use std::collections::HashMap;
use std::ops::{Bound, RangeBounds};
use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;

use crate::document::{FieldId, Ordered, for_each_value};

pub(super) const ZONE_DOCS: u32 = 1024;

/// The zones of one segment.
#[derive(Default)]
pub(crate) struct ZoneCache(Mutex<HashMap<FieldId, Arc<[OnceLock<Zone>]>>>);

impl ZoneCache {
    /// A slot for each zone of `field`, which is empty until a filter fills it.
    pub(super) fn of_field(&self, field: FieldId, doc_count: u32) -> Arc<[OnceLock<Zone>]> {
        let zone_count = doc_count.div_ceil(ZONE_DOCS);
        let empty_slots = || (0..zone_count).map(|_| OnceLock::new()).collect();
        Arc::clone(self.0.lock().entry(field).or_insert_with(empty_slots))
    }
}

/// Which documents of a zone match a filter.
pub(super) enum ZoneMatch {
    All,
    None,
    /// The rows have to be read.
    Unknown,
}

pub(super) struct Zone {
    /// The least and the greatest value. `None` if no document has a value.
    extremes: Option<[Ordered<String>; 2]>,
    /// Whether every document has a value.
    is_full: bool,
}

impl Zone {
    pub fn new() -> Self {
        Self {
            extremes: None,
            is_full: true,
        }
    }

    /// Takes in one document's values of `zone_field`. `None` if the row is malformed.
    #[inline]
    pub fn add_row(&mut self, row: &[u8], zone_field: FieldId) -> Option<()> {
        let mut has_value = false;
        for_each_value(row, |field, value| {
            if field == zone_field {
                has_value = true;
                self.include(value.into());
            }
        })?;
        self.is_full &= has_value;
        Some(())
    }

    fn include(&mut self, value: Ordered<&str>) {
        match &mut self.extremes {
            None => self.extremes = Some([value.convert(), value.convert()]),
            Some([least, _]) if value < least.convert() => *least = value.convert(),
            Some([_, greatest]) if value > greatest.convert() => *greatest = value.convert(),
            Some(_) => {}
        }
    }

    /// Which documents have a value in `range`.
    pub fn matches<'a>(&'a self, range: impl RangeBounds<Ordered<&'a str>>) -> ZoneMatch {
        let Some([least, greatest]) = &self.extremes else {
            return ZoneMatch::None;
        };
        let least = least.convert();
        let greatest = greatest.convert();
        let overlaps = (range.start_bound(), Bound::Unbounded).contains(&greatest)
            && (Bound::Unbounded, range.end_bound()).contains(&least);
        if !overlaps {
            ZoneMatch::None
        } else if self.is_full && range.contains(&least) && range.contains(&greatest) {
            ZoneMatch::All
        } else {
            ZoneMatch::Unknown
        }
    }
}
