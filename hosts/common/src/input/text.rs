//! Makes UTF-8 with `\n` line ends of a file's bytes, whatever its compression, encoding and line
//! ends.
//!
//! It never waits for more of a pipe than it must. Bytes that are wrong in a UTF-8 file are passed
//! on, so that only the record that has them is refused.

use std::io::{self, BufRead, Cursor, Read};

use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use flate2::read::MultiGzDecoder;

pub const GZIP_MAGIC: [u8; 2] = [0x1f, 0x8b];
const CHUNK_BYTES: usize = 256 << 10;
/// No UTF-8 has this byte.
const UNDECODABLE: u8 = 0xff;

enum Mode {
    /// All has been ASCII so far.
    Undecided,
    Utf8,
    Other(Decoder),
}

pub struct Text<'a> {
    source: Box<dyn Read + 'a>,
    mode: Mode,
    /// Whether the text has been taken for Windows-1252.
    pub is_guessed: bool,
    /// What has been read and not yet decoded.
    raw: Vec<u8>,
    ready: Vec<u8>,
    consumed: usize,
    after_return: bool,
    has_ended: bool,
}

/// The first few bytes, and the rest.
fn peek<'a>(mut source: Box<dyn Read + 'a>) -> io::Result<(Vec<u8>, Box<dyn Read + 'a>)> {
    let mut start = Vec::new();
    source.by_ref().take(4).read_to_end(&mut start)?;
    Ok((start, source))
}

impl<'a> Text<'a> {
    pub fn new(
        source: Box<dyn Read + 'a>,
        encoding: Option<&'static Encoding>,
    ) -> io::Result<Self> {
        let (start, rest) = peek(source)?;
        let (is_gzipped, source) = (
            start.starts_with(&GZIP_MAGIC),
            Cursor::new(start).chain(rest),
        );
        Self::uncompressed(
            if is_gzipped {
                Box::new(MultiGzDecoder::new(source))
            } else {
                Box::new(source)
            },
            encoding,
        )
    }

    pub fn uncompressed(
        source: Box<dyn Read + 'a>,
        encoding: Option<&'static Encoding>,
    ) -> io::Result<Self> {
        let (mut raw, source) = peek(source)?;
        if let [0xff, 0xfe, 0, 0] | [0, 0, 0xfe, 0xff] = raw[..] {
            return Err(io::Error::other("it is UTF-32: save it as UTF-8"));
        }
        let marked = Encoding::for_bom(&raw).map(|(encoding, len)| (raw.drain(..len), encoding).1);
        let unmarked = match raw[..] {
            [1..=255, 0, 1..=255, 0] => Some(UTF_16LE),
            [0, 1..=255, 0, 1..=255] => Some(UTF_16BE),
            _ => None,
        };
        let mode = match marked.or(encoding).or(unmarked) {
            None => Mode::Undecided,
            Some(encoding) if encoding == UTF_8 => Mode::Utf8,
            Some(encoding) => Mode::Other(encoding.new_decoder_without_bom_handling()),
        };
        Ok(Self {
            source,
            mode,
            is_guessed: false,
            raw,
            ready: Vec::new(),
            consumed: 0,
            after_return: false,
            has_ended: false,
        })
    }

    fn read_more(&mut self) -> io::Result<()> {
        let kept = self.raw.len();
        self.raw.resize(kept + CHUNK_BYTES, 0);
        let outcome = self.source.read(&mut self.raw[kept..]);
        self.raw
            .truncate(kept + outcome.as_ref().map_or(0, |len| *len));
        self.has_ended = outcome? == 0;
        Ok(())
    }

    fn decode(&mut self) -> io::Result<()> {
        if (matches!(self.mode, Mode::Undecided) || self.is_guessed) && !self.raw.is_ascii() {
            // A character may be cut at the end, so the evidence must run on to an ASCII byte.
            if !self.has_ended
                && self.raw.len() < 4 * CHUNK_BYTES
                && self.raw.last().is_some_and(|byte| !byte.is_ascii())
            {
                return Ok(());
            }
            match (self.is_guessed, Evidence::of(&self.raw)) {
                (false, evidence) if evidence.is_western() => {
                    (self.mode, self.is_guessed) = (
                        Mode::Other(WINDOWS_1252.new_decoder_without_bom_handling()),
                        true,
                    );
                }
                (false, _) => self.mode = Mode::Utf8,
                (true, Evidence { utf8, other, .. }) if utf8 > other => {
                    return Err(io::Error::other(
                        "it began as Windows-1252 and goes on as UTF-8: choose one with --encoding",
                    ));
                }
                (true, _) => {}
            }
        }
        let Mode::Other(decoder) = &mut self.mode else {
            std::mem::swap(&mut self.raw, &mut self.ready);
            return Ok(());
        };
        let (mut rest, mut room) = (&self.raw[..], [0; 4096]);
        loop {
            let (result, read, written) =
                decoder.decode_to_utf8_without_replacement(rest, &mut room, self.has_ended);
            rest = &rest[read..];
            self.ready.extend_from_slice(&room[..written]);
            match result {
                DecoderResult::InputEmpty => break,
                DecoderResult::OutputFull => {}
                DecoderResult::Malformed(..) => self.ready.push(UNDECODABLE),
            }
        }
        self.raw.clear();
        Ok(())
    }

    fn unify_line_ends(&mut self) {
        if self.after_return || memchr::memchr(b'\r', &self.ready).is_some() {
            self.ready.retain_mut(|byte| {
                let is_second_half =
                    std::mem::replace(&mut self.after_return, *byte == b'\r') && *byte == b'\n';
                *byte = if *byte == b'\r' { b'\n' } else { *byte };
                !is_second_half
            });
        }
    }
}

/// What the bytes outside ASCII look like.
struct Evidence {
    /// How many form UTF-8 characters, and how many do not.
    utf8: usize,
    other: usize,
    /// Whether they make up whole words, as in other scripts' code pages, or are not in
    /// Windows-1252.
    is_foreign: bool,
}

impl Evidence {
    fn of(bytes: &[u8]) -> Self {
        let utf8 = bytes
            .utf8_chunks()
            .map(|chunk| {
                chunk
                    .valid()
                    .bytes()
                    .filter(|byte| !byte.is_ascii())
                    .count()
            })
            .sum();
        let other = bytes.utf8_chunks().map(|chunk| chunk.invalid().len()).sum();
        let in_long_runs: usize = bytes
            .split(u8::is_ascii)
            .map(<[u8]>::len)
            .filter(|&len| len >= 4)
            .sum();
        let is_unassigned = |byte: &u8| matches!(byte, 0x81 | 0x8d | 0x8f | 0x90 | 0x9d);
        Self {
            utf8,
            other,
            is_foreign: in_long_runs * 4 > utf8 + other || bytes.iter().any(is_unassigned),
        }
    }

    fn is_western(&self) -> bool {
        self.other > 10 * self.utf8 && !self.is_foreign
    }
}

impl BufRead for Text<'_> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        while self.consumed == self.ready.len() && !self.has_ended {
            self.ready.clear();
            self.consumed = 0;
            self.read_more()?;
            self.decode()?;
            self.unify_line_ends();
        }
        Ok(&self.ready[self.consumed..])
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
