//! The standard analyzer's words, less a language's stop words, and stemmed by Snowball.
//!
//! A word is also indexed as it stands, so that all its prefixes find it, and by the stem that it
//! has when typed without accents.
//!
//! Typed without its accents, a stop word may be another word, so it is asked for. Every word that
//! folds to that spelling, the stop word too, therefore has a term of its own for it. Its stem
//! would make `är` a match for `år`.

use std::cell::RefCell;
use std::collections::{HashMap, HashSet};

use foldhash::fast::RandomState;
use rust_stemmers::Algorithm;
use unicode_normalization::UnicodeNormalization;

use super::fold::{for_each_folded, is_accent, without_case};
use super::standard::Standard;
use super::stemmer::Stemmer;
use super::tokens::Tokens;
use super::{Analyzer, Purpose};

/// The name, the stemmer, and the code of the stop list.
const LANGUAGES: [(&str, Algorithm, &str); 18] = [
    ("arabic", Algorithm::Arabic, "ar"),
    ("danish", Algorithm::Danish, "da"),
    ("dutch", Algorithm::Dutch, "nl"),
    ("english", Algorithm::English, "en"),
    ("finnish", Algorithm::Finnish, "fi"),
    ("french", Algorithm::French, "fr"),
    ("german", Algorithm::German, "de"),
    ("greek", Algorithm::Greek, "el"),
    ("hungarian", Algorithm::Hungarian, "hu"),
    ("italian", Algorithm::Italian, "it"),
    ("norwegian", Algorithm::Norwegian, "no"),
    ("portuguese", Algorithm::Portuguese, "pt"),
    ("romanian", Algorithm::Romanian, "ro"),
    ("russian", Algorithm::Russian, "ru"),
    ("spanish", Algorithm::Spanish, "es"),
    ("swedish", Algorithm::Swedish, "sv"),
    ("tamil", Algorithm::Tamil, "ta"),
    ("turkish", Algorithm::Turkish, "tr"),
];

/// The short list that is usual in search engines. Longer ones drop words that people search for.
const ENGLISH_STOP_WORDS: [&str; 33] = [
    "a", "an", "and", "are", "as", "at", "be", "but", "by", "for", "if", "in", "into", "is", "it",
    "no", "not", "of", "on", "or", "such", "that", "the", "their", "then", "there", "these",
    "they", "this", "to", "was", "will", "with",
];

/// Longer runs of letters are no language's words.
const MAX_STEMMED_BYTES: usize = 100;
const REMEMBERED_WORDS: usize = 30_000;
/// The room that a longer text took is not kept for the next.
const REMEMBERED_TEXT_BYTES: usize = 1 << 20;

struct Forms {
    is_stop_word: bool,
    /// What a query asks for, which is mostly the stem, and then the variants.
    terms: Box<[Box<str>]>,
}

type KnownForms = HashMap<Box<str>, Forms, RandomState>;

thread_local! {
    /// Stemming is slow and words repeat. The name says whose words these are.
    static RECENT: RefCell<(&'static str, KnownForms, Tokens)> = RefCell::default();
}

pub(super) fn names() -> impl Iterator<Item = &'static str> {
    LANGUAGES.iter().map(|language| language.0)
}

pub(super) struct Language {
    name: &'static str,
    algorithm: Algorithm,
    stemmer: Stemmer,
    stop_words: HashSet<String>,
    /// Their folded forms, where those are no stop words.
    bare_stop_words: HashSet<String>,
}

impl Language {
    pub fn named(name: &str) -> Option<Self> {
        let &(name, algorithm, code) = LANGUAGES.iter().find(|language| language.0 == name)?;
        let listed = match algorithm {
            Algorithm::English => &ENGLISH_STOP_WORDS,
            _ => stop_words::lookup(code).unwrap_or_default(),
        };
        let stop_words: HashSet<String> = listed
            .iter()
            .map(|word| without_case(word).nfc().collect())
            .collect();
        let bare_stop_words = stop_words
            .iter()
            .map(|word| fold(word))
            .filter(|bare| !stop_words.contains(bare))
            .collect();
        Some(Self {
            name,
            algorithm,
            stemmer: Stemmer::new(algorithm),
            stop_words,
            bare_stop_words,
        })
    }

