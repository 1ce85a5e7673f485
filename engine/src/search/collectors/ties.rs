//! The top-k of a query whose best score is known, and is shared by many matches.
//!
//! Ties go to the smaller key. So the matches are visited in key order, and the first k that have
//! the best score are the result. If there are fewer, all matches are ranked as usual.

use super::probing::probe_budget;
use crate::Result;
use crate::search::matchers::Matcher;
use crate::search::scored_docs::ScoredDocs;
use crate::search::top_k::TopK;

/// The first batch of probes. Each later one is twice as large, up to the maximum.
const MIN_PROBES: u32 = 32;
const MAX_PROBES: u32 = 4096;

pub(super) fn rank_ties(
    matcher: &mut dyn Matcher,
    max_score: f32,
    top_k: &mut TopK<'_>,
) -> Result<()> {
    if max_score < top_k.min_score() {
        return Ok(());
    }
    if top_k
        .page_start()
        .is_some_and(|start| start.score < max_score)
    {
        return matcher.rank(top_k);
    }
    if top_k.is_in_key_order() {
        return rank_until_full(matcher, max_score, top_k);
    }
    match probe_for_ties(matcher, max_score, top_k)? {
        Some(mut ties) => top_k.offer(&mut ties),
        None => matcher.rank(top_k),
    }
}

/// The number of keys below the cursor's key, or 0 unless the cursor's score is `max_score`.
/// Earlier pages have returned every match among those keys that scores `max_score`.
fn ranks_before_page(max_score: f32, top_k: &TopK<'_>) -> Result<u32> {
    match top_k.page_start() {
        Some(start) if start.score == max_score => {
            let part = top_k.scope().part;
            start.key.with_bytes(|key| part.count_below(key))
        }
        _ => Ok(0),
    }
}

/// For a part whose documents are numbered in key order.
fn rank_until_full(matcher: &mut dyn Matcher, max_score: f32, top_k: &mut TopK<'_>) -> Result<()> {
    // A document whose key is before the cursor may still belong on this page, with a lower score.
    // If `max_score` is 0, no score is lower, so those documents can be skipped.
    let mut from = 0;
    if max_score == 0.0 {
        from = ranks_before_page(max_score, top_k)?;
    }
    let mut hits = ScoredDocs::default();
    while !top_k.has_k_with(max_score)
        && let Some(end) = matcher.window_end(from)?
    {
        matcher.collect_competitive(from..end, top_k.min_score(), &mut hits)?;
        top_k.offer(&mut hits)?;
        from = end;
    }
    Ok(())
}

/// At least k hits that have `max_score` and the least keys. `None` if they are not found quickly.
fn probe_for_ties(
    matcher: &mut dyn Matcher,
    max_score: f32,
    top_k: &TopK<'_>,
) -> Result<Option<ScoredDocs>> {
    let scope = top_k.scope();
    let part = scope.part;
    let budget = probe_budget(part, matcher, top_k.k());
    // Ranking a shard's matches once takes less time than sorting its keys.
    if budget == 0 || !part.has_stored_ranking() {
        return Ok(None);
    }
    let Some(ranking) = part.ranking()? else {
        return Ok(None);
    };
    let mut from = ranks_before_page(max_score, top_k)?;
    let last_end = (u64::from(from) + budget).min(part.doc_count().into()) as u32;
    let mut width = MIN_PROBES;
    let mut ties = ScoredDocs::default();
    let mut probed = ScoredDocs::default();
    while ties.docs.len() < top_k.k() {
        if from >= last_end {
            return Ok(None);
        }
        scope.search.check_cancelled()?;
        let end = last_end.min(from + width);
        ranking.live_docs(part, from..end, &mut probed.docs)?;
        matcher.score(&probed.docs, probed.scores.reset(probed.docs.len()))?;
        probed.keep_at_least(scope.isa, max_score);
        top_k.drop_earlier_pages(&mut probed);
        ties.docs.append(&probed.docs);
        ties.scores.append(&probed.scores);
        from = end;
        width = MAX_PROBES.min(2 * width);
    }
    Ok(Some(ties))
}
