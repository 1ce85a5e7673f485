//! Elias-Fano coding of a non-decreasing sequence (Vigna, "Quasi-succinct indices", §4).
//!
//! Each value is split into a *low part* of `width` bits and a *high part*, which is the rest. The
//! low parts are stored first, packed. The *upper bits* follow at once: for each value, as many
//! zeros as its high part exceeds the previous high part, and then a one. So value number `i` sets
//! upper bit `high part + i`. The values that share a high part are a *bucket*.
//!
//! ```text
//! values       5    8    8    15   32        width = floor(log2(32 / 5)) = 2
//! low parts    1    0    0    3    0
//! high parts   1    2    2    3    8
//! upper bits   01   01   1    01   000001
//! ```
//!
//! The length and the last value are stored elsewhere, and they fix the layout, or [`Shape`].
//! There are three ways to read a sequence:
//!
//! | To get | Use |
//! |---|---|
//! | All values | [`Shape::decode`] |
//! | A few values of a long sequence, in order | [`Walker`] |
//! | A few values of a short sequence | [`ValueProber`] and [`IndexProber`] |

mod probe;
mod shape;
#[cfg(test)]
mod tests;
mod walker;

pub(crate) use probe::{IndexProber, Step, ValueProber};
pub(crate) use shape::{Ramp, Shape};
pub(crate) use walker::Walker;
