//! One bisection of a graph.
//!
//! It starts from a cut in the middle, and improves that in rounds. A round gives each document a
//! *bias*: the bits that its postings would save in the right half, compared to the left half. The
//! documents below the median bias then form the left half, and the others the right half.

use super::estimator::Gains;
use super::graph::Graph;

const MAX_ROUNDS: u32 = 20;
/// A cooled bisection ends once a round moves no more than one in so many documents.
const SETTLED_DIVISOR: usize = 30;
/// The new number of a term that a subgraph leaves out.
const DROPPED: u32 = u32::MAX;

/// As a number, it indexes the arrays that have an entry for each half.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Side {
    Left = 0,
    Right = 1,
}

impl Side {
    /// The side of the document at `place`, if the left half has `left_docs`.
    fn at(place: usize, left_docs: usize) -> Self {
        if place < left_docs {
            Self::Left
        } else {
            Self::Right
        }
    }

    fn other(self) -> Self {
        match self {
            Self::Left => Self::Right,
            Self::Right => Self::Left,
        }
    }
}

/// A document in one integer that sorts by bias. Ties go by side, so that they move nothing.
///
/// Bits 63 to 32 are the bias, bit 31 is the side, and bits 30 to 0 are the document's index.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct RankedDoc(u64);

impl RankedDoc {
    const SIDE_SHIFT: u32 = 31;

    #[inline(always)]
    fn new(bias: f32, side: Side, index: usize) -> Self {
        let bias_bits = u64::from(sortable_bits(bias)) << u32::BITS;
        Self(bias_bits | (side as u64) << Self::SIDE_SHIFT | index as u64)
    }

    fn side(self) -> Side {
        if self.0 >> Self::SIDE_SHIFT & 1 == 0 {
            Side::Left
        } else {
            Side::Right
        }
    }

    fn index(self) -> usize {
        (self.0 & ((1 << Self::SIDE_SHIFT) - 1)) as usize
    }
}

/// An integer that compares as `value` does. A positive float gets its sign bit set. A negative one
/// gets all its bits inverted, since a greater magnitude makes it less.
#[inline(always)]
fn sortable_bits(value: f32) -> u32 {
    const SIGN: u32 = 1 << 31;
    // Adding zero turns -0 into 0.
    let bits = (value + 0.0).to_bits();
    let ones_if_negative = (bits as i32 >> 31) as u32;
    bits ^ (ones_if_negative | SIGN)
}

/// A number from 0 to 2 that looks random, but depends only on the document and the round. It is a
/// multiplicative hash, of which the top 24 bits are kept.
#[inline(always)]
fn jitter(doc: u32, round: u32) -> f32 {
    const ROUND_MULTIPLIER: u32 = 0x85eb_ca6b;
    const GOLDEN_RATIO: u32 = 0x9e37_79b9;
    let hash = (doc ^ round.wrapping_mul(ROUND_MULTIPLIER)).wrapping_mul(GOLDEN_RATIO);
    (hash >> 8) as f32 / (1 << 23) as f32
}

/// A bisection in progress. Its buffers serve one graph after another.
#[derive(Default)]
pub(super) struct Halves {
    finished_rounds: u32,
    /// For each document.
    sides: Vec<Side>,
    /// For each term, its document frequency in each half.
    doc_frequencies: Vec<[u32; 2]>,
    /// For each half and term, what the term adds to the bias of a document in that half.
    term_biases: [Vec<f32>; 2],
    ranking: Vec<RankedDoc>,
    /// For each term, its number in the subgraph that is being made.
    new_term_numbers: Vec<u32>,
}

impl Halves {
    /// Cuts `graph` in the middle.
    pub fn start(&mut self, graph: &Graph) {
        let left_docs = graph.docs.len() / 2;
        self.finished_rounds = 0;
        self.sides.clear();
        self.sides
            .extend((0..graph.docs.len()).map(|index| Side::at(index, left_docs)));

        self.doc_frequencies.clear();
        self.doc_frequencies.resize(graph.term_count, [0; 2]);
        let (left_terms, right_terms) = graph.terms.split_at(graph.starts[left_docs] as usize);
        for (side, terms) in [(Side::Left, left_terms), (Side::Right, right_terms)] {
            for &term in terms {
                self.doc_frequencies[term as usize][side as usize] += 1;
            }
        }
    }

    /// Improves the cut, and says whether another round is worthwhile.
    pub fn run_round(&mut self, graph: &Graph, gains: &Gains, is_cooled: bool) -> bool {
        self.compute_term_biases(gains);
        self.rank_docs(graph, is_cooled);
        let moved_docs = self.split_at_median(graph);
        self.finished_rounds += 1;
        let settled_docs = if is_cooled {
            graph.docs.len() / SETTLED_DIVISOR
        } else {
            0
        };
        moved_docs > settled_docs && self.finished_rounds < MAX_ROUNDS
    }

