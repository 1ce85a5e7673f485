//! The best matches by score, over all parts.

use super::ties::rank_ties;
use crate::Result;
use crate::search::build::Ranker;
use crate::search::part::DocAddress;
use crate::search::request::Hit;
use crate::search::searcher::Searcher;
use crate::search::top_k::TopK;

/// A hit whose key has not been read.
#[derive(Clone, Copy)]
pub(crate) struct ScoredAddress<S = f32> {
    pub score: S,
    pub address: DocAddress,
}

impl Searcher<'_> {
    /// The first `k` hits, in the order that the search asks for.
    pub fn first_hits(&self, k: usize) -> Result<Vec<Hit>> {
        if k == 0 {
            return Ok(Vec::new());
        }
        if self.compiled.sort.is_empty() {
            return self.first_by_score(k);
        }
        let sorted = self.first_by_fields(k)?;
        Ok(sorted.into_iter().map(|sorted| sorted.hit).collect())
    }

    /// The `k` best matches, and maybe some that tie with the k-th, in no order. Each part starts
    /// from the threshold that the parts before it reached.
    pub fn top_docs(&self, k: usize) -> Result<Vec<ScoredAddress>> {
        let mut best = Vec::new();
        let mut threshold = 0.0;
        for part in 0..self.corpus.parts.len() {
            let Some(Ranker {
                mut matcher,
                filter,
            }) = self.ranker(part)?
            else {
                continue;
            };
            let scope = self.scope(part);
            let mut top_k = TopK::new(scope, k, threshold, self.rounding_margin, filter)?;
            match matcher.max_score()? {
                Some(max_score) => rank_ties(&mut *matcher, max_score, &mut top_k)?,
                None => matcher.rank(&mut top_k)?,
            }
            best.extend(top_k.finish().into_iter().map(|hit| ScoredAddress {
                score: hit.score,
                address: DocAddress { part, doc: hit.doc },
            }));
            if best.len() >= k && self.corpus.parts.len() > 1 {
                let (_, kth_best, _) = best.select_nth_unstable_by(k - 1, |left, right| {
                    right.score.total_cmp(&left.score)
                });
                threshold = kth_best.score;
                // Ties with the k-th stay, since only their keys can decide between them.
                best.retain(|hit| hit.score >= threshold);
            }
        }
        Ok(best)
    }

    fn first_by_score(&self, k: usize) -> Result<Vec<Hit>> {
        let best = self.top_docs(k)?;
        let mut hits = Vec::with_capacity(best.len());
        let mut key_bytes = Vec::new();
        for ScoredAddress { score, address } in best {
            let key = self.corpus.key(address.part, address.doc, &mut key_bytes)?;
            hits.push(Hit { key, score });
        }
        hits.sort_unstable_by(|left, right| {
            let by_score = right.score.total_cmp(&left.score);
            by_score.then_with(|| left.key.cmp(&right.key))
        });
        hits.truncate(k);
        Ok(hits)
    }
}
