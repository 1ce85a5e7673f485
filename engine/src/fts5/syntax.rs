//! The query syntax of SQLite's FTS5.
//!
//! From loosest to tightest, the operators are `OR`, `AND`, `NOT`, and phrases side by side. The
//! parser keeps its own stack of open parentheses and writes nodes in postfix order, so it never
//! recurses.

use crate::query::{Node, Phrase, PhrasePiece, join};
use crate::{Error, Query, Result, limits};

/// The distance of a NEAR that gives none.
const DEFAULT_DISTANCE: u32 = 10;

#[derive(Clone, Debug, PartialEq)]
enum Token<'a> {
    Bare(&'a str),
    Quoted(String),
    Operator(&'a str),
    Sign(u8),
    End,
}

impl Query {
    /// A query in the syntax of SQLite's FTS5. Anything malformed is an
    /// [`Error::Syntax`](crate::Error).
    pub fn fts5(text: &str) -> Result<Self> {
        parse(text).map(Self::parsed)
    }
}

fn parse(text: &str) -> Result<Vec<Node>> {
    limits::check("a query's length in bytes", text.len(), limits::QUERY_BYTES)?;
    let mut parser = Parser {
        tokens: tokenize(text)?,
        next: 0,
        nodes: Vec::new(),
    };
    parser.query()?;
    if *parser.peek(0) != Token::End {
        return Err(parser.expected("AND, OR, NOT or the end"));
    }
    Ok(parser.nodes)
}

/// Whether `byte` may be part of a word without quotes. FTS5 also allows the control character SUB.
fn is_bare(byte: u8) -> bool {
    const SUB: u8 = 0x1a;
    byte.is_ascii_alphanumeric() || !byte.is_ascii() || byte == b'_' || byte == SUB
}

/// The tokens of `text`, each with its offset. The last is [`Token::End`].
fn tokenize(text: &str) -> Result<Vec<(usize, Token<'_>)>> {
    let bytes = text.as_bytes();
    let mut tokens = Vec::new();
    let mut end = 0;
    while let Some(&byte) = bytes.get(end) {
        let offset = end;
        end += 1;
        let token = match byte {
            b' ' | b'\t' | b'\n' | b'\r' => continue,
            b'(' | b')' | b'{' | b'}' | b':' | b',' | b'+' | b'*' | b'-' | b'^' => {
                Token::Sign(byte)
            }
            b'"' => {
                let closing = closing_quote(text, offset)?;
                end = closing + 1;
                Token::Quoted(text[offset + 1..closing].replace("\"\"", "\""))
            }
            _ if is_bare(byte) => {
                end += bytes[end..]
                    .iter()
                    .take_while(|&&byte| is_bare(byte))
                    .count();
                match &text[offset..end] {
                    operator @ ("AND" | "OR" | "NOT") => Token::Operator(operator),
                    word => Token::Bare(word),
                }
            }
            _ => {
                let cause = format!("{:?} may stand only within double quotes", char::from(byte));
                return Err(Error::Syntax { offset, cause });
            }
        };
        tokens.push((offset, token));
    }
    tokens.push((text.len(), Token::End));
    Ok(tokens)
}

/// The offset of the quote that closes the quote at `opening`. Two quotes in a row are an escape.
fn closing_quote(text: &str, opening: usize) -> Result<usize> {
    let mut from = opening + 1;
    while let Some(distance) = text[from..].find('"') {
        let quote = from + distance;
        if !text[quote + 1..].starts_with('"') {
            return Ok(quote);
        }
        from = quote + 2;
    }
    Err(Error::Syntax {
        offset: opening,
        cause: "this quote is never closed".into(),
    })
}

struct Parser<'a> {
    tokens: Vec<(usize, Token<'a>)>,
    next: usize,
    nodes: Vec<Node>,
}

/// The whole query, or what stands in one pair of parentheses. It counts the operands that each
/// operator has so far.
#[derive(Default)]
struct Group {
    or_operands: usize,
    and_operands: usize,
    not_operands: usize,
    has_column_filter: bool,
}

/// What follows an operand.
#[derive(PartialEq)]
enum After {
    Operator,
    EndOfGroup,
}

impl<'a> Parser<'a> {
    fn peek(&self, ahead: usize) -> &Token<'a> {
        self.tokens
            .get(self.next + ahead)
            .map_or(&Token::End, |(_, token)| token)
    }

    /// Consumes `token` if it is next, and says whether it was.
    fn eat(&mut self, token: Token<'_>) -> bool {
        let is_next = *self.peek(0) == token;
        self.next += usize::from(is_next);
        is_next
    }

    fn expect(&mut self, sign: u8) -> Result<()> {
        if self.eat(Token::Sign(sign)) {
            Ok(())
        } else {
            Err(self.expected(&format!("{:?}", char::from(sign))))
        }
    }

    fn expected(&self, what: &str) -> Error {
        let found = match self.peek(0) {
            Token::Bare(text) | Token::Operator(text) => format!("{text:?}"),
            Token::Quoted(text) => format!("{text:?}"),
            Token::Sign(sign) => format!("{:?}", char::from(*sign)),
            Token::End => "the end".into(),
        };
        Error::Syntax {
            offset: self.tokens[self.next].0,
            cause: format!("expected {what}, and found {found}"),
        }
    }

    fn has_string(&self) -> bool {
        matches!(self.peek(0), Token::Bare(_) | Token::Quoted(_))
    }

    fn string(&mut self, what: &str) -> Result<String> {
        let text = match self.peek(0) {
            Token::Bare(text) => (*text).to_owned(),
            Token::Quoted(text) => text.clone(),
            _ => return Err(self.expected(what)),
        };
        self.next += 1;
        Ok(text)
    }

    /// Reads operands and operators, up to the first token that cannot continue the query.
    fn query(&mut self) -> Result<()> {
        let mut group = Group::default();
        let mut enclosing = Vec::new();
        loop {
            let has_column_filter = self.column_filter()?;
            if self.eat(Token::Sign(b'(')) {
                enclosing.push(group);
                limits::check("a query's depth", enclosing.len(), limits::QUERY_DEPTH)?;
                group = Group {
                    has_column_filter,
                    ..Group::default()
                };
                continue;
            }
            self.adjacent_phrases(has_column_filter)?;
            // A group that ends is in turn an operand of the group around it.
            while self.end_operand(&mut group) == After::EndOfGroup {
                let Some(outer) = enclosing.pop() else {
                    return Ok(());
                };
                self.expect(b')')?;
                if group.has_column_filter {
                    self.nodes.push(Node::LeaveFields);
                }
                group = outer;
            }
        }
    }

    /// Reads the operator after an operand, and completes the operators that bind more tightly.
    fn end_operand(&mut self, group: &mut Group) -> After {
        // `a NOT b NOT c` is `a AND (NOT b) AND (NOT c)`.
        if group.not_operands > 0 {
            self.nodes.push(Node::Not);
        }
        group.not_operands += 1;
        if self.eat(Token::Operator("NOT")) {
            return After::Operator;
        }

        join(&mut self.nodes, Node::And, group.not_operands);
        group.not_operands = 0;
        group.and_operands += 1;
        if self.eat(Token::Operator("AND")) {
            return After::Operator;
        }

        join(&mut self.nodes, Node::And, group.and_operands);
        group.and_operands = 0;
        group.or_operands += 1;
        if self.eat(Token::Operator("OR")) {
            return After::Operator;
        }

        join(&mut self.nodes, Node::Or, group.or_operands);
        After::EndOfGroup
    }

    /// Reads phrases that stand side by side. The column filter of the first has been read.
    fn adjacent_phrases(&mut self, mut has_column_filter: bool) -> Result<()> {
        let mut phrases = 0;
        loop {
            let phrase = self.near_or_phrase()?;
            self.nodes.push(phrase);
            phrases += 1;
            if has_column_filter {
                self.nodes.push(Node::LeaveFields);
            }
            if !self.has_string() && !matches!(self.peek(0), Token::Sign(b'-' | b'{' | b'^')) {
                break;
            }
            has_column_filter = self.column_filter()?;
        }
        join(&mut self.nodes, Node::And, phrases);
        self.nodes.push(Node::Strict);
        Ok(())
    }

    /// Reads a column filter if one is next, and says whether it did. The caller adds its
    /// [`Node::LeaveFields`].
    fn column_filter(&mut self) -> Result<bool> {
        let is_inverted = self.eat(Token::Sign(b'-'));
        let mut names = Vec::new();
        if self.eat(Token::Sign(b'{')) {
            while names.is_empty() || self.has_string() {
                names.push(self.string("a field's name")?);
            }
            self.expect(b'}')?;
        } else if is_inverted || self.has_string() && *self.peek(1) == Token::Sign(b':') {
            names.push(self.string("a field's name")?);
        } else {
            return Ok(false);
        }
        self.expect(b':')?;
        self.nodes.push(Node::EnterFields { names, is_inverted });
        Ok(true)
    }

    fn near_or_phrase(&mut self) -> Result<Node> {
        if (self.peek(0), self.peek(1)) != (&Token::Bare("NEAR"), &Token::Sign(b'(')) {
            let is_anchored = self.eat(Token::Sign(b'^'));
            return Ok(Node::Phrase(Phrase {
                is_anchored,
                ..self.phrase()?
            }));
        }
        self.next += 2;
        let mut phrases = vec![self.phrase()?];
        while self.has_string() {
            phrases.push(self.phrase()?);
        }
        let mut distance = DEFAULT_DISTANCE;
        if self.eat(Token::Sign(b',')) {
            distance = match self.peek(0) {
                Token::Bare(digits) if digits.bytes().all(|byte| byte.is_ascii_digit()) => {
                    digits.parse().unwrap_or(u32::MAX)
                }
                _ => return Err(self.expected("a distance")),
            };
            self.next += 1;
        }
        self.expect(b')')?;
        Ok(Node::Near(phrases, distance))
    }

    fn phrase(&mut self) -> Result<Phrase> {
        let mut phrase = Phrase::default();
        while phrase.pieces.is_empty() || self.eat(Token::Sign(b'+')) {
            let text = self.string("a word or a quoted phrase")?;
            let is_prefix = self.eat(Token::Sign(b'*'));
            phrase.pieces.push(PhrasePiece { text, is_prefix });
        }
        Ok(phrase)
    }
}
