//! Extracts the literal text that every match of a LIKE or GLOB pattern must contain. A trigram
//! index can search for that text. Literals that are shorter than a trigram are dropped.

fn has_trigram(literal: &&str) -> bool {
    literal.chars().nth(2).is_some()
}

pub(super) fn literals_of_like(pattern: &str) -> Vec<&str> {
    pattern.split(['%', '_']).filter(has_trigram).collect()
}

pub(super) fn literals_of_glob(mut pattern: &str) -> Vec<&str> {
    let mut literals = Vec::new();
    while let Some(wildcard) = pattern.find(['*', '?', '[']) {
        literals.push(&pattern[..wildcard]);
        pattern = match pattern[wildcard..].strip_prefix('[') {
            Some(set) => skip_set(set),
            None => &pattern[wildcard + 1..],
        };
    }
    literals.push(pattern);
    literals.retain(has_trigram);
    literals
}

/// Takes the text after a set's `[`, and returns the text after the set's `]`.
fn skip_set(set: &str) -> &str {
    let mut members = set.strip_prefix('^').unwrap_or(set).chars();
    // The first member never closes the set, even if it is `]`.
    members.next();
    match members.as_str().split_once(']') {
        Some((_, rest)) => rest,
        None => "",
    }
}
