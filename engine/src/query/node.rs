//! A query as it is built or parsed: text and field names, tied to no index.
//!
//! The tree is kept as a list in postfix order, so `a OR NOT b` is `[a, b, Not, Or(2)]`. Nothing
//! that builds, reads, clones or drops it recurses, however deeply the query nests.

use std::ops::Bound;

use crate::document::Ordered;

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Node {
    Everything,
    Nothing,
    /// What it means depends on the index's fields, so it is parsed when it runs.
    Web(String),
    Plain(String, Plain),
    Phrase(Phrase),
    Fuzzy(String, u32),
    Near(Vec<Phrase>, u32),
    Range(String, Bound<Ordered<String>>, Bound<Ordered<String>>),
    /// Until the matching [`Self::LeaveFields`], words count only in these fields, or if inverted
    /// only in the others.
    EnterFields {
        names: Vec<String>,
        is_inverted: bool,
    },
    LeaveFields,
    /// Joins this many operands.
    And(usize),
    Or(usize),
    Not,
    Unscored,
    /// Makes an operand that has no words at all match nothing, where it would be left out.
    Strict,
    /// Stands for a query that was built past the limit on nesting.
    TooDeep,
}

/// How many of the words of plain text must match.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Plain {
    All,
    Any,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Phrase {
    /// Texts that follow one another, each with whether its last word is a prefix.
    pub pieces: Vec<(String, bool)>,
    pub slop: u32,
    /// Whether it must start a value.
    pub is_anchored: bool,
    /// Whether it was typed as one word. Without positions, it then asks for all its terms.
    pub is_one_word: bool,
}

impl Phrase {
    pub fn new(text: String, is_prefix: bool) -> Self {
        Self {
            pieces: vec![(text, is_prefix)],
            ..Self::default()
        }
    }
}

/// Joins the last `operands` of `nodes` with `operator`, unless there is just one.
pub(crate) fn join(nodes: &mut Vec<Node>, operator: fn(usize) -> Node, operands: usize) {
    if operands != 1 {
        nodes.push(operator(operands));
    }
}
