//! The pieces of a search's plain output: snippets, fields and aggregations, in columns.

use std::io::Write;

use anyhow::Result;
use tillite::text::Snippet;
use tillite::{Aggregations, Document, Value};
use tillite_common::output::show::value_json;

use crate::output::printable;

/// What is printed around each match in a snippet.
#[derive(Clone, Copy)]
pub struct Emphasis {
    open: &'static str,
    close: &'static str,
}

impl Emphasis {
    pub const NONE: Self = Self {
        open: "",
        close: "",
    };
    const BRACKETS: Self = Self {
        open: "[",
        close: "]",
    };
    const BOLD_RED: Self = Self {
        open: "\x1b[1;31m",
        close: "\x1b[0m",
    };

    pub fn for_terminal() -> Self {
        match std::env::var_os("NO_COLOR") {
            Some(value) if !value.is_empty() => Self::BRACKETS,
            _ => Self::BOLD_RED,
        }
    }
}

/// Prints a tab and the snippet, unless the snippet is empty. Says whether it has printed them.
pub fn print_snippet(
    out: &mut impl Write,
    snippet: &Snippet<'_>,
    emphasis: Emphasis,
) -> Result<bool> {
    let pieces = snippet.pieces();
    if pieces.is_empty() {
        return Ok(false);
    }
    write!(out, "\t")?;
    for (piece, is_marked) in pieces {
        let Emphasis { open, close } = if is_marked { emphasis } else { Emphasis::NONE };
        write!(
            out,
            "{open}{}{close}",
            printable(&collapse_whitespace(piece))
        )?;
    }
    Ok(true)
}

fn value_text(value: Value<'_>) -> String {
    let text = match value_json(value) {
        serde_json::Value::String(text) => collapse_whitespace(&text),
        other => other.to_string(),
    };
    printable(&text).to_string()
}

/// Prints a tab and the values of each of `fields`, with commas between the values of one.
pub fn print_fields(out: &mut impl Write, document: &Document, fields: &[String]) -> Result<()> {
    for field in fields {
        let values = document.values().filter(|(name, _)| name == field);
        let values = Vec::from_iter(values.map(|(_, value)| value_text(value)));
        write!(out, "\t{}", values.join(", "))?;
    }
    Ok(())
}

/// Prints a line for each value, bucket and figure. Its first column says which it is.
pub fn print_aggregations(
    out: &mut impl Write,
    aggregations: &Aggregations,
    facet_size: usize,
) -> Result<()> {
    for facet in aggregations.facets() {
        let field = printable(facet.field());
        for (value, count) in facet.top(facet_size) {
            writeln!(out, "facet\t{field}\t{}\t{count}", value_text(value))?;
        }
    }
    for histogram in aggregations.histograms() {
        let field = printable(histogram.field());
        for (from, count) in histogram.buckets() {
            writeln!(out, "histogram\t{field}\t{}\t{count}", value_text(from))?;
        }
    }
    for summary in aggregations.summaries() {
        let field = printable(summary.field());
        writeln!(out, "summary\t{field}\tcount\t{}", summary.count())?;
        for (name, value) in [
            ("min", summary.min()),
            ("max", summary.max()),
            ("sum", summary.sum()),
            ("mean", summary.mean()),
        ] {
            if let Some(value) = value {
                writeln!(out, "summary\t{field}\t{name}\t{}", value_text(value))?;
            }
        }
    }
    Ok(())
}

fn collapse_whitespace(text: &str) -> String {
    let mut collapsed = String::with_capacity(text.len());
    for character in text.chars() {
        if !character.is_whitespace() {
            collapsed.push(character);
        } else if !collapsed.ends_with(' ') {
            collapsed.push(' ');
        }
    }
    collapsed
}
