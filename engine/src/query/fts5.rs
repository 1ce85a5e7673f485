//! The query syntax of SQLite's FTS5. From loosest to tightest: `OR`, `AND`, `NOT`, and phrases side by side.

use super::node::{Node, Phrase, join};
use crate::{Error, Result, limits};

const DEFAULT_DISTANCE: u32 = 10;

#[derive(Clone, Debug, PartialEq)]
enum Piece<'a> {
    Bare(&'a str),
    Quoted(String),
    Operator(&'a str),
    Sign(u8),
    End,
}

pub(super) fn parse(text: &str) -> Result<Node> {
    limits::check("a query's length in bytes", text.len(), limits::QUERY_BYTES)?;
    let mut parser = Parser { pieces: split(text)?, at: 0 };
    let node = parser.alternatives(0)?;
    if *parser.peek(0) == Piece::End { Ok(node) } else { Err(parser.expected("AND, OR, NOT or the end")) }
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
            b'(' | b')' | b'{' | b'}' | b':' | b',' | b'+' | b'*' | b'-' | b'^' => Piece::Sign(byte),
            b'"' => loop {
                let unclosed = || Error::Syntax { offset, cause: "this quote is never closed".into() };
                at += text[at..].find('"').ok_or_else(unclosed)? + 1;
                if !text[at..].starts_with('"') {
                    break Piece::Quoted(text[offset + 1..at - 1].replace("\"\"", "\""));
                }
                at += 1;
            },
            _ if is_bare(&byte) => {
                at += text.as_bytes()[at..].iter().take_while(|byte| is_bare(byte)).count();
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
}

/// Field names, and whether all other fields are meant.
type Columns = (Vec<String>, bool);

impl<'a> Parser<'a> {
    fn peek(&self, ahead: usize) -> &Piece<'a> {
        self.pieces.get(self.at + ahead).map_or(&Piece::End, |(_, piece)| piece)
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
        Error::Syntax { offset: self.pieces[self.at].0, cause: format!("expected {what}, and found {found}") }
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

    fn separated(
        &mut self,
        operator: &str,
        mut operand: impl FnMut(&mut Self) -> Result<Node>,
    ) -> Result<Vec<Node>> {
        let mut nodes = vec![operand(self)?];
        while self.eat(Piece::Operator(operator)) {
            nodes.push(operand(self)?);
        }
        Ok(nodes)
    }

    fn alternatives(&mut self, depth: usize) -> Result<Node> {
        limits::check("a query's depth", depth, limits::QUERY_DEPTH)?;
        let difference = |parser: &mut Self| {
            let mut nodes = parser.separated("NOT", |parser| parser.operand(depth))?.into_iter();
            let first = nodes.next().into_iter();
            Ok(join(first.chain(nodes.map(|node| Node::Not(Box::new(node)))).collect(), Node::And))
        };
        let all = |parser: &mut Self| Ok(join(parser.separated("AND", difference)?, Node::And));
        Ok(join(self.separated("OR", all)?, Node::Or))
    }

    /// A group in parentheses, or phrases side by side.
    fn operand(&mut self, depth: usize) -> Result<Node> {
        let mut columns = self.columns()?;
        if self.eat(Piece::Sign(b'(')) {
            let node = self.alternatives(depth + 1)?;
            self.expect(b')')?;
            return Ok(restrict(node, columns));
        }
        let mut nodes = Vec::new();
        loop {
            nodes.push(restrict(self.near_or_phrase()?, columns));
            if !self.has_string() && !matches!(self.peek(0), Piece::Sign(b'-' | b'{' | b'^')) {
                return Ok(Node::Strict(Box::new(join(nodes, Node::And))));
            }
            columns = self.columns()?;
        }
    }

    fn columns(&mut self) -> Result<Option<Columns>> {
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
            return Ok(None);
        }
        self.expect(b':')?;
        Ok(Some((names, is_inverted)))
    }

    fn near_or_phrase(&mut self) -> Result<Node> {
        if (self.peek(0), self.peek(1)) != (&Piece::Bare("NEAR"), &Piece::Sign(b'(')) {
            let is_anchored = self.eat(Piece::Sign(b'^'));
            return Ok(Node::Phrase(Phrase { is_anchored, ..self.phrase()? }));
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
            phrase.pieces.push((self.string("a word or a quoted phrase")?, self.eat(Piece::Sign(b'*'))));
        }
        Ok(phrase)
    }
}

fn restrict(node: Node, columns: Option<Columns>) -> Node {
    match columns {
        Some((names, is_inverted)) => Node::In { names, is_inverted, node: Box::new(node) },
        None => node,
    }
}
