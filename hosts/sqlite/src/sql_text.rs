//! SQL's names and quotes, in and out.

/// `name` as it must be written in SQL.
pub(crate) fn quoted(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

/// Reads the words of a module's argument or of an option's value.
pub(crate) struct Words<'a>(pub &'a str);

impl Words<'_> {
    pub fn is_done(&self) -> bool {
        self.0.trim_ascii_start().is_empty()
    }

    /// Passes over `sign` if it is next.
    pub fn eat(&mut self, sign: char) -> bool {
        self.0
            .trim_ascii_start()
            .strip_prefix(sign)
            .inspect(|&rest| self.0 = rest)
            .is_some()
    }

    /// The next word, which is bare or in any of SQL's quotes.
    pub fn word(&mut self) -> Option<String> {
        let text = self.0.trim_ascii_start();
        let closer = match text.chars().next()? {
            quote @ ('\'' | '"' | '`') => quote,
            '[' => ']',
            _ => {
                let is_bare = |c: char| c.is_ascii_alphanumeric() || c == '_' || !c.is_ascii();
                let word;
                (word, self.0) = text.split_at(text.find(|c| !is_bare(c)).unwrap_or(text.len()));
                return (!word.is_empty()).then(|| word.into());
            }
        };
        let (mut word, mut rest) = (String::new(), &text[1..]);
        loop {
            let (piece, after) = rest.split_once(closer)?;
            word += piece;
            let Some(more) = after.strip_prefix(closer) else {
                self.0 = after;
                return Some(word);
            };
            word.push(closer);
            rest = more;
        }
    }

    /// All the words, unless something else is among them.
    pub fn all(mut self) -> Option<Vec<String>> {
        let mut words = Vec::new();
        while !self.is_done() {
            words.push(self.word()?);
        }
        Some(words)
    }
}
