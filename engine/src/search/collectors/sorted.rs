//! The first hits by the value of a field.

use std::cmp::Ordering;

use crate::document::{FieldId, Ordered, for_each_value};
use crate::search::request::{Hit, Order};
use crate::search::searcher::Searcher;
use crate::{Error, FieldType, Result};

type SortValue<S> = Option<Ordered<S>>;

fn compare<S: Ord>(order: Order, a: &SortValue<S>, b: &SortValue<S>) -> Ordering {
    match (a, b, order) {
        (Some(a), Some(b), Order::Ascending) => a.cmp(b),
        (Some(a), Some(b), Order::Descending) => b.cmp(a),
        _ => a.is_none().cmp(&b.is_none()),
    }
}

impl Searcher<'_> {
    pub(crate) fn first_by_field(&self, name: &str, order: Order, k: usize) -> Result<Vec<Hit>> {
        let Some((field, found)) = self
            .corpus
            .schema
            .require_field(name, self.corpus.field_usage)?
        else {
            return Ok(Vec::new());
        };
        if found.types().eq([FieldType::Text]) {
            return Err(Error::invalid(format!(
                "cannot sort by {name:?}, which is text and not a keyword, number or time"
            )));
        }
        let (mut hits, mut bytes) = (Vec::new(), Vec::new());
        for part in 0..self.corpus.parts.len() {
            for (value, doc, score) in self.first_in_part(part, field, order, k)? {
                hits.push((
                    value,
                    Hit {
                        key: self.corpus.key(part, doc, &mut bytes)?,
                        score,
                    },
                ));
            }
        }
        hits.sort_unstable_by(|a, b| {
            compare(order, &a.0, &b.0).then_with(|| a.1.key.cmp(&b.1.key))
        });
        Ok(hits.into_iter().take(k).map(|(_, hit)| hit).collect())
    }

    fn first_in_part(
        &self,
        number: usize,
        wanted: FieldId,
        order: Order,
        k: usize,
    ) -> Result<Vec<(SortValue<String>, u32, f32)>> {
        let part = self.corpus.parts[number];
        let key_order = part.key_order()?;
        // Once it has been cut to `k`, the last of those stays in its place, and is the one to beat.
        let (mut first, mut is_cut): (Vec<(SortValue<String>, u32)>, _) = (Vec::new(), false);
        let cut = |first: &mut Vec<(SortValue<String>, u32)>| {
            if first.len() > k {
                first.select_nth_unstable_by(k - 1, |a, b| {
                    compare(order, &a.0, &b.0).then_with(|| key_order.compare(a.1, b.1))
                });
                first.truncate(k);
            }
        };
        self.for_each_window(number, |docs| {
            let (mut each, mut is_sound) = (docs.iter().copied(), true);
            part.for_each_row(docs, &mut |row| {
                let (mut own, doc) = (None, each.next().unwrap_or_default());
                is_sound &= for_each_value(row, |field, value| {
                    if field == wanted {
                        own = std::cmp::min_by(own, Some(Ordered::from(value)), |a, b| {
                            compare(order, a, b)
                        });
                    }
                })
                .is_some();
                let beats = |(value, other): &(SortValue<String>, u32)| {
                    let by_value = compare(order, &own, &value.as_ref().map(Ordered::convert));
                    by_value
                        .then_with(|| key_order.compare(doc, *other))
                        .is_lt()
                };
                if !is_cut || beats(&first[k - 1]) {
                    first.push((own.as_ref().map(Ordered::convert), doc));
                }
            })?;
            if !is_sound {
                return Err(part.malformed_row());
            }
            if first.len() / 2 >= k {
                cut(&mut first);
                is_cut = true;
            }
            Ok(())
        })?;
        cut(&mut first);
        first.sort_unstable_by_key(|&(_, doc)| doc);
        let scores = self.score(number, &Vec::from_iter(first.iter().map(|&(_, doc)| doc)))?;
        Ok(first
            .into_iter()
            .zip(scores)
            .map(|((value, doc), score)| (value, doc, score as f32))
            .collect())
    }
}
