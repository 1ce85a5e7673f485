//! A Levenshtein automaton: it tells which terms are within a few edits of a word, and which string
//! after a term is the next that could be.
//!
//! An edit adds, drops or changes a character, or swaps two neighbours. That is the restricted
//! Damerau-Levenshtein distance. A state of the automaton is one row of the usual dynamic
//! programming table, of which only a band around the diagonal can be within the limit.
//!
//! Once a term's prefix has used up all edits, only a few *completions* can follow it, which are
//! ends of the word. The rest of the term is compared with those, and the least greater one tells a
//! dictionary scan where to go on.
//!
//! Terms are short, so they are compared as iterators, which avoids calls of `memcmp`.

use crate::limits::TYPO_EDITS;
use crate::search::part::TermAction;
use crate::text::is_marked_term;

/// It sorts after the first byte of every UTF-8 character.
const ABOVE_ALL_CHARS: u8 = 0xff;
const BAND_LEN: usize = 2 * TYPO_EDITS + 1;
/// Stands for every distance beyond the limit.
const TOO_FAR: u8 = TYPO_EDITS as u8 + 1;

/// The automaton after some characters of a term.
#[derive(Clone, Copy)]
struct State {
    /// After `i` characters, cell `c` is their distance from the word's first `i + c - TYPO_EDITS`.
    band: [u8; BAND_LEN],
    least_distance: u8,
    /// `None` at the start.
    last_char: Option<char>,
}

pub(crate) struct FuzzyMatcher<'a> {
    word: String,
    chars: Vec<char>,
    /// Where each character of the word starts, and where the last one ends.
    offsets: Vec<usize>,
    max_edits: u8,
    stem: &'a [u8],
    /// The state after each prefix of the last term. Sorted terms share most of them.
    states: Vec<State>,
    /// Scratch space for a completion.
    swapped: Vec<u8>,
}

impl<'a> FuzzyMatcher<'a> {
    /// `max_edits` is at most [`TYPO_EDITS`]. `stem` matches whatever its distance.
    pub fn new(word: &[u8], max_edits: u32, stem: &'a [u8]) -> Self {
        let word = String::from_utf8_lossy(word).into_owned();
        let chars = Vec::from_iter(word.chars());
        let starts = word.char_indices().map(|(offset, _)| offset);
        let distance_from_nothing = |cell: usize| match cell.checked_sub(TYPO_EDITS) {
            Some(column) if column <= chars.len() => column as u8,
            _ => TOO_FAR,
        };
        let start = State {
            band: std::array::from_fn(distance_from_nothing),
            least_distance: 0,
            last_char: None,
        };
        Self {
            offsets: starts.chain([word.len()]).collect(),
            word,
            chars,
            max_edits: max_edits as u8,
            stem,
            states: vec![start],
            swapped: Vec::new(),
        }
    }

    /// For [`TermAction::Seek`], it appends the target to `target`.
    pub fn action_for(&mut self, term: &[u8], target: &mut Vec<u8>) -> TermAction {
        if term.iter().eq(self.stem) {
            return TermAction::Take;
        }
        let target_start = target.len();
        let action = self.run(term, target);
        let would_skip_stem = action == TermAction::Seek
            && term.iter().lt(self.stem)
            && self.stem.iter().lt(&target[target_start..]);
        if would_skip_stem {
            target.truncate(target_start);
            target.extend_from_slice(self.stem);
        }
        action
    }

    fn run(&mut self, term: &[u8], target: &mut Vec<u8>) -> TermAction {
        let mut depth = 0;
        let mut offset = 0;
        while self.states[depth].least_distance < self.max_edits {
            let Some(&next_byte) = term.get(offset) else {
                let cell = (self.chars.len() + TYPO_EDITS).checked_sub(depth);
                let distance = cell.and_then(|cell| self.states[depth].band.get(cell));
                return self.action_at(distance.copied().unwrap_or(TOO_FAR), depth);
            };
            let Some(character) = first_char(&term[offset..]) else {
                // Marked terms start with bytes that no character starts with.
                if offset == 0 && is_marked_term(term) && next_byte < ABOVE_ALL_CHARS {
                    target.push(ABOVE_ALL_CHARS);
                    return TermAction::Seek;
                }
                return TermAction::Skip;
            };
            let known = self.states.get(depth + 1).and_then(|state| state.last_char);
            if known != Some(character) {
                self.states.truncate(depth + 1);
                self.states.push(self.next_state(character));
            }
            depth += 1;
            offset += character.len_utf8();
        }
        self.complete(depth, term, offset, target)
    }

