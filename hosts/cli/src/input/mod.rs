//! Turns files into keys and documents.
//!
//! Bytes become clean UTF-8 in one place, [`Text`]. Each format makes records of that text, and
//! [`fields`] gives the records keys and types. If a file could be read in two ways, that is an
//! error which names the flag that decides between them.

mod columns;
mod dates;
mod dialect;
mod field_limit;
mod fields;
mod files;
mod flags;
mod folder;
mod followed;
mod format;
mod header;
mod numbers;
mod reading;
mod rows;
mod sink;
mod table;

use std::io::BufRead;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use indicatif::ProgressBar;
use tillite::Snapshot;
use tillite_common::input::text::Text;
use tillite_common::settings::stored::Settings;

pub use field_limit::FieldLimit;
use fields::Fields;
pub use files::{read_lines, total_bytes};
pub use flags::Flags;
use flags::Format;
pub use followed::FollowedLine;
use format::guess_format;
use reading::Reading;
pub use sink::{Sink, put_checked};
use table::TableFile;

/// Reads files for one index.
pub struct Input {
    flags: Flags,
    pub fields: Fields,
    index_folder: PathBuf,
    bar: ProgressBar,
    /// Whether a followed line has had bytes that could not be decoded.
    has_warned_of_bad_bytes: bool,
}

impl Input {
    pub fn new(
        mut flags: Flags,
        snapshot: &Snapshot,
        index_folder: &Path,
        bar: ProgressBar,
    ) -> Result<Self> {
        flags.adopt(&Settings::of(snapshot)?)?;
        Ok(Self {
            fields: Fields::new(&flags, snapshot)?,
            flags,
            index_folder: index_folder.canonicalize()?,
            bar,
            has_warned_of_bad_bytes: false,
        })
    }

    /// Reads a file, a folder or standard input to its end.
    pub fn read(&mut self, path: &Path, sink: &mut dyn Sink) -> Result<()> {
        self.fields.start_file();
        let mut reading = Reading {
            name: files::display(path),
            flags: &self.flags,
            fields: &mut self.fields,
            sink,
        };
        if !files::is_standard_input(path) && path.is_dir() {
            folder::read(&mut reading, path, &self.index_folder, &self.bar)
        } else {
            read_file(&mut reading, path, &self.bar)
        }
    }

    /// Fails if the lines of `path` cannot be followed.
    pub fn require_followable(&self, path: &Path) -> Result<()> {
        followed::require_followable(path, &self.flags)
    }

    pub fn read_followed_line(
        &mut self,
        line: FollowedLine<'_>,
        sink: &mut dyn Sink,
    ) -> Result<()> {
        let mut reading = Reading {
            name: line.file_name.into(),
            flags: &self.flags,
            fields: &mut self.fields,
            sink,
        };
        line.read(&mut reading, &mut self.has_warned_of_bad_bytes)
    }
}

fn read_file(reading: &mut Reading<'_>, path: &Path, bar: &ProgressBar) -> Result<()> {
    let flags = reading.flags;
    let bar_position = bar.position();
    let source = Box::new(bar.wrap_read(files::open(path)?));
    let mut text =
        Text::new(source, flags.encoding).map_err(|error| reading.unreadable_at_start(error))?;
    let start = text
        .fill_buf()
        .map_err(|error| reading.unreadable_at_start(error))?;
    let format = match flags.format {
        Some(format) => format,
        None => guess_format(path, start, flags).with_context(|| files::display(path))?,
    };
    match format {
        Format::Json => reading.read_json(&mut text)?,
        Format::Lines => reading.read_plain_lines(&mut text)?,
        Format::Csv | Format::Tsv => {
            let file = if files::is_stream(path) {
                TableFile::copy_of(&mut text, reading)?
            } else {
                // The file will be read from its start again.
                bar.set_position(bar_position);
                TableFile::Original { path, bar }
            };
            text.is_encoding_guessed |= table::read(reading, &file, format)?;
        }
    }
    if text.is_encoding_guessed {
        reading.warn_of_guessed_encoding();
    }
    Ok(())
}
