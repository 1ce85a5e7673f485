//! Checks a search, and fits it to one snapshot.

use super::cursor::Place;
use super::expansion::{Expander, Expansion};
use super::part::Corpus;
use super::request::{Order, Search};
use crate::document::FieldId;
use crate::query::{FieldScoring, Plan, Word, resolve, use_prefix_index};
use crate::{Error, Field, FieldType, Result, limits};

/// The greatest k1, and the greatest weight of a field.
pub(crate) const MAX_PARAMETER: f32 = 1e6;

/// A search that is fitted to one snapshot. It borrows nothing, so it can be kept and run again.
pub(crate) struct CompiledSearch {
    pub(crate) search: Search,
    pub(crate) plan: Plan,
    pub(crate) fields: FieldScoring,
    pub(super) sort: Vec<SortKey>,
    /// The united postings of each prefix or fuzzy word, for one part after another.
    pub(crate) expansions: Vec<Expansion>,
    /// The live documents of each set of keys, for one part after another.
    pub(super) key_docs: Vec<Vec<u32>>,
}

#[derive(Clone, Copy)]
pub(super) struct SortKey {
    pub field: FieldId,
    pub is_descending: bool,
}

impl CompiledSearch {
    pub fn new(corpus: &Corpus<'_>, mut search: Search) -> Result<Self> {
        search.k1 = check_parameter("k1", search.k1, MAX_PARAMETER)?;
        search.b = check_parameter("b", search.b, 1.0)?;
        let fields = FieldScoring {
            weights: field_weights(corpus, &search)?,
            has_field_lengths: search.has_field_lengths,
        };
        let mut plan = resolve(
            &search.query,
            corpus.schema,
            corpus.field_usage,
            corpus.analyzers,
            &fields,
        )?;
        use_prefix_index(&mut plan.words, corpus.schema.prefix_lengths);
        let expansions = Self::expand(corpus, &search, &plan.words)?;
        Ok(Self {
            sort: Vec::new(),
            key_docs: find_keys(corpus, &search, &plan)?,
            search,
            plan,
            fields,
            expansions,
        })
    }

    /// The same for a search whose hits are wanted in order. Counting ignores the sort, even if it
    /// is wrong.
    pub fn for_hits(corpus: &Corpus<'_>, search: Search) -> Result<Self> {
        let mut compiled = Self::new(corpus, search)?;
        let search = &compiled.search;
        limits::check(
            "the number of sort keys and aggregations",
            search.sort.len() + search.aggregations.len(),
            limits::SORT_KEYS_AND_AGGREGATIONS,
        )?;
        check_cursor(corpus, search)?;
        for (name, order) in &search.sort {
            // In an index that has had no fields, every document lacks the value.
            let found = value_field(corpus, name, "sort by")?;
            compiled.sort.push(SortKey {
                field: found.map_or(FieldId::MAX, |(field, _)| field),
                is_descending: *order == Order::Descending,
            });
        }
        Ok(compiled)
    }

    /// Whether a prefix or fuzzy word was expanded without its positions.
    pub fn lacks_positions(&self, corpus: &Corpus<'_>) -> bool {
        let lacks_positions = |word: &Word| !word.needs_positions && word.is_expanded();
        corpus.schema.has_positions && self.plan.words.iter().any(lacks_positions)
    }

    /// Gives those words their positions, so that their occurrences can be listed.
    pub fn provide_positions(&mut self, corpus: &Corpus<'_>) -> Result<()> {
        if !self.lacks_positions(corpus) {
            return Ok(());
        }
        let mut words = self.plan.words.clone();
        for word in &mut words {
            word.needs_positions = true;
        }
        self.expansions = Self::expand(corpus, &self.search, &words)?;
        self.plan.words = words;
        Ok(())
    }

    /// Works out [`Self::expansions`] for `words`.
    fn expand(corpus: &Corpus<'_>, search: &Search, words: &[Word]) -> Result<Vec<Expansion>> {
        let mut expander = Expander::new(search);
        let mut expansions = Vec::new();
        for &part in &corpus.parts {
            for word in words {
                if word.is_expanded() {
                    expansions.push(expander.expand(part, word)?);
                }
            }
        }
        Ok(expansions)
    }

    pub fn offset(&self) -> usize {
        self.search.offset
    }

    /// How many hits must be found: those that the offset skips, and those that are returned.
    pub fn hits_needed(&self) -> usize {
        self.search.offset.saturating_add(self.search.limit)
    }
}

/// The field called `name`, which must have more than text. `purpose` is for the error message.
pub(super) fn value_field<'c>(
    corpus: &Corpus<'c>,
    name: &str,
    purpose: &str,
) -> Result<Option<(FieldId, &'c Field)>> {
    let found = corpus.schema.require_field(name, corpus.field_usage)?;
    if found.is_some_and(|(_, field)| field.types().eq([FieldType::Text])) {
        return Err(Error::invalid(format!(
            "cannot {purpose} {name:?}, which is text and not a keyword, number or time"
        )));
    }
    Ok(found)
}

fn check_cursor(corpus: &Corpus<'_>, search: &Search) -> Result<()> {
    let Some(cursor) = &search.after else {
        return Ok(());
    };
    let fits_sort = match &cursor.place {
        Place::Score(_) => search.sort.is_empty(),
        Place::Values(values) => {
            let mut pairs = values.iter().zip(&search.sort);
            let has_same_directions = pairs.all(|(value, (_, order))| {
                value.value().is_none() || value.is_descending() == (*order == Order::Descending)
            });
            !values.is_empty() && values.len() == search.sort.len() && has_same_directions
        }
    };
    let key_kind = corpus.schema.key_kind;
    if !fits_sort || key_kind.is_some_and(|kind| kind != cursor.key.kind()) {
        let cause = "the cursor comes from a search with another sort, or from another index";
        return Err(Error::invalid(cause));
    }
    Ok(())
}

fn find_keys(corpus: &Corpus<'_>, search: &Search, plan: &Plan) -> Result<Vec<Vec<u32>>> {
    let mut key_docs = Vec::new();
    for part in &corpus.parts {
        for keys in &plan.key_sets {
            let mut docs = Vec::new();
            for key in keys.iter() {
                search.check_cancelled()?;
                if corpus.schema.key_kind == Some(key.kind()) {
                    docs.extend(key.with_bytes(|key| part.find(key))?.map(|doc| doc.0));
                }
            }
            docs.sort_unstable();
            docs.dedup();
            key_docs.push(docs);
        }
    }
    Ok(key_docs)
}

fn check_parameter(name: &str, value: f32, max: f32) -> Result<f32> {
    if !(0.0..=max).contains(&value) {
        return Err(Error::invalid(format!(
            "{name} must be from 0 to {max}, and is {value}"
        )));
    }
    // Adding 0 turns negative zero, which in a score would mean "no match", into positive zero.
    Ok(value + 0.0)
}

fn field_weights(corpus: &Corpus<'_>, search: &Search) -> Result<Vec<f32>> {
    let mut weights = Vec::new();
    for (name, weight) in &search.weights {
        weights.resize(corpus.schema.fields.len(), 1.0);
        let weight = check_parameter("a field's weight", *weight, MAX_PARAMETER)?;
        if let Some((field, _)) = corpus.schema.require_field(name, corpus.field_usage)? {
            weights[field as usize] = weight;
        }
    }
    if weights.iter().all(|&weight| weight == 1.0) {
        weights.clear();
    }
    Ok(weights)
}
