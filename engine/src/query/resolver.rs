//! Turns a query into a plan: analyzes its text, looks up its fields, and joins its clauses.
//!
//! The query's nodes are in postfix order, so they are evaluated with a stack of operands.
//! Throughout, a clause of `None` has no terms, and is left out of its group.

use std::ops::Bound::{self, Included};

use super::node::{Node, Phrase, PhrasePiece, Plain};
use super::operators::{and, not, or};
use super::plan::{Clause, Lookup, Pattern, PatternWord, Plan, RangeFilter};
use super::word_table::WordTable;
use super::{Query, web};
use crate::document::{FieldId, FieldUsage, Ordered, Schema};
use crate::text::{Analyzer, Purpose, Tokens, keyword_term};
use crate::{Error, FieldType, Result, limits};

/// The longest phrase. A word's offset is added to positions, and the sum must still fit a
/// position's bits.
const MAX_PHRASE_POSITIONS: usize = 700_000;

/// `is_weighted` says that fields have weights, so that every match needs its position.
pub(crate) fn resolve(
    query: &Query,
    schema: &Schema,
    field_usage: &dyn FieldUsage,
    analyzer: &dyn Analyzer,
    is_weighted: bool,
) -> Result<Plan> {
    let mut resolver = Resolver {
        schema,
        field_usage,
        analyzer,
        is_weighted,
        tokens: Tokens::default(),
        words: WordTable::default(),
        leaf_count: 0,
        positions: 0,
    };
    let root = resolver
        .evaluate(&query.nodes, None)?
        .unwrap_or(Clause::Nothing);
    Ok(Plan {
        root,
        words: resolver.words.into_words(),
        leaf_count: resolver.leaf_count,
    })
}

struct Resolver<'a> {
    schema: &'a Schema,
    field_usage: &'a dyn FieldUsage,
    analyzer: &'a dyn Analyzer,
    is_weighted: bool,
    tokens: Tokens,
    words: WordTable,
    /// How many words and filters the query has had.
    leaf_count: usize,
    /// How many words the query's texts have had, stop words included.
    positions: u64,
}

/// The fields in which words count, in increasing order. `None` is all fields.
type FieldScope<'s> = Option<&'s [FieldId]>;

/// A word of an analyzed text.
#[derive(Clone)]
struct TextWord {
    lookup: Lookup,
    position: u32,
}

/// A resolved part of the query that waits for its operator.
struct Operand {
    /// `None` if it has no terms, and is to be left out.
    clause: Option<Clause>,
    /// Whether its text has any words, stop words included.
    has_words: bool,
}

impl Operand {
    /// Takes the last `count` of `operands`, and joins their clauses.
    fn join(
        operands: &mut Vec<Self>,
        count: usize,
        join: fn(Vec<Clause>) -> Option<Clause>,
    ) -> Self {
        let first = operands.len() - count;
        let has_words = operands[first..].iter().any(|operand| operand.has_words);
        let clauses = operands.drain(first..).filter_map(|operand| operand.clause);
        Self {
            clause: join(clauses.collect()),
            has_words,
        }
    }
}

