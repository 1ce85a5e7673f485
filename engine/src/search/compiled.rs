//! Checks a search, and fits it to one snapshot.

use std::sync::Arc;

use tillite_segment_format::Decoded;

use super::expansion::Expander;
use super::part::Corpus;
use super::request::Search;
use crate::query::{Plan, Word, resolve};
use crate::{Error, Result};

/// The greatest k1, and the greatest weight of a field.
pub(crate) const MAX_PARAMETER: f32 = 1e6;

/// A search that is fitted to one snapshot. It borrows nothing, so it can be kept and run again.
pub(crate) struct CompiledSearch {
    pub(crate) search: Search,
    pub(crate) plan: Plan,
    /// The weight of each field. Empty if all are 1.
    pub(crate) field_weights: Vec<f32>,
    /// The united postings of each prefix or fuzzy word, for one part after another.
    pub(crate) expansions: Vec<Arc<Decoded>>,
}

impl CompiledSearch {
    pub fn new(corpus: &Corpus<'_>, mut search: Search) -> Result<Self> {
        search.k1 = check_parameter("k1", search.k1, MAX_PARAMETER)?;
        search.b = check_parameter("b", search.b, 1.0)?;
        let field_weights = field_weights(corpus, &search)?;
        let is_weighted = !field_weights.is_empty();
        let plan = resolve(
            &search.query,
            corpus.schema,
            corpus.field_usage,
            &**corpus.analyzer,
            is_weighted,
        )?;
        let expansions = Self::expand(corpus, &search, &plan.words)?;
        Ok(Self {
            search,
            plan,
            field_weights,
            expansions,
        })
    }

    /// Works out [`Self::expansions`] for `words`.
    pub(crate) fn expand(
        corpus: &Corpus<'_>,
        search: &Search,
        words: &[Word],
    ) -> Result<Vec<Arc<Decoded>>> {
        let mut expander = Expander::new(search);
        let mut expansions = Vec::new();
        for &part in &corpus.parts {
            for word in words {
                if word.lookup.is_expanded() {
                    expansions.push(Arc::new(expander.expand(part, word)?));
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
