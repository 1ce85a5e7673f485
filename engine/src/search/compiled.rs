//! Checks a search, and fits it to one snapshot.

use std::sync::Arc;

use tillite_segment_format::Decoded;

use super::expansion::Expander;
use super::part::Corpus;
use super::request::Search;
use crate::query::{Lookup, Plan, Word, resolve};
use crate::{Error, Result};

pub(crate) const MAX_PARAMETER: f32 = 1e6;

/// A search that is fitted to one snapshot. It borrows nothing, so it can be kept between runs.
pub(crate) struct CompiledSearch {
    pub(crate) search: Search,
    pub(crate) plan: Plan,
    /// The weight of each field, or nothing if all are 1.
    pub(crate) weights: Vec<f32>,
    /// For each part, the postings of each word that is a prefix or a typo.
    pub(crate) expansions: Vec<Arc<Decoded>>,
}

impl CompiledSearch {
    pub fn new(corpus: &Corpus<'_>, search: Search) -> Result<Self> {
        let check = |name: &str, value: f32, most: f32| match (0.0..=most).contains(&value) {
            true => Ok(value + 0.0),
            false => Err(Error::invalid(format!(
                "{name} must be from 0 to {most}, and is {value}"
            ))),
        };
        let mut search = search;
        (search.k1, search.b) = (
            check("k1", search.k1, MAX_PARAMETER)?,
            check("b", search.b, 1.0)?,
        );
        let mut weights = Vec::new();
        for (name, weight) in &search.weights {
            weights.resize(corpus.schema.fields.len(), 1.0);
            let weight = check("a field's weight", *weight, MAX_PARAMETER)?;
            corpus
                .schema
                .require_field(name, corpus.field_usage)?
                .inspect(|&(field, _)| weights[field as usize] = weight);
        }
        if weights.iter().all(|&weight| weight == 1.0) {
            weights.clear();
        }
        let plan = resolve(
            &search.query,
            corpus.schema,
            corpus.field_usage,
            &**corpus.analyzer,
            !weights.is_empty(),
        )?;
        Ok(Self {
            expansions: Self::expand(corpus, &search, &plan.words)?,
            search,
            plan,
            weights,
        })
    }

    pub(crate) fn expand(
        corpus: &Corpus<'_>,
        search: &Search,
        words: &[Word],
    ) -> Result<Vec<Arc<Decoded>>> {
        let (mut expander, mut expansions) = (Expander::new(search), Vec::new());
        for &part in &corpus.parts {
            for word in words
                .iter()
                .filter(|word| !matches!(word.lookup, Lookup::Term(_)))
            {
                expansions.push(Arc::new(expander.expand(part, word)?));
            }
        }
        Ok(expansions)
    }

    pub fn offset(&self) -> usize {
        self.search.offset
    }

    /// How many hits the offset and limit reach.
    pub fn hits_needed(&self) -> usize {
        self.search.offset.saturating_add(self.search.limit)
    }
}