    /// `written` is the word as the text has it, and `folded` as the standard analyzer gives it.
    fn forms(&self, written: &str, folded: &str) -> Forms {
        let accented: String = match self.algorithm {
            Algorithm::Turkish => without_case(
                &written
                    .nfc()
                    .collect::<String>()
                    .replace('I', "ı")
                    .replace('İ', "i"),
            )
            .nfc()
            .collect(),
            // The stop list and the stemmer know only the older spelling, with cedillas.
            Algorithm::Romanian => without_case(written)
                .map(|c| if c == '\u{326}' { '\u{327}' } else { c })
                .nfc()
                .collect(),
            _ => without_case(written).nfc().collect(),
        };
        // No word has an apostrophe.
        let bare = self
            .bare_stop_words
            .contains(folded)
            .then(|| format!("{folded}'").into_boxed_str());
        if self.stop_words.contains(&accented) {
            return Forms {
                is_stop_word: true,
                terms: bare.into_iter().collect(),
            };
        }
        let mut forms: Vec<Box<str>> = Vec::new();
        let stems = [&accented, folded].map(|word| fold(&self.stemmer.stem(word)));
        for form in stems.iter().map(String::as_str).chain([folded]) {
            if !form.is_empty() && forms.iter().all(|known| **known != *form) {
                forms.push(form.into());
            }
        }
        if let Some(bare) = bare {
            forms.insert(
                if accented.nfd().any(is_accent) {
                    forms.len()
                } else {
                    0
                },
                bare,
            );
        }
        Forms {
            is_stop_word: false,
            terms: forms.into(),
        }
    }
}

fn fold(word: &str) -> String {
    let mut folded = String::new();
    for_each_folded(word, 0..word.len(), |c, _, _| folded.push(c));
    folded
}

impl Analyzer for Language {
    fn name(&self) -> &str {
        self.name
    }

    fn version(&self) -> u32 {
        1
    }

    fn can_split_at_whitespace(&self) -> bool {
        true
    }

    fn analyze(&self, text: &str, purpose: Purpose, tokens: &mut Tokens) {
        let mut recent = RECENT.try_with(RefCell::take).unwrap_or_default();
        let (owner, known, words) = &mut recent;
        if std::mem::replace(owner, self.name) != self.name {
            known.clear();
        }
        words.run(&Standard, text, purpose);
        if words.is_out_of_memory {
            tokens.is_out_of_memory = true;
            return;
        }
        for (index, word) in words.tokens.iter().enumerate() {
            let source = word.source[0] as usize..word.source[1] as usize;
            let written = &text[source.clone()];
            let is_partial = purpose == Purpose::Partial && index + 1 == words.tokens.len();
            // One character can give several terms, as ½ does. Those are not stemmed.
            let shares_source = |other: usize| {
                words
                    .tokens
                    .get(other)
                    .is_some_and(|o| o.source[0] < word.source[1] && word.source[0] < o.source[1])
            };
            let Ok(folded) = std::str::from_utf8(words.term(word)) else {
                tokens.push(&fold(written), source);
                continue;
            };
            if is_partial
                || written.len() > MAX_STEMMED_BYTES
                || shares_source(index.wrapping_sub(1))
                || shares_source(index + 1)
            {
                tokens.push(folded, source);
                continue;
            }
            if self.algorithm == Algorithm::English
                && folded == "s"
                && text[..source.start].ends_with(['\'', '’'])
            {
                tokens.skip();
                continue;
            }
            if !known.contains_key(written) {
                if known.len() >= REMEMBERED_WORDS {
                    known.clear();
                }
                known.insert(written.into(), self.forms(written, folded));
            }
            let Forms {
                is_stop_word,
                terms,
            } = &known[written];
            match terms
                .split_first()
                .filter(|_| !is_stop_word || purpose == Purpose::Document)
            {
                None => tokens.skip(),
                Some((stem, variants)) => {
                    tokens.push(stem, source);
                    variants
                        .iter()
                        .for_each(|variant| tokens.push_variant(variant));
                }
            }
        }
        // Words past the limit were counted and not kept.
        tokens.next_position = tokens.next_position.max(words.next_position);
        if words.tokens.len() > REMEMBERED_WORDS || text.len() > REMEMBERED_TEXT_BYTES {
            *words = Tokens::default();
        }
        let _ = RECENT.try_with(|slot| slot.replace(recent));
    }
}
