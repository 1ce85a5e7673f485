//! The options that follow a tokenizer's name.

use crate::error::{Error, Result};

/// A tokenizer's options, in the order given.
pub(super) struct Options<'a> {
    pub tokenizer: &'a str,
    pub pairs: Vec<(String, &'a str)>,
}

impl Options<'_> {
    pub fn allow(&self, known: &[&str]) -> Result<()> {
        match self
            .pairs
            .iter()
            .find(|(option, _)| !known.contains(&&**option))
        {
            Some((option, _)) => Err(self.refusal(&format!("has no option {option:?}"))),
            None => Ok(()),
        }
    }

    pub fn last(&self, name: &str) -> Option<&str> {
        self.pairs
            .iter()
            .rfind(|(option, _)| option == name)
            .map(|(_, value)| *value)
    }

    /// The value of an option that is one digit, up to `most`.
    pub fn digit(&self, name: &str, most: u8) -> Result<Option<u8>> {
        let parse = |value: &str| {
            value
                .parse()
                .ok()
                .filter(|&digit| value.len() == 1 && digit <= most)
        };
        let refusal = || self.refusal(&format!("takes a {name} from 0 to {most}"));
        self.last(name)
            .map(|value| parse(value).ok_or_else(refusal))
            .transpose()
    }

    pub fn refusal(&self, cause: &str) -> Error {
        Error::refusal(format_args!("the tokenizer {} {cause}", self.tokenizer))
    }
}
