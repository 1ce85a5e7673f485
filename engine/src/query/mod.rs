//! Queries, the web syntax, and their translation into the terms and fields of one index.
//!
//! A [`Query`] is a list of [`Node`]s that hold text. To run it, [`resolve`] turns it into a
//! [`Plan`], which holds terms and field numbers.

mod field_scoring;
mod fields;
mod node;
mod operators;
mod patterns;
mod plan;
mod resolver;
mod web;
mod web_filter;
mod web_lexer;
mod word_table;

use std::ops::{Bound, RangeBounds};

use crate::document::Ordered;
use crate::{Key, Value, limits};
pub(crate) use field_scoring::FieldScoring;
use node::Plain;
pub(crate) use node::{Node, Phrase, PhrasePiece, join};
pub(crate) use plan::{
    Clause, FieldLists, Lookup, Pattern, PatternGroup, Plan, RangeFilter, Word, WordId,
    use_prefix_index,
};
pub(crate) use resolver::resolve;

/// What to look for. A query holds text, which the index that it runs on analyzes, so one query
/// suits any index. A `&str` converts to a query in the [web syntax](Self::web).
///
/// A clause that has no terms, such as a stop word, is left out. If nothing is left, nothing
/// matches.
///
/// ```
/// use tillite::{Query, Value};
///
/// let query = Query::and([
///     Query::phrase("glacial till").in_fields(["title"]),
///     Query::range("year", Value::Integer(1900)..),
///     !Query::prefix("marin"),
/// ]);
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Query {
    /// In postfix order.
    nodes: Vec<Node>,
    depth: usize,
}

impl Query {
    fn leaf(node: Node) -> Self {
        Self {
            nodes: vec![node],
            depth: 0,
        }
    }

    /// Joins `queries` with an operator. `operator` is given their number. Past the limit on
    /// nesting the queries are dropped, and running the query is an error.
    fn group(
        queries: impl IntoIterator<Item = Self>,
        operator: impl FnOnce(usize) -> Node,
    ) -> Self {
        let mut nodes = Vec::new();
        let mut operands = 0;
        let mut depth = 1;
        for query in queries {
            nodes.extend(query.nodes);
            operands += 1;
            depth = depth.max(query.depth + 1);
        }
        if depth > limits::QUERY_DEPTH {
            return Self {
                nodes: vec![Node::TooDeep],
                depth,
            };
        }
        nodes.push(operator(operands));
        Self { nodes, depth }
    }

    /// What a person types into a search box. Any text is valid, as long as it is within the
    /// [limits].
    ///
    /// | Typed | Matches |
    /// |---|---|
    /// | `tea milk`, `tea AND milk` | Both words |
    /// | `tea OR milk` | Either. `AND` binds more tightly, and parentheses group. |
    /// | `tea -milk`, `tea NOT milk` | The first without the second |
    /// | `"green tea"`, `"green tea"~3` | A [phrase](Self::phrase), or one [with slop](Self::phrase_with_slop) |
    /// | `gree*` | A [prefix](Self::prefix) |
    /// | `grene~1` | A word with a [typo](Self::typo) |
    /// | `title:tea`, `title:(tea OR milk)` | In one field, if a document has a field of that name |
    /// | `level:warn`, `price:>=3`, `price:3..5`, `time:2024-02` | A filter on a field that is not text |
    /// | `*` alone | Every document |
    #[doc(alias("parse", "query_string"))]
    pub fn web(text: impl Into<String>) -> Self {
        Self::leaf(Node::Web(text.into()))
    }

    /// `nodes` are in postfix order, and their parser has checked their depth.
    pub(crate) fn parsed(nodes: Vec<Node>) -> Self {
        Self { nodes, depth: 0 }
    }

    /// Every document, with a score of 0.
    #[doc(alias("match_all"))]
    pub fn everything() -> Self {
        Self::leaf(Node::Everything)
    }

    /// Documents with all the words of plain text, in any order.
    pub fn all_words(text: impl Into<String>) -> Self {
        Self::leaf(Node::Plain(text.into(), Plain::All))
    }

    /// Documents with any of the words of plain text.
    pub fn any_word(text: impl Into<String>) -> Self {
        Self::leaf(Node::Plain(text.into(), Plain::Any))
    }

    /// The words of `text`, one after another within one value of a field.
    pub fn phrase(text: impl Into<String>) -> Self {
        Self::phrase_with_slop(text, 0)
    }

    /// A phrase whose words may be out of place by `slop` positions in all. A word in between costs
    /// 1, and swapping two neighbours costs 2.
    #[doc(alias("sloppy"))]
    pub fn phrase_with_slop(text: impl Into<String>, slop: u32) -> Self {
        Self::leaf(Node::Phrase(Phrase {
            slop,
            ..Phrase::new(text.into())
        }))
    }

    /// A phrase whose last word is a prefix. All words that start with the prefix score as if they
    /// were one word.
    #[doc(alias("wildcard", "autocomplete"))]
    pub fn prefix(text: impl Into<String>) -> Self {
        Self::leaf(Node::Phrase(Phrase::of_piece(PhrasePiece {
            text: text.into(),
            is_prefix: true,
        })))
    }

