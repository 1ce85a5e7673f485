//! Turns a query into a plan: analyzes its text, looks up its fields, and joins its clauses.
//!
//! The query's nodes are in postfix order, so they are evaluated with a stack of operands.
//! Throughout, a clause of `None` has no terms, and is left out of its group. The files `patterns`
//! and `fields` add methods to the [`Resolver`].

use std::ops::Bound::{self, Included};
use std::sync::Arc;

use super::field_scoring::FieldScoring;
use super::node::Node;
use super::operators::{and, at_least, not, or};
use super::plan::{Clause, Lookup, Plan, RangeFilter};
use super::word_table::WordTable;
use super::{Query, web};
use crate::document::{FieldId, FieldUsage, Ordered, Schema};
use crate::text::{Analyzers, Tokens, keyword_term};
use crate::{Error, FieldType, Key, Result, limits};

const MAX_BOOST: f32 = 1e6;

/// The fields in which words count, in increasing order. `None` is all fields.
pub(super) type FieldScope<'s> = Option<&'s [FieldId]>;

pub(crate) fn resolve(
    query: &Query,
    schema: &Schema,
    field_usage: &dyn FieldUsage,
    analyzers: &Analyzers,
    scoring: &FieldScoring,
) -> Result<Plan> {
    let mut resolver = Resolver {
        schema,
        field_usage,
        analyzers,
        scoring,
        own_field: None,
        tokens: Tokens::default(),
        words: WordTable::default(),
        key_sets: Vec::new(),
        leaf_count: 0,
        positions: 0,
    };
    let root = resolver
        .evaluate(&query.nodes, None)?
        .unwrap_or(Clause::Nothing);
    Ok(Plan {
        root,
        words: resolver.words.into_words(),
        key_sets: resolver.key_sets,
        leaf_count: resolver.leaf_count,
    })
}

pub(super) struct Resolver<'a> {
    pub schema: &'a Schema,
    pub field_usage: &'a dyn FieldUsage,
    pub analyzers: &'a Analyzers,
    pub scoring: &'a FieldScoring,
    /// The field with its own analyzer for which text is being analyzed. `None` is all the others.
    pub own_field: Option<FieldId>,
    pub tokens: Tokens,
    pub words: WordTable,
    key_sets: Vec<Arc<[Key]>>,
    /// How many words and filters the query has had.
    leaf_count: usize,
    /// How many words the query's texts have had, stop words included.
    pub positions: u64,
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
        join: impl FnOnce(Vec<Clause>) -> Option<Clause>,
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
                &Node::AtLeast {
                    min,
                    operands: count,
                } => {
                    let join = |clauses| at_least(min, count, clauses);
                    let joined = Operand::join(&mut operands, count, join);
                    operands.push(joined);
                }
                Node::Boost(factor) => {
                    if let Some(last) = operands.last_mut()
                        && let Some(clause) = &mut last.clause
                    {
                        boost(clause, *factor)?;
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
            Node::Web(text) if !web::is_bare_word(text) => {
                self.evaluate(&web::parse(text, self.schema, self.field_usage)?, scope)?
            }
            Node::Web(_) | Node::Plain(..) | Node::Phrase(_) | Node::Fuzzy(..) | Node::Near(..) => {
                self.text_clause(node, scope)?
            }
            Node::Keys(keys) => {
                self.key_sets.push(Arc::clone(keys));
                self.leaf(Clause::Keys(self.key_sets.len() - 1))?
            }
            Node::Range(name, low, high) => {
                let clause = self.range(name, low, high)?;
                self.leaf(clause)?
            }
            Node::TooDeep => {
                return limits::check("a query's depth", usize::MAX, limits::QUERY_DEPTH)
                    .map(|()| None);
            }
            // An operator alone is a group with nothing in it.
            &Node::AtLeast { min, operands } => at_least(min, operands, Vec::new()),
            Node::And(_) | Node::Or(_) | Node::Not | Node::Boost(_) | Node::Strict => None,
            Node::EnterFields { .. } | Node::LeaveFields => None,
        })
    }

    fn leaf(&mut self, clause: Clause) -> Result<Option<Clause>> {
        self.count_leaves(1)?;
        Ok(Some(clause))
    }

    pub fn count_leaves(&mut self, more: usize) -> Result<()> {
        self.leaf_count += more;
        limits::check(
            "the number of words in a query",
            self.leaf_count,
            limits::QUERY_WORDS,
        )
    }

    fn range(
        &mut self,
        name: &str,
        low: &Bound<Ordered<String>>,
        high: &Bound<Ordered<String>>,
    ) -> Result<Clause> {
        self.schema.require_indexed(name)?;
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
            (Included(Ordered::Keyword(keyword)), _) if low == high => Clause::Keyword(
                self.words
                    .id_of(None, Lookup::Term(keyword_term(field, keyword))),
            ),
            _ => Clause::Range(RangeFilter {
                field,
                low: low.clone(),
                high: high.clone(),
            }),
        })
    }
}

fn boost(clause: &mut Clause, factor: f32) -> Result<()> {
    let allowed = 0.0..=MAX_BOOST;
    let mut wrong_boost = (!allowed.contains(&factor)).then_some(factor);
    clause.for_each_scored_pattern_mut(&mut |pattern| {
        // Adding 0 turns negative zero, which in a score would mean "no match", into positive zero.
        pattern.share = pattern.share * factor + 0.0;
        if !allowed.contains(&pattern.share) {
            wrong_boost.get_or_insert(pattern.share);
        }
    });
    match wrong_boost {
        Some(boost) => Err(Error::invalid(format!(
            "a boost must be from 0 to {MAX_BOOST}, and is {boost}"
        ))),
        None => Ok(()),
    }
}
