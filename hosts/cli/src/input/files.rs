//! The paths on the command line, where `-` stands for standard input.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow};
use tillite_common::input::text::Text;

pub fn is_standard_input(path: &Path) -> bool {
    path == Path::new("-")
}

/// Whether the path can be read only once.
pub fn is_stream(path: &Path) -> bool {
    is_standard_input(path) || !path.is_file()
}

/// What messages call the path.
pub fn display(path: &Path) -> String {
    if is_standard_input(path) {
        "standard input".into()
    } else {
        path.display().to_string()
    }
}

fn cannot_open(path: &Path, error: io::Error) -> anyhow::Error {
    anyhow!("cannot open {}: {error}", path.display())
}

pub fn open(path: &Path) -> Result<Box<dyn Read>> {
    if is_standard_input(path) {
        return Ok(Box::new(io::stdin()));
    }
    let file = File::open(path).map_err(|error| cannot_open(path, error))?;
    Ok(Box::new(file))
}

/// The total size of `paths`, if all are plain files. Every path is checked, so that a missing file
/// is reported before anything is written.
pub fn total_bytes(paths: &[PathBuf]) -> Result<Option<u64>> {
    let mut total_bytes = 0;
    let mut are_all_files = true;
    for path in paths {
        if is_standard_input(path) {
            are_all_files = false;
            continue;
        }
        let metadata = path.metadata().map_err(|error| cannot_open(path, error))?;
        if metadata.is_file() {
            total_bytes += metadata.len();
        } else {
            are_all_files = false;
        }
    }
    Ok(are_all_files.then_some(total_bytes))
}

/// All lines of a small file, blank lines too.
pub fn read_lines(path: &Path) -> Result<Vec<String>> {
    let mut bytes = Vec::new();
    Text::new(open(path)?, None)
        .and_then(|mut text| text.read_to_end(&mut bytes))
        .with_context(|| display(path))?;
    let text = String::from_utf8_lossy(&bytes);
    Ok(text.lines().map(String::from).collect())
}
