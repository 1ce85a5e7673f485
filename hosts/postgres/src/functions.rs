//! The functions that SQL calls. tillite--1.sql declares them.

use pgrx::pg_sys::Datum;
use tillite::text::Snippet;

use crate::engine::search;
use crate::error::{Error, Result};
use crate::pg::call::{Call, export};
use crate::pg::catalog::Opened;
use crate::pg::text::text_datum;
use crate::query::QueryValue;
use crate::{index, memory, statistics};

export!(tillite_query, |call| {
    let analyzer = (call.len() > 1)
        .then(|| tillite::text::analyzer(&call.text(1)))
        .transpose()?;
    let query = QueryValue {
        analyzer: analyzer.map(|analyzer| analyzer.name().into()),
        ..QueryValue::new(&call.text(0))
    };
    Ok(text_datum(&query.to_string()))
});

export!(tillite_with_analyzer, |call| {
    let mut query = QueryValue::parse(&call.text(0))?;
    if query.analyzer.is_none() {
        (query.analyzer, query.is_inferred) = (
            Some(tillite::text::analyzer(&call.text(1))?.name().into()),
            true,
        );
    }
    Ok(text_datum(&query.to_string()))
});

export!(tillite_statistics, |call| {
    let (table, column) = (call.oid(1), call.name(2));
    let number = statistics::require_readable(table, &column)?;
    let query = QueryValue {
        statistics: None,
        ..QueryValue::parse(&call.text(0))?
    };
    Ok(text_datum(
        &statistics::of_column(query, table, number, Default::default())?.to_string(),
    ))
});

export!(tillite_with_statistics, |call| statistics::for_statement(
    call
));

export!(tillite_matches, |call| {
    let query = QueryValue::parse(&call.text(1))?;
    Ok((query
        .index_of(Some(&call.text(0)))?
        .count(search(query.query()))?
        > 0)
    .into())
});

fn score(call: &Call) -> Result<f64> {
    let query = QueryValue::parse(&call.text(1))?;
    let hits = query
        .index_of(Some(&call.text(0)))?
        .search(query.scoring(query.query()).limit(1))?;
    Ok(hits.first().map_or(0.0, |hit| hit.score.into()))
}

export!(tillite_score, |call| score(call)
    .map(|score| score.to_bits().into()));
export!(tillite_distance, |call| score(call)
    .map(|score| (0.0 - score).to_bits().into()));

/// As HTML, unless the arguments from `first_mark` on give marks.
fn marked(call: &Call, characters: Option<usize>, first_mark: usize) -> Result<Datum> {
    let text = call.text(0);
    let snippet = QueryValue::parse(&call.text(1))?.marked(&text, characters)?;
    if call.len() == first_mark {
        let escapes = text[snippet.range()]
            .matches(['&', '<', '>', '"', '\''])
            .count();
        require_memory_to_show(
            &snippet,
            "<mark></mark>".len() * snippet.marks().len() + "&quot;".len() * escapes,
        )?;
        return Ok(text_datum(&snippet.to_html()));
    }
    let before = call.text(first_mark);
    let after = call.text(first_mark + 1);
    let marks_bytes = (before.len() + after.len()) * snippet.marks().len();
    if marks_bytes >= 1 << 30 {
        return Err(Error::invalid("the marks are too long for so many matches"));
    }
    require_memory_to_show(&snippet, marks_bytes)?;
    let mark = |(piece, is_marked)| {
        if is_marked {
            [&*before, piece, &*after]
        } else {
            ["", piece, ""]
        }
    };
    Ok(text_datum(&String::from_iter(
        snippet.pieces().into_iter().flat_map(mark),
    )))
}

/// Showing a snippet takes two pieces for each mark, and then its text with `added_bytes`. Both
/// grow by doubling.
fn require_memory_to_show(snippet: &Snippet<'_>, added_bytes: usize) -> Result<()> {
    let pieces_bytes = 2 * snippet.marks().len() * size_of::<(&str, bool)>();
    memory::require(2 * (pieces_bytes + snippet.range().len() + added_bytes))
}

export!(tillite_highlight, |call| marked(call, None, 2));
export!(tillite_snippet, |call| marked(
    call,
    Some((call.datum(2).value() as i32).max(1) as usize),
    3
));

export!(tillite_verify, |call| {
    let index = Opened::own_index(call.oid(0))?;
    Ok(index::verify(index.relation())?.into())
});