    /// What to do with a term of `char_count` characters at `distance` from the word.
    fn action_at(&self, distance: u8, char_count: usize) -> TermAction {
        // A word of one or two characters must not match every other word that is as short.
        let keeps_a_character = usize::from(distance) < char_count.max(self.chars.len());
        if distance <= self.max_edits && keeps_a_character {
            TermAction::Take
        } else {
            TermAction::Skip
        }
    }

    /// The word's character that lies `back` places before the column of `cell`, in the row after
    /// `depth` characters.
    #[inline(always)]
    fn char_before(&self, depth: usize, cell: usize, back: usize) -> Option<char> {
        let index = (depth + cell).wrapping_sub(TYPO_EDITS + back);
        self.chars.get(index).copied()
    }

    /// The state that follows the last of `states` with `character`.
    fn next_state(&self, character: char) -> State {
        let depth = self.states.len();
        let above = self.states[depth - 1];
        let mut band = [TOO_FAR; BAND_LEN];
        let mut to_the_left = TOO_FAR;
        for (cell, slot) in band.iter_mut().enumerate() {
            if depth + cell > self.chars.len() + TYPO_EDITS {
                break;
            }
            let own_char = self.char_before(depth, cell, 1);
            let by_changing = above.band[cell] + u8::from(own_char != Some(character));
            let by_adding = above.band.get(cell + 1).map_or(TOO_FAR, |above| above + 1);
            let by_dropping = to_the_left + 1;
            let mut distance = by_changing.min(by_adding).min(by_dropping);
            let is_swap = self.char_before(depth, cell, 2) == Some(character)
                && depth > 1
                && own_char == above.last_char;
            if is_swap {
                distance = distance.min(self.states[depth - 2].band[cell] + 1);
            }
            *slot = distance.min(TOO_FAR);
            to_the_left = *slot;
        }
        State {
            band,
            least_distance: band.into_iter().fold(TOO_FAR, u8::min),
            last_char: Some(character),
        }
    }

    /// Decides about a term whose first `depth` characters, or `offset` bytes, use up all edits.
    fn complete(
        &mut self,
        depth: usize,
        term: &[u8],
        offset: usize,
        target: &mut Vec<u8>,
    ) -> TermAction {
        let (prefix, rest) = term.split_at(offset);
        target.extend_from_slice(prefix);
        let prefix_end = target.len();
        if self.append_completion(depth, rest, target) {
            if target[prefix_end..].iter().ne(rest) {
                return TermAction::Seek;
            }
            let char_count = depth + String::from_utf8_lossy(rest).chars().count();
            return self.action_at(self.max_edits, char_count);
        }

        // No later term with this prefix matches. The next prefix ends in a greater byte.
        let Some(&last_byte) = prefix.last() else {
            return TermAction::Skip;
        };
        let next_byte = last_byte + 1;
        target[prefix_end - 1] = next_byte;
        if next_byte.is_ascii() {
            self.states.truncate(depth);
            self.states.push(self.next_state(next_byte.into()));
            if self.states[depth].least_distance == self.max_edits {
                self.append_completion(depth, &[], target);
            }
        }
        TermAction::Seek
    }

