//! Reads a file as UTF-8 with `\n` line ends, whatever its compression, encoding and line ends are.
//!
//! The reader never waits for more of a pipe than it must. Invalid bytes in a UTF-8 file are passed
//! on, so that only the record that has them is refused.

use std::io::{self, BufRead, Cursor, Read};

use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8, WINDOWS_1252};
use flate2::read::MultiGzDecoder;

use crate::input::encoding::{Evidence, guess_utf16, has_utf32_byte_order_mark};

pub const GZIP_MAGIC: [u8; 2] = [0x1f, 0x8b];
/// Enough for gzip's magic number, and for any byte order mark.
const SIGNATURE_BYTES: u64 = 4;
const CHUNK_BYTES: usize = 256 << 10;
/// The most bytes that are held back before the encoding is judged.
const MAX_EVIDENCE_BYTES: usize = 4 * CHUNK_BYTES;
const DECODER_OUTPUT_BYTES: usize = 4096;
/// Replaces a malformed sequence. UTF-8 never has this byte, so the record that has it is refused.
const UNDECODABLE: u8 = 0xff;

enum Mode {
    /// Every byte so far has been ASCII.
    Undecided,
    Utf8,
    Other(Decoder),
}

/// A buffered reader that gives UTF-8 with `\n` line ends.
pub struct Text<'a> {
    source: Box<dyn Read + 'a>,
    mode: Mode,
    /// Whether the encoding has been guessed to be Windows-1252.
    pub is_encoding_guessed: bool,
    /// Bytes that have been read and not yet decoded.
    raw: Vec<u8>,
    decoded: Vec<u8>,
    /// How many of the decoded bytes the caller has consumed.
    consumed: usize,
    /// Whether the last decoded byte was `\r`. A chunk may end between `\r` and `\n`.
    is_after_carriage_return: bool,
    is_source_at_end: bool,
}

fn read_signature(source: &mut dyn Read) -> io::Result<Vec<u8>> {
    let mut signature = Vec::new();
    source.take(SIGNATURE_BYTES).read_to_end(&mut signature)?;
    Ok(signature)
}

impl<'a> Text<'a> {
    /// Reads a source that may be gzipped. Without an `encoding`, the encoding is detected.
    pub fn new(
        mut source: Box<dyn Read + 'a>,
        encoding: Option<&'static Encoding>,
    ) -> io::Result<Self> {
        let signature = read_signature(&mut source)?;
        let is_gzipped = signature.starts_with(&GZIP_MAGIC);
        let whole = Cursor::new(signature).chain(source);
        if is_gzipped {
            Self::uncompressed(Box::new(MultiGzDecoder::new(whole)), encoding)
        } else {
            Self::uncompressed(Box::new(whole), encoding)
        }
    }

    /// Reads a source that is not gzipped. A byte order mark overrides `encoding`.
    pub fn uncompressed(
        mut source: Box<dyn Read + 'a>,
        encoding: Option<&'static Encoding>,
    ) -> io::Result<Self> {
        let mut raw = read_signature(&mut source)?;
        if has_utf32_byte_order_mark(&raw) {
            return Err(io::Error::other("it is UTF-32: save it as UTF-8"));
        }
        let encoding = match Encoding::for_bom(&raw) {
            Some((marked, mark_bytes)) => {
                raw.drain(..mark_bytes);
                Some(marked)
            }
            None => encoding.or(guess_utf16(&raw)),
        };
        let mode = match encoding {
            None => Mode::Undecided,
            Some(encoding) if encoding == UTF_8 => Mode::Utf8,
            Some(encoding) => Mode::Other(encoding.new_decoder_without_bom_handling()),
        };
        Ok(Self {
            source,
            mode,
            is_encoding_guessed: false,
            raw,
            decoded: Vec::new(),
            consumed: 0,
            is_after_carriage_return: false,
            is_source_at_end: false,
        })
    }

