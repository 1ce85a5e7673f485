//! Carries the order in which documents were written through a flush or merge.

use tillite_segment_format::{Arrivals, DocId, NewArrivals, Result};

use crate::Input;
use crate::doc_map::DocMap;

/// The arrival numbers of the new segment's documents. `inputs` are oldest first, and `maps`
/// renumber their documents.
pub(crate) fn merge_arrivals(inputs: &[&dyn Input], maps: &[DocMap]) -> Result<NewArrivals> {
    let old: Vec<Arrivals<'_>> = inputs
        .iter()
        .map(|input| input.arrivals())
        .collect::<Result<_>>()?;
    let were_in_order = old
        .iter()
        .all(|arrivals| matches!(arrivals, Arrivals::ByNumber));
    if were_in_order && maps.iter().all(DocMap::keeps_order) {
        return Ok(NewArrivals::ByNumber);
    }

    let live_docs: u32 = inputs.iter().map(|input| input.live_doc_count()).sum();
    let mut merged = vec![0; live_docs as usize];
    let mut next_number = 0;
    for ((input, arrivals), map) in inputs.iter().zip(old).zip(maps) {
        let docs = input.doc_count();
        let live =
            || (0..docs).filter_map(|doc| Some((arrivals.get(doc, docs), map.get(DocId(doc))?)));

        // The numbers that live documents have are replaced by consecutive ones, so that they stay
        // small. The table first marks the numbers in use, and then becomes their prefix sum.
        let mut new_numbers: Vec<u32> = vec![0; docs as usize];
        for (old_number, _) in live() {
            new_numbers[old_number as usize] = 1;
        }
        for entry in &mut new_numbers {
            let uses = *entry;
            *entry = next_number;
            next_number += uses;
        }
        for (old_number, DocId(new_doc)) in live() {
            merged[new_doc as usize] = new_numbers[old_number as usize];
        }
    }
    Ok(NewArrivals::Listed(merged))
}
