//! Finds the intact batches of a damaged log.

use tillite_vfs::{Access, Directory};

use crate::error::failed;
use crate::record::{FILE_HEADER_BYTES, HEADER_BYTES, Header, Kind, unchecked_salt};
use crate::{Result, Sequence, parse_file_name};

/// A file name with a greater number is not a real log's, and could make sums overflow.
const SEQUENCE_LIMIT: u64 = 1 << 62;

/// A batch's sequence number and payload.
type Batch = (Sequence, Vec<u8>);

/// What the files that were searched so far have shown.
struct Findings {
    batches: Vec<Batch>,
    last_intact: Sequence,
    /// The last batch of which there is any trace.
    last_traced: Sequence,
}

/// The intact batches after `after`, in order, and the last batch of which there is any trace.
pub fn salvage(dir: &dyn Directory, after: Sequence) -> Result<(Vec<Batch>, Sequence)> {
    let mut findings = Findings {
        batches: Vec::new(),
        last_intact: after,
        last_traced: after,
    };
    for name in dir.list().map_err(failed("list", dir.path()))? {
        let Some(first) = parse_file_name(&name) else {
            continue;
        };
        if first <= after || first.0 >= SEQUENCE_LIMIT {
            continue;
        }
        let bytes = dir
            .open(&name, Access::Read)
            .and_then(|file| file.read_all())
            .map_err(failed("read", &dir.path().join(name)))?;
        findings.search_file(first, &bytes);
    }
    Ok((findings.batches, findings.last_traced))
}

impl Findings {
    /// Searches the file that starts with batch `first`. After damage, it tries every offset until
    /// a header passes its checksum.
    fn search_file(&mut self, first: Sequence, bytes: &[u8]) {
        // The file's name shows that the previous batch existed.
        self.last_traced = self.last_traced.max(Sequence(first.0 - 1));
        let Some(salt) = unchecked_salt(bytes) else {
            return;
        };
        let mut offset = FILE_HEADER_BYTES;
        while offset < bytes.len() {
            // Each earlier record of the file takes at least a header.
            let possible_sequences = first.0..=first.0 + (offset / HEADER_BYTES) as u64;
            match Header::decode(&bytes[offset..], salt, offset as u64) {
                Some(header) if possible_sequences.contains(&header.sequence.0) => {
                    let payload_start = offset + HEADER_BYTES;
                    offset = payload_start + header.payload_bytes as usize;
                    self.add_record(header, bytes.get(payload_start..offset));
                }
                _ => offset += 1,
            }
        }
    }

    /// `payload` is `None` if the file ends before the record does.
    fn add_record(&mut self, header: Header, payload: Option<&[u8]>) {
        if header.kind == Kind::Continued {
            // It has the number of the next batch, which may never have been written.
            let previous = Sequence(header.sequence.0.saturating_sub(1));
            self.last_traced = self.last_traced.max(previous);
            return;
        }
        self.last_traced = self.last_traced.max(header.sequence);
        if let Some(payload) = payload
            && header.sequence > self.last_intact
            && crc32fast::hash(payload) == header.payload_crc
        {
            self.batches.push((header.sequence, payload.to_vec()));
            self.last_intact = header.sequence;
        }
    }
}
