//! Reads a folder of text files. Each file is a document, with its path as the key and its text in
//! `body`.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result, anyhow, ensure};
use indicatif::ProgressBar;
use tillite::limits;
use tillite_common::input::lines::{as_utf8, too_long};
use tillite_common::input::record::{Raw, Record};
use tillite_common::input::text::Text;
use walkdir::{DirEntry, WalkDir};

use super::reading::{BODY_FIELD, Reading};
use crate::output::counted;

/// A file that has a zero among this many bytes at its start is binary.
const BINARY_SAMPLE_BYTES: u64 = 8192;
/// A PDF may have no zero bytes at its start.
const PDF_MAGIC: &[u8] = b"%PDF";
/// A file is one record, so errors are reported for this line.
const FIRST_LINE: u64 = 1;

enum FileKind {
    Text,
    Binary,
}

/// Hidden files, symbolic links, binary files and the index itself are left out.
pub(super) fn read(
    reading: &mut Reading<'_>,
    root: &Path,
    index_folder: &Path,
    bar: &ProgressBar,
) -> Result<()> {
    let entries = WalkDir::new(root)
        .sort_by_file_name()
        .into_iter()
        .filter_entry(|entry| !is_index(entry, index_folder) && !is_hidden(entry));
    let mut record = Record::default();
    let mut binary_files = 0;
    for entry in entries {
        let path = match entry {
            Ok(entry) if entry.file_type().is_file() => entry.into_path(),
            Ok(_) => continue,
            Err(error) => {
                reading.sink.bad_record(anyhow!("{error}"))?;
                continue;
            }
        };
        reading.name = path.display().to_string();
        record.clear();
        match fill_with_file(reading, &path, bar, &mut record) {
            Ok(FileKind::Text) => reading.submit(FIRST_LINE, Ok(&record))?,
            Ok(FileKind::Binary) => binary_files += 1,
            Err(error) => reading.submit(FIRST_LINE, Err(error))?,
        }
    }
    if binary_files > 0 {
        let files = counted(binary_files, "file");
        let message = format!("{}: left out {files} without text", root.display());
        reading.sink.warn(&message);
    }
    Ok(())
}

fn is_index(entry: &DirEntry, index_folder: &Path) -> bool {
    entry.file_type().is_dir()
        && entry
            .path()
            .canonicalize()
            .is_ok_and(|path| path == index_folder)
}

/// The folder that the user has named never counts as hidden. It may be `.`, for example.
fn is_hidden(entry: &DirEntry) -> bool {
    entry.depth() > 0 && entry.file_name().as_encoded_bytes().starts_with(b".")
}

/// Puts the file's key and text into `record`, unless the file is binary.
fn fill_with_file(
    reading: &mut Reading<'_>,
    path: &Path,
    bar: &ProgressBar,
    record: &mut Record,
) -> Result<FileKind> {
    let source = Box::new(bar.wrap_read(File::open(path)?));
    let mut text = Text::new(source, reading.flags.encoding)?;
    let mut bytes = Vec::new();
    text.by_ref()
        .take(BINARY_SAMPLE_BYTES)
        .read_to_end(&mut bytes)?;
    if bytes.contains(&0) || bytes.starts_with(PDF_MAGIC) {
        return Ok(FileKind::Binary);
    }
    // With the sample this may pass the limit, which is how a file that is too long is noticed.
    text.by_ref()
        .take(limits::DOCUMENT_BYTES as u64)
        .read_to_end(&mut bytes)?;
    ensure!(bytes.len() <= limits::DOCUMENT_BYTES, too_long());
    if text.is_encoding_guessed {
        reading.warn_of_guessed_encoding();
    }
    let key = path
        .strip_prefix(".")
        .unwrap_or(path)
        .to_str()
        .context("the path is not UTF-8, so it cannot be a key")?;
    record.push(reading.fields.key_name(), Raw::String(key));
    record.push(BODY_FIELD, Raw::String(as_utf8(&bytes)?));
    Ok(FileKind::Text)
}
