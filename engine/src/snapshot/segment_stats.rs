//! The sizes and make-up of a snapshot's segments.

use tillite_segment_format::Codec;
use tillite_segment_format::Object;

use super::Snapshot;
use super::segment_part::SegmentPart;
use crate::search::Part;

/// The size and make-up of one segment.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct SegmentStats {
    /// The version of its format. A merge writes the newest.
    pub format_version: u32,
    /// About how many rounds of merging it takes to make a segment of its size.
    pub level: u32,
    /// Its live documents.
    pub documents: u64,
    /// Its deleted documents, which a merge will drop.
    pub deleted: u64,
    /// Its distinct terms.
    pub terms: u64,
    /// Its whole size. Beside the sections below, that includes the documents' lengths, their
    /// values to filter by, and checksums.
    pub bytes: u64,
    /// The size of its terms.
    pub dictionary_bytes: u64,
    /// The size of its lists of documents and counts, with their skip pointers.
    pub postings_bytes: u64,
    /// The size of its positions.
    pub positions_bytes: u64,
    /// The size of its keys.
    pub keys_bytes: u64,
    /// The size of its stored fields.
    pub stored_bytes: u64,
    /// Its lists, by codec.
    pub codecs: Vec<CodecStats>,
}

/// The lists of one segment that have one codec.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct CodecStats {
    /// `elias-fano`, `bitmap`, `h-vbyte`, `s18` or `h-pfd`.
    pub name: &'static str,
    /// How many they are.
    pub lists: u64,
    /// Their size without positions.
    pub bytes: u64,
}

impl<O: Object> Snapshot<O> {
    /// The segments, oldest first. Documents that are in none are in memory and in the log.
    pub fn segments(&self) -> Vec<SegmentStats> {
        let describe = |part: &SegmentPart<O>| {
            let reader = part.segment.reader();
            let deleted = part.deletes().len();
            let sizes = reader.section_sizes();
            SegmentStats {
                format_version: reader.format_version(),
                level: self.0.policy.level(reader.size_bytes()),
                documents: (reader.doc_count() - deleted).into(),
                deleted: deleted.into(),
                terms: reader.term_count(),
                bytes: reader.size_bytes(),
                dictionary_bytes: sizes.dictionary_bytes,
                postings_bytes: sizes.codecs.iter().map(|used| used.bytes).sum(),
                codecs: (Codec::ALL.iter().zip(sizes.codecs))
                    .map(|(codec, used)| CodecStats {
                        name: codec.name(),
                        lists: used.lists,
                        bytes: used.bytes,
                    })
                    .collect(),
                positions_bytes: sizes.positions_bytes,
                keys_bytes: sizes.keys_bytes,
                stored_bytes: sizes.stored_bytes,
            }
        };
        self.0.segments.iter().map(describe).collect()
    }
}
