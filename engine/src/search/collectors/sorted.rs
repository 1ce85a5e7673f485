//! Finds the first k hits by the values of fields.
//!
//! The first sort key's columns are cut into *stretches*, which are their groups of blocks. The
//! stretches of all parts are visited by their best value, best first, until none can beat the k-th
//! hit so far. So the newest matches of a query cost the same however many older ones there are.
//!
//! A document may have values in several columns. It is taken only in the stretch that has the
//! value which puts it first. Documents without a value have stretches of their own, which come
//! last.

use std::cmp::{Ordering, Reverse};
use std::collections::BinaryHeap;
use std::ops::{Range, RangeInclusive};

use tillite_segment_format::{Buffer, Column, Entries, Summary};

use super::sort_columns::{KeyColumns, LocalValue};
use crate::search::columns::{split_by_stripe, value_of};
use crate::search::cursor::{Cursor, Place, SortValue};
use crate::search::matchers::{Keep, Matcher};
use crate::search::part::{DocAddress, KeyComparer, Part};
use crate::search::request::Hit;
use crate::search::searcher::Searcher;
use crate::{Key, Result};

/// With at most this many matches in a part, it is quicker to read the values of all of them.
const MAX_UNPRUNED_MATCHES: u64 = 512;
/// A stretch that is wider than this has few values for its documents. The documents that have a
/// wanted value are then looked up in the matcher, and not the other way round.
const MAX_MATCHED_STRETCH_DOCS: usize = 1 << 14;

pub(crate) struct SortedHit {
    pub hit: Hit,
    pub(in crate::search) values: Vec<SortValue<String>>,
}

/// It compares as the hits are to be ordered.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Candidate {
    values: Vec<SortValue<String>>,
    key: Key,
    address: DocAddress,
}

/// Which documents to take, by the column that has the value which puts them first.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Owner {
    Any,
    /// An index into [`KeyColumns::columns`], or `None` for the documents without a value.
    Column(Option<usize>),
}

/// Some blocks of a column.
struct Blocks<'a> {
    column: Column<'a>,
    /// Its index in [`KeyColumns::columns`].
    column_index: usize,
    summary: Summary,
    numbers: Range<usize>,
}

struct Stretch<'a> {
    part: usize,
    stripe: usize,
    /// `None` for the stripe's documents without a value.
    blocks: Option<Blocks<'a>>,
}

/// A hit of any part, as it compares with the documents of one stripe.
struct Limit<'a> {
    values: Vec<LocalValue>,
    comparer: KeyComparer<'a>,
}

impl<'a> Limit<'a> {
    fn new(
        part: &'a dyn Part,
        keys: &[KeyColumns<'_>],
        values: &[SortValue<String>],
        key: &Key,
    ) -> Result<Self> {
        let values = keys.iter().zip(values);
        let values = values.map(|(columns, value)| columns.to_local(value));
        Ok(Self {
            values: values.collect::<Result<_>>()?,
            comparer: key.with_bytes(|key| part.key_comparer(key))?,
        })
    }

    /// How a document compares with this hit.
    fn compare(&self, values: &[LocalValue], doc: u32) -> Ordering {
        values.cmp(&self.values).then_with(|| (self.comparer)(doc))
    }
}

struct Sorter<'s, 'a> {
    searcher: &'s Searcher<'a>,
    k: usize,
    /// The last hit of the page before.
    page_start: Option<(&'s [SortValue<String>], &'s Key)>,
    candidates: Vec<Candidate>,
    /// Whether the candidates have been cut to k. From then on, number k - 1 is the one to beat.
    is_cut: bool,
    entries: Entries,
}

impl Searcher<'_> {
    /// `k` is at least 1, and the search has a sort.
    pub(crate) fn first_by_fields(&self, k: usize) -> Result<Vec<SortedHit>> {
        let page_start = match self.compiled.search.after.as_deref() {
            Some(Cursor {
                place: Place::Values(values),
                key,
            }) => Some((&values[..], key)),
            _ => None,
        };
        let mut sorter = Sorter {
            searcher: self,
            k,
            page_start,
            candidates: Vec::new(),
            is_cut: false,
            entries: Entries::default(),
        };
        sorter.search()?;
        let mut candidates = sorter.candidates;
        candidates.sort_unstable();
        candidates.truncate(k);

        let addresses = Vec::from_iter(candidates.iter().map(|candidate| Some(candidate.address)));
        let scores = self.scores_at(&addresses)?;
        let hits = candidates.into_iter().zip(scores);
        let hit = |(Candidate { values, key, .. }, score): (_, Option<f32>)| {
            let score = score.unwrap_or(0.0);
            let hit = Hit { key, score };
            SortedHit { hit, values }
        };
        Ok(hits.map(hit).collect())
    }
}

