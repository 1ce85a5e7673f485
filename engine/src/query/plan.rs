//! A query in the terms and field numbers of one index.

use std::ops::Bound;
use std::{fmt, slice};

use crate::document::{FieldId, Ordered};

/// An index into [`Plan::words`].
pub(crate) type WordId = usize;

pub(crate) struct Plan {
    pub root: Clause,
    /// Each is here once, however often the query has it.
    pub words: Vec<Word>,
    /// How many words and filters the query has, repeats included.
    pub leaves: usize,
}

#[derive(Clone, Debug)]
pub(crate) struct Word {
    pub lookup: Lookup,
    pub needs_positions: bool,
}

/// The terms that a word stands for.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Lookup {
    Term(Vec<u8>),
    Prefix(Vec<u8>),
    /// The terms within `edits` of `spelling`, and `stem`.
    Typo {
        spelling: Vec<u8>,
        edits: u32,
        stem: Vec<u8>,
    },
}

impl fmt::Display for Lookup {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Term(term) => write!(out, "{}", String::from_utf8_lossy(term)),
            Self::Prefix(start) => write!(out, "{}*", String::from_utf8_lossy(start)),
            Self::Typo {
                spelling, edits, ..
            } => {
                write!(out, "{}~{edits}", String::from_utf8_lossy(spelling))
            }
        }
    }
}

/// A tree that may be three times as deep as the limit on nesting, so it is walked without recursion.
pub(crate) enum Clause {
    Nothing,
    Everything,
    Pattern(Pattern),
    /// The patterns also lie within this distance. They score as they do alone.
    Near(Vec<Pattern>, u32),
    Keyword(WordId),
    Range(RangeFilter),
    /// `required` is not empty.
    And {
        required: Vec<Clause>,
        excluded: Vec<Clause>,
    },
    Or(Vec<Clause>),
}

/// Patterns that match together: one alone, or those of a NEAR.
#[derive(Clone, Copy)]
pub(crate) struct PatternGroup<'a> {
    pub patterns: &'a [Pattern],
    pub near_distance: Option<u32>,
}

impl Clause {
    /// The operands of an AND or an OR that can add to its score. Other clauses have none.
    pub fn scored_children(&self) -> &[Self] {
        match self {
            Self::And {
                required: children, ..
            }
            | Self::Or(children) => children,
            _ => &[],
        }
    }

    pub fn pattern_group(&self) -> Option<PatternGroup<'_>> {
        match self {
            Self::Pattern(pattern) => Some(PatternGroup {
                patterns: slice::from_ref(pattern),
                near_distance: None,
            }),
            Self::Near(patterns, distance) => Some(PatternGroup {
                patterns,
                near_distance: Some(*distance),
            }),
            _ => None,
        }
    }

    /// The groups of patterns that can add to a score, in the query's order.
    pub fn scored_groups(&self) -> impl Iterator<Item = PatternGroup<'_>> {
        let mut siblings = slice::from_ref(self).iter();
        let mut ancestors = Vec::new();
        std::iter::from_fn(move || {
            loop {
                let Some(clause) = siblings.next() else {
                    siblings = ancestors.pop()?;
                    continue;
                };
                if let Some(group) = clause.pattern_group() {
                    return Some(group);
                }
                // Most queries have no nested group, and so never allocate here.
                if siblings.len() > 0 {
                    ancestors.push(siblings.clone());
                }
                siblings = clause.scored_children().iter();
            }
        })
    }

    /// The patterns of those groups.
    pub fn scored_patterns(&self) -> impl Iterator<Item = &Pattern> {
        self.scored_groups().flat_map(|group| group.patterns)
    }

    /// Calls `change` with the same patterns, in the same order.
    pub fn change_scored(&mut self, change: &mut dyn FnMut(&mut Pattern)) {
        let mut pending = vec![self];
        while let Some(clause) = pending.pop() {
            match clause {
                Self::Pattern(pattern) => change(pattern),
                Self::Near(patterns, _) => patterns.iter_mut().for_each(&mut *change),
                Self::And {
                    required: children, ..
                }
                | Self::Or(children) => {
                    pending.extend(children.iter_mut().rev());
                }
                Self::Nothing | Self::Everything | Self::Keyword(_) | Self::Range(_) => {}
            }
        }
    }
}

/// A word or a phrase.
#[derive(Clone, Debug)]
pub(crate) struct Pattern {
    /// Each word with its position, counted from the first.
    pub words: Vec<(WordId, u32)>,
    pub slop: u32,
    pub is_anchored: bool,
    /// Where it counts, in order. `None` is everywhere.
    pub fields: Option<Vec<FieldId>>,
    /// The share of its weight that it scores with.
    pub share: f32,
    /// If set, any match scores the whole weight that the pattern would have with this as its last word.
    pub flat_as: Option<WordId>,
    /// If set, it takes the place of the sum of its words' idfs.
    pub idf: Option<f64>,
}

impl Pattern {
    /// Its word, if it is one that counts wherever it stands.
    pub fn plain_word(&self) -> Option<WordId> {
        (self.words.len() == 1 && !self.needs_spans()).then(|| self.words[0].0)
    }

    /// How many positions it covers when it has no slop.
    pub fn span(&self) -> u32 {
        self.words.last().map_or(0, |(_, offset)| offset + 1)
    }

    /// Whether a match depends on where the document's values begin and end. Values lie one position
    /// apart, so only a phrase with gaps could reach from one into the next.
    pub fn needs_spans(&self) -> bool {
        self.slop > 0
            || self.is_anchored
            || self.fields.is_some()
            || self.span() as usize > self.words.len()
    }

    /// A closer spelling of a typo is marked by the widest, and what does not score is not marked.
    pub fn is_marked(&self) -> bool {
        self.flat_as.is_none() && self.share > 0.0
    }

    pub fn allows(&self, field: FieldId) -> bool {
        self.fields
            .as_ref()
            .is_none_or(|fields| fields.binary_search(&field).is_ok())
    }

    /// The words whose idfs add up to its weight.
    pub fn weighed_words(&self) -> impl Iterator<Item = WordId> + '_ {
        let own = self.words.len() - usize::from(self.flat_as.is_some());
        self.words[..own]
            .iter()
            .map(|&(word, _)| word)
            .chain(self.flat_as)
    }
}

#[derive(Clone, Debug)]
pub(crate) struct RangeFilter {
    pub field: FieldId,
    pub low: Bound<Ordered<String>>,
    pub high: Bound<Ordered<String>>,
}

impl RangeFilter {
    /// The range's ends. An open end stops where the other end's kind of value does.
    pub fn ends(&self) -> (Bound<Ordered<&str>>, Bound<Ordered<&str>>) {
        use Bound::{Excluded, Included, Unbounded};
        let (low, high) = (
            self.low.as_ref().map(Ordered::convert),
            self.high.as_ref().map(Ordered::convert),
        );
        let (first_time, first_keyword) = (Ordered::Time(i64::MIN), Ordered::Keyword(""));
        match (low, high) {
            (Included(Ordered::Number(..)) | Excluded(Ordered::Number(..)), Unbounded) => {
                (low, Excluded(first_time))
            }
            (Included(Ordered::Time(_)) | Excluded(Ordered::Time(_)), Unbounded) => {
                (low, Excluded(first_keyword))
            }
            (Unbounded, Included(Ordered::Time(_)) | Excluded(Ordered::Time(_))) => {
                (Included(first_time), high)
            }
            (Unbounded, Included(Ordered::Keyword(_)) | Excluded(Ordered::Keyword(_))) => {
                (Included(first_keyword), high)
            }
            _ => (low, high),
        }
    }
}
