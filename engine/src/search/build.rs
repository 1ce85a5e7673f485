//! Builds the tree of matchers for one part.

use super::matchers::{
    And, Everything, Filter, Matcher, Near, Nested, Or, Phrase, Role, Step, Term,
};
use super::proximity::DistinctPhrases;
use super::searcher::Searcher;
use crate::Result;
use crate::query::{Clause, Pattern, WordId};

/// [`And`] and [`Or`] call their operands, so each level of them takes stack. Below this many levels, one
/// [`Nested`] does the work of all the rest.
const MAX_RECURSIVE_LEVELS: usize = 16;

type Built<'m> = Option<Box<dyn Matcher + 'm>>;

fn boxed<'m>(matcher: impl Matcher + 'm) -> Box<dyn Matcher + 'm> {
    Box::new(matcher)
}

impl Searcher<'_> {
    /// `None` if nothing in `part` can match.
    pub(crate) fn matcher<'m>(&'m self, part: usize, clause: &'m Clause) -> Result<Built<'m>> {
        self.build(part, clause, 0)
    }

    /// `level` is the number of ANDs and ORs around `clause`.
    fn build<'m>(&'m self, part: usize, clause: &'m Clause, level: usize) -> Result<Built<'m>> {
        match clause {
            Clause::And { .. } | Clause::Or(_) if level == MAX_RECURSIVE_LEVELS => {
                self.nested(part, clause)
            }
            Clause::And { required, excluded } => self.and(part, required, excluded, level),
            Clause::Or(clauses) => self.or(part, clauses, level),
            Clause::Nothing => Ok(None),
            Clause::Everything => Ok(Some(boxed(Everything(self.corpus.parts[part].doc_count())))),
            Clause::Pattern(pattern) => self.pattern(part, pattern),
            Clause::Keyword(word) => self.keyword(part, *word),
            Clause::Range(range) => Ok(Some(boxed(Filter::new(self.scope(part), range)))),
            Clause::Near(patterns, distance) => self.near(part, patterns, *distance),
        }
    }

    fn and<'m>(
        &'m self,
        part: usize,
        required: &'m [Clause],
        excluded: &'m [Clause],
        level: usize,
    ) -> Result<Built<'m>> {
        let mut required_matchers = Vec::with_capacity(required.len());
        for (_, clause) in self.heaviest_first(required) {
            let Some(matcher) = self.build(part, clause, level + 1)? else {
                return Ok(None);
            };
            required_matchers.push(matcher);
        }
        let mut excluded_matchers = Vec::new();
        for clause in excluded {
            excluded_matchers.extend(self.build(part, clause, level + 1)?);
        }
        Ok(Some(boxed(And::new(
            self.scope(part),
            required_matchers,
            excluded_matchers,
        ))))
    }

    fn or<'m>(&'m self, part: usize, clauses: &'m [Clause], level: usize) -> Result<Built<'m>> {
        let mut matchers = Vec::with_capacity(clauses.len());
        for (_, clause) in self.heaviest_first(clauses) {
            matchers.extend(self.build(part, clause, level + 1)?);
        }
        Ok(if matchers.len() < 2 {
            matchers.pop()
        } else {
            Some(boxed(Or::new(self.scope(part), matchers)))
        })
    }

    /// Lists the steps that evaluate `root`, without recursion.
    #[inline(never)]
    fn nested<'m>(&'m self, part: usize, root: &'m Clause) -> Result<Built<'m>> {
        let mut steps = Vec::new();
        // The next is the last. `None` stands for the end of a group.
        let mut pending = vec![(Some(root), Role::Optional)];
        while let Some((clause, role)) = pending.pop() {
            let (start, operand_role, excluded) = match clause {
                Some(Clause::And { excluded, .. }) => {
                    (Step::StartAnd, Role::Required, &excluded[..])
                }
                Some(Clause::Or(_)) => (Step::StartOr, Role::Optional, &[][..]),
                Some(leaf) => {
                    steps.push(Step::Leaf(self.matcher(part, leaf)?, role));
                    continue;
                }
                None => {
                    steps.push(Step::End(role));
                    continue;
                }
            };
            steps.push(start);
            pending.push((None, role));
            pending.extend(excluded.iter().map(|clause| (Some(clause), Role::Excluded)));
            let operands = self.heaviest_first(clause.map_or(&[], Clause::scored_children));
            pending.extend(
                operands
                    .into_iter()
                    .rev()
                    .map(|(_, clause)| (Some(clause), operand_role)),
            );
        }
        Ok(Some(boxed(Nested::new(self.scope(part), steps))))
    }

    /// Each clause with its weight. Scores are added in this order, which is the same in every part.
    fn heaviest_first<'m>(&self, clauses: &'m [Clause]) -> Vec<(f32, &'m Clause)> {
        let mut weighed: Vec<_> = clauses
            .iter()
            .map(|clause| (self.total_weight(clause), clause))
            .collect();
        weighed.sort_by(|a, b| b.0.total_cmp(&a.0));
        weighed
    }

    /// Each group is summed by itself first, since the order of additions decides the last bit.
    fn total_weight(&self, clause: &Clause) -> f32 {
        let own_weight = |clause: &Clause| -> f32 {
            let patterns = clause
                .pattern_group()
                .map_or(&[][..], |group| group.patterns);
            patterns
                .iter()
                .fold(0.0, |sum, pattern| sum + self.weight(pattern))
        };
        let mut sum = own_weight(clause);
        let mut children = clause.scored_children().iter();
        let mut ancestors = Vec::new();
        loop {
            match children.next() {
                Some(leaf) if leaf.scored_children().is_empty() => sum += own_weight(leaf),
                Some(group) => {
                    ancestors.push((sum, children));
                    sum = 0.0;
                    children = group.scored_children().iter();
                }
                None => {
                    let Some((outer_sum, outer_children)) = ancestors.pop() else {
                        return sum;
                    };
                    sum += outer_sum;
                    children = outer_children;
                }
            }
        }
    }

    #[inline(never)]
    fn keyword<'m>(&'m self, part: usize, word: WordId) -> Result<Built<'m>> {
        let Some(list) = self.list(part, word) else {
            return Ok(None);
        };
        Ok(Some(boxed(Term::new(self.scope(part), list, 0.0)?)))
    }

    /// The patterns score as they do alone, and [`Near`] only filters.
    #[inline(never)]
    fn near<'m>(
        &'m self,
        part: usize,
        patterns: &'m [Pattern],
        distance: u32,
    ) -> Result<Built<'m>> {
        let mut by_weight: Vec<_> = patterns.iter().collect();
        by_weight.sort_by(|a, b| self.weight(b).total_cmp(&self.weight(a)));
        let mut required = Vec::new();
        for pattern in by_weight {
            let Some(matcher) = self.pattern(part, pattern)? else {
                return Ok(None);
            };
            required.push(matcher);
        }
        let phrases = DistinctPhrases::of(patterns)
            .patterns
            .into_iter()
            .map(|pattern| self.phrase(part, pattern));
        let Some(phrases) = phrases.collect::<Result<_>>()? else {
            return Ok(None);
        };
        required.push(boxed(Near::new(self.scope(part), phrases, distance)));
        Ok(Some(boxed(And::new(
            self.scope(part),
            required,
            Vec::new(),
        ))))
    }

    #[inline(never)]
    fn pattern<'m>(&'m self, part: usize, pattern: &'m Pattern) -> Result<Built<'m>> {
        match pattern.plain_word() {
            Some(word) if self.compiled.weights.is_empty() || pattern.flat_as.is_some() => {
                let Some(list) = self.list(part, word) else {
                    return Ok(None);
                };
                let term = Term::new(self.scope(part), list, self.weight(pattern))?;
                Ok(Some(boxed(if pattern.flat_as.is_some() {
                    term.flat()
                } else {
                    term
                })))
            }
            _ => Ok(self.phrase(part, pattern)?.map(boxed)),
        }
    }

    pub(crate) fn phrase<'m>(
        &'m self,
        part: usize,
        pattern: &'m Pattern,
    ) -> Result<Option<Phrase<'m>>> {
        let lists: Option<Vec<_>> = pattern
            .words
            .iter()
            .map(|&(word, _)| self.list(part, word))
            .collect();
        lists
            .map(|lists| Phrase::new(self.scope(part), pattern, &lists, self.weight(pattern)))
            .transpose()
    }
}
