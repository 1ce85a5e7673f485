//! Lists live matches, and counts them in three ways: as documents, as runs, and as bits.

use tillite_segment_format::Buffer;

use super::bits::{WINDOW_DOCS, WINDOW_WORDS, WORD_BITS, clip_bits};
use super::matcher::{Children, Keep, Matcher};
use crate::Result;
use crate::search::scope::Scope;

/// About how many runs are counted at a time.
const BATCH_RUNS: u64 = 256;
/// A list that is not coded as runs has to expand them, so a batch is limited in matches too.
const BATCH_MATCHES: u64 = 1 << 16;
/// The widest range of documents that one batch of runs covers.
const MAX_BATCH_WIDTH: u64 = 64 * BATCH_MATCHES;

/// Live matches are listed from bit windows of this many words, so that they fit the first-level
/// cache.
const LISTED_WORDS: usize = 64;

/// Calls `visit` with the live matches, a window at a time and in order.
pub(crate) fn for_each_live_window(
    matcher: &mut dyn Matcher,
    scope: Scope<'_>,
    mut visit: impl FnMut(&[u32]) -> Result<()>,
) -> Result<()> {
    let mut docs = Buffer::default();
    if matcher.is_dense() {
        // As bits, deleted documents are dropped 64 at a time.
        return for_each_marked_window(matcher, scope, |base, bits| {
            let bases = (base..).step_by(LISTED_WORDS * WORD_BITS as usize);
            for (base, bits) in bases.zip(bits.chunks(LISTED_WORDS)) {
                docs.clear();
                scope.isa.list_bits(base, bits, &mut docs);
                visit(&docs)?;
            }
            Ok(())
        });
    }
    let mut from = 0;
    while let Some(end) = matcher.window_end(from)? {
        scope.search.check_cancelled()?;
        matcher.collect(from..end, &mut docs)?;
        scope.part.deletes().keep_live(&mut docs);
        visit(&docs)?;
        from = end;
    }
    Ok(())
}

/// Implements [`Matcher::count`] for a matcher that knows no shortcut.
pub(super) fn count_by_visiting(matcher: &mut impl Matcher, scope: Scope<'_>) -> Result<u32> {
    if matcher.is_dense() {
        count_marked(matcher, scope)
    } else {
        count_collected(matcher, scope, &mut [])
    }
}

/// Lists the live matches, and counts those that match none of `excluded`.
pub(super) fn count_collected(
    matcher: &mut (impl Matcher + ?Sized),
    scope: Scope<'_>,
    excluded: &mut Children<'_>,
) -> Result<u32> {
    if let Some(run_count) = matcher.run_count() {
        return count_runs(matcher, run_count, scope, excluded);
    }
    let mut docs = Buffer::default();
    let mut from = 0;
    let mut count = 0;
    while let Some(end) = matcher.window_end(from)? {
        scope.search.check_cancelled()?;
        matcher.collect(from..end, &mut docs)?;
        for other in excluded.iter_mut() {
            other.retain(&mut docs, Keep::NonMatches)?;
        }
        scope.part.deletes().keep_live(&mut docs);
        count += docs.len() as u32;
        from = end;
    }
    Ok(count)
}

/// Does the work of [`count_collected`] for matches that make about `run_count` runs.
fn count_runs(
    matcher: &mut (impl Matcher + ?Sized),
    run_count: u32,
    scope: Scope<'_>,
    excluded: &mut Children<'_>,
) -> Result<u32> {
    let doc_count = scope.part.doc_count();
    let batches_by_runs = u64::from(run_count).div_ceil(BATCH_RUNS);
    let batches_by_matches = matcher.cost().div_ceil(BATCH_MATCHES);
    let batches = batches_by_runs.max(batches_by_matches).max(1);
    let width = u64::from(doc_count)
        .div_ceil(batches)
        .clamp(1, MAX_BATCH_WIDTH) as u32;

    let mut runs = Buffer::default();
    let mut count = 0;
    for from in (0..doc_count).step_by(width as usize) {
        scope.search.check_cancelled()?;
        matcher.collect_runs(from..from + width, &mut runs)?;
        for other in excluded.iter_mut().skip(1) {
            other.retain_runs(&mut runs, Keep::NonMatches)?;
        }
        count += scope.part.deletes().count_live(&runs);
        // The first excluded clause is asked last. Its matches need not be cut out of the runs:
        // it is enough to subtract their number.
        if let Some(first) = excluded.first_mut() {
            first.retain_runs(&mut runs, Keep::Matches)?;
            count -= scope.part.deletes().count_live(&runs);
        }
    }
    Ok(count)
}

/// Marks the matches in bit windows, and counts the bits of the live documents.
pub(super) fn count_marked(matcher: &mut impl Matcher, scope: Scope<'_>) -> Result<u32> {
    let mut count = 0;
    for_each_marked_window(matcher, scope, |_, bits| {
        count += scope.isa.run(
            #[inline(always)]
            || bits.iter().map(|word| word.count_ones()).sum::<u32>(),
        );
        Ok(())
    })?;
    Ok(count)
}

/// Calls `visit` with each bit window's base, and its bits of the live matches.
#[inline(always)]
fn for_each_marked_window(
    matcher: &mut (impl Matcher + ?Sized),
    scope: Scope<'_>,
    mut visit: impl FnMut(u32, &[u64]) -> Result<()>,
) -> Result<()> {
    let doc_count = scope.part.doc_count();
    let mut window = [0; WINDOW_WORDS];
    for base in (0..doc_count).step_by(WINDOW_DOCS as usize) {
        scope.search.check_cancelled()?;
        let words_left = (doc_count - base).div_ceil(WORD_BITS) as usize;
        let bits = &mut window[..WINDOW_WORDS.min(words_left)];
        bits.fill(0);
        matcher.mark(base, bits)?;
        clip_bits(base, base..doc_count, bits);
        scope.part.deletes().clear_bits(base, bits);
        visit(base, bits)?;
    }
    Ok(())
}