    /// Appends to `raw` with a single read, because a second read could wait on a pipe.
    fn read_more(&mut self) -> io::Result<()> {
        let kept_bytes = self.raw.len();
        self.raw.resize(kept_bytes + CHUNK_BYTES, 0);
        match self.source.read(&mut self.raw[kept_bytes..]) {
            Ok(read_bytes) => {
                self.raw.truncate(kept_bytes + read_bytes);
                self.is_source_at_end = read_bytes == 0;
                Ok(())
            }
            Err(error) => {
                self.raw.truncate(kept_bytes);
                Err(error)
            }
        }
    }

    /// Moves the bytes of `raw` to `decoded`, unless more bytes are needed to judge the encoding.
    fn decode(&mut self) -> io::Result<()> {
        let is_in_doubt = matches!(self.mode, Mode::Undecided) || self.is_encoding_guessed;
        if is_in_doubt && !self.raw.is_ascii() {
            if self.needs_more_evidence() {
                return Ok(());
            }
            self.judge_encoding()?;
        }
        let Mode::Other(decoder) = &mut self.mode else {
            // `decoded` is empty, so this moves the bytes without a copy.
            std::mem::swap(&mut self.raw, &mut self.decoded);
            return Ok(());
        };
        let mut rest = &self.raw[..];
        let mut output = [0; DECODER_OUTPUT_BYTES];
        loop {
            let is_last = self.is_source_at_end;
            let (result, read, written) =
                decoder.decode_to_utf8_without_replacement(rest, &mut output, is_last);
            rest = &rest[read..];
            self.decoded.extend_from_slice(&output[..written]);
            match result {
                DecoderResult::InputEmpty => break,
                DecoderResult::OutputFull => {}
                DecoderResult::Malformed(..) => self.decoded.push(UNDECODABLE),
            }
        }
        self.raw.clear();
        Ok(())
    }

    /// A UTF-8 character that a read has cut in two would count as invalid bytes. So the evidence
    /// should end with an ASCII byte.
    fn needs_more_evidence(&self) -> bool {
        let may_end_in_character = self.raw.last().is_some_and(|byte| !byte.is_ascii());
        may_end_in_character && !self.is_source_at_end && self.raw.len() < MAX_EVIDENCE_BYTES
    }

    /// Chooses the encoding at the first non-ASCII bytes, or checks a guess against later bytes.
    fn judge_encoding(&mut self) -> io::Result<()> {
        let evidence = Evidence::of(&self.raw);
        if self.is_encoding_guessed {
            if evidence.suggests_utf8() {
                return Err(io::Error::other(
                    "it began as Windows-1252 and goes on as UTF-8: choose one with --encoding",
                ));
            }
        } else if evidence.suggests_windows_1252() {
            self.mode = Mode::Other(WINDOWS_1252.new_decoder_without_bom_handling());
            self.is_encoding_guessed = true;
        } else {
            self.mode = Mode::Utf8;
        }
        Ok(())
    }

    /// Turns `\r\n`, and `\r` alone, into `\n`.
    fn unify_line_ends(&mut self) {
        if !self.is_after_carriage_return && memchr::memchr(b'\r', &self.decoded).is_none() {
            return;
        }
        self.decoded.retain_mut(|byte| {
            let completes_crlf = self.is_after_carriage_return && *byte == b'\n';
            self.is_after_carriage_return = *byte == b'\r';
            if *byte == b'\r' {
                *byte = b'\n';
            }
            !completes_crlf
        });
    }
}

impl BufRead for Text<'_> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        while self.consumed == self.decoded.len() && !self.is_source_at_end {
            self.decoded.clear();
            self.consumed = 0;
            self.read_more()?;
            self.decode()?;
            self.unify_line_ends();
        }
        Ok(&self.decoded[self.consumed..])
    }

    fn consume(&mut self, len: usize) {
        self.consumed += len;
    }
}

impl Read for Text<'_> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let len = self.fill_buf()?.read(out)?;
        self.consume(len);
        Ok(len)
    }
}
