//! `unicode61` and `ascii`, which split text at separators.

use std::ops::Range;

use super::characters::{Categories, Character, is_diacritic};
use super::options::Options;
use crate::error::Result;

pub(super) struct WordSplitter {
    /// For each byte, whether it is an ASCII character that belongs in words.
    is_word_byte: [bool; 256],
    /// Without this, all other characters belong in words, as they are.
    unicode: Option<Unicode>,
}

struct Unicode {
    categories: Categories,
    /// The characters that go against their category, in order.
    exceptions: Vec<char>,
    remove_diacritics: u8,
}

impl WordSplitter {
    pub fn ascii(options: &Options<'_>) -> Result<Self> {
        options.allow(&["tokenchars", "separators"])?;
        let is_word_byte = std::array::from_fn(|byte| (byte as u8).is_ascii_alphanumeric());
        Ok(Self {
            is_word_byte,
            unicode: None,
        }
        .with_exceptions(options))
    }

    pub fn unicode61(options: &Options<'_>) -> Result<Self> {
        options.allow(&[
            "tokenchars",
            "separators",
            "categories",
            "remove_diacritics",
        ])?;
        let names = options.last("categories").unwrap_or("L* N* Co");
        let categories = Categories::parse(names)
            .ok_or_else(|| options.refusal(&format!("has no categories {names:?}")))?;
        let remove_diacritics = options.digit("remove_diacritics", 2)?.unwrap_or(1);
        let is_word_byte = std::array::from_fn(|byte| {
            (1..128).contains(&byte) && categories.has(Character::of((byte as u8).into()))
        });
        let unicode = Some(Unicode {
            categories,
            exceptions: Vec::new(),
            remove_diacritics,
        });
        Ok(Self {
            is_word_byte,
            unicode,
        }
        .with_exceptions(options))
    }

    fn with_exceptions(mut self, options: &Options<'_>) -> Self {
        for (option, characters) in &options.pairs {
            let belongs = match &**option {
                "tokenchars" => true,
                "separators" => false,
                _ => continue,
            };
            for c in characters.chars() {
                if c.is_ascii() {
                    self.is_word_byte[c as usize] = belongs;
                } else if let Some(unicode) = &mut self.unicode
                    && unicode.categories.has(Character::of(c)) != belongs
                    && !is_diacritic(c)
                {
                    unicode
                        .exceptions
                        .insert(unicode.exceptions.partition_point(|&other| other < c), c);
                }
            }
        }
        self
    }

    pub fn splits_at_all_whitespace(&self) -> bool {
        (0..=u8::MAX)
            .filter(u8::is_ascii_whitespace)
            .all(|byte| !self.is_word_byte[usize::from(byte)])
    }

    /// Adds what a character beyond ASCII stands for to `word`, and says whether it belongs there.
    fn extend(&self, word: &mut String, c: char, is_inside: bool) -> bool {
        let Some(Unicode {
            categories,
            exceptions,
            remove_diacritics,
        }) = &self.unicode
        else {
            word.push(c);
            return true;
        };
        let character = Character::of(c);
        let belongs = categories.has(character) != exceptions.binary_search(&c).is_ok()
            || is_inside && is_diacritic(c);
        word.extend(character.folded(*remove_diacritics).filter(|_| belongs));
        belongs
    }

    #[inline(always)]
    pub fn split(&self, text: &str, mut visit: impl FnMut(&str, Range<usize>)) {
        let (small, mut word, mut at) = (text.to_ascii_lowercase(), String::new(), 0);
        let bytes = text.as_bytes();
        let run_end = |start: usize| {
            start
                + bytes[start..]
                    .iter()
                    .take_while(|&&byte| self.is_word_byte[usize::from(byte)])
                    .count()
        };
        while at < bytes.len() {
            let start = at;
            at = run_end(start);
            if bytes.get(at).is_none_or(u8::is_ascii) {
                if at > start {
                    visit(&small[start..at], start..at);
                }
                at += 1;
                continue;
            }
            small[start..at].clone_into(&mut word);
            let mut separator_len = 1;
            while let Some(c) = text[at..].chars().next().filter(|c| !c.is_ascii()) {
                if !self.extend(&mut word, c, at > start) {
                    separator_len = c.len_utf8();
                    break;
                }
                let after = at + c.len_utf8();
                at = run_end(after);
                word += &small[after..at];
            }
            if at > start {
                visit(&word, start..at);
            }
            at += separator_len;
        }
    }
}
