//! A query as it is built or parsed: text and field names, tied to no index.
//!
//! The tree is kept as a list in postfix order, so `a OR NOT b` is `[a, b, Not, Or(2)]`. Nothing
//! that builds, reads, clones or drops it recurses, however deeply the query nests.

use std::ops::Bound;
use std::sync::Arc;

use crate::Key;
use crate::document::Ordered;

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Node {
    Everything,
    Nothing,
    /// Text in the web syntax. What it means depends on the index's fields, so it is parsed when it
    /// runs.
    Web(String),
    /// Text in which nothing is an operator.
    Plain(String, Plain),
    Phrase(Phrase),
    /// A word, and the most edits allowed.
    Fuzzy(String, u32),
    /// Phrases, and the greatest distance between them.
    Near(Vec<Phrase>, u32),
    /// A field's name, and the low and the high end.
    Range(String, Bound<Ordered<String>>, Bound<Ordered<String>>),
    /// The documents with these keys.
    Keys(Arc<[Key]>),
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
    /// Joins `operands`, of which `min` must match.
    AtLeast {
        min: usize,
        operands: usize,
    },
    Not,
    /// Multiplies its operand's score.
    Boost(f32),
    /// If its operand has no words at all, not even stop words, that operand matches nothing.
    /// Otherwise such an operand is left out of the query.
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

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct PhrasePiece {
    pub text: String,
    /// Whether its last word is a prefix.
    pub is_prefix: bool,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Phrase {
    /// Texts that follow one another. Only FTS5's `+` gives more than one.
    pub pieces: Vec<PhrasePiece>,
    pub slop: u32,
    /// Whether it must start a value.
    pub is_anchored: bool,
    /// Whether it was typed as one word. Without positions, it then asks for all its terms.
    pub is_one_word: bool,
}

impl Phrase {
    pub fn new(text: String) -> Self {
        Self::of_piece(PhrasePiece {
            text,
            is_prefix: false,
        })
    }

    pub fn of_piece(piece: PhrasePiece) -> Self {
        Self {
            pieces: vec![piece],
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
