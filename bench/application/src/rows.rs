//! The rows of the table: which queries each has, and what is asked of them.

use workload::Typed;

use crate::engine::{Expansion, Filter, Want};

const PREFIX_LEN: usize = 3;
/// Shorter words are not looked for with typos.
const MIN_TYPO_LEN: usize = 5;

/// Where a row's queries come from.
#[derive(Clone, Copy)]
pub enum Source {
    /// The corpus's queries of this class.
    Class(&'static str),
    /// The first word of each OR query.
    Words,
    /// The first letters of those words.
    Prefixes,
    /// The longer ones of those words, with so many edits allowed.
    Typos(u8),
    Everything,
}

impl Source {
    /// At most `limit` queries.
    pub fn queries(self, all: &[Typed], limit: usize) -> Vec<&str> {
        let of_class = |class| {
            let typed = all.iter().filter(move |typed| typed.class == class);
            typed.map(|typed| &typed.query[..])
        };
        let words = of_class("or").filter_map(|or| or.split(' ').next());
        let mut queries: Vec<&str> = match self {
            Self::Class(class) => of_class(class).collect(),
            Self::Words => words.collect(),
            Self::Prefixes => words.filter_map(|word| word.get(..PREFIX_LEN)).collect(),
            Self::Typos(_) => words.filter(|word| word.len() >= MIN_TYPO_LEN).collect(),
            Self::Everything => vec!["*"; limit],
        };
        queries.truncate(limit);
        queries
    }

    pub fn expansion(self) -> Expansion {
        match self {
            Self::Prefixes => Expansion::Prefix,
            Self::Typos(edits) => Expansion::Typo(edits),
            _ => Expansion::None,
        }
    }
}

pub struct Row {
    pub name: &'static str,
    pub source: Source,
    pub filter: Filter,
    pub want: Want,
}

impl Row {
    /// Whether it ranks or counts a term, an AND, an OR or a phrase, and does nothing else.
    pub fn is_plain(&self) -> bool {
        self.source.expansion() == Expansion::None
            && self.filter == Filter::None
            && matches!(self.want, Want::Top | Want::Count)
    }
}

const fn row(name: &'static str, source: Source, want: Want) -> Row {
    Row {
        name,
        source,
        filter: Filter::None,
        want,
    }
}

const fn filtered(name: &'static str, filter: Filter, want: Want) -> Row {
    Row {
        filter,
        ..row(name, OR, want)
    }
}

const AND: Source = Source::Class("and");
const OR: Source = Source::Class("or");
const PHRASE: Source = Source::Class("phrase");

pub const ROWS: &[Row] = &[
    row("Term, top-10", Source::Words, Want::Top),
    row("Term, count", Source::Words, Want::Count),
    row("AND, top-10", AND, Want::Top),
    row("AND, count", AND, Want::Count),
    row("OR, top-10", OR, Want::Top),
    row("OR, count", OR, Want::Count),
    row("Phrase, top-10", PHRASE, Want::Top),
    row("Phrase, count", PHRASE, Want::Count),
    row("Prefix, top-10", Source::Prefixes, Want::Top),
    row("Prefix, count", Source::Prefixes, Want::Count),
    row("One edit, top-10", Source::Typos(1), Want::Top),
    row("Two edits, top-10", Source::Typos(2), Want::Top),
    row("Two edits, count", Source::Typos(2), Want::Count),
    filtered("Keyword filter, top-10", Filter::Keyword, Want::Top),
    filtered("Keyword filter, count", Filter::Keyword, Want::Count),
    filtered("Price range, top-10", Filter::Range, Want::Top),
    filtered("Price range, count", Filter::Range, Want::Count),
    row("Sorted by price", OR, Want::Cheapest),
    row("Newest first", OR, Want::Newest),
    row("Everything, newest first", Source::Everything, Want::Newest),
    row("Facet of tags", OR, Want::Facet),
    row("Histogram of prices", OR, Want::Histogram),
    row("Weighted title, top-10", OR, Want::WeightedTop),
    row("Fetching ten documents", OR, Want::Documents),
];