impl<'a> Sorter<'_, 'a> {
    fn kth(&self) -> Option<&Candidate> {
        self.is_cut.then(|| &self.candidates[self.k - 1])
    }

    fn search(&mut self) -> Result<()> {
        let searcher = self.searcher;
        let mut matchers = Vec::new();
        let mut stretches = Vec::new();
        // Each stretch's best value, and its index.
        let mut queue = Vec::new();
        for part in 0..searcher.corpus.parts.len() {
            let mut matcher = searcher.root_matcher(part)?;
            match &mut matcher {
                Some(few) if few.cost() <= MAX_UNPRUNED_MATCHES => {
                    let all_docs = 0..searcher.corpus.parts[part].doc_count();
                    self.take_windows(part, &mut **few, all_docs, Owner::Any)?;
                }
                Some(_) => self.list_stretches(part, |best, stretch| {
                    queue.push(Reverse((best, stretches.len())));
                    stretches.push(stretch);
                })?,
                None => {}
            }
            matchers.push(matcher);
        }

        let mut queue = BinaryHeap::from(queue);
        let mut docs = Buffer::default();
        while let Some(Reverse((best, index))) = queue.pop() {
            if self.kth().is_some_and(|kth| kth.values[0] < best) {
                break;
            }
            searcher.compiled.search.check_cancelled()?;
            let stretch: &Stretch<'_> = &stretches[index];
            let Some(matcher) = &mut matchers[stretch.part] else {
                continue;
            };
            let part = searcher.corpus.parts[stretch.part];
            let stripe = part.stripes().stripe(stretch.stripe)?;
            let Some(blocks) = &stretch.blocks else {
                self.take_windows(
                    stretch.part,
                    &mut **matcher,
                    stripe.docs(),
                    Owner::Column(None),
                )?;
                continue;
            };
            let first_key = KeyColumns::open(stripe, searcher.compiled.sort[0])?;
            self.find_in_blocks(part, &first_key, blocks, &mut **matcher, &mut docs)?;
            let owner = Owner::Column(Some(blocks.column_index));
            self.take(stretch.part, stretch.stripe, &docs, owner)?;
        }
        Ok(())
    }

    /// Calls `visit` with each stretch of a part, after its best value.
    fn list_stretches(
        &self,
        part: usize,
        mut visit: impl FnMut(SortValue<String>, Stretch<'a>),
    ) -> Result<()> {
        let key = self.searcher.compiled.sort[0];
        let stripes = self.searcher.corpus.parts[part].stripes();
        for stripe in 0..stripes.stripe_count() {
            self.searcher.compiled.search.check_cancelled()?;
            let stretch = |blocks| Stretch {
                part,
                stripe,
                blocks,
            };
            let columns = KeyColumns::open(stripes.stripe(stripe)?, key)?.columns;
            if !columns.iter().any(|column| column.is_full()) {
                visit(SortValue::Missing, stretch(None));
            }
            for (column_index, column) in columns.into_iter().enumerate() {
                for group in column.groups() {
                    let (summary, numbers) = group?;
                    let best = if key.is_descending {
                        summary.greatest
                    } else {
                        summary.least
                    };
                    let best = SortValue::new(value_of(column, best)?, key.is_descending);
                    let blocks = Blocks {
                        column,
                        column_index,
                        summary,
                        numbers,
                    };
                    visit(best, stretch(Some(blocks)));
                }
            }
        }
        Ok(())
    }

    /// Replaces the contents of `docs` with the live matches whose value in `blocks` may put them
    /// on the page.
    fn find_in_blocks(
        &mut self,
        part: &dyn Part,
        first_key: &KeyColumns<'_>,
        blocks: &Blocks<'_>,
        matcher: &mut dyn Matcher,
        docs: &mut Buffer<u32>,
    ) -> Result<()> {
        docs.clear();
        let column = blocks.column;
        let first = self.page_start.map(|(values, _)| &values[0]);
        let last = self.kth().map(|kth| &kth.values[0]);
        let codes = first_key.codes_from_to(column, first, last)?;
        let Some(mut codes) = codes.filter(|codes| blocks.summary.overlaps(codes)) else {
            return Ok(());
        };
        let entries = &mut self.entries;
        entries.clear();

        if blocks.summary.docs.len() > MAX_MATCHED_STRETCH_DOCS {
            for block in blocks.numbers.clone() {
                if column.block(block)?.overlaps(&codes) {
                    column.read_block(block, entries)?;
                }
            }
            entries.append_docs_with(&codes, docs);
            if !docs.is_sorted_by(|left, right| left < right) {
                return Err(column.malformed().into());
            }
            part.deletes().keep_live(docs);
            return matcher.retain(docs, Keep::Matches);
        }

        // Blocks at either end that have no wanted value need no matching.
        let mut range: Option<Range<u32>> = None;
        for block in blocks.numbers.clone() {
            let summary = column.block(block)?;
            if summary.overlaps(&codes) {
                range =
                    Some(range.map_or(summary.docs.start, |range| range.start)..summary.docs.end);
            }
        }
        matcher.collect(
            range.filter(|range| !range.is_empty()).unwrap_or(0..0),
            docs,
        )?;
        if column.are_scattered(docs) {
            column.gather(docs, entries)?;
        } else {
            column.for_each_block(docs, |block, summary, docs| {
                if summary.overlaps(&codes) {
                    column.gather_block(block, summary, docs, entries)?;
                }
                Ok::<_, crate::Error>(())
            })?;
        }
        docs.clear();
        entries.append_docs_with(&codes, docs);
        part.deletes().keep_live(docs);

        // Many candidates give a limit of their own, if each has exactly one value and can be a
        // hit.
        let is_simple = blocks.summary.is_dense && first_key.columns.len() == 1;
        if is_simple && docs.len() / 2 > self.k {
            entries.clear();
            column.gather(docs, entries)?;
            let has_page_start = self.page_start.is_some();
            narrow_to_first(
                entries,
                self.k,
                first_key.is_descending,
                has_page_start,
                &mut codes,
            );
            docs.clear();
            entries.append_docs_with(&codes, docs);
        }
        Ok(())
    }

    /// Takes the live matches in `range`, a window at a time.
    fn take_windows(
        &mut self,
        part_index: usize,
        matcher: &mut dyn Matcher,
        range: Range<u32>,
        owner: Owner,
    ) -> Result<()> {
        let part = self.searcher.corpus.parts[part_index];
        let mut docs = Buffer::default();
        let mut from = range.start;
        while from < range.end
            && let Some(end) = matcher.window_end(from)?
        {
            self.searcher.compiled.search.check_cancelled()?;
            matcher.collect(from..end.min(range.end), &mut docs)?;
            part.deletes().keep_live(&mut docs);
            for (stripe, docs) in split_by_stripe(part.stripes(), &docs) {
                self.take(part_index, stripe, docs, owner)?;
            }
            from = end;
        }
        Ok(())
    }

    /// Makes candidates of those of `docs` that have `owner`, and lie between the page's start and
    /// the k-th hit. They are live matches of one stripe.
    fn take(&mut self, part_index: usize, stripe: usize, docs: &[u32], owner: Owner) -> Result<()> {
        if docs.is_empty() {
            return Ok(());
        }
        let corpus = self.searcher.corpus;
        let part = corpus.parts[part_index];
        let stripe = part.stripes().stripe(stripe)?;
        let keys = self.searcher.compiled.sort.iter();
        let keys = keys.map(|&key| KeyColumns::open(stripe, key));
        let keys: Vec<_> = keys.collect::<Result<_>>()?;

        // A row for each document, with the value of each key that puts it first.
        let mut table = vec![LocalValue::Missing; docs.len() * keys.len()];
        let mut owners = vec![None; docs.len()];
        for (key_index, key) in keys.iter().enumerate() {
            key.read(docs, &mut self.entries, |index, column_index, value| {
                let cell = &mut table[index * keys.len() + key_index];
                if value < *cell {
                    *cell = value;
                    if key_index == 0 {
                        owners[index] = Some(column_index);
                    }
                }
            })?;
        }
        let row = |index: usize| &table[index * keys.len()..][..keys.len()];

        let mut kept = Vec::from_iter(0..docs.len());
        kept.retain(|&index| owner == Owner::Any || owner == Owner::Column(owners[index]));
        if let Some((values, key)) = self.page_start {
            let start = Limit::new(part, &keys, values, key)?;
            kept.retain(|&index| start.compare(row(index), docs[index]).is_gt());
        }
        if let Some(kth) = self.kth() {
            let kth = Limit::new(part, &keys, &kth.values, &kth.key)?;
            kept.retain(|&index| kth.compare(row(index), docs[index]).is_lt());
        }
        if kept.len() > self.k {
            let key_order = part.key_order()?;
            kept.select_nth_unstable_by(self.k - 1, |&left, &right| {
                let by_values = row(left).cmp(row(right));
                by_values.then_with(|| key_order.compare(docs[left], docs[right]))
            });
            kept.truncate(self.k);
        }

        let mut key_bytes = Vec::new();
        for index in kept {
            let doc = docs[index];
            let values = keys.iter().zip(row(index));
            let values = values.map(|(key, value)| key.to_global(value));
            self.candidates.push(Candidate {
                values: values.collect::<Result<_>>()?,
                key: corpus.key(part_index, doc, &mut key_bytes)?,
                address: DocAddress {
                    part: part_index,
                    doc,
                },
            });
        }
        self.cut_if_due();
        Ok(())
    }

    /// The first cut comes as soon as it can give a hit to beat. Later cuts wait for a surplus that
    /// pays for the selection.
    fn cut_if_due(&mut self) {
        let surplus = if self.is_cut { self.k / 8 + 1 } else { 0 };
        if self.candidates.len() >= self.k.saturating_add(surplus) {
            self.candidates.select_nth_unstable(self.k - 1);
            self.candidates.truncate(self.k);
            self.is_cut = true;
        }
    }
}

/// Narrows `codes` to the first `k` of `entries` and their ties. With a page start, the entries
/// that have the first of `codes` may be on earlier pages, and do not count.
fn narrow_to_first(
    entries: &Entries,
    k: usize,
    is_descending: bool,
    has_page_start: bool,
    codes: &mut RangeInclusive<u64>,
) {
    // Inverting a code reverses its order.
    let flip = if is_descending { u64::MAX } else { 0 };
    let first_code = if is_descending {
        *codes.end()
    } else {
        *codes.start()
    };
    let counted = entries
        .codes
        .iter()
        .filter(|&&code| !has_page_start || code != first_code);
    let mut flipped = Vec::from_iter(counted.map(|code| code ^ flip));
    if flipped.len() > k {
        let kth_code = *flipped.select_nth_unstable(k - 1).1 ^ flip;
        *codes = first_code.min(kth_code)..=first_code.max(kth_code);
    }
}
