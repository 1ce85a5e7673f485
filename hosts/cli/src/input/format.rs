//! Tells a file's format.

use std::path::Path;

use anyhow::{Result, bail};

use super::flags::{Flags, Format};

pub fn is_standard_input(path: &Path) -> bool {
    path == Path::new("-")
}

pub fn extension(path: &Path) -> String {
    let name = path
        .file_name()
        .unwrap_or_default()
        .to_string_lossy()
        .to_lowercase();
    name.trim_end_matches(".gz")
        .rsplit_once('.')
        .map_or("", |(_, extension)| extension)
        .into()
}

/// By the file's name, and where that says nothing, by its `start`.
pub fn guess_format(path: &Path, start: &[u8], flags: &Flags) -> Result<Format> {
    let extension = &*extension(path);
    let mut signs = start.iter().filter(|byte| !byte.is_ascii_whitespace());
    let is_json = matches!(
        (signs.next(), signs.next()),
        (Some(b'{'), None | Some(b'"' | b'}')) | (Some(b'['), None | Some(b'{' | b']'))
    );
    let is_table = |delimiter: &u8| {
        let lines = start
            .split_inclusive(|&byte| byte == b'\n')
            .filter(|line| line.ends_with(b"\n") && line.len() > 1);
        let counts: Vec<_> = lines
            .take(20)
            .map(|line| line.iter().filter(|&byte| byte == delimiter).count())
            .collect();
        counts.len() > 2 && counts[0] > 0 && counts.iter().all(|&count| count == counts[0])
    };
    let is_named_as_text = matches!(extension, "csv" | "tsv" | "txt" | "log");
    let has_zeros = start.iter().take(512).filter(|&&byte| byte == 0).count()
        > 32 * usize::from(is_named_as_text);
    if start.starts_with(b"PK\x03\x04") || has_zeros && !is_json {
        bail!("it is not a text file: unpack it, or save it as CSV or JSON");
    }
    Ok(match extension {
        "json" | "jsonl" | "ndjson" => Format::Json,
        "csv" => Format::Csv,
        "tsv" | "tab" => Format::Tsv,
        _ if flags.delimiter.is_some() || flags.header.is_some() => Format::Csv,
        _ if is_json || is_standard_input(path) || !path.is_file() => Format::Json,
        _ if is_table(&b'\t')
            || !matches!(extension, "txt" | "log" | "md") && b",;".iter().any(is_table) =>
        {
            bail!("it could be a table or plain lines: say which with --format csv, tsv or lines")
        }
        _ => Format::Lines,
    })
}
