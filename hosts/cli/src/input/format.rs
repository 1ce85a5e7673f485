//! Guesses a file's format from its name and, where the name says nothing, from its first bytes.

use std::path::Path;

use anyhow::{Result, bail};

use super::files::is_stream;
use super::flags::{Flags, Format};

/// Zip archives start with this, and so do spreadsheets in the xlsx format.
const ZIP_MAGIC: &[u8] = b"PK\x03\x04";
/// Zero bytes are counted in this many bytes at the start of a file.
const BINARY_SAMPLE_BYTES: usize = 512;
/// A file whose name says that it is text may have this many zero bytes in the sample.
const MAX_ZEROS_IN_TEXT: usize = 32;
const TABLE_SAMPLE_LINES: usize = 20;
const MIN_TABLE_LINES: usize = 3;

/// The extension in lower case, not counting a final `.gz`.
fn extension(path: &Path) -> String {
    let name = path.file_name().unwrap_or_default();
    let name = name.to_string_lossy().to_lowercase();
    match name.trim_end_matches(".gz").rsplit_once('.') {
        Some((_, extension)) => extension.into(),
        None => String::new(),
    }
}

pub fn format_by_name(path: &Path) -> Option<Format> {
    match extension(path).as_str() {
        "json" | "jsonl" | "ndjson" => Some(Format::Json),
        "csv" => Some(Format::Csv),
        "tsv" | "tab" => Some(Format::Tsv),
        _ => None,
    }
}

/// `start` is the beginning of the file's decoded text.
pub fn guess_format(path: &Path, start: &[u8], flags: &Flags) -> Result<Format> {
    let extension = extension(path);
    let is_json = looks_like_json(start);
    if start.starts_with(ZIP_MAGIC) || (looks_binary(start, &extension) && !is_json) {
        bail!("it is not a text file: unpack it, or save it as CSV or JSON");
    }
    if let Some(format) = format_by_name(path) {
        return Ok(format);
    }
    if flags.delimiter.is_some() || flags.header.is_some() {
        return Ok(Format::Csv);
    }
    if is_json || is_stream(path) {
        return Ok(Format::Json);
    }
    // In prose and logs, commas and semicolons are no sign of a table.
    let delimiters: &[u8] = match extension.as_str() {
        "txt" | "log" | "md" => b"\t",
        _ => b"\t,;",
    };
    if delimiters
        .iter()
        .any(|&delimiter| looks_like_table(start, delimiter))
    {
        bail!("it could be a table or plain lines: say which with --format csv, tsv or lines");
    }
    Ok(Format::Lines)
}

/// Whether the text starts like an object, or like an array of objects.
fn looks_like_json(start: &[u8]) -> bool {
    let mut visible = start.iter().filter(|byte| !byte.is_ascii_whitespace());
    match visible.next() {
        Some(b'{') => matches!(visible.next(), None | Some(b'"' | b'}')),
        Some(b'[') => matches!(visible.next(), None | Some(b'{' | b']')),
        _ => false,
    }
}

fn looks_binary(start: &[u8], extension: &str) -> bool {
    let max_zeros = match extension {
        "csv" | "tsv" | "txt" | "log" => MAX_ZEROS_IN_TEXT,
        _ => 0,
    };
    let sample = start.iter().take(BINARY_SAMPLE_BYTES);
    sample.filter(|&&byte| byte == 0).count() > max_zeros
}

/// Whether the first complete lines all have the same number of delimiters, and have at least one.
fn looks_like_table(start: &[u8], delimiter: u8) -> bool {
    let counts: Vec<usize> = start
        .split_inclusive(|&byte| byte == b'\n')
        .filter(|line| line.ends_with(b"\n") && line.len() > 1)
        .take(TABLE_SAMPLE_LINES)
        .map(|line| line.iter().filter(|&&byte| byte == delimiter).count())
        .collect();
    counts.len() >= MIN_TABLE_LINES && counts.iter().all(|&count| count > 0 && count == counts[0])
}
