//! Analyzes the text of a query, and makes patterns of its words.

use super::node::{Node, Phrase, PhrasePiece, Plain};
use super::operators::{and, or};
use super::plan::{Clause, Lookup, Pattern, PatternWord};
use super::resolver::{FieldScope, Resolver};
use crate::text::Purpose;
use crate::{Error, Result, limits};

/// The longest phrase. A word's offset is added to positions, and the sum must still fit a
/// position's bits.
const MAX_PHRASE_POSITIONS: usize = 700_000;

/// A word of an analyzed text.
#[derive(Clone)]
struct TextWord {
    lookup: Lookup,
    position: u32,
}

impl Resolver<'_> {
    /// Resolves a node that has text. It matches by any of the analyzers of the fields in `scope`.
    pub(super) fn text_clause(
        &mut self,
        node: &Node,
        scope: FieldScope<'_>,
    ) -> Result<Option<Clause>> {
        let own_fields = self.fields_with_analyzers(scope);
        if own_fields.is_empty() {
            return self.analyze(node, scope);
        }
        // The analyzers may split the text differently, and each word may be in another field.
        if let Node::Plain(text, plain) = node
            && text.split_whitespace().nth(1).is_some()
        {
            let mut clauses = Vec::new();
            for word in text.split_whitespace() {
                clauses.extend(self.text_clause(&Node::Plain(word.into(), *plain), scope)?);
            }
            return Ok(join_plain(*plain, clauses));
        }

        let has_other_fields = scope.is_none_or(|fields| fields.len() > own_fields.len());
        let main = has_other_fields.then_some(None);
        let mut readings = Vec::new();
        let mut is_stop_word = false;
        for own_field in main.into_iter().chain(own_fields.into_iter().map(Some)) {
            let positions_before = self.positions;
            self.own_field = own_field;
            let reading = self.analyze(node, scope.filter(|_| own_field.is_none()));
            self.own_field = None;
            match reading? {
                Some(clause) => readings.push(clause),
                None => is_stop_word |= self.positions > positions_before,
            }
        }
        // Requiring a stop word in the other fields would miss the documents that have it in a
        // field which drops it.
        Ok(if is_stop_word { None } else { or(readings) })
    }

    /// Resolves a node that has text, with one analyzer.
    fn analyze(&mut self, node: &Node, scope: FieldScope<'_>) -> Result<Option<Clause>> {
        match node {
            Node::Web(bare_word) => {
                let words = self.lookups(bare_word, Purpose::Query)?;
                let phrase = Phrase {
                    is_one_word: true,
                    ..Phrase::default()
                };
                self.phrase(words, &phrase, scope)
            }
            Node::Plain(text, plain) => {
                let words = self.lookups(text, Purpose::Query)?;
                let clauses = self.separate_words(words, &Phrase::default(), scope)?;
                Ok(join_plain(*plain, clauses))
            }
            Node::Phrase(phrase) => {
                let words = self.phrase_words(phrase)?;
                self.phrase(words, phrase, scope)
            }
            Node::Fuzzy(text, edits) => self.fuzzy(text, *edits, scope),
            Node::Near(phrases, distance) => self.near(phrases, *distance, scope),
            _ => Ok(None),
        }
    }

    /// The terms of `text`, with their positions.
    fn lookups(&mut self, text: &str, purpose: Purpose) -> Result<Vec<TextWord>> {
        limits::check("a query's length in bytes", text.len(), limits::QUERY_BYTES)?;
        let analyzer = match self.own_field {
            Some(field) => self.analyzers.of_field(field),
            None => &*self.analyzers.main,
        };
        self.tokens.try_fill(analyzer, text, purpose)?;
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
        let mut pattern = Pattern {
            slop: if words.len() > 1 { phrase.slop } else { 0 },
            is_anchored: phrase.is_anchored,
            fields: self.restriction(scope)?,
            words: words
                .into_iter()
                .map(|TextWord { lookup, position }| PatternWord {
                    id: self.words.id_of(self.own_field, lookup),
                    offset: position - first_position,
                })
                .collect(),
            field_lists: None,
            share: 1.0,
            constant_score_word: None,
            idf: None,
        };
        let is_one_word = pattern.words.len() == 1 && !pattern.is_anchored;
        let depends_on_fields = pattern.fields.is_some() || !self.scoring.is_uniform();
        if depends_on_fields {
            self.require_index_positions()?;
            pattern.field_lists = self.field_lists(&pattern, is_one_word);
        }
        if !is_one_word || (depends_on_fields && pattern.field_lists.is_none()) {
            self.require_positions(&pattern)?;
        }
        Ok(pattern)
    }

    fn require_index_positions(&self) -> Result<()> {
        if self.schema.has_positions {
            return Ok(());
        }
        let cause = "the index keeps no positions, which phrases, NEAR, field filters, field \
                     weights and field lengths need";
        Err(Error::invalid(cause))
    }

    fn require_positions(&mut self, pattern: &Pattern) -> Result<()> {
        self.require_index_positions()?;
        for id in pattern.located_words() {
            self.words.require_positions(id);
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
}

fn join_plain(plain: Plain, clauses: Vec<Clause>) -> Option<Clause> {
    match plain {
        Plain::All => and(clauses),
        Plain::Any => or(clauses),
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
