//! A batch of documents with their scores, which matchers fill and the top-k collector reads.

use tillite_segment_format::{Buffer, Isa};

use super::scoring::NO_MATCH;

/// Documents in increasing order, and a score for each.
#[derive(Default)]
pub(crate) struct ScoredDocs {
    pub docs: Buffer<u32>,
    pub scores: Buffer<f32>,
}

impl ScoredDocs {
    pub fn clear(&mut self) {
        self.docs.clear();
        self.scores.clear();
    }

    /// Keeps the documents that score at least `min_score`. [`NO_MATCH`] is always dropped.
    #[inline]
    pub fn keep_at_least(&mut self, isa: Isa, min_score: f32) {
        let min_score = if min_score > 0.0 { min_score } else { 0.0 };
        isa.keep_at_least(&mut self.docs, &mut self.scores, min_score);
    }

    /// Keeps the documents that `keep` accepts, given their index, number and score.
    #[inline(always)]
    pub fn retain(&mut self, mut keep: impl FnMut(usize, u32, f32) -> bool) {
        let docs = &mut *self.docs;
        let scores = &mut *self.scores;
        let mut kept = 0;
        // Every document is copied, and the next overwrites it unless it is kept. A branch on
        // `keep` would often be mispredicted.
        for index in 0..docs.len().min(scores.len()) {
            let doc = docs[index];
            let score = scores[index];
            docs[kept] = doc;
            scores[kept] = score;
            kept += usize::from(keep(index, doc, score));
        }
        self.docs.truncate(kept);
        self.scores.truncate(kept);
    }

    /// Keeps only the documents of `subset`, which must all be here.
    pub fn keep_only(&mut self, subset: &[u32]) {
        let mut kept = 0;
        for index in 0..self.docs.len() {
            self.scores[kept] = self.scores[index];
            kept += usize::from(subset.get(kept) == Some(&self.docs[index]));
        }
        self.docs.clear();
        self.docs.append(subset);
        self.scores.truncate(subset.len());
    }

    /// Writes a score for each document of `superset`: the score that it has here, or else
    /// [`NO_MATCH`].
    pub fn scatter(&self, superset: &[u32], scores: &mut [f32]) {
        let mut next = 0;
        for (doc, score) in superset.iter().zip(scores) {
            let is_here = self.docs.get(next) == Some(doc);
            *score = if is_here { self.scores[next] } else { NO_MATCH };
            next += usize::from(is_here);
        }
    }
}
