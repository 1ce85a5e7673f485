//! Finds the first k hits by the value of a field.
//!
//! Every match's row is read. Each part gathers candidates in no order, and cuts them back to k
//! whenever there are twice as many. Only the k that remain are scored.

use std::cmp::{Ordering, min_by};

use crate::document::{FieldId, Ordered, for_each_value};
use crate::search::part::KeyOrder;
use crate::search::request::{Hit, Order};
use crate::search::searcher::Searcher;
use crate::{Error, FieldType, Result};

/// `None` for a document that has no value in the field.
type SortValue<S> = Option<Ordered<S>>;

/// A missing value comes last in either order.
fn compare<S: Ord>(order: Order, left: &SortValue<S>, right: &SortValue<S>) -> Ordering {
    match (left, right, order) {
        (Some(left), Some(right), Order::Ascending) => left.cmp(right),
        (Some(left), Some(right), Order::Descending) => right.cmp(left),
        _ => left.is_none().cmp(&right.is_none()),
    }
}

struct Candidate {
    value: SortValue<String>,
    doc: u32,
}

/// The documents of one part that may be among its first k.
struct Candidates<'a> {
    k: usize,
    order: Order,
    key_order: KeyOrder<'a>,
    list: Vec<Candidate>,
    /// Whether the list has been cut to k. From then on, `list[k - 1]` is the candidate to beat.
    is_cut: bool,
}

impl Candidates<'_> {
    #[inline]
    fn offer(&mut self, value: SortValue<&str>, doc: u32) {
        if self.is_cut {
            let kth = &self.list[self.k - 1];
            let by_value = compare(
                self.order,
                &value,
                &kth.value.as_ref().map(Ordered::convert),
            );
            if by_value
                .then_with(|| self.key_order.compare(doc, kth.doc))
                .is_ge()
            {
                return;
            }
        }
        let value = value.as_ref().map(Ordered::convert);
        self.list.push(Candidate { value, doc });
    }

    fn cut_to_k(&mut self) {
        if self.list.len() <= self.k {
            return;
        }
        self.list.select_nth_unstable_by(self.k - 1, |left, right| {
            compare(self.order, &left.value, &right.value)
                .then_with(|| self.key_order.compare(left.doc, right.doc))
        });
        self.list.truncate(self.k);
        self.is_cut = true;
    }
}

impl Searcher<'_> {
    /// `k` is at least 1.
    pub(crate) fn first_by_field(&self, name: &str, order: Order, k: usize) -> Result<Vec<Hit>> {
        let corpus = self.corpus;
        let Some((field_id, field)) = corpus.schema.require_field(name, corpus.field_usage)? else {
            return Ok(Vec::new());
        };
        if field.types().eq([FieldType::Text]) {
            return Err(Error::invalid(format!(
                "cannot sort by {name:?}, which is text and not a keyword, number or time"
            )));
        }
        let mut hits = Vec::new();
        let mut key_bytes = Vec::new();
        for part in 0..corpus.parts.len() {
            let mut first = self.first_in_part(part, field_id, order, k)?;
            first.sort_unstable_by_key(|candidate| candidate.doc);
            let docs: Vec<u32> = first.iter().map(|candidate| candidate.doc).collect();
            let scores = self.score(part, &docs)?;
            for (Candidate { value, doc }, score) in first.into_iter().zip(scores) {
                let key = corpus.key(part, doc, &mut key_bytes)?;
                let score = score as f32;
                hits.push((value, Hit { key, score }));
            }
        }
        hits.sort_unstable_by(|(left_value, left), (right_value, right)| {
            compare(order, left_value, right_value).then_with(|| left.key.cmp(&right.key))
        });
        Ok(hits.into_iter().take(k).map(|(_, hit)| hit).collect())
    }

    /// The first `k` matches of one part, in no order.
    fn first_in_part(
        &self,
        part_index: usize,
        sort_field: FieldId,
        order: Order,
        k: usize,
    ) -> Result<Vec<Candidate>> {
        let part = self.corpus.parts[part_index];
        let mut candidates = Candidates {
            k,
            order,
            key_order: part.key_order()?,
            list: Vec::new(),
            is_cut: false,
        };
        self.for_each_window(part_index, |docs| {
            let mut remaining_docs = docs.iter().copied();
            let mut is_well_formed = true;
            part.for_each_row(docs, &mut |row| {
                let doc = remaining_docs.next().unwrap_or_default();
                // Of several values, the one that puts the document first counts.
                let mut first_value = None;
                let outcome = for_each_value(row, |field, value| {
                    if field == sort_field {
                        let value = Some(Ordered::from(value));
                        first_value = min_by(first_value, value, |left, right| {
                            compare(order, left, right)
                        });
                    }
                });
                is_well_formed &= outcome.is_some();
                candidates.offer(first_value, doc);
            })?;
            if !is_well_formed {
                return Err(part.malformed_row());
            }
            if candidates.list.len() / 2 >= k {
                candidates.cut_to_k();
            }
            Ok(())
        })?;
        candidates.cut_to_k();
        Ok(candidates.list)
    }
}
