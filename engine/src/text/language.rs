//! The analyzers for languages: the standard analyzer's words, without stop words, and stemmed by
//! Snowball.
//!
//! Besides its stem, a word is indexed under two variants: unstemmed, so that all its prefixes find
//! it, and with the stem that it has when typed without accents.
//!
//! A stop word without its accents is a *bare* stop word, such as `ar` for the Swedish `är`. It may
//! be another word, so a query keeps it. Every word that folds to that spelling, the stop word too,
//! gets a special term for it, which ends in an apostrophe. With an ordinary stem instead, `är`
//! would be a match for `år`.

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

/// A longer run of letters is not a word of any language, and is not stemmed.
const MAX_STEMMED_BYTES: usize = 100;
const REMEMBERED_WORDS: usize = 30_000;
/// After a longer text, the scratch space is freed and not kept for the next text.
const REMEMBERED_TEXT_BYTES: usize = 1 << 20;

/// The terms of one word.
struct Forms {
    is_stop_word: bool,
    /// What a query asks for, which is mostly the stem, and then the variants.
    terms: Box<[Box<str>]>,
}

type KnownForms = HashMap<Box<str>, Forms, RandomState>;

/// Stemming is slow and words repeat, so each thread remembers the forms of recent words.
#[derive(Default)]
struct Cache {
    /// The language that the forms are of.
    language: &'static str,
    known: KnownForms,
    /// Scratch space for the standard analyzer's words.
    words: Tokens,
}

thread_local! {
    static CACHE: RefCell<Cache> = RefCell::default();
}

pub(super) fn names() -> impl Iterator<Item = &'static str> {
    LANGUAGES.iter().map(|&(name, ..)| name)
}

pub(super) struct Language {
    name: &'static str,
    algorithm: Algorithm,
    stemmer: Stemmer,
    stop_words: HashSet<String>,
    /// The stop words without their accents, unless that spelling is a stop word too.
    bare_stop_words: HashSet<String>,
}

impl Language {
    pub fn named(name: &str) -> Option<Self> {
        let &(name, algorithm, code) = LANGUAGES.iter().find(|&&(known, ..)| known == name)?;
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

    /// The word without case but with its accents, as the stop list and the stemmer expect it.
    fn lower_case(&self, written: &str) -> String {
        const COMMA_BELOW: char = '\u{326}';
        const CEDILLA: char = '\u{327}';
        match self.algorithm {
            // Turkish has a dotted and a dotless I, in both cases.
            Algorithm::Turkish => {
                let composed: String = written.nfc().collect();
                let with_small_i = composed.replace('I', "ı").replace('İ', "i");
                without_case(&with_small_i).nfc().collect()
            }
            // The stop list and the stemmer know only the older spelling, with cedillas.
            Algorithm::Romanian => without_case(written)
                .map(|mark| if mark == COMMA_BELOW { CEDILLA } else { mark })
                .nfc()
                .collect(),
            _ => without_case(written).nfc().collect(),
        }
    }

    /// `written` is the word as the text has it, and `folded` as the standard analyzer gives it.
    fn forms(&self, written: &str, folded: &str) -> Forms {
        let accented = self.lower_case(written);
        // No word has an apostrophe, so this term clashes with no other.
        let bare = if self.bare_stop_words.contains(folded) {
            Some(format!("{folded}'").into_boxed_str())
        } else {
            None
        };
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
            // A query asks for the first form. It is the special term only if no accent was typed.
            if accented.nfd().any(is_accent) {
                forms.push(bare);
            } else {
                forms.insert(0, bare);
            }
        }
        Forms {
            is_stop_word: false,
            terms: forms.into(),
        }
    }
}

fn fold(word: &str) -> String {
    let mut folded = String::new();
    for_each_folded(word, 0..word.len(), |character, _, _| {
        folded.push(character)
    });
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
        // The thread's cache may already be destroyed, if a destructor analyzes text.
        let mut cache = CACHE.try_with(RefCell::take).unwrap_or_default();
        let Cache {
            language,
            known,
            words,
        } = &mut cache;
        if *language != self.name {
            *language = self.name;
            known.clear();
        }
        words.run(&Standard, text, purpose);
        if words.is_out_of_memory {
            tokens.is_out_of_memory = true;
            return;
        }
        for (index, word) in words.tokens.iter().enumerate() {
            let source = word.source.range();
            let written = &text[source.clone()];
            let is_partial = purpose == Purpose::Partial && index + 1 == words.tokens.len();
            // One character can give several terms, as ½ does. Such terms are not stemmed.
            let shares_source = |other: usize| {
                words
                    .tokens
                    .get(other)
                    .is_some_and(|other| other.source.overlaps(word.source))
            };
            // Only a term that was cut is not UTF-8.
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
            // The possessive `'s` is treated as a stop word.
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
            // In a document, even a stop word may have a term: the special one for its bare
            // spelling.
            let is_kept = !is_stop_word || purpose == Purpose::Document;
            match terms.split_first() {
                Some((stem, variants)) if is_kept => {
                    tokens.push(stem, source);
                    for variant in variants {
                        tokens.push_variant(variant);
                    }
                }
                _ => tokens.skip(),
            }
        }
        // Words past the limit were counted and not kept.
        tokens.next_position = tokens.next_position.max(words.next_position);
        if words.tokens.len() > REMEMBERED_WORDS || text.len() > REMEMBERED_TEXT_BYTES {
            *words = Tokens::default();
        }
        let _ = CACHE.try_with(|slot| slot.replace(cache));
    }
}
