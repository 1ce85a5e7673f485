//! The web syntax, in which nothing is an error. A quote or parenthesis without its partner, and an
//! operator without its operands, are ignored.

use super::node::{Node, Phrase, Plain, join};
use super::web_filter;
use crate::document::{FieldUsage, LiveField, Schema};
use crate::{FieldType, Result, limits};

const QUOTES: [char; 4] = ['"', '“', '”', '„'];

#[derive(Clone, Copy, Debug)]
enum Piece<'a> {
    Open,
    Close,
    And,
    Or,
    Not,
    Field(LiveField<'a>),
    Word(&'a str),
    /// A minus and a word that starts with a digit. What it means depends on the field.
    Negative(&'a str),
    /// The text between the quotes, and what directly follows them.
    Quoted(&'a str, &'a str),
}

/// Whether `text` is one word with no syntax in it. That is the commonest query, and needs no
/// parsing.
pub(crate) fn is_bare_word(text: &str) -> bool {
    text.chars().all(char::is_alphanumeric)
}

pub(crate) fn parse(
    text: &str,
    schema: &Schema,
    field_usage: &dyn FieldUsage,
) -> Result<Vec<Node>> {
    limits::check("a query's length in bytes", text.len(), limits::QUERY_BYTES)?;
    if text.trim() == "*" {
        return Ok(vec![Node::Everything]);
    }
    let mut parser = Parser::default();
    let mut lexer = Lexer {
        rest: text,
        schema,
        field_usage,
        is_value: false,
        has_quotes_left: true,
    };
    while let Some(piece) = lexer.next_piece()? {
        parser.read(piece)?;
    }
    // With nothing to work on, `OR` is just a word.
    Ok(if parser.has_operand {
        parser.finish()
    } else {
        vec![Node::Plain(text.into(), Plain::All)]
    })
}

struct Lexer<'a> {
    rest: &'a str,
    schema: &'a Schema,
    field_usage: &'a dyn FieldUsage,
    /// Whether the last piece was a field's name.
    is_value: bool,
    has_quotes_left: bool,
}

impl<'a> Lexer<'a> {
    fn take(&mut self, len: usize) -> &'a str {
        let (taken, rest) = self.rest.split_at(len);
        self.rest = rest;
        taken
    }

    fn word_len(&self) -> usize {
        let ends = |c: char| c.is_whitespace() || c == '(' || c == ')' || QUOTES.contains(&c);
        self.rest.find(ends).unwrap_or(self.rest.len())
    }

    fn quoted(&mut self) -> Option<Piece<'a>> {
        let closing = self
            .has_quotes_left
            .then(|| self.rest.match_indices(QUOTES).next())
            .flatten();
        self.has_quotes_left = closing.is_some();
        let (len, quote) = closing?;
        let text = self.take(len);
        self.take(quote.len());
        let suffix_len = match self.rest.as_bytes() {
            [b'*', ..] => 1,
            [b'~', digits @ ..] => {
                1 + digits
                    .iter()
                    .take_while(|byte| byte.is_ascii_digit())
                    .count()
            }
            _ => 0,
        };
        Some(Piece::Quoted(text, self.take(suffix_len)))
    }

    /// The field that the next word starts with, if a value follows its colon at once.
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
            self.is_value = true;
        }
        Ok(field)
    }

    fn next_piece(&mut self) -> Result<Option<Piece<'a>>> {
        let is_value = std::mem::take(&mut self.is_value);
        loop {
            self.rest = self.rest.trim_start();
            let mut chars = self.rest.chars();
            let Some(first) = chars.next() else {
                return Ok(None);
            };
            let second = chars.next();
            let negates =
                |next: char| next.is_alphanumeric() || next == '(' || QUOTES.contains(&next);
            if first == '-' && !is_value && second.is_some_and(|next| next.is_ascii_digit()) {
                return Ok(Some(Piece::Negative(self.take(self.word_len()))));
            }
            let sign = match first {
                '(' => Some(Piece::Open),
                ')' => Some(Piece::Close),
                '-' if !is_value && second.is_some_and(negates) => Some(Piece::Not),
                '+' if !is_value && second.is_some_and(negates) => Some(Piece::And),
                _ => None,
            };
            if sign.is_some() || QUOTES.contains(&first) {
                self.take(first.len_utf8());
                match sign.or_else(|| self.quoted()) {
                    Some(piece) => return Ok(Some(piece)),
                    None => continue,
                }
            }
            let word = &self.rest[..self.word_len()];
            if is_value {
                // `[3 TO 5]` is one value.
                let mut words = self.rest.splitn(4, ' ');
                let range =
                    [words.next(), words.next(), words.next()].map(Option::unwrap_or_default);
                let end = range[2]
                    .find([']', '}'])
                    .filter(|_| range[0].starts_with(['[', '{']) && range[1] == "TO");
                let len = end.map_or(word.len(), |end| range[0].len() + " TO ".len() + end + 1);
                return Ok(Some(Piece::Word(self.take(len))));
            }
            if let Some(field) = self.field(word)? {
                return Ok(Some(Piece::Field(field)));
            }
            return Ok(Some(match self.take(word.len()) {
                "AND" => Piece::And,
                "OR" => Piece::Or,
                "NOT" => Piece::Not,
                word => Piece::Word(word),
            }));
        }
    }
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
    fn read(&mut self, piece: Piece<'a>) -> Result<()> {
        let field = self.group.named_field.or(self.group.default_field);
        let is_numeric =
            |field: LiveField<'_>| field.has(FieldType::Integer) || field.has(FieldType::Float);
        match piece {
            Piece::And => {}
            Piece::Not => self.group.is_negated = !self.group.is_negated,
            Piece::Or => self.end_alternative(),
            Piece::Field(named) => self.group.named_field = Some(named),
            Piece::Open => {
                let inner = Group {
                    default_field: field,
                    ..Group::default()
                };
                self.enclosing
                    .push(std::mem::replace(&mut self.group, inner));
                limits::check("a query's depth", self.enclosing.len(), limits::QUERY_DEPTH)?;
            }
            Piece::Close => self.close_parenthesis(),
            Piece::Negative(text) if !field.is_some_and(is_numeric) => {
                self.group.is_negated = !self.group.is_negated;
                self.value(field, word(&text[1..]), || web_filter::parse(&text[1..]));
            }
            // As text, a comparison would match the very value that it is to leave out.
            Piece::Word(text) if field.is_some() && is_comparison(text) => {
                self.value(field, Node::Nothing, || web_filter::parse(text));
            }
            Piece::Word(text) | Piece::Negative(text) => {
                self.value(field, word(text), || web_filter::parse(text));
            }
            Piece::Quoted(text, suffix) => {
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

    /// Adds an operand. A value is read once for each type that its field has.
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

fn word(text: &str) -> Node {
    if let Some((word, digits)) = text.rsplit_once('~')
        && word.ends_with(char::is_alphanumeric)
        && matches!(digits.as_bytes(), [] | [b'0'..=b'9'])
    {
        let by_length = if word.chars().count() < 6 { 1 } else { 2 };
        return Node::Fuzzy(
            word.into(),
            digits
                .parse()
                .unwrap_or(by_length)
                .min(limits::TYPO_EDITS as u32),
        );
    }
    let start = text.trim_end_matches('*');
    Node::Phrase(Phrase {
        is_one_word: true,
        ..Phrase::new(start.into(), start.len() < text.len())
    })
}

fn quoted(text: &str, suffix: &str) -> Node {
    let digits = suffix.strip_prefix('~').filter(|digits| !digits.is_empty());
    let slop = digits.map_or(0, |digits| digits.parse().unwrap_or(u32::MAX));
    let start = text.trim_end_matches('*');
    Node::Phrase(Phrase {
        slop,
        ..Phrase::new(start.into(), suffix == "*" || start.len() < text.len())
    })
}
