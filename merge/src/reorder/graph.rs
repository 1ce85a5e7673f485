//! Some documents and the terms that they share: the bipartite graph that BP splits.

use super::lists::Lists;

/// What a document costs in a round, beside its postings.
const VISITS_PER_DOC: usize = 4;

/// A forward index, in compressed sparse row form. Each split numbers the terms afresh, which keeps
/// the tables that are indexed by term small enough for the CPU's cache.
pub(super) struct Graph {
    /// Where its documents go in the new order.
    pub first_place: usize,
    /// The documents' numbers in the chunk. Within the graph, they go by their indexes in this
    /// list.
    pub docs: Vec<u32>,
    /// The terms of all documents, one document after another.
    pub terms: Vec<u32>,
    /// Where each document's terms start, and then where the last one's end.
    pub starts: Vec<u32>,
    pub term_count: usize,
}

impl Graph {
    /// Turns posting lists into lists of terms, by a counting sort.
    pub fn new(lists: &Lists, docs: usize) -> Self {
        // Document d is counted at d + 2. After the prefix sum, entry d + 1 is where its terms
        // start, and serves as its write cursor. Once they are written, that entry has become the
        // start of document d + 1, as it should be.
        let mut starts = vec![0; docs + 2];
        for &doc in &lists.docs {
            starts[doc as usize + 2] += 1;
        }
        for index in 2..starts.len() {
            starts[index] += starts[index - 1];
        }
        let mut terms = vec![0; lists.docs.len()];
        for (term, list) in (0..).zip(lists.iter()) {
            for &doc in list {
                let cursor = &mut starts[doc as usize + 1];
                terms[*cursor as usize] = term;
                *cursor += 1;
            }
        }
        starts.pop();
        Self {
            first_place: 0,
            docs: (0..docs as u32).collect(),
            terms,
            starts,
            term_count: lists.ends.len(),
        }
    }

    #[inline(always)]
    pub fn terms_of(&self, index: usize) -> &[u32] {
        &self.terms[self.starts[index] as usize..self.starts[index + 1] as usize]
    }

    pub fn visits_per_round(&self) -> u64 {
        (self.terms.len() + VISITS_PER_DOC * self.docs.len()) as u64
    }
}
