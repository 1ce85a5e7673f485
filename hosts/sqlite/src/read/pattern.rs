//! The text that any match of a LIKE or GLOB pattern must have, in pieces that are long enough for
//! a trigram.

fn has_trigram(literal: &&str) -> bool {
    literal.chars().nth(2).is_some()
}

pub(super) fn literals_of_like(pattern: &str) -> Vec<&str> {
    pattern.split(['%', '_']).filter(has_trigram).collect()
}

pub(super) fn literals_of_glob(mut pattern: &str) -> Vec<&str> {
    let mut literals = Vec::new();
    while let Some(at) = pattern.find(['*', '?', '[']) {
        literals.push(&pattern[..at]);
        pattern = match pattern[at..].strip_prefix('[') {
            Some(set) => {
                // A set's first member may be a bracket.
                let mut members = set.strip_prefix('^').unwrap_or(set).chars();
                members.next();
                members
                    .as_str()
                    .split_once(']')
                    .map_or("", |(_, rest)| rest)
            }
            None => &pattern[at + 1..],
        };
    }
    literals
        .into_iter()
        .chain([pattern])
        .filter(has_trigram)
        .collect()
}
