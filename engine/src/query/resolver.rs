//! Turns a query tree into a plan: analyzes its text, looks up its fields, and flattens its groups.

use std::collections::BTreeMap;
use std::ops::Bound::{self, Included};

use super::node::{Node, Phrase, Plain};
use super::plan::{Clause, Lookup, Pattern, PatternWord, Plan, RangeFilter, Word, WordId};
use super::{Query, web};
use crate::document::{FieldId, FieldUsage, Ordered, Schema};
use crate::text::{Analyzer, Purpose, Tokens, keyword_term};
use crate::{Error, FieldType, Result, limits};

/// No phrase reaches further, so that an offset added to a position still fits its bits.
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
        words: Vec::new(),
        ids: BTreeMap::new(),
        leaves: 0,
        positions: 0,
    };
    let root = resolver
        .evaluate(&query.nodes, None)?
        .unwrap_or(Clause::Nothing);
    Ok(Plan {
        root,
        words: resolver.words,
        leaf_count: resolver.leaves,
    })
}

struct Resolver<'a> {
    schema: &'a Schema,
    field_usage: &'a dyn FieldUsage,
    analyzer: &'a dyn Analyzer,
    is_weighted: bool,
    tokens: Tokens,
    words: Vec<Word>,
    /// The words after the first few, which are quicker to scan.
    ids: BTreeMap<Lookup, WordId>,
    leaves: usize,
    /// How many words the query's texts have had, stop words included.
    positions: u64,
}

