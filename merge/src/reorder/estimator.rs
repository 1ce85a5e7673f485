//! What moving one posting to the other half gains, in bits: the three estimators of Mackenzie, Petri and Moffat,
//! "Faster index reordering with bipartite graph partitioning".
//!
//! Each is a sum of one part for the half that the posting leaves and one for the half that it enters, so both
//! parts are tables.

/// An estimator of the paper.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Estimator {
    /// Equation 2, of Dhulipala et al.
    Original,
    /// Equation 4, which takes the halves for equal and approximates.
    Approximate,
    /// Equation 5, which takes the move to change neither frequency.
    Symmetric,
}

pub(super) struct Gains {
    /// For each frequency, the part for leaving and the part for entering a half that has it.
    parts: Vec<[f32; 2]>,
}

impl Gains {
    /// The halves differ by one document at most, so their sizes cancel out.
    pub fn new(estimator: Estimator, max_frequency: usize) -> Self {
        let log = |frequency: f64| frequency.max(1.0).log2();
        let cost = |frequency: f64| -frequency * log(frequency + 1.0);
        let parts = |f: f64| match estimator {
            Estimator::Original => [cost(f) - cost(f - 1.0), cost(f) - cost(f + 1.0)],
            Estimator::Approximate => [-log(f), log(f + 2.0) - 1.44 / (f + 1.0)],
            Estimator::Symmetric => [-log(f), log(f)],
        };
        Self { parts: (0..=max_frequency).map(|f| parts(f as f64).map(|part| part as f32)).collect() }
    }

    /// The gain of a move from a half with `from` postings of the term to one with `to`.
    #[inline(always)]
    pub fn of_move(&self, from: u32, to: u32) -> f32 {
        self.parts[from as usize][0] + self.parts[to as usize][1]
    }
}
