//! Builds the tree of matchers for one part.

use super::matchers::{
    And, AtLeast, DocList, Everything, FieldList, FieldTerm, Filter, Keep, Matcher, Near, Nested,
    Or, Phrase, Role, Step, Term,
};
use super::proximity::DistinctPhrases;
use super::searcher::Searcher;
use super::top_k::HitFilter;
use crate::Result;
use crate::query::{Clause, FieldLists, Pattern, RangeFilter, WordId};

/// [`And`] and [`Or`] call their operands, so each level of them takes stack. Below this many
/// levels, one [`Nested`] does the work of all the rest.
const MAX_RECURSIVE_LEVELS: usize = 16;

/// A filter that is likely to pass one in so many documents is applied to the hits of the scored
/// clause.
const MAX_DOCS_PER_LATE_FILTER_MATCH: u64 = 32;

/// `None` if nothing in the part can match.
type MaybeMatcher<'m> = Option<Box<dyn Matcher + 'm>>;

fn boxed<'m>(matcher: impl Matcher + 'm) -> Box<dyn Matcher + 'm> {
    Box::new(matcher)
}

/// What is left to do while a deeply nested query is turned into [`Step`]s.
enum Task<'m> {
    Visit(&'m Clause, Role),
    EndGroup(Role),
}

/// How a top-k search gets its hits.
pub(super) struct Ranker<'m> {
    pub matcher: Box<dyn Matcher + 'm>,
    /// A hit of `matcher` must also pass this.
    pub filter: Option<HitFilter<'m>>,
}

struct WeightedClause<'m> {
    weight: f32,
    clause: &'m Clause,
}

