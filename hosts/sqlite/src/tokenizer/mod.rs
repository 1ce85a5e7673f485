//! The `tokenize` option: FTS5's tokenizers, which give the same terms as there, and Tillite's own
//! analyzers.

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

/// Tillite's analyzer `trigram`, whose name FTS5's has taken.
const OWN_TRIGRAM: &str = "tillite_trigram";

pub(crate) struct Tokenizer {
    pub analyzer: Arc<dyn Analyzer>,
    /// The kinds of pattern whose rows the index can narrow down.
    pub patterns: &'static [Operator],
    /// About how much work a byte of text is, where it is 1 for words.
    pub work_per_byte: u64,
}

impl Tokenizer {
    pub fn parse(option: &str) -> Result<Self> {
        let words = Words(option).all();
        let words = words
            .ok_or_else(|| Error::refusal(format_args!("parse error in tokenize={option:?}")))?;
        let stems = words
            .iter()
            .take_while(|word| word.eq_ignore_ascii_case("porter"))
            .count();
        let name = words
            .get(stems)
            .map_or("unicode61".into(), |name| name.to_ascii_lowercase());
        let arguments = words.get(stems + 1..).unwrap_or_default();
        let (pairs, []) = arguments.as_chunks::<2>() else {
            return Err(Error::refusal(format_args!(
                "an option of the tokenizer {name} has no value"
            )));
        };
        let options = pairs
            .iter()
            .map(|[option, value]| (option.to_ascii_lowercase(), &**value));
        let options = Options {
            tokenizer: &name,
            pairs: options.collect(),
        };

        let splitter = match &*name {
            "unicode61" => Splitter::Words(Box::new(WordSplitter::unicode61(&options)?)),
            "ascii" => Splitter::Words(Box::new(WordSplitter::ascii(&options)?)),
            "trigram" => Splitter::Trigram(Trigram::new(&options)?),
            _ => return Self::own(&name, stems == 0 && pairs.is_empty()),
        };
        let (patterns, work_per_byte) = match &splitter {
            Splitter::Trigram(trigram) => (if stems == 0 { trigram.patterns() } else { &[] }, 4),
            Splitter::Words(_) => (&[][..], 1),
        };
        let options: String = options
            .pairs
            .iter()
            .map(|(option, value)| format!(" {option} {value}"))
            .collect();
        let name = format!("fts5 {}{name}{options}", "porter ".repeat(stems));
        Ok(Self {
            analyzer: Arc::new(Fts5Tokenizer {
                name,
                splitter,
                stems,
            }),
            patterns,
            work_per_byte,
        })
    }

    fn own(name: &str, is_alone: bool) -> Result<Self> {
        let Ok(analyzer) = text::analyzer(if name == OWN_TRIGRAM { "trigram" } else { name })
        else {
            let own = text::analyzer_names()
                .map(|name| if name == "trigram" { OWN_TRIGRAM } else { name });
            let own = own.collect::<Vec<_>>().join(", ");
            return Err(Error::refusal(format_args!(
                "no such tokenizer: {name}. There are unicode61, ascii, porter, trigram, {own}"
            )));
        };
        if !is_alone {
            return Err(Error::refusal(format_args!(
                "the tokenizer {name} takes no options, and no porter"
            )));
        }
        Ok(Self {
            analyzer,
            patterns: &[],
            work_per_byte: if name == OWN_TRIGRAM { 4 } else { 2 },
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
    /// How often `porter` stands before the splitter's name.
    stems: usize,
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
        if self.stems == 0 {
            return self
                .splitter
                .split(text, |term, source| tokens.push(term, source));
        }
        let mut stem = String::new();
        self.splitter.split(text, |term, source| {
            term.clone_into(&mut stem);
            (0..self.stems).for_each(|_| porter::stem(&mut stem));
            tokens.push(&stem, source);
        });
    }
}
