//! Random queries in FTS5's syntax.

use fastrand::Rng;

pub const COLUMNS: [&str; 3] = ["title", "body", "notes"];
pub const WORDS: [&str; 12] = [
    "a", "b", "c", "d", "ab", "abc", "ba", "Bad", "cab", "é", "x1", "near",
];

pub fn pick<'a>(rng: &mut Rng, items: &[&'a str]) -> &'a str {
    items[rng.usize(..items.len())]
}

pub fn several(
    rng: &mut Rng,
    most: usize,
    separator: &str,
    item: impl Fn(&mut Rng) -> String,
) -> String {
    let len = rng.usize(1..=most).min(rng.usize(1..=most));
    (0..len)
        .map(|_| item(rng))
        .collect::<Vec<_>>()
        .join(separator)
}

fn phrase(rng: &mut Rng) -> String {
    several(rng, 2, " + ", |rng| {
        let string = match rng.u8(..40) {
            0 => "\"\"".to_owned(),
            1..8 => format!(
                "\"{}\"",
                several(rng, 3, pick(&mut rng.clone(), &[" ", "-", "\"\""]), |rng| {
                    pick(rng, &WORDS).into()
                })
            ),
            _ => pick(rng, &WORDS).into(),
        };
        let star = if string == "\"\"" {
            ""
        } else {
            pick(rng, &["", "", "", "", "*", " *"])
        };
        string + star
    })
}

fn columns(rng: &mut Rng) -> String {
    match rng.u8(..12) {
        0 | 1 => format!(
            "{}{} : ",
            pick(rng, &["", "", "-"]),
            pick(rng, &["title", "BODY", "\"notes\""])
        ),
        2 => format!(
            "{}{{{}}}:",
            pick(rng, &["", "- "]),
            several(rng, 3, " ", |rng| pick(rng, &COLUMNS).into())
        ),
        _ => String::new(),
    }
}

pub fn expression(rng: &mut Rng, depth: u32) -> String {
    let near_or_phrase = |rng: &mut Rng| match rng.u8(..10) {
        0 | 1 => format!(
            "NEAR({} {}{})",
            phrase(rng),
            several(rng, 2, " ", phrase),
            pick(rng, &["", ", 0", ",1", ", 3"])
        ),
        2 => format!("^{}", phrase(rng)),
        _ => phrase(rng),
    };
    match rng.u8(..if depth == 0 { 1 } else { 5 }) {
        0 => several(rng, 2, " ", |rng| columns(rng) + &near_or_phrase(rng)),
        1 => format!("{}({})", columns(rng), expression(rng, depth - 1)),
        _ => format!(
            "{} {} {}",
            expression(rng, depth - 1),
            pick(rng, &["AND", "OR", "OR", "NOT"]),
            expression(rng, depth - 1)
        ),
    }
}