// The methods that build leaves are never inlined, which keeps the recursive ones' frames small.
impl Searcher<'_> {
    /// `None` if nothing in `part` can match.
    pub(crate) fn matcher<'m>(
        &'m self,
        part: usize,
        clause: &'m Clause,
    ) -> Result<MaybeMatcher<'m>> {
        self.build(part, clause, 0)
    }

    /// `None` if nothing in `part` can match.
    ///
    /// A query is often one scored clause with filters. Unless the filters are narrow, that clause
    /// is ranked alone, since it prunes best that way. The filters then see only its few good hits.
    pub(super) fn ranker(&self, part: usize) -> Result<Option<Ranker<'_>>> {
        let alone = |matcher| Ranker {
            matcher,
            filter: None,
        };
        let root = &self.compiled.plan.root;
        let Clause::And { required, excluded } = root else {
            return Ok(self.matcher(part, root)?.map(alone));
        };
        let is_scored = |clause: &&Clause| self.total_weight(clause) > 0.0;
        let mut scored_clauses = required.iter().filter(is_scored);
        let (Some(scored), None) = (scored_clauses.next(), scored_clauses.next()) else {
            return Ok(self.matcher(part, root)?.map(alone));
        };
        let Some(mut matcher) = self.build(part, scored, 1)? else {
            return Ok(None);
        };
        let doc_count = self.corpus.parts[part].doc_count();
        let mut filters = vec![boxed(Everything { doc_count })];
        for clause in required.iter().filter(|clause| !is_scored(clause)) {
            match self.build(part, clause, 1)? {
                Some(filter) => filters.push(filter),
                None => return Ok(None),
            }
        }
        let mut exclusions = Vec::new();
        for clause in excluded {
            exclusions.extend(self.build(part, clause, 1)?);
        }
        let is_wide = |filter: &dyn Matcher| {
            filter.likely_matches() * MAX_DOCS_PER_LATE_FILTER_MATCH >= doc_count.into()
        };
        let scope = self.scope(part);
        if filters.iter().all(|filter| is_wide(&**filter)) && matcher.max_score()?.is_none() {
            let mut conditions = And::new(scope, filters, exclusions);
            let filter: HitFilter<'_> =
                Box::new(move |docs| conditions.retain(docs, Keep::Matches));
            let filter = Some(filter);
            return Ok(Some(Ranker { matcher, filter }));
        }
        filters[0] = matcher;
        Ok(Some(alone(boxed(And::new(scope, filters, exclusions)))))
    }

    /// `level` is the number of ANDs and ORs around `clause`.
    fn build<'m>(
        &'m self,
        part: usize,
        clause: &'m Clause,
        level: usize,
    ) -> Result<MaybeMatcher<'m>> {
        match clause {
            Clause::And { .. } | Clause::Or(_) | Clause::AtLeast(..)
                if level == MAX_RECURSIVE_LEVELS =>
            {
                self.nested(part, clause)
            }
            Clause::And { required, excluded } => self.and(part, required, excluded, level),
            Clause::Or(clauses) => self.at_least(part, 1, clauses, level),
            Clause::AtLeast(min, clauses) => self.at_least(part, *min, clauses, level),
            Clause::Nothing => Ok(None),
            Clause::Everything => Ok(Some(boxed(Everything {
                doc_count: self.corpus.parts[part].doc_count(),
            }))),
            Clause::Pattern(pattern) => self.pattern(part, pattern),
            Clause::Keyword(word) => self.keyword(part, *word),
            Clause::Range(range) => self.filter(part, range),
            Clause::Keys(set) => {
                let docs = &self.compiled.key_docs[part * self.compiled.plan.key_sets.len() + set];
                Ok((!docs.is_empty()).then(|| boxed(DocList(docs))))
            }
            Clause::Near(patterns, distance) => self.near(part, patterns, *distance),
        }
    }

    fn and<'m>(
        &'m self,
        part: usize,
        required: &'m [Clause],
        excluded: &'m [Clause],
        level: usize,
    ) -> Result<MaybeMatcher<'m>> {
        let mut required_matchers = Vec::with_capacity(required.len());
        for WeightedClause { clause, .. } in self.heaviest_first(required) {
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

    fn at_least<'m>(
        &'m self,
        part: usize,
        min: usize,
        clauses: &'m [Clause],
        level: usize,
    ) -> Result<MaybeMatcher<'m>> {
        let mut matchers = Vec::with_capacity(clauses.len());
        for WeightedClause { clause, .. } in self.heaviest_first(clauses) {
            matchers.extend(self.build(part, clause, level + 1)?);
        }
        Ok(self.unite(part, min, matchers))
    }

    #[inline(never)]
    fn unite<'m>(
        &'m self,
        part: usize,
        min: usize,
        mut matchers: Vec<Box<dyn Matcher + 'm>>,
    ) -> MaybeMatcher<'m> {
        if matchers.len() < min {
            return None;
        }
        if matchers.len() == 1 {
            return matchers.pop();
        }
        let or = Or::new(self.scope(part), matchers);
        Some(match min {
            1 => boxed(or),
            _ => boxed(AtLeast::new(min, or)),
        })
    }

    #[inline(never)]
    fn filter<'m>(&'m self, part: usize, range: &'m RangeFilter) -> Result<MaybeMatcher<'m>> {
        Ok(Filter::new(self.scope(part), range)?.map(boxed))
    }

    /// Lists the steps that evaluate `root`, without recursion.
    #[inline(never)]
    fn nested<'m>(&'m self, part: usize, root: &'m Clause) -> Result<MaybeMatcher<'m>> {
        let mut steps = Vec::new();
        let mut stack = vec![Task::Visit(root, Role::Optional)];
        while let Some(task) = stack.pop() {
            let (clause, role) = match task {
                Task::Visit(clause, role) => (clause, role),
                Task::EndGroup(role) => {
                    steps.push(Step::End(role));
                    continue;
                }
            };
            // A group's tasks are pushed in reverse: its end, its excluded clauses, and the others.
            let operand_role = match clause {
                Clause::And { excluded, .. } => {
                    steps.push(Step::StartAnd);
                    stack.push(Task::EndGroup(role));
                    for clause in excluded {
                        stack.push(Task::Visit(clause, Role::Excluded));
                    }
                    Role::Required
                }
                Clause::Or(_) => {
                    steps.push(Step::StartOr);
                    stack.push(Task::EndGroup(role));
                    Role::Optional
                }
                Clause::AtLeast(min, _) => {
                    steps.push(Step::StartAtLeast(*min));
                    stack.push(Task::EndGroup(role));
                    Role::Optional
                }
                leaf => {
                    steps.push(Step::Leaf(self.matcher(part, leaf)?, role));
                    continue;
                }
            };
            for operand in self.heaviest_first(clause.scored_children()).iter().rev() {
                stack.push(Task::Visit(operand.clause, operand_role));
            }
        }
        Ok(Some(boxed(Nested::new(self.scope(part), steps))))
    }

    /// Scores are added in this order, which is the same in every part.
    fn heaviest_first<'m>(&self, clauses: &'m [Clause]) -> Vec<WeightedClause<'m>> {
        let mut weighted = Vec::with_capacity(clauses.len());
        for clause in clauses {
            let weight = self.total_weight(clause);
            weighted.push(WeightedClause { weight, clause });
        }
        weighted.sort_by(|left, right| right.weight.total_cmp(&left.weight));
        weighted
    }

    /// The most that `clause` can score. Each group is summed by itself first, since the order of
    /// additions decides the last bit.
    fn total_weight(&self, clause: &Clause) -> f32 {
        let own_weight = |clause: &Clause| -> f32 {
            let weights = clause.patterns().iter().map(|pattern| self.weight(pattern));
            weights.fold(0.0, |sum, weight| sum + weight)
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
    fn keyword<'m>(&'m self, part: usize, word: WordId) -> Result<MaybeMatcher<'m>> {
        let Some(list) = self.list(part, word) else {
            return Ok(None);
        };
        let weight = 0.0;
        Ok(Some(boxed(Term::new(self.scope(part), list, weight)?)))
    }

    /// The patterns score as they do alone, and [`Near`] only filters.
    #[inline(never)]
    fn near<'m>(
        &'m self,
        part: usize,
        patterns: &'m [Pattern],
        distance: u32,
    ) -> Result<MaybeMatcher<'m>> {
        let mut by_weight: Vec<_> = patterns.iter().collect();
        by_weight.sort_by(|left, right| self.weight(right).total_cmp(&self.weight(left)));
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
    fn pattern<'m>(&'m self, part: usize, pattern: &'m Pattern) -> Result<MaybeMatcher<'m>> {
        let is_weighted = !self.compiled.fields.is_uniform() && !pattern.has_constant_score();
        let is_one_word = pattern.words.len() == 1 && !pattern.is_anchored;
        let word = match (pattern.plain_word(), &pattern.field_lists) {
            (Some(word), _) if !is_weighted => word,
            (_, Some(lists)) if is_one_word => match lists.only_words() {
                Some(&[word]) if !is_weighted => word,
                _ => return self.field_term(part, pattern, lists),
            },
            _ => return Ok(self.phrase(part, pattern)?.map(boxed)),
        };
        let Some(list) = self.list(part, word) else {
            return Ok(None);
        };
        let mut term = Term::new(self.scope(part), list, self.weight(pattern))?;
        if pattern.has_constant_score() {
            term = term.with_constant_score();
        }
        Ok(Some(boxed(term)))
    }

    fn field_term<'m>(
        &'m self,
        part: usize,
        pattern: &'m Pattern,
        lists: &FieldLists,
    ) -> Result<MaybeMatcher<'m>> {
        let open = |field, word| {
            let postings = self.list(part, word).map(|list| list.cursor());
            Ok(postings
                .transpose()?
                .map(|postings| FieldList { field, postings }))
        };
        let mut own = Vec::new();
        for words in &lists.own {
            let list: Result<_> = open(words.field, words.words[0]);
            own.extend(list?);
        }
        let shared = match lists.rest_field {
            Some(field) => open(field, pattern.words[0].id)?,
            None => None,
        };
        let can_match = shared.is_some() || (lists.rest_field.is_none() && !own.is_empty());
        let weight = self.weight(pattern);
        Ok(can_match.then(|| {
            boxed(FieldTerm::new(
                self.scope(part),
                pattern,
                weight,
                own,
                shared,
            ))
        }))
    }

    /// `None` if `part` lacks one of the pattern's words.
    pub(crate) fn phrase<'m>(
        &'m self,
        part: usize,
        pattern: &'m Pattern,
    ) -> Result<Option<Phrase<'m>>> {
        let lists = pattern.located_words().map(|word| self.list(part, word));
        let Some(lists) = lists.collect::<Option<Vec<_>>>() else {
            return Ok(None);
        };
        Phrase::new(self.scope(part), pattern, &lists, self.weight(pattern)).map(Some)
    }
}
