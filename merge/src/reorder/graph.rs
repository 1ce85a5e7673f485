//! Some documents and the terms that they share, and one bisection of them.

use super::estimator::Gains;
use super::lists::Lists;

const MAX_ROUNDS: u32 = 20;
/// A cooled bisection is over once a round moves no more than one in so many documents.
const SETTLED_DOCS: usize = 30;
const DROPPED: u32 = u32::MAX;

/// A forward index. Its terms are numbered afresh at each split, which keeps their tables in the cache.
#[derive(Clone, Default)]
pub(super) struct Graph {
    /// Where its documents go in the new order.
    pub place: usize,
    pub docs: Vec<u32>,
    /// The terms of all documents, and where each one's start, with one more entry for the end.
    terms: Vec<u32>,
    starts: Vec<u32>,
    pub term_count: usize,
}

impl Graph {
    pub fn new(lists: &Lists, docs: usize) -> Self {
        let (mut starts, mut terms) = (vec![0; docs + 2], vec![0; lists.docs.len()]);
        lists.docs.iter().for_each(|&doc| starts[doc as usize + 2] += 1);
        (2..starts.len()).for_each(|index| starts[index] += starts[index - 1]);
        for (term, list) in (0..).zip(lists.iter()) {
            for &doc in list {
                let next = &mut starts[doc as usize + 1];
                terms[*next as usize] = term;
                *next += 1;
            }
        }
        starts.pop();
        Self { place: 0, docs: (0..docs as u32).collect(), terms, starts, term_count: lists.ends.len() }
    }

    #[inline(always)]
    pub fn terms_of(&self, index: usize) -> &[u32] {
        &self.terms[self.starts[index] as usize..self.starts[index + 1] as usize]
    }

    /// About what one pass over it costs.
    pub fn work(&self) -> u64 {
        (self.terms.len() + 4 * self.docs.len()) as u64
    }
}

/// A bisection in progress. Its memory serves one graph after another.
#[derive(Default)]
pub(super) struct Halves {
    rounds: u32,
    is_right: Vec<bool>,
    /// For each term, how many documents of the left and of the right half have it.
    frequencies: Vec<[u32; 2]>,
    /// For each half and term, how strongly the term draws a document there to the right.
    biases: [Vec<f32>; 2],
    /// Each document's bias as bits that sort as it does, then its half, then its index.
    ranking: Vec<u64>,
    numbers: Vec<u32>,
}

impl Halves {
    pub fn start(&mut self, graph: &Graph) {
        let len = graph.docs.len();
        self.rounds = 0;
        self.is_right.clear();
        self.is_right.extend((0..len).map(|index| index >= len / 2));
        self.frequencies.clear();
        self.frequencies.resize(graph.term_count, [0; 2]);
        let (left, right) = graph.terms.split_at(graph.starts[len / 2] as usize);
        left.iter().for_each(|&term| self.frequencies[term as usize][0] += 1);
        right.iter().for_each(|&term| self.frequencies[term as usize][1] += 1);
    }

    /// Moves the documents that lean furthest left to the left half. Says whether another round is worthwhile.
    pub fn improve(&mut self, graph: &Graph, gains: &Gains, is_cooled: bool) -> bool {
        let [from_left, from_right] = &mut self.biases;
        from_left.clear();
        from_left.extend(self.frequencies.iter().map(|&[left, right]| gains.of_move(left, right)));
        from_right.clear();
        from_right.extend(self.frequencies.iter().map(|&[left, right]| -gains.of_move(right, left)));

        // Two documents swap only if that gains a bit for each round so far, so each has half of that to overcome.
        // That is on average: were it the same for all, two halves that mirror each other would only trade places.
        let inertia = if is_cooled { self.rounds as f32 / 2.0 } else { 0.0 };
        let salt = self.rounds.wrapping_mul(0x85eb_ca6b);
        self.ranking.clear();
        self.ranking.extend(self.is_right.iter().enumerate().map(|(index, &is_right)| {
            let inertia = inertia
                * (((graph.docs[index] ^ salt).wrapping_mul(0x9e37_79b9) >> 8) as f32 / (1 << 23) as f32);
            let bias = sum(&self.biases[usize::from(is_right)], graph.terms_of(index))
                + if is_right { inertia } else { -inertia };
            let bits = (bias + 0.0).to_bits();
            let ordered = bits ^ ((bits as i32 >> 31) as u32 | 1 << 31);
            u64::from(ordered) << 32 | u64::from(is_right) << 31 | index as u64
        }));
        // The median parts the halves, so nothing is sorted.
        let half = graph.docs.len() / 2;
        self.ranking.select_nth_unstable(half);

        let mut moved = 0;
        for (rank, &entry) in self.ranking.iter().enumerate() {
            let (index, is_right) = (entry as usize & i32::MAX as usize, rank >= half);
            if (entry >> 31 & 1 == 1) != is_right {
                (self.is_right[index], moved) = (is_right, moved + 1);
                for &term in graph.terms_of(index) {
                    let frequencies = &mut self.frequencies[term as usize];
                    frequencies[usize::from(is_right)] += 1;
                    frequencies[usize::from(!is_right)] -= 1;
                }
            }
        }
        self.rounds += 1;
        let settled = if is_cooled { graph.docs.len() / SETTLED_DOCS } else { 0 };
        moved > settled && self.rounds < MAX_ROUNDS
    }

    /// One half as a graph of its own, in the old order. A term that only one of its documents has is dropped.
    pub fn half(&mut self, graph: &Graph, is_right: bool) -> Graph {
        let (mut term_count, mut postings) = (0, 0);
        self.numbers.clear();
        self.numbers.extend(self.frequencies.iter().map(|frequencies| {
            let frequency = frequencies[usize::from(is_right)];
            term_count += u32::from(frequency > 1);
            postings += if frequency > 1 { frequency as usize } else { 0 };
            if frequency > 1 { term_count - 1 } else { DROPPED }
        }));
        let (mut terms, mut len, most_docs) = (vec![0; postings + 1], 0, graph.docs.len() / 2 + 2);
        let (mut docs, mut starts) = (Vec::with_capacity(most_docs), Vec::with_capacity(most_docs));
        starts.push(0);
        for index in (0..graph.docs.len()).filter(|&index| self.is_right[index] == is_right) {
            for &term in graph.terms_of(index) {
                terms[len] = self.numbers[term as usize];
                len += usize::from(terms[len] != DROPPED);
            }
            docs.push(graph.docs[index]);
            starts.push(len as u32);
        }
        terms.truncate(len);
        let place = graph.place + if is_right { graph.docs.len() / 2 } else { 0 };
        Graph { place, docs, terms, starts, term_count: term_count as usize }
    }
}

/// Four sums at once, so that no addition waits for the one before.
#[inline(always)]
fn sum(biases: &[f32], terms: &[u32]) -> f32 {
    let (groups, rest) = terms.as_chunks::<4>();
    let add = |sums: [f32; 4], group: &[u32; 4]| std::array::from_fn(|i| sums[i] + biases[group[i] as usize]);
    let [a, b, c, d] = groups.iter().fold([0.0; 4], add);
    rest.iter().fold(a + b + (c + d), |sum, &term| sum + biases[term as usize])
}
