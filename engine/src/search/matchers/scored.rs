//! A batch of hits.

use tillite_segment_format::{Buffer, Isa};

use crate::search::scoring::NO_MATCH;

/// Increasing documents, each with a score.
#[derive(Default)]
pub(crate) struct Scored {
    pub docs: Buffer<u32>,
    pub scores: Buffer<f32>,
}

impl Scored {
    pub fn clear(&mut self) {
        self.docs.clear();
        self.scores.clear();
    }

    /// Keeps the matches that score at least `least`.
    #[inline]
    pub fn keep_at_least(&mut self, isa: Isa, least: f32) {
        isa.keep_at_least(
            &mut self.docs,
            &mut self.scores,
            if least > 0.0 { least } else { 0.0 },
        );
    }

    /// Keeps the documents that `keep` accepts, given their index, number and score. It does not branch on them.
    #[inline(always)]
    pub fn retain(&mut self, mut keep: impl FnMut(usize, u32, f32) -> bool) {
        let (docs, scores) = (&mut *self.docs, &mut *self.scores);
        let mut kept = 0;
        for index in 0..docs.len().min(scores.len()) {
            let score = scores[index];
            (docs[kept], scores[kept]) = (docs[index], score);
            kept += usize::from(keep(index, docs[kept], score));
        }
        self.docs.truncate(kept);
        self.scores.truncate(kept);
    }

    /// Keeps the documents that `subset` has.
    pub(crate) fn keep_only(&mut self, subset: &[u32]) {
        let mut kept = 0;
        for index in 0..self.docs.len() {
            self.scores[kept] = self.scores[index];
            kept += usize::from(subset.get(kept) == Some(&self.docs[index]));
        }
        self.docs.clear();
        self.docs.append(subset);
        self.scores.truncate(subset.len());
    }

    /// Writes the score of each of `docs`, which include these documents, and [`NO_MATCH`] for the others.
    pub(crate) fn spread(&self, docs: &[u32], scores: &mut [f32]) {
        let mut next = 0;
        for (doc, score) in docs.iter().zip(scores) {
            let is_here = self.docs.get(next) == Some(doc);
            *score = if is_here { self.scores[next] } else { NO_MATCH };
            next += usize::from(is_here);
        }
    }
}
