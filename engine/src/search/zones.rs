//! The least and greatest value of a field in each run of documents, worked out when a filter first needs
//! them. Where values follow arrival, as times do, they settle most documents without a look at their rows.

use std::collections::HashMap;
use std::ops::{Bound, RangeBounds};
use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;

use super::part::Part;
use crate::Result;
use crate::document::{FieldId, Ordered, for_each_value};

pub(crate) const ZONE_DOCS: u32 = 1024;

/// The zones of one segment.
#[derive(Default)]
pub(crate) struct ZoneCache(Mutex<HashMap<FieldId, Arc<[OnceLock<Zone>]>>>);

impl ZoneCache {
    pub(crate) fn of_field(&self, field: FieldId, docs: u32) -> Arc<[OnceLock<Zone>]> {
        let unread = || {
            (0..docs.div_ceil(ZONE_DOCS))
                .map(|_| OnceLock::new())
                .collect()
        };
        Arc::clone(self.0.lock().entry(field).or_insert_with(unread))
    }
}

pub(crate) struct Zone {
    extremes: Option<[Ordered<String>; 2]>,
    /// Whether every document has a value.
    is_full: bool,
}

impl Zone {
    pub fn read(part: &dyn Part, wanted: FieldId, number: u32) -> Result<Self> {
        let (mut zone, mut is_sound) = (
            Self {
                extremes: None,
                is_full: true,
            },
            true,
        );
        let docs =
            Vec::from_iter(number * ZONE_DOCS..part.doc_count().min((number + 1) * ZONE_DOCS));
        part.for_each_row(&docs, &mut |row| {
            let mut has_value = false;
            let outcome = for_each_value(row, |field, value| {
                if field == wanted {
                    has_value = true;
                    zone.include(value.into());
                }
            });
            is_sound &= outcome.is_some();
            zone.is_full &= has_value;
        })?;
        if is_sound {
            Ok(zone)
        } else {
            Err(part.malformed_row())
        }
    }

    fn include(&mut self, value: Ordered<&str>) {
        match &mut self.extremes {
            None => self.extremes = Some([value.convert(), value.convert()]),
            Some([least, _]) if value < least.convert() => *least = value.convert(),
            Some([_, greatest]) if value > greatest.convert() => *greatest = value.convert(),
            Some(_) => {}
        }
    }

    /// Whether all or none of the documents have a value in `range`, if that is certain.
    pub fn verdict<'a>(&'a self, range: impl RangeBounds<Ordered<&'a str>>) -> Option<bool> {
        let Some([least, greatest]) = &self.extremes else {
            return Some(false);
        };
        let (least, greatest) = (least.convert(), greatest.convert());
        let overlaps = (range.start_bound(), Bound::Unbounded).contains(&greatest)
            && (Bound::Unbounded, range.end_bound()).contains(&least);
        let is_inside = self.is_full && range.contains(&least) && range.contains(&greatest);
        (!overlaps || is_inside).then_some(overlaps)
    }
}
