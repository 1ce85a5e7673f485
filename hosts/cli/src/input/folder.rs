//! A folder of text files. Each is a document, with its path as the key and its text in `body`.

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

use super::Reading;
use crate::output::counted;

/// Hidden files, links and the index itself are left out.
pub(super) fn read(
    reading: &mut Reading<'_>,
    root: &Path,
    index_folder: &Path,
    bar: &ProgressBar,
) -> Result<()> {
    let is_wanted = |entry: &DirEntry| {
        let is_index = entry.file_type().is_dir()
            && entry
                .path()
                .canonicalize()
                .is_ok_and(|path| path == index_folder);
        !is_index && (entry.depth() == 0 || !entry.file_name().as_encoded_bytes().starts_with(b"."))
    };
    let (mut record, mut binaries) = (Record::default(), 0);
    for entry in WalkDir::new(root)
        .sort_by_file_name()
        .into_iter()
        .filter_entry(is_wanted)
    {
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
        match fill(reading, &path, bar, &mut record) {
            Ok(false) => binaries += 1,
            outcome => reading.record(1, outcome.map(|_| &record))?,
        }
    }
    if binaries > 0 {
        reading.sink.warn(&format!(
            "{}: left out {} without text",
            root.display(),
            counted(binaries, "file")
        ));
    }
    Ok(())
}

/// Says whether the file is text.
fn fill(
    reading: &mut Reading<'_>,
    path: &Path,
    bar: &ProgressBar,
    record: &mut Record,
) -> Result<bool> {
    let mut text = Text::new(
        Box::new(bar.wrap_read(File::open(path)?)),
        reading.flags.encoding,
    )?;
    let mut bytes = Vec::new();
    text.by_ref().take(8192).read_to_end(&mut bytes)?;
    if bytes.contains(&0) || bytes.starts_with(b"%PDF") {
        return Ok(false);
    }
    text.by_ref()
        .take(limits::DOCUMENT_BYTES as u64)
        .read_to_end(&mut bytes)?;
    ensure!(bytes.len() <= limits::DOCUMENT_BYTES, too_long());
    if text.is_encoding_guessed {
        reading.warn(super::GUESSED_ENCODING);
    }
    let key = path
        .strip_prefix(".")
        .unwrap_or(path)
        .to_str()
        .context("the path is not UTF-8, so it cannot be a key")?;
    record.push(reading.fields.key_name(), Raw::String(key));
    record.push("body", Raw::String(as_utf8(&bytes)?));
    Ok(true)
}
