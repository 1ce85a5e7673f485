//! A filter for typos. A term's *signature* has its length and its letters in 32 bits, and shows
//! for most terms that they are not within a few edits of a word.
//!
//! An edit adds at most one letter that the word lacked, and takes at most one away. An edit that
//! makes the word longer takes none away, and one that makes it shorter adds none.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicU32, Ordering};

use tillite_segment_format::{Isa, SegmentReader};

use crate::Result;
use crate::search::Nearby;
use crate::text::is_marked_term;

/// Building a segment's signatures costs about as much as this many walks of the automaton.
const WALKS_BEFORE_BUILDING: u32 = 3;
/// This keeps a segment's signatures within 16 MiB.
const MAX_TERMS: usize = 4 << 20;

/// Bits 25 to 0 stand for classes of characters, of which each ASCII letter is in another.
const CLASS_COUNT: u32 = 26;
const CLASS_BITS: u32 = (1 << CLASS_COUNT) - 1;
/// The bits above have the number of characters, up to this.
const MAX_LEN: u32 = u32::MAX >> CLASS_COUNT;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Signature(u32);

impl Signature {
    fn of(word: &[u8]) -> Self {
        let mut classes = 0;
        let mut len = 0;
        let mut add = |character: u32| {
            classes |= 1 << (character % CLASS_COUNT);
            len += 1;
        };
        if word.is_ascii() {
            word.iter().for_each(|&byte| add(byte.into()));
        } else {
            let text = String::from_utf8_lossy(word);
            text.chars().for_each(|character| add(character.into()));
        }
        Self(len.min(MAX_LEN) << CLASS_COUNT | classes)
    }

    /// Whether the two words may be within `max_edits`, which is at most 2. It has no branch, so a
    /// loop over it vectorizes.
    #[inline(always)]
    fn may_be_within(self, other: Self, max_edits: u32) -> bool {
        let max_edits = max_edits as i32;
        let growth = (other.0 >> CLASS_COUNT) as i32 - (self.0 >> CLASS_COUNT) as i32;
        let added = other.0 & !self.0 & CLASS_BITS;
        let removed = self.0 & !other.0 & CLASS_BITS;
        (count_up_to_three(added) <= max_edits + growth.min(0))
            & (count_up_to_three(removed) <= max_edits - growth.max(0))
    }
}

/// The signatures of the terms in a segment's shared lists, by ordinal. They are built once typos
/// have been searched for a few times.
#[derive(Default)]
pub(crate) struct TermSignatures {
    walk_count: AtomicU32,
    /// It holds `None` if there are too many terms.
    signatures: OnceLock<Option<Vec<Signature>>>,
}

impl TermSignatures {
    /// The ordinals of the terms that may be `nearby`, ascending. With `None`, the caller is to
    /// walk the dictionary.
    pub fn candidates(
        &self,
        reader: SegmentReader<'_>,
        nearby: Nearby<'_>,
    ) -> Result<Option<Vec<u32>>> {
        if self.signatures.get().is_none() {
            if self.walk_count.fetch_add(1, Ordering::Relaxed) < WALKS_BEFORE_BUILDING {
                return Ok(None);
            }
            let built = build(reader)?;
            self.signatures.get_or_init(|| built);
        }
        let signatures = self.signatures.get().and_then(Option::as_deref);
        Ok(signatures.map(|signatures| candidates_among(signatures, nearby)))
    }
}

fn build(reader: SegmentReader<'_>) -> Result<Option<Vec<Signature>>> {
    let mut signatures = Vec::new();
    let mut terms = reader.terms_from(&[])?;
    while terms.advance()? && !is_marked_term(terms.term()) {
        if signatures.len() == MAX_TERMS {
            return Ok(None);
        }
        signatures.push(Signature::of(terms.term()));
    }
    signatures.shrink_to_fit();
    Ok(Some(signatures))
}

fn candidates_among(signatures: &[Signature], nearby: Nearby<'_>) -> Vec<u32> {
    const GROUP_LEN: usize = u32::BITS as usize;
    let word = Signature::of(nearby.word);
    let stem = Signature::of(nearby.stem);
    let mut ordinals = Vec::new();
    Isa::best().run(
        #[inline(always)]
        || {
            for (group_index, group) in signatures.chunks(GROUP_LEN).enumerate() {
                let mut passed = 0u32;
                for (index, &term) in group.iter().enumerate() {
                    let passes = word.may_be_within(term, nearby.max_edits) | (term == stem);
                    passed |= u32::from(passes) << index;
                }
                while passed != 0 {
                    ordinals.push((group_index * GROUP_LEN) as u32 + passed.trailing_zeros());
                    passed &= passed - 1;
                }
            }
        },
    );
    ordinals
}

/// The number of set bits, or 3 if there are more. AVX2 has no instruction that counts bits.
#[inline(always)]
fn count_up_to_three(bits: u32) -> i32 {
    let without_lowest = |bits: u32| bits & bits.wrapping_sub(1);
    let after_one = without_lowest(bits);
    let after_two = without_lowest(after_one);
    i32::from(bits != 0) + i32::from(after_one != 0) + i32::from(after_two != 0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_edited_word_passes_and_few_others_do() {
        let alphabet = Vec::from_iter(('a'..='z').chain(['é', '語', '7']));
        let mut rng = fastrand::Rng::with_seed(1);
        let random_char = |rng: &mut fastrand::Rng| alphabet[rng.usize(..alphabet.len())];
        let signature = |chars: &[char]| Signature::of(String::from_iter(chars).as_bytes());
        let mut previous = signature(&[]);
        let mut strangers_passed = 0;
        for _ in 0..5000 {
            let max_len = if rng.bool() { 12 } else { 70 };
            let len = rng.usize(3..max_len);
            let mut chars = Vec::from_iter((0..len).map(|_| random_char(&mut rng)));
            let word = signature(&chars);
            for edit_count in 1..=2 {
                let at = rng.usize(1..chars.len());
                match rng.u8(..4) {
                    0 => chars.insert(at, random_char(&mut rng)),
                    1 => _ = chars.remove(at),
                    2 => chars[at] = random_char(&mut rng),
                    _ => chars.swap(at - 1, at),
                }
                assert!(word.may_be_within(signature(&chars), edit_count));
            }
            strangers_passed += u32::from(word.may_be_within(previous, 2));
            previous = word;
        }
        assert!(strangers_passed < 100, "{strangers_passed}");
    }
}
