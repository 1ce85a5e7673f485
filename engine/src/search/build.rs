//! Builds the tree of matchers for one part.

use super::Run;
use super::matchers::{And, Everything, Filter, Matcher, Near, Or, Phrase, Term};
use crate::Result;
use crate::query::{Clause, Pattern};

type Built<'m> = Option<Box<dyn Matcher + 'm>>;

fn boxed<'m>(matcher: impl Matcher + 'm) -> Box<dyn Matcher + 'm> {
    Box::new(matcher)
}

impl Run<'_> {
    /// `None` if nothing in `part` can match.
    pub(super) fn matcher<'m>(&'m self, part: usize, clause: &'m Clause) -> Result<Built<'m>> {
        let scope = self.scope(part);
        Ok(match clause {
            Clause::Nothing => None,
            Clause::Everything => Some(boxed(Everything(scope.part.doc_count()))),
            Clause::Pattern(pattern) => self.pattern(part, pattern)?,
            Clause::Keyword(word) => {
                self.list(part, *word).map(|list| Term::new(scope, list, 0.0)).transpose()?.map(boxed)
            }
            Clause::Range(range) => Some(boxed(Filter::new(scope, range))),
            Clause::Near(patterns, distance) => {
                let mut by_weight: Vec<_> = patterns.iter().collect();
                by_weight.sort_by(|a, b| self.weight(b).total_cmp(&self.weight(a)));
                let mut all = by_weight
                    .iter()
                    .map(|pattern| self.pattern(part, pattern))
                    .collect::<Result<Vec<_>>>()?;
                let phrases = patterns
                    .iter()
                    .map(|pattern| self.phrase(part, pattern))
                    .collect::<Result<Option<_>>>()?;
                all.push(phrases.map(|phrases| boxed(Near::new(scope, phrases, *distance))));
                all.into_iter()
                    .collect::<Option<_>>()
                    .map(|required| boxed(And::new(scope, required, Vec::new())))
            }
            Clause::And { required, excluded } => {
                let Some(required) = self.in_order(part, required).collect::<Result<_>>()? else {
                    return Ok(None);
                };
                let excluded = excluded.iter().filter_map(|clause| self.matcher(part, clause).transpose());
                Some(boxed(And::new(scope, required, excluded.collect::<Result<_>>()?)))
            }
            Clause::Or(clauses) => {
                let mut any =
                    self.in_order(part, clauses).filter_map(Result::transpose).collect::<Result<Vec<_>>>()?;
                if any.len() < 2 { any.pop() } else { Some(boxed(Or::new(scope, any))) }
            }
        })
    }

    /// Scores are added in this order, heaviest first, which is the same in every part.
    fn in_order<'m>(&'m self, part: usize, clauses: &'m [Clause]) -> impl Iterator<Item = Result<Built<'m>>> {
        let mut weighed: Vec<_> = clauses.iter().map(|clause| (self.total_weight(clause), clause)).collect();
        weighed.sort_by(|a, b| b.0.total_cmp(&a.0));
        weighed.into_iter().map(move |(_, clause)| self.matcher(part, clause))
    }

    fn total_weight(&self, clause: &Clause) -> f32 {
        match clause {
            Clause::Pattern(pattern) => self.weight(pattern),
            Clause::Near(patterns, _) => patterns.iter().map(|pattern| self.weight(pattern)).sum(),
            Clause::And { required: clauses, .. } | Clause::Or(clauses) => {
                clauses.iter().map(|clause| self.total_weight(clause)).sum()
            }
            Clause::Nothing | Clause::Everything | Clause::Keyword(_) | Clause::Range(_) => 0.0,
        }
    }

    fn pattern<'m>(&'m self, part: usize, pattern: &'m Pattern) -> Result<Built<'m>> {
        match pattern.plain_word() {
            Some(word) if self.compiled.weights.is_empty() || pattern.flat_as.is_some() => {
                let Some(list) = self.list(part, word) else { return Ok(None) };
                let term = Term::new(self.scope(part), list, self.weight(pattern))?;
                Ok(Some(boxed(if pattern.flat_as.is_some() { term.flat() } else { term })))
            }
            _ => Ok(self.phrase(part, pattern)?.map(boxed)),
        }
    }

    pub(super) fn phrase<'m>(&'m self, part: usize, pattern: &'m Pattern) -> Result<Option<Phrase<'m>>> {
        let lists: Option<Vec<_>> = pattern.words.iter().map(|&(word, _)| self.list(part, word)).collect();
        lists.map(|lists| Phrase::new(self.scope(part), pattern, &lists, self.weight(pattern))).transpose()
    }
}
