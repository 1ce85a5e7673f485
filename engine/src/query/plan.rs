//! A query in the terms and field numbers of one index.

use std::collections::BTreeSet;
use std::ops::Bound;
use std::sync::Arc;
use std::{fmt, slice};

use crate::Key;
use crate::document::{FieldId, Ordered, PrefixLengths};
use crate::text::{indexed_prefixes, put_prefix_term};

/// An index into [`Plan::words`].
pub(crate) type WordId = usize;

pub(crate) struct Plan {
    pub root: Clause,
    /// The distinct words of the query.
    pub words: Vec<Word>,
    /// The keys of each [`Clause::Keys`].
    pub key_sets: Vec<Arc<[Key]>>,
    /// How many words and filters the query has, repeats included.
    pub leaf_count: usize,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Word {
    pub lookup: Lookup,
    /// The field in whose own lists it is looked up. `None` is the shared lists.
    pub field: Option<FieldId>,
    /// What a term is in its field's own lists, or a prefix in the prefix index. Otherwise empty.
    pub marked_term: Vec<u8>,
    pub needs_positions: bool,
}

impl Word {
    /// Its term in the dictionaries. `None` if it stands for several.
    #[inline]
    pub fn stored_term(&self) -> Option<&[u8]> {
        match &self.lookup {
            _ if !self.marked_term.is_empty() => Some(&self.marked_term),
            Lookup::Term(term) => Some(term),
            Lookup::Prefix(_) | Lookup::Fuzzy { .. } => None,
        }
    }

    /// Whether the posting lists of its terms have to be united.
    pub fn is_expanded(&self) -> bool {
        self.stored_term().is_none()
    }
}

/// Makes each prefix use its own posting list, if it has one.
pub(crate) fn use_prefix_index(words: &mut [Word], lengths: PrefixLengths) {
    if lengths.is_empty() {
        return;
    }
    // A prefix's list counts a word once, and an expansion counts its stem and its spelling. The
    // frequency in a field's own lists is subtracted from that in the shared ones, so both have to
    // be counted in one way.
    let in_own_lists = words.iter().filter(|word| word.field.is_some());
    let in_own_lists = BTreeSet::from_iter(in_own_lists.map(|word| word.lookup.clone()));
    for word in words {
        if let Lookup::Prefix(prefix) = &word.lookup
            && !in_own_lists.contains(&word.lookup)
            && indexed_prefixes(prefix, lengths).last() == Some(prefix)
        {
            put_prefix_term(prefix, &mut word.marked_term);
        }
    }
}

/// The terms that a word stands for.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Lookup {
    Term(Vec<u8>),
    Prefix(Vec<u8>),
    /// The terms within `edits` of `spelling`, and `stem`.
    Fuzzy {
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
            Self::Fuzzy {
                spelling, edits, ..
            } => {
                write!(out, "{}~{edits}", String::from_utf8_lossy(spelling))
            }
        }
    }
}

/// A tree that may be three times as deep as the limit on nesting, so it is walked without
/// recursion.
pub(crate) enum Clause {
    Nothing,
    Everything,
    Pattern(Pattern),
    /// The patterns also lie within this distance. They score as they do alone.
    Near(Vec<Pattern>, u32),
    Keyword(WordId),
    Range(RangeFilter),
    /// An index into [`Plan::key_sets`].
    Keys(usize),
    /// `required` is not empty.
    And {
        required: Vec<Clause>,
        excluded: Vec<Clause>,
    },
    Or(Vec<Clause>),
    /// So many of the clauses match. That is more than one, and fewer than all.
    AtLeast(usize, Vec<Clause>),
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
            | Self::Or(children)
            | Self::AtLeast(_, children) => children,
            _ => &[],
        }
    }

    /// The patterns of a word, a phrase or a NEAR. Other clauses have none.
    pub fn patterns(&self) -> &[Pattern] {
        self.pattern_group().map_or(&[], |group| group.patterns)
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

    /// The patterns of [`Self::scored_groups`].
    pub fn scored_patterns(&self) -> impl Iterator<Item = &Pattern> {
        self.scored_groups().flat_map(|group| group.patterns)
    }

    /// Calls `change` with each of [`Self::scored_patterns`], in order.
    pub fn for_each_scored_pattern_mut(&mut self, change: &mut dyn FnMut(&mut Pattern)) {
        let mut pending = vec![self];
        while let Some(clause) = pending.pop() {
            match clause {
                Self::Pattern(pattern) => change(pattern),
                Self::Near(patterns, _) => {
                    for pattern in patterns {
                        change(pattern);
                    }
                }
                Self::And {
                    required: children, ..
                }
                | Self::Or(children)
                | Self::AtLeast(_, children) => {
                    pending.extend(children.iter_mut().rev());
                }
                Self::Nothing
                | Self::Everything
                | Self::Keyword(_)
                | Self::Range(_)
                | Self::Keys(_) => {}
            }
        }
    }
}

