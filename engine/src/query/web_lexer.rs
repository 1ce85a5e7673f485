//! Splits a query in the web syntax into tokens. It needs the schema, since `name:` is a token only
//! if the index has such a field.

use crate::Result;
use crate::document::{FieldUsage, LiveField, Schema};

const QUOTES: [char; 4] = ['"', '“', '”', '„'];

#[derive(Clone, Copy, Debug)]
pub(super) enum Token<'a> {
    Open,
    Close,
    And,
    Or,
    Not,
    Field(LiveField<'a>),
    Word(&'a str),
    /// A minus and a word that starts with a digit. The field decides between a number and a NOT.
    Negative(&'a str),
    Quoted {
        text: &'a str,
        /// What directly follows the closing quote: `*`, `~` with any digits, or nothing.
        suffix: &'a str,
    },
}

pub(super) struct Lexer<'a> {
    rest: &'a str,
    schema: &'a Schema,
    field_usage: &'a dyn FieldUsage,
    /// Whether the last token was a field's name.
    expects_value: bool,
    /// Cleared once a search for a closing quote has failed, so that it is not repeated.
    has_quotes_left: bool,
}

impl<'a> Lexer<'a> {
    pub fn new(text: &'a str, schema: &'a Schema, field_usage: &'a dyn FieldUsage) -> Self {
        Self {
            rest: text,
            schema,
            field_usage,
            expects_value: false,
            has_quotes_left: true,
        }
    }

    pub fn next_token(&mut self) -> Result<Option<Token<'a>>> {
        let is_value = self.expects_value;
        self.expects_value = false;
        loop {
            self.rest = self.rest.trim_start();
            let mut chars = self.rest.chars();
            let Some(first) = chars.next() else {
                return Ok(None);
            };
            let second = chars.next();
            if first == '-' && !is_value && second.is_some_and(|next| next.is_ascii_digit()) {
                return Ok(Some(Token::Negative(self.take(self.word_len()))));
            }
            if QUOTES.contains(&first) {
                self.take(first.len_utf8());
                match self.quoted() {
                    Some(token) => return Ok(Some(token)),
                    // A quote that is never closed is ignored.
                    None => continue,
                }
            }
            let sign = match first {
                '(' => Token::Open,
                ')' => Token::Close,
                '-' if !is_value && second.is_some_and(starts_operand) => Token::Not,
                '+' if !is_value && second.is_some_and(starts_operand) => Token::And,
                _ if is_value => return Ok(Some(self.value())),
                _ => return self.word().map(Some),
            };
            self.take(first.len_utf8());
            return Ok(Some(sign));
        }
    }

    fn take(&mut self, len: usize) -> &'a str {
        let (taken, rest) = self.rest.split_at(len);
        self.rest = rest;
        taken
    }

    fn word_len(&self) -> usize {
        let ends_word = |next: char| {
            next.is_whitespace() || next == '(' || next == ')' || QUOTES.contains(&next)
        };
        self.rest.find(ends_word).unwrap_or(self.rest.len())
    }

    /// Reads what follows an opening quote. `None` if the quote is never closed.
    fn quoted(&mut self) -> Option<Token<'a>> {
        if !self.has_quotes_left {
            return None;
        }
        let Some((len, closing_quote)) = self.rest.match_indices(QUOTES).next() else {
            self.has_quotes_left = false;
            return None;
        };
        let text = self.take(len);
        self.take(closing_quote.len());
        let suffix_len = match self.rest.as_bytes() {
            [b'*', ..] => 1,
            [b'~', rest @ ..] => 1 + rest.iter().take_while(|byte| byte.is_ascii_digit()).count(),
            _ => 0,
        };
        let suffix = self.take(suffix_len);
        Some(Token::Quoted { text, suffix })
    }

    /// Reads the value after a field's name. A range such as `[3 TO 5]` is one value.
    fn value(&mut self) -> Token<'a> {
        let mut words = self.rest.split(' ');
        let len = if let Some(low) = words.next()
            && low.starts_with(['[', '{'])
            && words.next() == Some("TO")
            && let Some(high) = words.next()
            && let Some(bracket) = high.find([']', '}'])
        {
            low.len() + " TO ".len() + bracket + 1
        } else {
            self.word_len()
        };
        Token::Word(self.take(len))
    }

    /// Reads a field's name, an operator or a plain word.
    fn word(&mut self) -> Result<Token<'a>> {
        let word = &self.rest[..self.word_len()];
        if let Some(field) = self.field(word)? {
            return Ok(Token::Field(field));
        }
        Ok(match self.take(word.len()) {
            "AND" => Token::And,
            "OR" => Token::Or,
            "NOT" => Token::Not,
            word => Token::Word(word),
        })
    }

    /// Reads the field that `word` starts with, if a value directly follows its colon.
    fn field(&mut self, word: &str) -> Result<Option<LiveField<'a>>> {
        let Some((name, _)) = word.split_once(':') else {
            return Ok(None);
        };
        let value = &self.rest[name.len() + 1..];
        if !value.starts_with(|next: char| !next.is_whitespace() && next != ')') {
            return Ok(None);
        }
        let field = self.schema.live_field_like(name, self.field_usage)?;
        if field.is_some() {
            self.rest = value;
            self.expects_value = true;
        }
        Ok(field)
    }
}

fn starts_operand(first: char) -> bool {
    first.is_alphanumeric() || first == '(' || QUOTES.contains(&first)
}
