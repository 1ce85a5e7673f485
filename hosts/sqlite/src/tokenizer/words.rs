//! FTS5's tokenizers `unicode61` and `ascii`, which split text at separators.

use std::ops::Range;

use super::characters::{Categories, Character, Diacritics, is_diacritic};
use super::options::Options;
use crate::error::Result;

pub(super) struct WordSplitter {
    /// For each byte, whether it is an ASCII character that belongs in words.
    is_word_byte: [bool; 256],
    /// The rules for the characters beyond ASCII. Without rules, as in `ascii`, all such characters
    /// belong in words and are left unchanged.
    unicode: Option<UnicodeRules>,
}

struct UnicodeRules {
    /// The categories that belong in words.
    categories: Categories,
    /// The characters for which `tokenchars` or `separators` overrides the category, sorted.
    exceptions: Vec<char>,
    diacritics: Diacritics,
}

impl WordSplitter {
    pub fn ascii(options: &Options<'_>) -> Result<Self> {
        options.require_known(&["tokenchars", "separators"])?;
        let mut splitter = Self {
            is_word_byte: std::array::from_fn(|byte| (byte as u8).is_ascii_alphanumeric()),
            unicode: None,
        };
        splitter.add_exceptions(options);
        Ok(splitter)
    }

    pub fn unicode61(options: &Options<'_>) -> Result<Self> {
        options.require_known(&[
            "tokenchars",
            "separators",
            "categories",
            "remove_diacritics",
        ])?;
        let names = options.value("categories").unwrap_or("L* N* Co");
        let categories = Categories::parse(names)
            .ok_or_else(|| options.refusal(&format!("has no categories {names:?}")))?;
        let diacritics = options.diacritics()?.unwrap_or(Diacritics::RemoveSingle);
        let is_word_byte = std::array::from_fn(|byte| {
            let byte = byte as u8;
            byte != 0 && byte.is_ascii() && categories.has(Character::of(byte.into()))
        });
        let mut splitter = Self {
            is_word_byte,
            unicode: Some(UnicodeRules {
                categories,
                exceptions: Vec::new(),
                diacritics,
            }),
        };
        splitter.add_exceptions(options);
        Ok(splitter)
    }

    /// Applies the options `tokenchars` and `separators`, in the order given.
    fn add_exceptions(&mut self, options: &Options<'_>) {
        for (option, characters) in &options.pairs {
            let belongs_in_words = match &**option {
                "tokenchars" => true,
                "separators" => false,
                _ => continue,
            };
            for c in characters.chars() {
                if c.is_ascii() {
                    self.is_word_byte[c as usize] = belongs_in_words;
                } else if let Some(rules) = &mut self.unicode
                    && rules.categories.has(Character::of(c)) != belongs_in_words
                    && !is_diacritic(c)
                {
                    let index = rules.exceptions.partition_point(|&other| other < c);
                    rules.exceptions.insert(index, c);
                }
            }
        }
    }

    pub fn splits_at_all_whitespace(&self) -> bool {
        (0..=u8::MAX)
            .filter(u8::is_ascii_whitespace)
            .all(|byte| !self.is_word_byte[usize::from(byte)])
    }

    /// Appends the folded form of `c`, a character beyond ASCII, to `word`. Returns `false`, and
    /// appends nothing, if `c` is a separator.
    fn push_non_ascii(&self, word: &mut String, c: char, is_inside_word: bool) -> bool {
        let Some(rules) = &self.unicode else {
            word.push(c);
            return true;
        };
        let character = Character::of(c);
        let is_exception = rules.exceptions.binary_search(&c).is_ok();
        let is_word_character = rules.categories.has(character) != is_exception;
        // A combining diacritic can continue a word, though it cannot start a word.
        let belongs_in_word = is_word_character || (is_inside_word && is_diacritic(c));
        if belongs_in_word && let Some(folded) = character.folded(rules.diacritics) {
            word.push(folded);
        }
        belongs_in_word
    }

    /// The end of the run of ASCII word characters that starts at `start`.
    #[inline(always)]
    fn end_of_ascii_run(&self, bytes: &[u8], start: usize) -> usize {
        let run = bytes[start..]
            .iter()
            .take_while(|&&byte| self.is_word_byte[usize::from(byte)]);
        start + run.count()
    }

    /// Visits each word's term, with the word's byte range.
    #[inline(always)]
    pub fn split(&self, text: &str, mut visit: impl FnMut(&str, Range<usize>)) {
        let bytes = text.as_bytes();
        // This has the same offsets as `text`.
        let lowercase = text.to_ascii_lowercase();
        let mut word = String::new();
        let mut offset = 0;
        while offset < bytes.len() {
            let start = offset;
            offset = self.end_of_ascii_run(bytes, start);

            // The fast path: a word that is all ASCII is a slice of `lowercase`.
            if bytes.get(offset).is_none_or(u8::is_ascii) {
                if offset > start {
                    visit(&lowercase[start..offset], start..offset);
                }
                offset += 1;
                continue;
            }

            // Otherwise the term is built from alternating ASCII runs and folded characters.
            lowercase[start..offset].clone_into(&mut word);
            let mut separator_len = 1;
            while let Some(c) = text[offset..].chars().next()
                && !c.is_ascii()
            {
                let is_inside_word = offset > start;
                let is_in_word = self.push_non_ascii(&mut word, c, is_inside_word);
                if !is_in_word {
                    separator_len = c.len_utf8();
                    break;
                }
                let run_start = offset + c.len_utf8();
                offset = self.end_of_ascii_run(bytes, run_start);
                word += &lowercase[run_start..offset];
            }
            if offset > start {
                visit(&word, start..offset);
            }
            offset += separator_len;
        }
    }
}