impl Resolver<'_> {
    /// Resolves a whole query, which is in postfix order. `None` if it has no terms.
    fn evaluate(&mut self, nodes: &[Node], outer_scope: FieldScope<'_>) -> Result<Option<Clause>> {
        if let [leaf] = nodes {
            return self.leaf_clause(leaf, outer_scope);
        }
        let mut operands: Vec<Operand> = Vec::new();
        let mut scopes: Vec<Vec<FieldId>> = Vec::new();
        for node in nodes {
            let scope = scopes.last().map(Vec::as_slice).or(outer_scope);
            match node {
                Node::EnterFields { names, is_inverted } => {
                    scopes.push(self.narrow(scope, names, *is_inverted)?);
                }
                Node::LeaveFields => {
                    scopes.pop();
                }
                Node::And(count) => {
                    let joined = Operand::join(&mut operands, *count, and);
                    operands.push(joined);
                }
                Node::Or(count) => {
                    let joined = Operand::join(&mut operands, *count, or);
                    operands.push(joined);
                }
                Node::Not => {
                    if let Some(last) = operands.last_mut() {
                        last.clause = last.clause.take().map(not);
                    }
                }
                Node::Unscored => {
                    if let Some(last) = operands.last_mut()
                        && let Some(clause) = &mut last.clause
                    {
                        clause.for_each_scored_pattern_mut(&mut |pattern| pattern.share = 0.0);
                    }
                }
                Node::Strict => {
                    if let Some(last) = operands.last_mut()
                        && last.clause.is_none()
                        && !last.has_words
                    {
                        last.clause = Some(Clause::Nothing);
                    }
                }
                leaf => {
                    let positions_before = self.positions;
                    let clause = self.leaf_clause(leaf, scope)?;
                    let has_words = self.positions > positions_before;
                    operands.push(Operand { clause, has_words });
                }
            }
        }
        Ok(operands.pop().and_then(|root| root.clause))
    }

    /// Resolves a node that takes no operands. `None` if it has no terms, and is to be left out.
    fn leaf_clause(&mut self, node: &Node, scope: FieldScope<'_>) -> Result<Option<Clause>> {
        Ok(match node {
            Node::Everything => self.leaf(Clause::Everything)?,
            Node::Nothing => self.leaf(Clause::Nothing)?,
            Node::Web(text) if web::is_bare_word(text) => {
                let words = self.lookups(text, Purpose::Query)?;
                let phrase = Phrase {
                    is_one_word: true,
                    ..Phrase::default()
                };
                self.phrase(words, &phrase, scope)?
            }
            Node::Web(text) => {
                self.evaluate(&web::parse(text, self.schema, self.field_usage)?, scope)?
            }
            Node::Plain(text, plain) => {
                let words = self.lookups(text, Purpose::Query)?;
                let clauses = self.separate_words(words, &Phrase::default(), scope)?;
                match plain {
                    Plain::All => and(clauses),
                    Plain::Any => or(clauses),
                }
            }
            Node::Phrase(phrase) => {
                let words = self.phrase_words(phrase)?;
                self.phrase(words, phrase, scope)?
            }
            Node::Fuzzy(text, edits) => self.fuzzy(text, *edits, scope)?,
            Node::Near(phrases, distance) => self.near(phrases, *distance, scope)?,
            Node::Range(name, low, high) => {
                let clause = self.range(name, low, high)?;
                self.leaf(clause)?
            }
            Node::TooDeep => {
                return limits::check("a query's depth", usize::MAX, limits::QUERY_DEPTH)
                    .map(|()| None);
            }
            // An operator alone is a group with nothing in it.
            Node::And(_) | Node::Or(_) | Node::Not | Node::Unscored | Node::Strict => None,
            Node::EnterFields { .. } | Node::LeaveFields => None,
        })
    }

    fn leaf(&mut self, clause: Clause) -> Result<Option<Clause>> {
        self.count_leaves(1)?;
        Ok(Some(clause))
    }

    fn count_leaves(&mut self, more: usize) -> Result<()> {
        self.leaf_count += more;
        limits::check(
            "the number of words in a query",
            self.leaf_count,
            limits::QUERY_WORDS,
        )
    }

    /// The terms of `text`, with their positions.
    fn lookups(&mut self, text: &str, purpose: Purpose) -> Result<Vec<TextWord>> {
        limits::check("a query's length in bytes", text.len(), limits::QUERY_BYTES)?;
        self.tokens.try_fill(self.analyzer, text, purpose)?;
        let tokens = &self.tokens;
        self.positions += u64::from(tokens.next_position);
        // One word past the limit is enough to fail below.
        let mut words: Vec<_> = tokens
            .tokens
            .iter()
            .filter(|token| !token.is_variant)
            .take(limits::QUERY_WORDS + 1)
            .map(|token| TextWord {
                lookup: Lookup::Term(tokens.term(token).into()),
                position: token.position,
            })
            .collect();
        if tokens.ends_in_prefix {
            set_last_lookup(&mut words, Lookup::Prefix);
        }
        self.count_leaves(words.len())?;
        Ok(words)
    }

    fn phrase_words(&mut self, phrase: &Phrase) -> Result<Vec<TextWord>> {
        let mut words = Vec::new();
        let mut start = 0;
        for PhrasePiece { text, is_prefix } in &phrase.pieces {
            let purpose = if *is_prefix {
                Purpose::Partial
            } else {
                Purpose::Query
            };
            let piece_words = self.lookups(text, purpose)?;
            let end = start as usize + self.tokens.next_position as usize;
            limits::check("the length of a phrase", end, MAX_PHRASE_POSITIONS)?;
            for mut word in piece_words {
                word.position += start;
                words.push(word);
            }
            // As in FTS5, a piece without words decides whether the word before it is a prefix.
            if *is_prefix {
                set_last_lookup(&mut words, Lookup::Prefix);
            } else if end == start as usize {
                set_last_lookup(&mut words, Lookup::Term);
            }
            start = end as u32;
        }
        Ok(words)
    }

    /// A clause for each of `words`.
    fn separate_words(
        &mut self,
        words: Vec<TextWord>,
        phrase: &Phrase,
        scope: FieldScope<'_>,
    ) -> Result<Vec<Clause>> {
        let mut clauses = Vec::new();
        for word in words {
            clauses.push(Clause::Pattern(self.pattern(vec![word], phrase, scope)?));
        }
        Ok(clauses)
    }

    fn phrase(
        &mut self,
        words: Vec<TextWord>,
        phrase: &Phrase,
        scope: FieldScope<'_>,
    ) -> Result<Option<Clause>> {
        if words.is_empty() {
            return Ok(None);
        }
        if phrase.is_one_word && !self.schema.has_positions {
            return Ok(and(self.separate_words(words, phrase, scope)?));
        }
        Ok(Some(Clause::Pattern(self.pattern(words, phrase, scope)?)))
    }

    /// `words` is not empty.
    fn pattern(
        &mut self,
        words: Vec<TextWord>,
        phrase: &Phrase,
        scope: FieldScope<'_>,
    ) -> Result<Pattern> {
        let first_position = words[0].position;
        let pattern = Pattern {
            slop: if words.len() > 1 { phrase.slop } else { 0 },
            is_anchored: phrase.is_anchored,
            fields: self.restriction(scope)?,
            words: words
                .into_iter()
                .map(|TextWord { lookup, position }| PatternWord {
                    id: self.words.id_of(lookup),
                    offset: position - first_position,
                })
                .collect(),
            share: 1.0,
            constant_score_word: None,
            idf: None,
        };
        if pattern.words.len() > 1 || pattern.needs_spans() || self.is_weighted {
            self.require_positions(&pattern)?;
        }
        Ok(pattern)
    }

    /// The fields of `scope`, or `None` if they are all the text fields and so restrict nothing.
    fn restriction(&self, scope: FieldScope<'_>) -> Result<Option<Vec<FieldId>>> {
        let Some(fields) = scope else { return Ok(None) };
        for (id, field) in (0..).zip(&self.schema.fields) {
            let is_outside = field.has(FieldType::Text) && fields.binary_search(&id).is_err();
            // Without positions a restriction is an error, which deleted documents must not bring
            // about.
            if is_outside
                && (self.schema.has_positions
                    || self.schema.live_field(id, self.field_usage)?.is_some())
            {
                return Ok(Some(fields.to_vec()));
            }
        }
        Ok(None)
    }

    fn require_positions(&mut self, pattern: &Pattern) -> Result<()> {
        if !self.schema.has_positions {
            let cause = "the index keeps no positions, which phrases, NEAR, field filters and \
                         field weights need";
            return Err(Error::invalid(cause));
        }
        for word in &pattern.words {
            self.words.require_positions(word.id);
        }
        Ok(())
    }

    /// Resolves a fuzzy word to an OR of *tiers*, one for each number of edits from `edits` down to
    /// 0.
    ///
    /// The widest tier has all spellings, and scores them by BM25 as one word, with an equal share
    /// of the weight. Each closer tier adds a whole share to the documents that it matches. BM25
    /// never exceeds the share, so a closer spelling wins.
    fn fuzzy(&mut self, text: &str, edits: u32, scope: FieldScope<'_>) -> Result<Option<Clause>> {
        limits::check(
            "the number of edits in a typo",
            edits as usize,
            limits::TYPO_EDITS,
        )?;
        let stemmed_words = self.lookups(text, Purpose::Query)?;
        let mut words = self.lookups(text, Purpose::Partial)?;
        // If the text has several words, they are a phrase, and only the last is fuzzy.
        let Some(TextWord {
            lookup: typed,
            position,
        }) = words.pop()
        else {
            return Ok(None);
        };
        let stem = match stemmed_words
            .into_iter()
            .find(|word| word.position == position)
        {
            Some(word) => word.lookup,
            None => typed.clone(),
        };
        limits::check(
            "the length of a phrase",
            position as usize,
            MAX_PHRASE_POSITIONS,
        )?;

        let share = 1.0 / (edits + 1) as f32;
        let mut tiers: Vec<Pattern> = Vec::new();
        for tier_edits in (0..=edits).rev() {
            let lookup = match (&typed, &stem) {
                (Lookup::Term(spelling), Lookup::Term(stem)) if tier_edits > 0 => Lookup::Fuzzy {
                    spelling: spelling.clone(),
                    edits: tier_edits,
                    stem: stem.clone(),
                },
                _ => stem.clone(),
            };
            let mut tier_words = words.clone();
            tier_words.push(TextWord { lookup, position });
            let mut tier = self.pattern(tier_words, &Phrase::default(), scope)?;
            tier.share = share;
            if let Some(widest) = tiers.first() {
                tier.constant_score_word = widest.idf_words().last();
            }
            tiers.push(tier);
        }
        Ok(or(tiers.into_iter().map(Clause::Pattern).collect()))
    }

    fn near(
        &mut self,
        phrases: &[Phrase],
        distance: u32,
        scope: FieldScope<'_>,
    ) -> Result<Option<Clause>> {
        let mut patterns = Vec::new();
        for phrase in phrases {
            let words = self.phrase_words(phrase)?;
            if !words.is_empty() {
                patterns.push(self.pattern(words, phrase, scope)?);
            }
        }
        if patterns.len() < 2 {
            return Ok(patterns.pop().map(Clause::Pattern));
        }
        for pattern in &patterns {
            self.require_positions(pattern)?;
        }
        Ok(Some(Clause::Near(patterns, distance)))
    }

    fn range(
        &mut self,
        name: &str,
        low: &Bound<Ordered<String>>,
        high: &Bound<Ordered<String>>,
    ) -> Result<Clause> {
        // No document has had the field yet.
        let Some((field, found)) = self.schema.field(name) else {
            return Ok(Clause::Nothing);
        };
        if found.types().eq([FieldType::Text])
            && self.field_usage.is_used(field, FieldType::Text)?
        {
            return Err(Error::invalid(format!(
                "the field {name:?} is text, which is searched and not filtered"
            )));
        }
        Ok(match (low, high) {
            (Included(Ordered::Keyword(keyword)), _) if low == high => {
                Clause::Keyword(self.words.id_of(Lookup::Term(keyword_term(field, keyword))))
            }
            _ => Clause::Range(RangeFilter {
                field,
                low: low.clone(),
                high: high.clone(),
            }),
        })
    }

    /// The text fields of `scope` that `names` has, or lacks if `is_inverted`.
    fn narrow(
        &self,
        scope: FieldScope<'_>,
        names: &[String],
        is_inverted: bool,
    ) -> Result<Vec<FieldId>> {
        let mut named = Vec::new();
        for name in names {
            if let Some((id, _)) = self.schema.require_field(name, self.field_usage)? {
                named.push(id);
            }
        }
        named.sort_unstable();
        let mut narrowed = Vec::new();
        for (id, field) in (0..).zip(&self.schema.fields) {
            let is_selected = named.binary_search(&id).is_ok() != is_inverted;
            let is_in_scope = scope.is_none_or(|fields| fields.binary_search(&id).is_ok());
            if field.has(FieldType::Text) && is_selected && is_in_scope {
                narrowed.push(id);
            }
        }
        Ok(narrowed)
    }
}

/// Makes the last of `words` a [`Lookup::Term`] or a [`Lookup::Prefix`], as `kind` says.
fn set_last_lookup(words: &mut [TextWord], kind: fn(Vec<u8>) -> Lookup) {
    if let Some(last) = words.last_mut()
        && let Lookup::Term(term) | Lookup::Prefix(term) = &mut last.lookup
    {
        last.lookup = kind(std::mem::take(term));
    }
}
