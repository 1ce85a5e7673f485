//! Slop and NEAR, on the positions within one value.

use crate::query::Pattern;

/// Calls `visit` with the position of each word, for each match of `pattern`. `lists` has each word's
/// positions. No occurrence serves a word twice, so there are no more matches than any word has occurrences.
pub(super) fn for_each_sloppy(pattern: &Pattern, lists: &[&[u32]], mut visit: impl FnMut(&[u32])) {
    if lists.iter().any(|list| list.is_empty()) {
        return;
    }
    let words = &pattern.words;
    let same_before: Vec<_> =
        (0..words.len()).map(|i| words[..i].iter().rposition(|w| w.0 == words[i].0)).collect();
    let (mut next, mut positions) = (vec![0; words.len()], vec![0; words.len()]);
    loop {
        // Where the phrase would start according to each word: the least, whose word that is, and the most.
        let (mut least, mut most) = ((i64::MAX, 0), i64::MIN);
        for word in 0..words.len() {
            next[word] = same_before[word].map_or(0, |same| next[same] + 1).max(next[word]);
            let Some(&position) = lists[word].get(next[word]) else { return };
            positions[word] = position;
            let start = i64::from(position) - i64::from(words[word].1);
            (least, most) = (least.min((start, word)), most.max(start));
        }
        if most - least.0 <= pattern.slop.into() {
            visit(&positions);
            next.iter_mut().for_each(|next| *next += 1);
        } else {
            next[least.1] += 1;
        }
    }
}

/// Calls `visit` with a start of each phrase, for groups that lie within `distance`, for as long as it
/// returns true. Says whether there was a group.
pub(super) fn for_each_near(
    starts: &[&[u32]],
    lengths: &[u32],
    distance: u32,
    mut visit: impl FnMut(&[u32]) -> bool,
) -> bool {
    let Some(mut group) = starts.iter().map(|starts| starts.first().copied()).collect::<Option<Vec<_>>>()
    else {
        return false;
    };
    let (mut next, mut found) = (vec![1; starts.len()], false);
    loop {
        let last = group.iter().fold(0, |last, &start| start.max(last));
        let is_behind = |&i: &usize| (last - group[i]).saturating_sub(lengths[i]) > distance;
        let behind = (0..group.len()).find(is_behind);
        if behind.is_none() {
            found = true;
            if !visit(&group) {
                return true;
            }
        }
        let soonest =
            || (0..group.len()).filter_map(|i| Some((*starts[i].get(next[i])?, i))).min().map(|(_, i)| i);
        let Some((phrase, &start)) = behind.or_else(soonest).and_then(|i| Some((i, starts[i].get(next[i])?)))
        else {
            return found;
        };
        group[phrase] = start;
        next[phrase] += 1;
    }
}
