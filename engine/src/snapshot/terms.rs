//! The terms of an index, and where each occurs.

use tillite_segment_format::{Buffer, POSITION_BITS};

use super::Snapshot;
use crate::search::{BATCH_DOCS, positions_within, read_spans};
use crate::text::is_keyword_term;
use crate::{Error, Key, Result};
use tillite_segment_format::Object;

impl<O: Object> Snapshot<O> {
    /// The first `limit` terms of the text fields from `first` on, in the order of their bytes. Some may have no
    /// [occurrence](Self::occurrences) any more. A term of over 255 bytes ends in a hash, and is not UTF-8.
    pub fn terms(&self, first: &[u8], limit: usize) -> Result<Vec<Vec<u8>>> {
        let mut terms = Vec::new();
        for part in &self.0.segments {
            let (mut walk, end) = (
                part.segment.reader().terms_from(first)?,
                terms.len().saturating_add(limit),
            );
            while terms.len() < end && walk.advance()? {
                terms.push(walk.term().to_vec());
            }
        }
        for part in &self.0.shards {
            part.shard
                .for_each_term(|term, _| terms.extend((term >= first).then(|| term.to_vec())));
        }
        terms.sort();
        terms.dedup();
        terms.truncate(
            terms
                .partition_point(|term| !is_keyword_term(term))
                .min(limit),
        );
        Ok(terms)
    }

    /// Calls `visit` for each occurrence of `term`, with its key, its index in [`fields`](Self::fields), and how many
    /// words of its value come before it. Those of one document come together and in order, and documents in none.
    pub fn occurrences(&self, term: &[u8], mut visit: impl FnMut(&Key, usize, u32)) -> Result<()> {
        if !self.has_positions() {
            return Err(Error::invalid("the index keeps no positions"));
        }
        let (corpus, mut keys, mut spans) = (self.corpus(), Vec::new(), Vec::new());
        let (mut docs, mut tagged) = (Buffer::default(), Buffer::default());
        for (number, &part) in corpus.parts.iter().enumerate() {
            let Some(list) = part.list(term)? else {
                continue;
            };
            let (mut postings, mut from) = (list.cursor()?, 0);
            while let Some(end) = postings.window_end(from, 2)? {
                docs.clear();
                postings.collect(std::mem::replace(&mut from, end)..end, &mut docs)?;
                part.deletes().keep_live(&mut docs);
                for batch in docs.chunks(BATCH_DOCS) {
                    tagged.clear();
                    postings.positions(batch, 0, &mut tagged)?;
                    corpus.keys(number, batch, &mut keys)?;
                    for (index, key) in keys.drain(..).enumerate() {
                        read_spans(part, batch[index], &mut spans)?;
                        for span in &spans {
                            for tag in positions_within(&tagged, index, span) {
                                let position = (tag % (1 << POSITION_BITS))
                                    .saturating_sub(span.positions.start);
                                visit(&key, span.field as usize, position);
                            }
                        }
                    }
                }
            }
        }
        Ok(())
    }
}
