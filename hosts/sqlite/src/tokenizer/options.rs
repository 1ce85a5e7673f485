//! The options that follow a tokenizer's name.

use super::characters::Diacritics;
use crate::error::{Error, Result};

/// A tokenizer's options, in the order given.
pub(super) struct Options<'a> {
    tokenizer: &'a str,
    /// Each option's name in lower case, and its value.
    pub pairs: Vec<(String, &'a str)>,
}

impl<'a> Options<'a> {
    /// `arguments` alternate between an option's name and its value.
    pub fn parse(name: &'a str, arguments: &'a [String]) -> Result<Self> {
        let (pairs, unpaired) = arguments.as_chunks::<2>();
        if !unpaired.is_empty() {
            return Err(Error::refusal(format_args!(
                "an option of the tokenizer {name} has no value"
            )));
        }
        let pairs = pairs
            .iter()
            .map(|[option, value]| (option.to_ascii_lowercase(), value.as_str()))
            .collect();
        Ok(Self {
            tokenizer: name,
            pairs,
        })
    }

    /// Each option's name and value, unquoted, with a space before each.
    pub fn to_normalized_text(&self) -> String {
        self.pairs
            .iter()
            .map(|(option, value)| format!(" {option} {value}"))
            .collect()
    }

    /// Fails if any option is not among `known`.
    pub fn require_known(&self, known: &[&str]) -> Result<()> {
        for (option, _) in &self.pairs {
            if !known.contains(&option.as_str()) {
                return Err(self.refusal(&format!("has no option {option:?}")));
            }
        }
        Ok(())
    }

    /// The value of an option. If the option is given twice, the last value counts.
    pub fn value(&self, name: &str) -> Option<&str> {
        let (_, value) = self.pairs.iter().rfind(|(option, _)| option == name)?;
        Some(value)
    }

    /// The value of an option that must be one digit, from 0 to `max`.
    pub fn digit(&self, name: &str, max: u8) -> Result<Option<u8>> {
        let Some(value) = self.value(name) else {
            return Ok(None);
        };
        match value.parse() {
            Ok(digit) if value.len() == 1 && digit <= max => Ok(Some(digit)),
            _ => Err(self.refusal(&format!("takes a {name} from 0 to {max}"))),
        }
    }

    /// The option `remove_diacritics`, if it is given.
    pub fn diacritics(&self) -> Result<Option<Diacritics>> {
        Ok(match self.digit("remove_diacritics", 2)? {
            None => None,
            Some(0) => Some(Diacritics::Keep),
            Some(1) => Some(Diacritics::RemoveSingle),
            Some(_) => Some(Diacritics::RemoveAll),
        })
    }

    pub fn refusal(&self, cause: &str) -> Error {
        Error::refusal(format_args!("the tokenizer {} {cause}", self.tokenizer))
    }
}
