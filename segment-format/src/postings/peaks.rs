//! The postings of a list that can have its best score, for lists in which many documents tie.
//!
//! Score bounds are rounded, so they never show that a partition has nothing better than the top-k
//! already has. Where most matches of a word tie, as log lines do, a search would have to read them
//! all. Such a list has *peaks*: for each term frequency, the length of its shortest documents. The
//! exact best score is that of one of the peaks, so a search can stop at the first k keys with it.

use std::collections::HashMap;

use crate::Block;
use crate::varint::{self, Reader};

/// A list with a greater term frequency has no peaks. Its scores are varied enough.
const MAX_TERM_FREQUENCY: usize = 8;
/// With fewer ties than this, reading them all is quick.
const MIN_TIES: u32 = 512;

/// The shortest documents in which a term has a certain frequency.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Peak {
    /// The term's frequency in them.
    pub term_frequency: u32,
    /// Their length.
    pub length: u32,
    /// How many they are.
    pub doc_count: u32,
}

impl Peak {
    /// Whether they are too many to read.
    pub fn has_many_ties(&self) -> bool {
        self.doc_count >= MIN_TIES
    }
}

/// Finds the peaks of one list.
#[derive(Default)]
pub(crate) struct PeakFinder {
    /// By term frequency, from 1.
    peaks: [Option<Peak>; MAX_TERM_FREQUENCY],
    is_too_varied: bool,
}

impl PeakFinder {
    pub fn push(&mut self, block: &Block, length_of: impl Fn(u32) -> u32) {
        if self.is_too_varied {
            return;
        }
        for (&doc, &term_frequency) in block.docs.iter().zip(&*block.counts) {
            let Some(slot) = self
                .peaks
                .get_mut((term_frequency as usize).wrapping_sub(1))
            else {
                self.is_too_varied = true;
                return;
            };
            let length = length_of(doc);
            match slot {
                Some(peak) if peak.length <= length => {
                    peak.doc_count += u32::from(peak.length == length);
                }
                _ => {
                    *slot = Some(Peak {
                        term_frequency,
                        length,
                        doc_count: 1,
                    });
                }
            }
        }
    }

    /// The peaks, or none if the list does not need them.
    pub fn finish(&mut self) -> Vec<Peak> {
        let finder = std::mem::take(self);
        let peaks = finder.peaks.into_iter().flatten();
        if finder.is_too_varied || !peaks.clone().any(|peak| peak.has_many_ties()) {
            return Vec::new();
        }
        peaks.collect()
    }
}

/// The peaks of a segment's lists, by term.
#[derive(Debug, Default)]
pub(crate) struct PeakTable(HashMap<Vec<u8>, Vec<Peak>>);

impl PeakTable {
    /// The peaks of the list of `term`.
    #[inline]
    pub fn get(&self, term: &[u8]) -> &[Peak] {
        self.0.get(term).map_or(&[], Vec::as_slice)
    }

    /// Appends one term's entry of a stored table.
    pub fn encode_entry(term: &[u8], peaks: &[Peak], out: &mut Vec<u8>) {
        varint::put_bytes(out, term);
        varint::put(out, peaks.len() as u64);
        for peak in peaks {
            varint::put(out, peak.term_frequency);
            varint::put(out, peak.length);
            varint::put(out, peak.doc_count);
        }
    }

    pub fn decode(bytes: &[u8]) -> Option<Self> {
        let mut reader = Reader(bytes);
        let mut table = Self::default();
        while !reader.0.is_empty() {
            let peaks = table.0.entry(reader.bytes()?.to_vec()).or_default();
            for _ in 0..reader.u32()? {
                peaks.push(Peak {
                    term_frequency: reader.u32()?,
                    length: reader.u32()?,
                    doc_count: reader.u32()?,
                });
            }
        }
        Some(table)
    }
}
