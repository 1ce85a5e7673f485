//! When to find a query's first matches in key order by *probing*, in a part whose documents are
//! numbered otherwise.
//!
//! To probe is to take the documents by rank, and ask the matcher about each. That finds k matches
//! after about k × documents / matches probes. Listing all matches is quicker if they are few. The
//! matches may also have only late keys, so probing gives up once it has cost as much as listing.

use crate::search::matchers::Matcher;
use crate::search::part::Part;

/// A probe takes about as long as listing and sorting this many matches.
const MATCHES_PER_PROBE: u64 = 4;
/// A probe takes about as long as a filter takes to reject this many documents.
const PASSED_OVER_PER_PROBE: u64 = 128;
/// Sorting the keys of a part is worth it only if one in so many documents may match.
const MAX_DOCS_PER_MATCH_TO_SORT: u64 = 4;

/// How many documents to probe at most, in search of `wanted` matches.
pub(super) fn probe_budget(part: &dyn Part, matcher: &dyn Matcher, wanted: usize) -> u64 {
    let doc_count = u64::from(part.doc_count());
    let matches = matcher.likely_matches().clamp(1, doc_count.max(1));
    let passed_over = matcher.cost().min(doc_count).saturating_sub(matches);
    let budget = matches / MATCHES_PER_PROBE + passed_over / PASSED_OVER_PER_PROBE;
    let expected_probes = (wanted as u64).saturating_mul(doc_count) / matches;
    let has_ranking =
        part.has_stored_ranking() || matches * MAX_DOCS_PER_MATCH_TO_SORT >= doc_count;
    if has_ranking && expected_probes <= budget {
        budget
    } else {
        0
    }
}
