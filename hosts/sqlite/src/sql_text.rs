//! Quotes names for SQL, and reads SQL's bare and quoted words.

/// `name` as a quoted identifier.
pub(crate) fn quoted(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

/// Reads the words of a module's argument or of an option's value.
pub(crate) struct Words<'a> {
    rest: &'a str,
}

impl<'a> Words<'a> {
    pub fn new(text: &'a str) -> Self {
        Self { rest: text }
    }

    /// The text that has not been read yet.
    pub fn rest(&self) -> &'a str {
        self.rest
    }

    /// Skips `sign` if it comes next. Returns whether it did.
    pub fn skip_sign(&mut self, sign: char) -> bool {
        let Some(rest) = self.rest.trim_ascii_start().strip_prefix(sign) else {
            return false;
        };
        self.rest = rest;
        true
    }

    /// The next word, which is bare or in any of SQL's quotes.
    pub fn next_word(&mut self) -> Option<String> {
        let text = self.rest.trim_ascii_start();
        let (word, rest) = match text.chars().next()? {
            quote @ ('\'' | '"' | '`') => split_quoted_word(&text[1..], quote)?,
            '[' => split_quoted_word(&text[1..], ']')?,
            _ => split_bare_word(text)?,
        };
        self.rest = rest;
        Some(word)
    }

    /// All the remaining words, or `None` if anything other than words remains.
    pub fn all(mut self) -> Option<Vec<String>> {
        let mut words = Vec::new();
        while !self.rest.trim_ascii_start().is_empty() {
            words.push(self.next_word()?);
        }
        Some(words)
    }
}

/// Returns the word at the start of `text`, and the text after the word.
fn split_bare_word(text: &str) -> Option<(String, &str)> {
    let is_word_character = |c: char| c.is_ascii_alphanumeric() || c == '_' || !c.is_ascii();
    let len = text.find(|c| !is_word_character(c)).unwrap_or(text.len());
    if len == 0 {
        return None;
    }
    Some((text[..len].into(), &text[len..]))
}

/// Takes the text after an opening quote. Returns the word, and the text after the closing quote.
fn split_quoted_word(mut text: &str, closing_quote: char) -> Option<(String, &str)> {
    let mut word = String::new();
    loop {
        let (piece, after_quote) = text.split_once(closing_quote)?;
        word += piece;
        // A doubled quote stands for the quote itself.
        let Some(after_second_quote) = after_quote.strip_prefix(closing_quote) else {
            return Some((word, after_quote));
        };
        word.push(closing_quote);
        text = after_second_quote;
    }
}
