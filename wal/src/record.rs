//! The bytes of a log file's header and of a record's header. All numbers are little-endian.

use std::path::Path;

use crate::{Error, Result, Sequence};

const MAGIC: [u8; 8] = *b"TILLLOG\n";
const VERSION: u32 = 1;
pub(crate) const FILE_HEADER_BYTES: usize = 32;
pub(crate) const HEADER_BYTES: usize = 29;

/// Where the fields of a file's header start. The magic comes first.
mod file_offset {
    pub const VERSION: usize = 8;
    pub const FIRST_SEQUENCE: usize = 12;
    pub const SALT: usize = 20;
    pub const CRC: usize = 28;
}

/// Where the fields of a record's header start.
mod record_offset {
    pub const KIND: usize = 0;
    pub const SEQUENCE: usize = 1;
    pub const SYNCED: usize = 9;
    pub const PAYLOAD_BYTES: usize = 17;
    pub const PAYLOAD_CRC: usize = 21;
    pub const CRC: usize = 25;
}

fn u32_at(bytes: &[u8], offset: usize) -> u32 {
    u32::from_le_bytes(std::array::from_fn(|index| bytes[offset + index]))
}

fn u64_at(bytes: &[u8], offset: usize) -> u64 {
    u64::from_le_bytes(std::array::from_fn(|index| bytes[offset + index]))
}

/// Random bytes of one file that enter every record's checksum. With them, neither a document's
/// text nor the remains of another file can pass for a record.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Salt(pub u64);

pub(crate) fn encode_file_header(first: Sequence, salt: Salt) -> Vec<u8> {
    let mut out = [
        &MAGIC[..],
        &VERSION.to_le_bytes(),
        &first.0.to_le_bytes(),
        &salt.0.to_le_bytes(),
    ]
    .concat();
    out.extend(crc32fast::hash(&out).to_le_bytes());
    out
}

pub(crate) fn decode_file_header(bytes: &[u8], first: Sequence, path: &Path) -> Result<Salt> {
    let damaged = |cause| {
        Err(Error::Damaged {
            path: path.into(),
            offset: 0,
            cause,
        })
    };
    if bytes.len() < FILE_HEADER_BYTES {
        return damaged("the log's header is cut short");
    }
    let crc = crc32fast::hash(&bytes[..file_offset::CRC]);
    if !bytes.starts_with(&MAGIC) || crc != u32_at(bytes, file_offset::CRC) {
        return damaged("the log's header fails its checksum");
    }
    let found = u32_at(bytes, file_offset::VERSION);
    if found > VERSION {
        return Err(Error::NewerFormat {
            path: path.into(),
            found,
            supported: VERSION,
        });
    }
    if u64_at(bytes, file_offset::FIRST_SEQUENCE) != first.0 {
        return damaged("the log does not start with the batch that its name says");
    }
    Ok(Salt(u64_at(bytes, file_offset::SALT)))
}

/// The salt of a header that may be damaged elsewhere.
pub(crate) fn unchecked_salt(bytes: &[u8]) -> Option<Salt> {
    let header = bytes.get(..FILE_HEADER_BYTES)?;
    Some(Salt(u64_at(header, file_offset::SALT)))
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Batch = 1,
    /// Ends a file: the log goes on in the file named after this record's sequence number.
    Continued = 2,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Header {
    pub kind: Kind,
    pub sequence: Sequence,
    /// The last batch that was durable when this record was written.
    pub synced: Sequence,
    pub payload_bytes: u32,
    pub payload_crc: u32,
}

/// It covers the salt and the offset too, so a header is valid only where it was written.
fn checksum(fields: &[u8], salt: Salt, offset: u64) -> [u8; 4] {
    let mut hasher = crc32fast::Hasher::new();
    hasher.update(&salt.0.to_le_bytes());
    hasher.update(&offset.to_le_bytes());
    hasher.update(fields);
    hasher.finalize().to_le_bytes()
}

impl Header {
    /// Appends the header of a record that starts at `offset` in its file.
    pub fn encode(&self, salt: Salt, offset: u64, out: &mut Vec<u8>) {
        let start = out.len();
        out.push(self.kind as u8);
        out.extend(self.sequence.0.to_le_bytes());
        out.extend(self.synced.0.to_le_bytes());
        out.extend(self.payload_bytes.to_le_bytes());
        out.extend(self.payload_crc.to_le_bytes());
        out.extend(checksum(&out[start..], salt, offset));
    }

    #[inline]
    pub fn decode(bytes: &[u8], salt: Salt, offset: u64) -> Option<Self> {
        let bytes: &[u8; HEADER_BYTES] = bytes.first_chunk()?;
        let kind = [Kind::Batch, Kind::Continued]
            .into_iter()
            .find(|&kind| kind as u8 == bytes[record_offset::KIND])?;
        let (fields, crc) = bytes.split_at(record_offset::CRC);
        if checksum(fields, salt, offset) != crc {
            return None;
        }
        Some(Self {
            kind,
            sequence: Sequence(u64_at(bytes, record_offset::SEQUENCE)),
            synced: Sequence(u64_at(bytes, record_offset::SYNCED)),
            payload_bytes: u32_at(bytes, record_offset::PAYLOAD_BYTES),
            payload_crc: u32_at(bytes, record_offset::PAYLOAD_CRC),
        })
    }
}
