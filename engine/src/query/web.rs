//! The web syntax, in which nothing is an error. A quote or parenthesis without its partner, and an
//! operator without its operands, are ignored.

use super::node::{Node, Phrase, PhrasePiece, Plain, join};
use super::web_filter;
use super::web_lexer::{Lexer, Token};
use crate::document::{FieldUsage, LiveField, Schema};
use crate::{FieldType, Result, limits};

/// Without a number after `~`, a word of this many characters may have two edits, and a shorter
/// word one.
const MIN_CHARS_FOR_TWO_EDITS: usize = 6;

/// Whether `text` is one word with no syntax in it. That is the commonest query, and needs no
/// parsing.
pub(super) fn is_bare_word(text: &str) -> bool {
    text.chars().all(char::is_alphanumeric)
}

pub(super) fn parse(
    text: &str,
    schema: &Schema,
    field_usage: &dyn FieldUsage,
) -> Result<Vec<Node>> {
    limits::check("a query's length in bytes", text.len(), limits::QUERY_BYTES)?;
    if text.trim() == "*" {
        return Ok(vec![Node::Everything]);
    }
    let mut parser = Parser::default();
    let mut lexer = Lexer::new(text, schema, field_usage);
    while let Some(token) = lexer.next_token()? {
        parser.read(token)?;
    }
    // In a query that has only operators, such as `OR`, they are plain words.
    Ok(if parser.has_operand {
        parser.finish()
    } else {
        vec![Node::Plain(text.into(), Plain::All)]
    })
}

/// The whole query, or what stands in one pair of parentheses.
#[derive(Default)]
struct Group<'a> {
    /// The field that was named before the parenthesis.
    default_field: Option<LiveField<'a>>,
    or_operands: usize,
    and_operands: usize,
    /// These two apply to the next operand.
    named_field: Option<LiveField<'a>>,
    is_negated: bool,
}

#[derive(Default)]
struct Parser<'a> {
    nodes: Vec<Node>,
    group: Group<'a>,
    enclosing: Vec<Group<'a>>,
    has_operand: bool,
}

impl<'a> Parser<'a> {
    fn read(&mut self, token: Token<'a>) -> Result<()> {
        let field = self.group.named_field.or(self.group.default_field);
        let is_numeric =
            |field: LiveField<'_>| field.has(FieldType::Integer) || field.has(FieldType::Float);
        match token {
            Token::And => {}
            Token::Not => self.group.is_negated = !self.group.is_negated,
            Token::Or => self.end_alternative(),
            Token::Field(named) => self.group.named_field = Some(named),
            Token::Open => {
                let inner = Group {
                    default_field: field,
                    ..Group::default()
                };
                let outer = std::mem::replace(&mut self.group, inner);
                self.enclosing.push(outer);
                limits::check("a query's depth", self.enclosing.len(), limits::QUERY_DEPTH)?;
            }
            Token::Close => self.close_parenthesis(),
            Token::Negative(text) if !field.is_some_and(is_numeric) => {
                self.group.is_negated = !self.group.is_negated;
                self.value(field, word(&text[1..]), || web_filter::parse(&text[1..]));
            }
            // A comparison is not also searched as text, where `>3` would match the word `3`.
            Token::Word(text) if field.is_some() && is_comparison(text) => {
                self.value(field, Node::Nothing, || web_filter::parse(text));
            }
            Token::Word(text) | Token::Negative(text) => {
                self.value(field, word(text), || web_filter::parse(text));
            }
            Token::Quoted { text, suffix } => {
                self.value(field, quoted(text, suffix), || {
                    web_filter::exactly(text, suffix == "*")
                });
            }
        }
        Ok(())
    }

    /// The end of the text closes the parentheses that are still open.
    fn finish(mut self) -> Vec<Node> {
        while !self.enclosing.is_empty() {
            self.close_parenthesis();
        }
        self.end_group();
        self.nodes
    }

    /// Adds an operand. In a field with several types, it is an OR of one reading for each type.
    fn value<'t>(
        &mut self,
        field: Option<LiveField<'_>>,
        as_text: Node,
        as_filter: impl FnOnce() -> web_filter::Ends<'t>,
    ) {
        self.has_operand = true;
        match field {
            Some(field) => self.field_value(field, as_text, as_filter()),
            None => self.nodes.push(as_text),
        }
        self.end_operand();
    }

    fn field_value(
        &mut self,
        field: LiveField<'_>,
        as_text: Node,
        as_filter: web_filter::Ends<'_>,
    ) {
        let filters = web_filter::ranges(field, as_filter);
        let mut readings = filters.len();
        self.nodes.extend(filters);
        if field.has(FieldType::Text) {
            let enter = Node::EnterFields {
                names: vec![field.name.into()],
                is_inverted: false,
            };
            self.nodes.extend([enter, as_text, Node::LeaveFields]);
            readings += 1;
        }
        match readings {
            0 => self.nodes.push(Node::Nothing),
            _ => join(&mut self.nodes, Node::Or, readings),
        }
    }

    fn end_operand(&mut self) {
        if self.group.is_negated {
            self.nodes.push(Node::Not);
        }
        self.group.and_operands += 1;
        self.group.is_negated = false;
        self.group.named_field = None;
    }

    fn end_alternative(&mut self) {
        join(&mut self.nodes, Node::And, self.group.and_operands);
        self.group.and_operands = 0;
        self.group.or_operands += 1;
        self.group.is_negated = false;
    }

    fn end_group(&mut self) {
        self.end_alternative();
        join(&mut self.nodes, Node::Or, self.group.or_operands);
    }

    fn close_parenthesis(&mut self) {
        let Some(outer) = self.enclosing.pop() else {
            return;
        };
        self.end_group();
        self.group = outer;
        self.end_operand();
    }
}

fn is_comparison(text: &str) -> bool {
    text.strip_prefix(['<', '>']).is_some_and(|rest| {
        rest.trim_start_matches(['=', '-'])
            .starts_with(|c: char| c.is_ascii_digit())
    })
}

/// A word, a prefix such as `gree*`, or a fuzzy word such as `grene~1`.
fn word(text: &str) -> Node {
    if let Some((word, digits)) = text.rsplit_once('~')
        && word.ends_with(char::is_alphanumeric)
        && matches!(digits.as_bytes(), [] | [b'0'..=b'9'])
    {
        let default_edits = if word.chars().count() < MIN_CHARS_FOR_TWO_EDITS {
            1
        } else {
            2
        };
        let edits = digits.parse().unwrap_or(default_edits);
        return Node::Fuzzy(word.into(), edits.min(limits::TYPO_EDITS as u32));
    }
    Node::Phrase(Phrase {
        is_one_word: true,
        ..Phrase::of_piece(phrase_piece(text))
    })
}

fn quoted(text: &str, suffix: &str) -> Node {
    let slop = match suffix.strip_prefix('~') {
        None | Some("") => 0,
        Some(digits) => digits.parse().unwrap_or(u32::MAX),
    };
    let mut piece = phrase_piece(text);
    piece.is_prefix |= suffix == "*";
    Node::Phrase(Phrase {
        slop,
        ..Phrase::of_piece(piece)
    })
}

/// Stars at the end of `text` make its last word a prefix.
fn phrase_piece(text: &str) -> PhrasePiece {
    PhrasePiece {
        text: text.trim_end_matches('*').into(),
        is_prefix: text.ends_with('*'),
    }
}
