//! The checksum that every log record and every chunk starts with.

pub(super) const CHECKSUM_BYTES: usize = 4;

/// The CRC-32 of `location` and then `bytes`. `location` identifies the row that holds the bytes,
/// so intact bytes in the wrong row fail the check too.
pub(super) fn checksum(location: &[u8], bytes: &[u8]) -> [u8; CHECKSUM_BYTES] {
    let mut hasher = crc32fast::Hasher::new();
    hasher.update(location);
    hasher.update(bytes);
    hasher.finalize().to_le_bytes()
}