    /// A word that may be misspelled by up to `edits` characters added, dropped, changed or
    /// swapped. A document with a closer spelling always scores higher.
    #[doc(alias("fuzzy", "levenshtein", "edit_distance"))]
    pub fn typo(word: impl Into<String>, edits: u32) -> Self {
        Self::leaf(Node::Fuzzy(word.into(), edits))
    }

    /// Phrases in any order within one value of a field, where no phrase ends more than `distance`
    /// words before the last phrase starts.
    #[doc(alias("proximity"))]
    pub fn near<T: Into<String>>(phrases: impl IntoIterator<Item = T>, distance: u32) -> Self {
        let phrases = phrases.into_iter().map(|text| Phrase::new(text.into()));
        Self::leaf(Node::Near(phrases.collect(), distance))
    }

    /// Documents where `field` has `value`. It adds nothing to the score. Text counts as a keyword.
    #[doc(alias("term", "keyword"))]
    pub fn equal(field: impl Into<String>, value: Value<'_>) -> Self {
        Self::range(field, value..=value)
    }

    /// Documents where `field` has a value in `range`, of the same kind as its ends: a number, a
    /// timestamp or a keyword. An unbounded range matches any value that is not text. It adds
    /// nothing to the score.
    pub fn range<'a>(field: impl Into<String>, range: impl RangeBounds<Value<'a>>) -> Self {
        let owned = |end: Bound<&Value<'_>>| end.map(|value| Ordered::from(*value).convert());
        Self::leaf(Node::Range(
            field.into(),
            owned(range.start_bound()),
            owned(range.end_bound()),
        ))
    }

    /// Documents that match all of `queries`. Their scores add up.
    #[doc(alias("must", "intersection"))]
    pub fn and(queries: impl IntoIterator<Item = Self>) -> Self {
        Self::group(queries, Node::And)
    }

    /// Documents that match any of `queries`. The scores of those that match add up.
    #[doc(alias("should", "union"))]
    pub fn or(queries: impl IntoIterator<Item = Self>) -> Self {
        Self::group(queries, Node::Or)
    }

    /// Documents that match at least `min` of `queries`. The scores of those that match add up. If
    /// stop words leave fewer than `min` queries, all that are left must match.
    #[doc(alias("minimum_should_match"))]
    pub fn at_least(min: usize, queries: impl IntoIterator<Item = Self>) -> Self {
        Self::group(queries, |operands| Node::AtLeast { min, operands })
    }

    /// The documents that have one of `keys`. It adds nothing to the score, so within
    /// [`and`](Self::and) it restricts a search to those keys.
    #[doc(alias("ids"))]
    pub fn keys<K: Into<Key>>(keys: impl IntoIterator<Item = K>) -> Self {
        Self::leaf(Node::Keys(keys.into_iter().map(Into::into).collect()))
    }

    /// This query, with its words counting only where they stand in one of `fields`.
    #[must_use]
    pub fn in_fields<T: Into<String>>(mut self, fields: impl IntoIterator<Item = T>) -> Self {
        let names = fields.into_iter().map(Into::into).collect();
        self.nodes.insert(
            0,
            Node::EnterFields {
                names,
                is_inverted: false,
            },
        );
        Self::group([self], |_| Node::LeaveFields)
    }

    /// The same matches, with a score of 0 and no highlights. Within [`and`](Self::and) it acts as
    /// a filter.
    #[must_use]
    #[doc(alias("filter"))]
    pub fn unscored(self) -> Self {
        Self::group([self], |_| Node::Boost(0.0))
    }

    /// The same matches, with their scores multiplied by `factor`. A clause's boosts together can
    /// be from 0 to 1,000,000.
    #[must_use]
    pub fn boost(self, factor: f32) -> Self {
        Self::group([self], |_| Node::Boost(factor))
    }

    /// Every document, with this query's score where it matches. Within [`and`](Self::and) it
    /// changes the ranking, and not the matches.
    ///
    /// ```
    /// use tillite::Query;
    ///
    /// let query = Query::and([Query::web("granite"), Query::web("pink").boost(2.0).optional()]);
    /// ```
    #[must_use]
    #[doc(alias("should", "rank"))]
    pub fn optional(self) -> Self {
        Self::at_least(0, [self])
    }
}

/// The documents that do not match, with a score of 0.
impl std::ops::Not for Query {
    type Output = Self;

    fn not(self) -> Self {
        Self::group([self], |_| Node::Not)
    }
}

impl From<&str> for Query {
    fn from(text: &str) -> Self {
        Self::web(text)
    }
}

impl From<&String> for Query {
    fn from(text: &String) -> Self {
        Self::web(text)
    }
}

impl From<String> for Query {
    fn from(text: String) -> Self {
        Self::web(text)
    }
}

impl From<&Query> for Query {
    fn from(query: &Query) -> Self {
        query.clone()
    }
}
