//! Guesses the encoding of a text that does not declare one.
//!
//! Only UTF-16 and Windows-1252 are ever guessed. Any other code page has to be named by the user,
//! because a wrong guess would index garbage without an error.

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE};

/// A run of this many non-ASCII bytes looks like a word of a non-Latin script.
const LONG_RUN_BYTES: usize = 4;
/// The text is in another code page if more than one non-ASCII byte in this many is in a long run.
const BYTES_PER_LONG_RUN_BYTE: usize = 4;
/// Windows-1252 text forms valid UTF-8 only by chance, so invalid bytes must outnumber valid bytes
/// by this factor.
const INVALID_BYTES_PER_UTF8_BYTE: usize = 10;
const UNASSIGNED_IN_WINDOWS_1252: [u8; 5] = [0x81, 0x8d, 0x8f, 0x90, 0x9d];

pub(super) fn has_utf32_byte_order_mark(start: &[u8]) -> bool {
    matches!(start, [0xff, 0xfe, 0, 0] | [0, 0, 0xfe, 0xff])
}

/// Recognizes UTF-16 without a byte order mark by its first four bytes. In Latin text, every other
/// byte is zero.
pub(super) fn guess_utf16(start: &[u8]) -> Option<&'static Encoding> {
    match start {
        [1..=255, 0, 1..=255, 0] => Some(UTF_16LE),
        [0, 1..=255, 0, 1..=255] => Some(UTF_16BE),
        _ => None,
    }
}

/// Counts of the non-ASCII bytes in a piece of text.
pub(super) struct Evidence {
    /// Bytes that form UTF-8 characters.
    utf8_bytes: usize,
    /// Bytes that are not valid UTF-8.
    invalid_bytes: usize,
    /// Bytes in runs of at least [`LONG_RUN_BYTES`].
    long_run_bytes: usize,
    has_unassigned_byte: bool,
}

impl Evidence {
    pub fn of(bytes: &[u8]) -> Self {
        let mut utf8_bytes = 0;
        let mut invalid_bytes = 0;
        for chunk in bytes.utf8_chunks() {
            let valid = chunk.valid().bytes();
            utf8_bytes += valid.filter(|byte| !byte.is_ascii()).count();
            invalid_bytes += chunk.invalid().len();
        }
        let run_lens = bytes.split(u8::is_ascii).map(<[u8]>::len);
        let is_unassigned = |byte| UNASSIGNED_IN_WINDOWS_1252.contains(byte);
        Self {
            utf8_bytes,
            invalid_bytes,
            long_run_bytes: run_lens.filter(|&len| len >= LONG_RUN_BYTES).sum(),
            has_unassigned_byte: bytes.iter().any(is_unassigned),
        }
    }

    pub fn suggests_utf8(&self) -> bool {
        self.utf8_bytes > self.invalid_bytes
    }

    pub fn suggests_windows_1252(&self) -> bool {
        // Western languages have an accented letter here and there. In the code pages of other
        // scripts, whole words are outside ASCII.
        let non_ascii_bytes = self.utf8_bytes + self.invalid_bytes;
        let is_other_script = self.long_run_bytes * BYTES_PER_LONG_RUN_BYTE > non_ascii_bytes;
        self.invalid_bytes > INVALID_BYTES_PER_UTF8_BYTE * self.utf8_bytes
            && !is_other_script
            && !self.has_unassigned_byte
    }
}
