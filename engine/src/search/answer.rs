//! A page of hits, with all else that a search asks for.

use super::aggregations::Aggregations;
use super::compiled::CompiledSearch;
use super::cursor::{Cursor, Place};
use super::part::Corpus;
use super::request::Hit;
use super::searcher::Searcher;
use crate::Result;

/// What [`Snapshot::answer`](crate::Snapshot::answer) finds.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Answer {
    /// The hits, as [`Snapshot::search`](crate::Snapshot::search) gives them.
    pub hits: Vec<Hit>,
    /// Where the next page starts. `None` unless this page is full.
    pub next: Option<Cursor>,
    /// The total, facets, histograms and summaries. They are of all matches, whatever the page.
    pub aggregations: Aggregations,
}

impl Answer {
    pub(crate) fn find(corpus: &Corpus<'_>, compiled: &CompiledSearch) -> Result<Self> {
        let search = &compiled.search;
        let mut answer = Self {
            hits: Vec::new(),
            next: None,
            aggregations: Aggregations::default(),
        };
        if search.limit == 0 {
            answer.aggregations = Searcher::unscored(corpus, compiled)?.aggregate()?;
            return Ok(answer);
        }
        // Aggregations need every match but no score, and hits need scores but few matches. Two
        // passes are much quicker than one that scores every match.
        let searcher = Searcher::scored(corpus, compiled)?;
        let k = compiled.hits_needed();
        let mut last_values = None;
        if compiled.sort.is_empty() {
            answer.hits = searcher.first_hits(k)?;
        } else {
            for sorted in searcher.first_by_fields(k)? {
                answer.hits.push(sorted.hit);
                last_values = Some(sorted.values);
            }
        }
        answer.next = answer.hits.get(k - 1).map(|last| Cursor {
            place: last_values.map_or(Place::Score(last.score), Place::Values),
            key: last.key.clone(),
        });
        answer
            .hits
            .drain(..compiled.offset().min(answer.hits.len()));
        if search.wants_total || !search.aggregations.is_empty() {
            answer.aggregations = searcher.without_scores().aggregate()?;
        }
        Ok(answer)
    }
}