    fn compute_term_biases(&mut self, gains: &Gains) {
        let [in_left, in_right] = &mut self.term_biases;
        let frequencies = self.doc_frequencies.iter();
        in_left.clear();
        in_left.extend(
            frequencies
                .clone()
                .map(|&[left, right]| gains.of_move(left, right)),
        );
        // What a move to the left would gain counts against the right.
        in_right.clear();
        in_right.extend(frequencies.map(|&[left, right]| -gains.of_move(right, left)));
    }

    fn rank_docs(&mut self, graph: &Graph, is_cooled: bool) {
        // With cooling, a swap of two documents has to gain one bit for each round so far. So each
        // document is held in its half by half of that, on average. If the hold were the same for
        // all documents, two halves that mirror each other would only trade places.
        let round = self.finished_rounds;
        let mean_hold = if is_cooled { round as f32 / 2.0 } else { 0.0 };
        self.ranking.clear();
        self.ranking
            .extend(self.sides.iter().enumerate().map(|(index, &side)| {
                let hold = mean_hold * jitter(graph.docs[index], round);
                let bias = sum_of(&self.term_biases[side as usize], graph.terms_of(index));
                let held_bias = bias + if side == Side::Right { hold } else { -hold };
                RankedDoc::new(held_bias, side, index)
            }));
    }

    /// Gives the number of documents that have changed sides.
    fn split_at_median(&mut self, graph: &Graph) -> usize {
        let left_docs = graph.docs.len() / 2;
        // Only the side of the median matters, so a selection does in place of a sort.
        self.ranking.select_nth_unstable(left_docs);

        let mut moved_docs = 0;
        for (place, &doc) in self.ranking.iter().enumerate() {
            let new_side = Side::at(place, left_docs);
            if doc.side() == new_side {
                continue;
            }
            self.sides[doc.index()] = new_side;
            moved_docs += 1;
            for &term in graph.terms_of(doc.index()) {
                let frequencies = &mut self.doc_frequencies[term as usize];
                frequencies[new_side as usize] += 1;
                frequencies[new_side.other() as usize] -= 1;
            }
        }
        moved_docs
    }

    /// One half as a graph of its own, with its documents in their old order. A term that only one
    /// of them has cannot draw documents together, so it is dropped.
    pub fn subgraph(&mut self, graph: &Graph, side: Side) -> Graph {
        let mut term_count = 0;
        let mut postings = 0;
        self.new_term_numbers.clear();
        self.new_term_numbers
            .extend(self.doc_frequencies.iter().map(|frequencies| {
                let frequency = frequencies[side as usize];
                let is_shared = frequency > 1;
                let number = if is_shared { term_count } else { DROPPED };
                term_count += u32::from(is_shared);
                postings += if is_shared { frequency as usize } else { 0 };
                number
            }));

        let capacity = graph.docs.len() / 2 + 2;
        let mut docs = Vec::with_capacity(capacity);
        let mut starts = Vec::with_capacity(capacity);
        starts.push(0);
        // Every term is written, and is kept only by moving on past it. That avoids a branch which
        // the CPU could not predict, and needs one spare slot at the end.
        let mut terms = vec![0; postings + 1];
        let mut terms_kept = 0;
        for index in (0..graph.docs.len()).filter(|&index| self.sides[index] == side) {
            for &term in graph.terms_of(index) {
                let number = self.new_term_numbers[term as usize];
                terms[terms_kept] = number;
                terms_kept += usize::from(number != DROPPED);
            }
            docs.push(graph.docs[index]);
            starts.push(terms_kept as u32);
        }
        terms.truncate(terms_kept);

        let docs_before = if side == Side::Right {
            graph.docs.len() / 2
        } else {
            0
        };
        Graph {
            first_place: graph.first_place + docs_before,
            docs,
            terms,
            starts,
            term_count: term_count as usize,
        }
    }
}

/// Adds up the biases of `terms` in four separate sums, so that an addition need not wait for the
/// one before.
#[inline(always)]
fn sum_of(biases: &[f32], terms: &[u32]) -> f32 {
    let (groups, remainder) = terms.as_chunks::<4>();
    let mut sums = [0.0f32; 4];
    for group in groups {
        for lane in 0..4 {
            sums[lane] += biases[group[lane] as usize];
        }
    }
    let mut total = (sums[0] + sums[1]) + (sums[2] + sums[3]);
    for &term in remainder {
        total += biases[term as usize];
    }
    total
}
