//! The `tokenize` option. It names one of FTS5's tokenizers, which must give exactly the terms that
//! they give in FTS5, or one of Tillite's own analyzers.

mod characters;
mod options;
mod porter;
mod trigram;
mod words;

use std::ops::Range;
use std::sync::Arc;

use tillite::text::{self, Analyzer, Purpose, Tokens};

use self::options::Options;
use self::trigram::Trigram;
use self::words::WordSplitter;
use crate::error::{Error, Result};
use crate::sql_text::Words;
use crate::sqlite::Operator;

/// The name here of Tillite's own `trigram` analyzer, since `trigram` means FTS5's tokenizer.
const OWN_TRIGRAM: &str = "tillite_trigram";

/// The values of [`Tokenizer::work_per_byte`].
const WORDS_WORK: u64 = 1;
const OWN_ANALYZER_WORK: u64 = 2;
const TRIGRAM_WORK: u64 = 4;

pub(crate) struct Tokenizer {
    pub analyzer: Arc<dyn Analyzer>,
    /// Which of LIKE and GLOB the index can find candidate rows for.
    pub patterns: &'static [Operator],
    /// The approximate cost of indexing a byte of text, relative to splitting it into words.
    pub work_per_byte: u64,
}

impl Tokenizer {
    /// `option` is `porter` any number of times, a tokenizer's name, and then pairs of option and
    /// value. The name defaults to `unicode61`.
    pub fn parse(option: &str) -> Result<Self> {
        let words = Words::new(option)
            .all()
            .ok_or_else(|| Error::refusal(format_args!("parse error in tokenize={option:?}")))?;
        let porter_count = words
            .iter()
            .take_while(|word| word.eq_ignore_ascii_case("porter"))
            .count();
        let (name, arguments) = match words[porter_count..].split_first() {
            Some((name, arguments)) => (name.to_ascii_lowercase(), arguments),
            None => ("unicode61".into(), &[][..]),
        };
        let options = Options::parse(&name, arguments)?;

        let splitter = match &*name {
            "unicode61" => Splitter::Words(Box::new(WordSplitter::unicode61(&options)?)),
            "ascii" => Splitter::Words(Box::new(WordSplitter::ascii(&options)?)),
            "trigram" => Splitter::Trigram(Trigram::new(&options)?),
            _ => {
                let tokenizer = Self::from_own_analyzer(&name)?;
                if porter_count > 0 || !arguments.is_empty() {
                    return Err(Error::refusal(format_args!(
                        "the tokenizer {name} takes no options, and no porter"
                    )));
                }
                return Ok(tokenizer);
            }
        };
        let patterns = match &splitter {
            Splitter::Trigram(trigram) if porter_count == 0 => trigram.patterns(),
            _ => &[],
        };
        let work_per_byte = match &splitter {
            Splitter::Trigram(_) => TRIGRAM_WORK,
            Splitter::Words(_) => WORDS_WORK,
        };
        // The manifest stores this name, and SPEC.md defines it.
        let options = options.to_normalized_text();
        let name = format!("fts5 {}{name}{options}", "porter ".repeat(porter_count));
        Ok(Self {
            analyzer: Arc::new(Fts5Tokenizer {
                name,
                splitter,
                porter_count,
            }),
            patterns,
            work_per_byte,
        })
    }

    fn from_own_analyzer(name: &str) -> Result<Self> {
        let is_trigram = name == OWN_TRIGRAM;
        let engine_name = if is_trigram { "trigram" } else { name };
        let Ok(analyzer) = text::analyzer(engine_name) else {
            let own = text::analyzer_names()
                .map(|name| if name == "trigram" { OWN_TRIGRAM } else { name });
            let own = own.collect::<Vec<_>>().join(", ");
            return Err(Error::refusal(format_args!(
                "no such tokenizer: {name}. There are unicode61, ascii, porter, trigram, {own}"
            )));
        };
        Ok(Self {
            analyzer,
            patterns: &[],
            work_per_byte: if is_trigram {
                TRIGRAM_WORK
            } else {
                OWN_ANALYZER_WORK
            },
        })
    }
}

enum Splitter {
    Words(Box<WordSplitter>),
    Trigram(Trigram),
}

impl Splitter {
    #[inline(always)]
    fn split(&self, text: &str, visit: impl FnMut(&str, Range<usize>)) {
        match self {
            Self::Words(words) => words.split(text, visit),
            Self::Trigram(trigram) => trigram.split(text, visit),
        }
    }
}

struct Fts5Tokenizer {
    name: String,
    splitter: Splitter,
    /// How many times each term is stemmed.
    porter_count: usize,
}

impl Analyzer for Fts5Tokenizer {
    fn name(&self) -> &str {
        &self.name
    }

    fn version(&self) -> u32 {
        1
    }

    fn can_split_at_whitespace(&self) -> bool {
        matches!(&self.splitter, Splitter::Words(words) if words.splits_at_all_whitespace())
    }

    /// As in FTS5, a prefix is stemmed like any word.
    fn analyze(&self, text: &str, _: Purpose, tokens: &mut Tokens) {
        if self.porter_count == 0 {
            return self
                .splitter
                .split(text, |term, source| tokens.push(term, source));
        }
        let mut stem = String::new();
        self.splitter.split(text, |term, source| {
            term.clone_into(&mut stem);
            for _ in 0..self.porter_count {
                porter::stem(&mut stem);
            }
            tokens.push(&stem, source);
        });
    }
}
