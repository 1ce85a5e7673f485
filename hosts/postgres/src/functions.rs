//! The functions that SQL calls. tillite--1.sql declares them, with their arguments.

use pgrx::pg_sys::{Datum, Oid};
use tillite::text::Snippet;

use crate::engine::{distance_of, search};
use crate::error::{Error, Result};
use crate::pg::call::{Call, export, float_datum};
use crate::pg::open_relation::OpenRelation;
use crate::pg::text::{TEXT_LIMIT_BYTES, text_datum};
use crate::query::QueryValue;
use crate::{index, memory, statistics};

/// The first two arguments of every function that analyzes a document.
const DOCUMENT: usize = 0;
const QUERY: usize = 1;

/// Fails if there is no such analyzer.
fn canonical_analyzer_name(name: &str) -> Result<String> {
    Ok(tillite::text::analyzer(name)?.name().into())
}

export!(tillite_query, |call| {
    let analyzer = if call.len() > 1 {
        Some(canonical_analyzer_name(&call.text(1))?)
    } else {
        None
    };
    let query = QueryValue {
        analyzer,
        ..QueryValue::new(&call.text(0))
    };
    Ok(text_datum(&query.to_string()))
});

export!(tillite_with_analyzer, |call| {
    let mut query = QueryValue::parse(&call.text(0))?;
    if query.analyzer.is_none() {
        query.analyzer = Some(canonical_analyzer_name(&call.text(1))?);
        query.is_inferred = true;
    }
    Ok(text_datum(&query.to_string()))
});

export!(tillite_statistics, |call| {
    let table = call.oid(1);
    let column = statistics::require_readable(table, &call.name(2))?;
    let query = QueryValue {
        statistics: None,
        ..QueryValue::parse(&call.text(0))?
    };
    let current_user = Oid::INVALID;
    let query = statistics::of_column(query, table, column, current_user)?;
    Ok(text_datum(&query.to_string()))
});

export!(
    tillite_with_statistics,
    statistics::statement::with_statistics
);

export!(tillite_matches, |call| {
    let query = QueryValue::parse(&call.text(QUERY))?;
    let index = query.scratch_index(Some(&call.text(DOCUMENT)))?;
    let is_match = index.count(search(query.query()))? > 0;
    Ok(is_match.into())
});

/// The document's score, which is 0 if the document does not match.
fn score(call: &Call) -> Result<f64> {
    let query = QueryValue::parse(&call.text(QUERY))?;
    let index = query.scratch_index(Some(&call.text(DOCUMENT)))?;
    let hits = index.search(query.scored_search(query.query()).limit(1))?;
    Ok(hits.first().map_or(0.0, |hit| hit.score.into()))
}

export!(tillite_score, |call| Ok(float_datum(score(call)?)));

export!(tillite_distance, |call| {
    let distance = distance_of(score(call)?);
    Ok(float_datum(distance))
});

export!(tillite_highlight, |call| {
    const FIRST_MARK: usize = 2;
    mark_matches(call, None, FIRST_MARK)
});

export!(tillite_snippet, |call| {
    const CHARACTERS: usize = 2;
    const FIRST_MARK: usize = 3;
    let characters = (call.datum(CHARACTERS).value() as i32).max(1);
    mark_matches(call, Some(characters as usize), FIRST_MARK)
});

/// The document, or a snippet of about `characters` from it, with its matches marked.
///
/// The optional arguments at `first_mark` and after it are the marks that go before and after each
/// match. Without them, the result is HTML.
fn mark_matches(call: &Call, characters: Option<usize>, first_mark: usize) -> Result<Datum> {
    let text = call.text(DOCUMENT);
    let snippet = QueryValue::parse(&call.text(QUERY))?.snippet(&text, characters)?;
    let marked = if call.len() == first_mark {
        to_html(&snippet, &text)?
    } else {
        with_marks(&snippet, &call.text(first_mark), &call.text(first_mark + 1))?
    };
    Ok(text_datum(&marked))
}

fn to_html(snippet: &Snippet<'_>, text: &str) -> Result<String> {
    let escapes = text[snippet.range()]
        .matches(['&', '<', '>', '"', '\''])
        .count();
    let marks_bytes = "<mark></mark>".len() * snippet.marks().len();
    let escapes_bytes = "&quot;".len() * escapes;
    require_memory_to_show(snippet, marks_bytes + escapes_bytes)?;
    Ok(snippet.to_html())
}

fn with_marks(snippet: &Snippet<'_>, before: &str, after: &str) -> Result<String> {
    let marks_bytes = (before.len() + after.len()) * snippet.marks().len();
    if marks_bytes >= TEXT_LIMIT_BYTES {
        return Err(Error::invalid("the marks are too long for so many matches"));
    }
    require_memory_to_show(snippet, marks_bytes)?;
    let mut marked = String::new();
    for (piece, is_match) in snippet.pieces() {
        if is_match {
            marked.extend([before, piece, after]);
        } else {
            marked.push_str(piece);
        }
    }
    Ok(marked)
}

/// Showing a snippet takes a list with two pieces for each mark, and then the snippet's text plus
/// `added_bytes`. Both grow by doubling.
fn require_memory_to_show(snippet: &Snippet<'_>, added_bytes: usize) -> Result<()> {
    let pieces_bytes = 2 * snippet.marks().len() * size_of::<(&str, bool)>();
    memory::require(2 * (pieces_bytes + snippet.range().len() + added_bytes))
}

export!(tillite_verify, |call| {
    let index = OpenRelation::own_index(call.oid(0))?;
    Ok(index::verify(index.relation())?.into())
});
