//! The three ways to count matches: as documents, as runs, and as bits.

use tillite_segment_format::Buffer;

use super::bits::{WINDOW_WORDS, clip_bits};
use super::{Children, Matcher, Scope};
use crate::Result;

/// Counts the live matches that none of `unless` has.
pub(crate) fn count_collected(
    matcher: &mut (impl Matcher + ?Sized),
    scope: Scope<'_>,
    unless: &mut Children<'_>,
) -> Result<u32> {
    if let Some(runs) = matcher.run_count() {
        return count_runs(matcher, runs, scope, unless);
    }
    let (mut docs, mut from, mut count) = (Buffer::default(), 0, 0);
    while let Some(end) = matcher.window_end(from)? {
        scope.search.check_cancelled()?;
        matcher.collect(from..end, &mut docs)?;
        unless
            .iter_mut()
            .try_for_each(|other| other.retain(&mut docs, false))?;
        scope.part.deletes().keep_live(&mut docs);
        (from, count) = (end, count + docs.len() as u32);
    }
    Ok(count)
}

/// The same by runs, of which there are about `run_count`.
fn count_runs(
    matcher: &mut (impl Matcher + ?Sized),
    run_count: u32,
    scope: Scope<'_>,
    unless: &mut Children<'_>,
) -> Result<u32> {
    const BATCH_RUNS: u64 = 256;
    // A list without runs expands them, so a batch is bounded in documents too.
    const BATCH_DOCS: u64 = 1 << 16;
    let (docs, mut runs, mut count) = (scope.part.doc_count(), Buffer::default(), 0);
    let batches = u64::from(run_count)
        .div_ceil(BATCH_RUNS)
        .max(matcher.cost().div_ceil(BATCH_DOCS));
    let width = u64::from(docs)
        .div_ceil(batches.max(1))
        .clamp(1, 64 * BATCH_DOCS) as u32;
    for from in (0..docs).step_by(width as usize) {
        scope.search.check_cancelled()?;
        matcher.collect_runs(from..from + width, &mut runs)?;
        unless
            .iter_mut()
            .skip(1)
            .try_for_each(|other| other.retain_runs(&mut runs, false))?;
        count += scope.part.deletes().count_live(&runs);
        // What the last one asked has is only counted, and need not be cut out.
        if let Some(last) = unless.first_mut() {
            last.retain_runs(&mut runs, true)?;
            count -= scope.part.deletes().count_live(&runs);
        }
    }
    Ok(count)
}

pub(crate) fn count_marked(matcher: &mut (impl Matcher + ?Sized), scope: Scope<'_>) -> Result<u32> {
    let (docs, mut window, mut count) = (scope.part.doc_count(), [0; WINDOW_WORDS], 0);
    for base in (0..docs).step_by(WINDOW_WORDS * 64) {
        scope.search.check_cancelled()?;
        let bits = &mut window[..WINDOW_WORDS.min((docs - base).div_ceil(64) as usize)];
        bits.fill(0);
        matcher.mark(base, bits)?;
        clip_bits(base, base..docs, bits);
        scope.part.deletes().clear_bits(base, bits);
        count += scope.isa.run(
            #[inline(always)]
            || bits.iter().map(|word| word.count_ones()).sum::<u32>(),
        );
    }
    Ok(count)
}
