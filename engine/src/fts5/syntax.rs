//! The query syntax of SQLite's FTS5. From loosest to tightest: `OR`, `AND`, `NOT`, and phrases
//! side by side.

use crate::query::{Node, Phrase, join};
use crate::{Error, Query, Result, limits};

const DEFAULT_DISTANCE: u32 = 10;

#[derive(Clone, Debug, PartialEq)]
enum Piece<'a> {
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
        pieces: split(text)?,
        at: 0,
        nodes: Vec::new(),
    };
    parser.query()?;
    if *parser.peek(0) != Piece::End {
        return Err(parser.expected("AND, OR, NOT or the end"));
    }
    Ok(parser.nodes)
}

/// The pieces of `text`, each with its offset, and last of all the end.
fn split(text: &str) -> Result<Vec<(usize, Piece<'_>)>> {
    let is_bare = |byte: &u8| byte.is_ascii_alphanumeric() || matches!(byte, b'_' | 0x1a | 0x80..);
    let (mut pieces, mut at) = (Vec::new(), 0);
    while let Some(&byte) = text.as_bytes().get(at) {
        let offset = at;
        at += 1;
        let piece = match byte {
            b' ' | b'\t' | b'\n' | b'\r' => continue,
            b'(' | b')' | b'{' | b'}' | b':' | b',' | b'+' | b'*' | b'-' | b'^' => {
                Piece::Sign(byte)
            }
            b'"' => loop {
                let unclosed = || Error::Syntax {
                    offset,
                    cause: "this quote is never closed".into(),
                };
                at += text[at..].find('"').ok_or_else(unclosed)? + 1;
                if !text[at..].starts_with('"') {
                    break Piece::Quoted(text[offset + 1..at - 1].replace("\"\"", "\""));
                }
                at += 1;
            },
            _ if is_bare(&byte) => {
                at += text.as_bytes()[at..]
                    .iter()
                    .take_while(|byte| is_bare(byte))
                    .count();
                match &text[offset..at] {
                    operator @ ("AND" | "OR" | "NOT") => Piece::Operator(operator),
                    word => Piece::Bare(word),
                }
            }
            _ => {
                let cause = format!("{:?} may stand only within double quotes", char::from(byte));
                return Err(Error::Syntax { offset, cause });
            }
        };
        pieces.push((offset, piece));
    }
    pieces.push((text.len(), Piece::End));
    Ok(pieces)
}

struct Parser<'a> {
    pieces: Vec<(usize, Piece<'a>)>,
    at: usize,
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
    fn peek(&self, ahead: usize) -> &Piece<'a> {
        self.pieces
            .get(self.at + ahead)
            .map_or(&Piece::End, |(_, piece)| piece)
    }

    fn eat(&mut self, piece: Piece<'_>) -> bool {
        let is_next = *self.peek(0) == piece;
        self.at += usize::from(is_next);
        is_next
    }

    fn expect(&mut self, sign: u8) -> Result<()> {
        if self.eat(Piece::Sign(sign)) {
            Ok(())
        } else {
            Err(self.expected(&format!("{:?}", char::from(sign))))
        }
    }

    fn expected(&self, what: &str) -> Error {
        let found = match self.peek(0) {
            Piece::Bare(text) | Piece::Operator(text) => format!("{text:?}"),
            Piece::Quoted(text) => format!("{text:?}"),
            Piece::Sign(sign) => format!("{:?}", char::from(*sign)),
            Piece::End => "the end".into(),
        };
        Error::Syntax {
            offset: self.pieces[self.at].0,
            cause: format!("expected {what}, and found {found}"),
        }
    }

    fn has_string(&self) -> bool {
        matches!(self.peek(0), Piece::Bare(_) | Piece::Quoted(_))
    }

    fn string(&mut self, what: &str) -> Result<String> {
        let text = match self.peek(0) {
            Piece::Bare(text) => (*text).to_owned(),
            Piece::Quoted(text) => text.clone(),
            _ => return Err(self.expected(what)),
        };
        self.at += 1;
        Ok(text)
    }

    /// Reads operands and operators, up to the first piece that cannot go on the query.
    fn query(&mut self) -> Result<()> {
        let mut group = Group::default();
        let mut enclosing = Vec::new();
        loop {
            let has_column_filter = self.column_filter()?;
            if self.eat(Piece::Sign(b'(')) {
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
        if self.eat(Piece::Operator("NOT")) {
            return After::Operator;
        }

        join(&mut self.nodes, Node::And, group.not_operands);
        group.not_operands = 0;
        group.and_operands += 1;
        if self.eat(Piece::Operator("AND")) {
            return After::Operator;
        }

        join(&mut self.nodes, Node::And, group.and_operands);
        group.and_operands = 0;
        group.or_operands += 1;
        if self.eat(Piece::Operator("OR")) {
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
            if !self.has_string() && !matches!(self.peek(0), Piece::Sign(b'-' | b'{' | b'^')) {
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
        let is_inverted = self.eat(Piece::Sign(b'-'));
        let mut names = Vec::new();
        if self.eat(Piece::Sign(b'{')) {
            while names.is_empty() || self.has_string() {
                names.push(self.string("a field's name")?);
            }
            self.expect(b'}')?;
        } else if is_inverted || self.has_string() && *self.peek(1) == Piece::Sign(b':') {
            names.push(self.string("a field's name")?);
        } else {
            return Ok(false);
        }
        self.expect(b':')?;
        self.nodes.push(Node::EnterFields { names, is_inverted });
        Ok(true)
    }

    fn near_or_phrase(&mut self) -> Result<Node> {
        if (self.peek(0), self.peek(1)) != (&Piece::Bare("NEAR"), &Piece::Sign(b'(')) {
            let is_anchored = self.eat(Piece::Sign(b'^'));
            return Ok(Node::Phrase(Phrase {
                is_anchored,
                ..self.phrase()?
            }));
        }
        self.at += 2;
        let mut phrases = vec![self.phrase()?];
        while self.has_string() {
            phrases.push(self.phrase()?);
        }
        let mut distance = DEFAULT_DISTANCE;
        if self.eat(Piece::Sign(b',')) {
            distance = match self.peek(0) {
                Piece::Bare(digits) if digits.bytes().all(|byte| byte.is_ascii_digit()) => {
                    digits.parse().unwrap_or(u32::MAX)
                }
                _ => return Err(self.expected("a distance")),
            };
            self.at += 1;
        }
        self.expect(b')')?;
        Ok(Node::Near(phrases, distance))
    }

    fn phrase(&mut self) -> Result<Phrase> {
        let mut phrase = Phrase::default();
        while phrase.pieces.is_empty() || self.eat(Piece::Sign(b'+')) {
            phrase.pieces.push((
                self.string("a word or a quoted phrase")?,
                self.eat(Piece::Sign(b'*')),
            ));
        }
        Ok(phrase)
    }
}
