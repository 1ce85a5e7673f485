//! Merges the hits of several clauses into one sorted list, without a heap or a comparison.
//!
//! All documents are first marked in a bit window. A document's slot in the sorted list is then the
//! number of set bits before its own, which succinct data structures call its *rank*. So each hit
//! can add its score straight to its slot.

use crate::search::matchers::bits::{WORD_BITS, set_bit, word_index};
use crate::search::scored_docs::ScoredDocs;

/// Appends each distinct document of `gathered` to `union`, in order, with the sum of its scores.
/// The scores are added in the order in which `gathered` has them.
///
/// The documents lie in the bit window that starts at `base`. `bits` and `word_slots` are scratch
/// space, with an element for each word of that window.
#[inline(always)]
pub(super) fn append_union(
    gathered: &ScoredDocs,
    base: u32,
    bits: &mut [u64],
    word_slots: &mut [u32],
    union: &mut ScoredDocs,
) {
    bits.fill(0);
    for &doc in gathered.docs.iter() {
        set_bit(base, doc, bits);
    }

    // A prefix sum gives the slot of each word's first document.
    let old_len = union.docs.len();
    let mut new_len = old_len as u32;
    for (first_slot, word) in word_slots.iter_mut().zip(&*bits) {
        *first_slot = new_len;
        new_len += word.count_ones();
    }

    // Resetting a buffer to a greater length keeps its contents.
    let docs = union.docs.reset(new_len as usize);
    let sums = union.scores.reset(new_len as usize);
    sums[old_len..].fill(0.0);
    for (&doc, score) in gathered.docs.iter().zip(&*gathered.scores) {
        let word = word_index(base, doc);
        // A power of two less 1 has all lower bits set.
        let earlier_docs_mask = (1 << (doc % WORD_BITS)) - 1;
        let slot = (word_slots[word] + (bits[word] & earlier_docs_mask).count_ones()) as usize;
        sums[slot] += score;
        docs[slot] = doc;
    }
}
