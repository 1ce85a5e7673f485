//! The terms of an index, and where each occurs.

use tillite_segment_format::row::Span;
use tillite_segment_format::{Buffer, Object, POSITION_BITS};

use super::Snapshot;
use crate::search::{BATCH_DOCS, positions_within, read_spans};
use crate::text::is_marked_term;
use crate::{Error, Key, Result};

/// A term's documents are decoded this many partitions at a time.
const WINDOW_PARTITIONS: usize = 2;

impl<O: Object> Snapshot<O> {
    /// The first `limit` terms of the text fields from `first` on, in the order of their bytes.
    /// Fields that have their own analyzer are left out.
    ///
    /// A term whose documents are all deleted may still be listed. A term of over 255 bytes ends in
    /// a hash, and is not UTF-8.
    #[doc(alias("vocabulary", "dictionary"))]
    pub fn terms(&self, first: &[u8], limit: usize) -> Result<Vec<Vec<u8>>> {
        let mut terms = Vec::new();
        for part in &self.0.segments {
            let mut walk = part.segment.reader().terms_from(first)?;
            for _ in 0..limit {
                let has_term = walk.advance()?;
                if !has_term {
                    break;
                }
                terms.push(walk.term().to_vec());
            }
        }
        let mut term = Vec::new();
        for part in &self.0.shards {
            for run in part.shard.sorted_runs(part.terms)?.runs() {
                for key in part
                    .shard
                    .terms_from(run, first, &mut term)
                    .iter()
                    .take(limit)
                {
                    part.shard.read_term(key.head(), &mut term);
                    terms.push(term.clone());
                }
            }
        }
        terms.sort();
        terms.dedup();
        let text_terms = terms.partition_point(|term| !is_marked_term(term));
        terms.truncate(text_terms.min(limit));
        Ok(terms)
    }

    /// Calls `visit` for each occurrence of `term`. It gets the document's key, the field's index
    /// in [`fields`](Self::fields), and how many words of the field's value come before the
    /// occurrence.
    ///
    /// The occurrences in one document come together and in order. The documents come in no order.
    pub fn occurrences(&self, term: &[u8], mut visit: impl FnMut(&Key, usize, u32)) -> Result<()> {
        if !self.has_positions() {
            return Err(Error::invalid("the index keeps no positions"));
        }
        let corpus = self.corpus();
        let mut keys = Vec::new();
        let mut spans = Vec::new();
        let mut docs = Buffer::default();
        // The positions of a batch of documents, each tagged with its document's index in the
        // batch.
        let mut tagged = Buffer::default();
        for (part_index, &part) in corpus.parts.iter().enumerate() {
            let Some(list) = part.list(term)? else {
                continue;
            };
            let mut postings = list.cursor()?;
            let mut window_start = 0;
            while let Some(window_end) = postings.window_end(window_start, WINDOW_PARTITIONS)? {
                docs.clear();
                postings.collect(window_start..window_end, &mut docs)?;
                window_start = window_end;
                part.deletes().keep_live(&mut docs);
                for batch in docs.chunks(BATCH_DOCS) {
                    tagged.clear();
                    postings.positions(batch, 0, &mut tagged)?;
                    corpus.keys(part_index, batch, &mut keys)?;
                    for (index, key) in keys.drain(..).enumerate() {
                        read_spans(part, batch[index], &mut spans)?;
                        for span in &spans {
                            let field = corpus.schema.current_index(span.field);
                            for &tagged_position in positions_within(&tagged, index, span) {
                                visit(&key, field, position_in_value(tagged_position, span));
                            }
                        }
                    }
                }
            }
        }
        Ok(())
    }
}

fn position_in_value(tagged_position: u32, span: &Span) -> u32 {
    let position = tagged_position % (1 << POSITION_BITS);
    position.saturating_sub(span.positions.start)
}