/// The fields that words must stand in, in order. `None` is any.
type Scope<'s> = Option<&'s [FieldId]>;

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
    fn evaluate(&mut self, nodes: &[Node], outer_scope: Scope<'_>) -> Result<Option<Clause>> {
        if let [leaf] = nodes {
            return self.leaf_clause(leaf, outer_scope);
        }
        let mut operands: Vec<Operand> = Vec::new();
        let mut scopes: Vec<Vec<FieldId>> = Vec::new();
        for node in nodes {
            let scope = scopes.last().map(Vec::as_slice).or(outer_scope);
            match (node, operands.last_mut()) {
                (Node::EnterFields { names, is_inverted }, _) => {
                    scopes.push(self.narrow(scope, names, *is_inverted)?);
                }
                (Node::LeaveFields, _) => drop(scopes.pop()),
                (Node::And(count), _) => {
                    let joined = Operand::join(&mut operands, *count, and);
                    operands.push(joined);
                }
                (Node::Or(count), _) => {
                    let joined = Operand::join(&mut operands, *count, or);
                    operands.push(joined);
                }
                (Node::Not, Some(last)) => last.clause = last.clause.take().map(not),
                (
                    Node::Unscored,
                    Some(Operand {
                        clause: Some(clause),
                        ..
                    }),
                ) => {
                    clause.for_each_scored_pattern_mut(&mut |pattern| pattern.share = 0.0);
                }
                (
                    Node::Strict,
                    Some(Operand {
                        clause: clause @ None,
                        has_words: false,
                    }),
                ) => {
                    *clause = Some(Clause::Nothing);
                }
                (Node::Not | Node::Unscored | Node::Strict, _) => {}
                (leaf, _) => {
                    let positions_before = self.positions;
                    let clause = self.leaf_clause(leaf, scope)?;
                    operands.push(Operand {
                        clause,
                        has_words: self.positions > positions_before,
                    });
                }
            }
        }
        Ok(operands.pop().and_then(|root| root.clause))
    }

    /// Resolves a node that takes no operands. `None` if it has no terms, and is to be left out.
    fn leaf_clause(&mut self, node: &Node, scope: Scope<'_>) -> Result<Option<Clause>> {
        Ok(match node {
            Node::Everything => self.leaf(Clause::Everything)?,
            Node::Nothing => self.leaf(Clause::Nothing)?,
            Node::Web(text) if web::is_bare_word(text) => {
                let words = self.lookups(text, Purpose::Query)?;
                self.phrase(
                    words,
                    &Phrase {
                        is_one_word: true,
                        ..Phrase::default()
                    },
                    scope,
                )?
            }
            Node::Web(text) => {
                self.evaluate(&web::parse(text, self.schema, self.field_usage)?, scope)?
            }
            Node::Plain(text, plain) => {
                let mut clauses = Vec::new();
                for (lookup, _) in self.lookups(text, Purpose::Query)? {
                    clauses.push(Clause::Pattern(self.pattern(
                        vec![(lookup, 0)],
                        &Phrase::default(),
                        scope,
                    )?));
                }
                if *plain == Plain::All {
                    and(clauses)
                } else {
                    or(clauses)
                }
            }
            Node::Phrase(phrase) => {
                let words = self.phrase_words(phrase)?;
                self.phrase(words, phrase, scope)?
            }
            Node::Fuzzy(text, edits) => self.typo(text, *edits, scope)?,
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
        self.count_leaves(1).map(|()| Some(clause))
    }

    fn count_leaves(&mut self, more: usize) -> Result<()> {
        self.leaves += more;
        limits::check(
            "the number of words in a query",
            self.leaves,
            limits::QUERY_WORDS,
        )
    }

    /// The terms of `text`, with their positions.
    fn lookups(&mut self, text: &str, purpose: Purpose) -> Result<Vec<(Lookup, u32)>> {
        limits::check("a query's length in bytes", text.len(), limits::QUERY_BYTES)?;
        self.tokens.try_fill(self.analyzer, text, purpose)?;
        let tokens = &self.tokens;
        self.positions += u64::from(tokens.next_position);
        let own = tokens
            .tokens
            .iter()
            .filter(|token| !token.is_variant)
            .take(limits::QUERY_WORDS + 1);
        let mut words: Vec<_> = own
            .map(|token| (Lookup::Term(tokens.term(token).into()), token.position))
            .collect();
        if tokens.ends_in_prefix {
            set_prefix(&mut words, true);
        }
        self.count_leaves(words.len())?;
        Ok(words)
    }

    fn phrase_words(&mut self, phrase: &Phrase) -> Result<Vec<(Lookup, u32)>> {
        let (mut words, mut start) = (Vec::new(), 0);
        for (text, is_prefix) in &phrase.pieces {
            let piece = self.lookups(
                text,
                if *is_prefix {
                    Purpose::Partial
                } else {
                    Purpose::Query
                },
            )?;
            let end = start as usize + self.tokens.next_position as usize;
            limits::check("the length of a phrase", end, MAX_PHRASE_POSITIONS)?;
            words.extend(
                piece
                    .into_iter()
                    .map(|(lookup, position)| (lookup, start + position)),
            );
            // As in FTS5, a piece without words decides anew about the word before it.
            if *is_prefix || end == start as usize {
                set_prefix(&mut words, *is_prefix);
            }
            start = end as u32;
        }
        Ok(words)
    }

    fn phrase(
        &mut self,
        words: Vec<(Lookup, u32)>,
        phrase: &Phrase,
        scope: Scope<'_>,
    ) -> Result<Option<Clause>> {
        if phrase.is_one_word && !self.schema.has_positions {
            let alone = |(lookup, _)| {
                self.pattern(vec![(lookup, 0)], phrase, scope)
                    .map(Clause::Pattern)
            };
            return words.into_iter().map(alone).collect::<Result<_>>().map(and);
        }
        (!words.is_empty())
            .then(|| self.pattern(words, phrase, scope).map(Clause::Pattern))
            .transpose()
    }

    /// `words` is not empty.
    fn pattern(
        &mut self,
        words: Vec<(Lookup, u32)>,
        phrase: &Phrase,
        scope: Scope<'_>,
    ) -> Result<Pattern> {
        let first = words[0].1;
        let pattern = Pattern {
            slop: if words.len() > 1 { phrase.slop } else { 0 },
            is_anchored: phrase.is_anchored,
            fields: self.restriction(scope)?,
            words: words
                .into_iter()
                .map(|(lookup, position)| PatternWord {
                    id: self.word(lookup),
                    offset: position - first,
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

    /// The fields of `scope`, unless no text lies outside them.
    fn restriction(&self, scope: Scope<'_>) -> Result<Option<Vec<FieldId>>> {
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
        pattern
            .words
            .iter()
            .for_each(|word| self.words[word.id].needs_positions = true);
        let cause = "the index keeps no positions, which phrases, NEAR, field filters and field weights need";
        if self.schema.has_positions {
            Ok(())
        } else {
            Err(Error::invalid(cause))
        }
    }

    fn word(&mut self, lookup: Lookup) -> WordId {
        const SCANNED: usize = 16;
        let scanned = self
            .words
            .iter()
            .take(SCANNED)
            .position(|word| word.lookup == lookup);
        scanned
            .or_else(|| self.ids.get(&lookup).copied())
            .unwrap_or_else(|| {
                if self.words.len() >= SCANNED {
                    self.ids.insert(lookup.clone(), self.words.len());
                }
                self.words.push(Word {
                    lookup,
                    needs_positions: false,
                });
                self.words.len() - 1
            })
    }

    /// All spellings score as one word, with a share of its weight. Each edit less earns a document
    /// that share again, which is more than the spellings alone can score.
    fn typo(&mut self, text: &str, edits: u32, scope: Scope<'_>) -> Result<Option<Clause>> {
        limits::check(
            "the number of edits in a typo",
            edits as usize,
            limits::TYPO_EDITS,
        )?;
        let exact = self.lookups(text, Purpose::Query)?;
        let mut words = self.lookups(text, Purpose::Partial)?;
        let Some((last, position)) = words.pop() else {
            return Ok(None);
        };
        let stem = exact
            .into_iter()
            .find(|word| word.1 == position)
            .map_or(last.clone(), |word| word.0);
        limits::check(
            "the length of a phrase",
            position as usize,
            MAX_PHRASE_POSITIONS,
        )?;
        let mut tiers: Vec<Pattern> = Vec::new();
        for within in (0..=edits).rev() {
            let lookup = match (&last, &stem) {
                (Lookup::Term(spelling), Lookup::Term(stem)) if within > 0 => Lookup::Fuzzy {
                    spelling: spelling.clone(),
                    edits: within,
                    stem: stem.clone(),
                },
                _ => stem.clone(),
            };
            let words = words.iter().cloned().chain([(lookup, position)]).collect();
            let constant_score_word = tiers.first().and_then(|widest| widest.idf_words().last());
            let share = 1.0 / (edits + 1) as f32;
            tiers.push(Pattern {
                share,
                constant_score_word,
                ..self.pattern(words, &Phrase::default(), scope)?
            });
        }
        Ok(or(tiers.into_iter().map(Clause::Pattern).collect()))
    }

    fn near(
        &mut self,
        phrases: &[Phrase],
        distance: u32,
        scope: Scope<'_>,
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
        patterns
            .iter()
            .try_for_each(|pattern| self.require_positions(pattern))?;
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
                Clause::Keyword(self.word(Lookup::Term(keyword_term(field, keyword))))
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
        scope: Scope<'_>,
        names: &[String],
        is_inverted: bool,
    ) -> Result<Vec<FieldId>> {
        let mut named = Vec::new();
        for name in names {
            named.extend(
                self.schema
                    .require_field(name, self.field_usage)?
                    .map(|(field, _)| field),
            );
        }
        named.sort_unstable();
        let text_fields = (0..)
            .zip(&self.schema.fields)
            .filter(|(_, field)| field.has(FieldType::Text));
        Ok(text_fields
            .map(|(id, _)| id)
            .filter(|id| named.binary_search(id).is_ok() != is_inverted)
            .filter(|id| scope.is_none_or(|fields| fields.binary_search(id).is_ok()))
            .collect())
    }
}

/// Says whether the last of `words` is a prefix.
fn set_prefix(words: &mut [(Lookup, u32)], is_prefix: bool) {
    if let Some((lookup, _)) = words.last_mut()
        && let Lookup::Term(term) | Lookup::Prefix(term) = lookup
    {
        *lookup = if is_prefix {
            Lookup::Prefix
        } else {
            Lookup::Term
        }(std::mem::take(term));
    }
}

fn not(clause: Clause) -> Clause {
    Clause::And {
        required: vec![Clause::Everything],
        excluded: vec![clause],
    }
}

fn and(mut clauses: Vec<Clause>) -> Option<Clause> {
    if clauses.len() < 2 {
        return clauses.pop();
    }
    let (mut required, mut excluded) = (Vec::new(), Vec::new());
    for clause in clauses {
        match clause {
            Clause::And {
                required: more,
                excluded: less,
            } => {
                required.extend(more);
                excluded.extend(less);
            }
            other => required.push(other),
        }
    }
    required.retain(|clause| !matches!(clause, Clause::Everything));
    if required.is_empty() {
        required.push(Clause::Everything);
    }
    Some(Clause::And { required, excluded })
}

fn or(mut clauses: Vec<Clause>) -> Option<Clause> {
    if clauses.len() < 2 {
        return clauses.pop();
    }
    let mut flat = Vec::new();
    for clause in clauses {
        match clause {
            Clause::Or(more) => flat.extend(more),
            other => flat.push(other),
        }
    }
    Some(Clause::Or(flat))
}
