//! Builds the clauses of NOT, AND, OR and "at least", and flattens groups of the same kind into
//! one.

use super::plan::Clause;

pub(super) fn not(clause: Clause) -> Clause {
    Clause::And {
        required: vec![Clause::Everything],
        excluded: vec![clause],
    }
}

pub(super) fn and(mut clauses: Vec<Clause>) -> Option<Clause> {
    if clauses.len() < 2 {
        return clauses.pop();
    }
    let mut required = Vec::new();
    let mut excluded = Vec::new();
    for clause in clauses {
        match clause {
            Clause::And {
                required: inner,
                excluded: inner_excluded,
            } => {
                required.extend(inner);
                excluded.extend(inner_excluded);
            }
            other => required.push(other),
        }
    }
    // Each NOT brought an `Everything`, which is needed only if no other clause can lead.
    required.retain(|clause| !matches!(clause, Clause::Everything));
    if required.is_empty() {
        required.push(Clause::Everything);
    }
    Some(Clause::And { required, excluded })
}

pub(super) fn or(mut clauses: Vec<Clause>) -> Option<Clause> {
    if clauses.len() < 2 {
        return clauses.pop();
    }
    let mut flat = Vec::new();
    for clause in clauses {
        match clause {
            Clause::Or(inner) => flat.extend(inner),
            other => flat.push(other),
        }
    }
    Some(Clause::Or(flat))
}

/// `operands` is how many clauses there were before those without terms were left out.
pub(super) fn at_least(min: usize, operands: usize, mut clauses: Vec<Clause>) -> Option<Clause> {
    if min > operands {
        return Some(Clause::Nothing);
    }
    if min == 0 && !clauses.is_empty() {
        clauses.push(Clause::Everything);
    }
    if min <= 1 {
        or(clauses)
    } else if min >= clauses.len() {
        and(clauses)
    } else {
        Some(Clause::AtLeast(min, clauses))
    }
}