/// A word at one place of a pattern.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct PatternWord {
    pub id: WordId,
    /// Its position, counted from the pattern's first word. A stop word leaves a gap.
    pub offset: u32,
}

/// A pattern's words in one field's own lists, place by place.
#[derive(Clone, Debug)]
pub(crate) struct OwnWords {
    pub field: FieldId,
    pub words: Vec<WordId>,
}

/// The lists that divide a pattern's occurrences among the fields.
#[derive(Clone, Debug)]
pub(crate) struct FieldLists {
    pub own: Vec<OwnWords>,
    /// The shared list's other occurrences all count as this field's do. `None` if they do not
    /// count, and the shared list need not be read.
    pub rest_field: Option<FieldId>,
}

impl FieldLists {
    /// The pattern's words, if one field's own lists have all its occurrences.
    pub fn only_words(&self) -> Option<&[WordId]> {
        match &self.own[..] {
            [own] if self.rest_field.is_none() => Some(&own.words),
            _ => None,
        }
    }
}

/// A word or a phrase.
#[derive(Clone, Debug)]
pub(crate) struct Pattern {
    /// Not empty, and in the phrase's order.
    pub words: Vec<PatternWord>,
    pub slop: u32,
    /// Whether it must start a value.
    pub is_anchored: bool,
    /// The fields in which it counts, in increasing order. `None` is all fields.
    pub fields: Option<Vec<FieldId>>,
    /// How to tell the fields of its occurrences without their positions, if that is possible and
    /// needed.
    pub field_lists: Option<FieldLists>,
    /// A factor on its score: its boost, of which a tier of a fuzzy word has a fraction. It is 0 if
    /// unscored.
    pub share: f32,
    /// Set for the closer tiers of a fuzzy word, to the widest tier's word. Every match then scores
    /// the whole weight that the pattern would have with that word as its last.
    pub constant_score_word: Option<WordId>,
    /// If set, it takes the place of the sum of its words' idfs.
    pub idf: Option<f64>,
}

impl Pattern {
    /// Its word, if it is a single word that counts at any position.
    pub fn plain_word(&self) -> Option<WordId> {
        match self.words[..] {
            [word] if !self.needs_spans() => Some(word.id),
            _ => None,
        }
    }

    #[inline]
    pub fn has_constant_score(&self) -> bool {
        self.constant_score_word.is_some()
    }

    /// How many positions it covers when it has no slop.
    pub fn width(&self) -> u32 {
        self.words.last().map_or(0, |word| word.offset + 1)
    }

    /// Whether a match depends on where the document's values begin and end. An unused position
    /// lies between values, so only a phrase with gaps could reach from one into the next.
    pub fn needs_spans(&self) -> bool {
        self.slop > 0
            || self.is_anchored
            || self.fields.is_some()
            || self.width() as usize > self.words.len()
    }

    /// Whether its matches are highlighted. Unscored patterns are not. Nor are a fuzzy word's
    /// closer tiers, since the widest tier has all their matches.
    pub fn is_marked(&self) -> bool {
        self.constant_score_word.is_none() && self.share > 0.0
    }

    pub fn allows(&self, field: FieldId) -> bool {
        self.fields
            .as_ref()
            .is_none_or(|fields| fields.binary_search(&field).is_ok())
    }

    /// The word at each place, in the shortest lists that have all of the pattern's occurrences.
    pub fn located_words(&self) -> impl Iterator<Item = WordId> + '_ {
        let own = self.field_lists.as_ref().and_then(FieldLists::only_words);
        let words = self.words.iter().enumerate();
        words.map(move |(place, word)| own.map_or(word.id, |own| own[place]))
    }

    /// The words whose idfs add up to its weight.
    pub fn idf_words(&self) -> impl Iterator<Item = WordId> + '_ {
        let own = self.words.len() - usize::from(self.constant_score_word.is_some());
        self.words[..own]
            .iter()
            .map(|word| word.id)
            .chain(self.constant_score_word)
    }
}

#[derive(Clone, Debug)]
pub(crate) struct RangeFilter {
    pub field: FieldId,
    pub low: Bound<Ordered<String>>,
    pub high: Bound<Ordered<String>>,
}

impl RangeFilter {
    /// The range's ends. Values sort as numbers, then times, then keywords. An open end is closed
    /// so that the range has only values of the other end's kind.
    pub fn ends(&self) -> (Bound<Ordered<&str>>, Bound<Ordered<&str>>) {
        use Bound::{Excluded, Included, Unbounded};
        let low = self.low.as_ref().map(Ordered::convert);
        let high = self.high.as_ref().map(Ordered::convert);
        let first_time = Ordered::Time(i64::MIN);
        let first_keyword = Ordered::Keyword("");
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