    /// Appends the least completion that is at least `least`, and says whether there is one. The
    /// state after `depth` characters has no edit left.
    #[inline]
    fn append_completion(&mut self, depth: usize, least: &[u8], out: &mut Vec<u8>) -> bool {
        let state = self.states[depth];
        let word = self.word.as_bytes();
        let start = out.len();
        let mut has_found = false;
        let mut consider = |completion: &[u8]| {
            let is_better =
                completion.iter().ge(least) && (!has_found || completion.iter().lt(&out[start..]));
            if is_better {
                out.truncate(start);
                out.extend_from_slice(completion);
                has_found = true;
            }
        };
        for cell in 0..BAND_LEN {
            let column = (depth + cell).wrapping_sub(TYPO_EDITS);
            if state.band[cell] == self.max_edits {
                consider(&word[self.offsets[column]..]);
            }
            // The term's last character may be the first of a swapped pair.
            let may_swap = depth > 0
                && self.states[depth - 1].band[cell] < self.max_edits
                && self.char_before(depth, cell, 0) == state.last_char
                && column > 0;
            if may_swap {
                self.swapped.clear();
                let second_of_pair = self.offsets[column - 1]..self.offsets[column];
                self.swapped.extend_from_slice(&word[second_of_pair]);
                self.swapped
                    .extend_from_slice(&word[self.offsets[column + 1]..]);
                consider(&self.swapped);
            }
        }
        has_found
    }
}

/// `None` unless `bytes` start with a character in UTF-8.
#[inline(always)]
fn first_char(bytes: &[u8]) -> Option<char> {
    match bytes.first() {
        Some(&byte) if byte.is_ascii() => Some(byte.into()),
        _ => {
            let longest_char = &bytes[..bytes.len().min(size_of::<char>())];
            longest_char.utf8_chunks().next()?.valid().chars().next()
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    /// The whole table, as the textbooks have it.
    fn distance(left: &[char], right: &[char]) -> usize {
        let mut table = vec![vec![0; right.len() + 1]; left.len() + 1];
        for row in 0..=left.len() {
            for column in 0..=right.len() {
                if row == 0 || column == 0 {
                    table[row][column] = row + column;
                    continue;
                }
                let change = usize::from(left[row - 1] != right[column - 1]);
                let mut least = table[row - 1][column - 1] + change;
                least = least.min(table[row - 1][column].min(table[row][column - 1]) + 1);
                if row > 1
                    && column > 1
                    && left[row - 1] == right[column - 2]
                    && left[row - 2] == right[column - 1]
                {
                    least = least.min(table[row - 2][column - 2] + 1);
                }
                table[row][column] = least;
            }
        }
        table[left.len()][right.len()]
    }

    #[test]
    fn a_scan_that_seeks_takes_exactly_the_terms_within_the_distance() {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut random_word = || -> String {
            let len = rng.usize(1..8);
            (0..len)
                .map(|_| ['a', 'b', 'c', 'é', '語'][rng.usize(..5)])
                .collect()
        };
        let terms = BTreeSet::from_iter((0..3000).map(|_| random_word()));
        let terms = Vec::from_iter(terms);
        let mut seeks = 0;
        for max_edits in [1, 2].into_iter().cycle().take(120) {
            let word = random_word();
            let stem = random_word();
            let chars = Vec::from_iter(word.chars());
            let is_wanted = |term: &&String| {
                let term_chars = Vec::from_iter(term.chars());
                let distance = distance(&term_chars, &chars);
                **term == stem
                    || (distance <= max_edits && distance < term_chars.len().max(chars.len()))
            };

            let mut matcher = FuzzyMatcher::new(word.as_bytes(), max_edits as u32, stem.as_bytes());
            let mut taken = Vec::new();
            let mut index = 0;
            while let Some(term) = terms.get(index) {
                let mut target = Vec::new();
                index += 1;
                match matcher.action_for(term.as_bytes(), &mut target) {
                    TermAction::Take => taken.push(term),
                    TermAction::Seek => {
                        assert!(*target > *term.as_bytes());
                        index = terms.partition_point(|term| *term.as_bytes() < *target);
                        seeks += 1;
                    }
                    _ => {}
                }
            }
            assert_eq!(
                taken,
                Vec::from_iter(terms.iter().filter(is_wanted)),
                "{word}"
            );
        }
        assert!(seeks > 1000);
    }
}
