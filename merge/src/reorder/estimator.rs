//! How many bits it saves to move one posting to the other half of a bisection.
//!
//! These are the three estimators of Mackenzie, Petri and Moffat, "Faster index reordering with
//! bipartite graph partitioning". Each is a sum of two parts. One depends only on the term's
//! document frequency in the half that the posting leaves, and the other on its document frequency
//! in the half that the posting enters. So both parts are looked up in a table.

/// log₂ e, rounded as in the paper's Equation 4.
const LOG2_E: f64 = 1.44;

/// An estimator of the paper.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Estimator {
    /// Equation 2, of Dhulipala et al.
    Original,
    /// Equation 4, which assumes halves of equal size and approximates the logarithms.
    Approximate,
    /// Equation 5, which assumes that the move changes neither document frequency.
    Symmetric,
}

/// The two parts of a gain, for a half in which a term has a certain document frequency.
struct Parts {
    leaving: f32,
    entering: f32,
}

impl Parts {
    /// The halves differ by at most one document, so their sizes cancel out.
    fn new(estimator: Estimator, frequency: f64) -> Self {
        let log = |value: f64| value.max(1.0).log2();
        // The bits that a term's gaps take in a half, without the part that cancels out.
        let cost = |frequency: f64| -frequency * log(frequency + 1.0);
        let leaving = match estimator {
            Estimator::Original => cost(frequency) - cost(frequency - 1.0),
            Estimator::Approximate | Estimator::Symmetric => -log(frequency),
        };
        let entering = match estimator {
            Estimator::Original => cost(frequency) - cost(frequency + 1.0),
            Estimator::Approximate => log(frequency + 2.0) - LOG2_E / (frequency + 1.0),
            Estimator::Symmetric => log(frequency),
        };
        Self {
            leaving: leaving as f32,
            entering: entering as f32,
        }
    }
}

pub(super) struct Gains {
    /// By document frequency.
    parts: Vec<Parts>,
}

impl Gains {
    pub fn new(estimator: Estimator, max_doc_frequency: usize) -> Self {
        let parts =
            (0..=max_doc_frequency).map(|frequency| Parts::new(estimator, frequency as f64));
        Self {
            parts: parts.collect(),
        }
    }

    /// The gain of a move from a half with `from` postings of the term to a half with `to`.
    #[inline(always)]
    pub fn of_move(&self, from: u32, to: u32) -> f32 {
        self.parts[from as usize].leaving + self.parts[to as usize].entering
    }
}
