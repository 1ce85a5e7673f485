//! Turns people's files into keys and documents.
//!
//! Bytes become clean UTF-8 in one place, [`Text`]. Each format makes [`Record`]s of that, and
//! [`fields`] gives them keys and types. Where a file could be read in two ways, that is an error
//! which names the flag that settles it.

mod columns;
mod dates;
mod dialect;
mod field_limit;
mod fields;
mod flags;
mod folder;
mod followed;
mod format;
mod numbers;
mod rows;
mod table;

use std::fs::File;
use std::io::{self, BufRead, Read, Seek};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow};
use indicatif::ProgressBar;
use tillite::{Batch, Document, Index, Key, Snapshot, limits};
use tillite_common::input::json::{NotAnObject, Objects};
use tillite_common::input::lines::{Lines, NotUtf8};
use tillite_common::input::record::{Raw, Record};
use tillite_common::input::text::Text;
use tillite_common::settings::stored::Settings;

use self::format::is_standard_input;
pub use field_limit::FieldLimit;
use fields::Fields;
pub use flags::Flags;
use flags::Format;
use format::guess_format;

const GUESSED_ENCODING: &str =
    "it is not UTF-8, and is read as Windows-1252: if that is wrong, give --encoding";

/// Where documents go.
pub trait Sink {
    /// The inner error is this document's fault. The outer one ends the reading.
    fn put(&mut self, key: Key, document: &Document) -> Result<Result<()>>;

    /// Gives the error back, unless reading is to go on.
    fn bad_record(&mut self, error: anyhow::Error) -> Result<()>;

    fn warn(&mut self, message: &str);
}

/// After an error the batch is as it was, and can still be written.
pub fn put_checked(
    index: &Index,
    field_limit: &mut FieldLimit,
    batch: &mut Batch,
    key: &Key,
    document: &Document,
) -> Result<()> {
    field_limit.admit(index, key, document)?;
    // Only so long a text can have too many words.
    let text_bytes: usize = document
        .values()
        .filter_map(|(_, value)| value.as_str())
        .map(|text| text.len() + 1)
        .sum();
    if text_bytes > limits::DOCUMENT_WORDS / 2 {
        let mut alone = Batch::new();
        alone
            .put(key, document)
            .and_then(|()| index.snapshot().prepare(alone))?;
    }
    Ok(batch.put(key, document)?)
}

/// Reads files for one index.
pub struct Input {
    flags: Flags,
    pub fields: Fields,
    index_folder: PathBuf,
    bar: ProgressBar,
    /// Whether a followed line has had bytes that are not text.
    has_mangled: bool,
}

/// One file on its way into the sink.
struct Reading<'a> {
    name: String,
    flags: &'a Flags,
    fields: &'a mut Fields,
    sink: &'a mut dyn Sink,
}

impl Reading<'_> {
    /// Takes what starts on `line`: a record, or the reason why it is none.
    fn record(&mut self, line: u64, record: Result<&Record>) -> Result<()> {
        let error = match record.and_then(|record| self.fields.document(record)) {
            Ok((key, document)) => match self.sink.put(key, document)? {
                Ok(()) => {
                    self.fields.accept();
                    return Ok(());
                }
                Err(error) => error,
            },
            Err(error) if error.is::<NotUtf8>() => {
                anyhow!("{error}: if the file has another encoding, name it with --encoding")
            }
            Err(error) if error.is::<NotAnObject>() => {
                anyhow!("{error} (for a table or plain lines, give --format)")
            }
            Err(error) => error,
        };
        self.sink
            .bad_record(error.context(format!("{}, line {line}", self.name)))
    }

    fn warn(&mut self, message: &str) {
        self.sink.warn(&format!("{}: {message}", self.name));
    }

    fn unreadable(&self, line: u64) -> impl FnOnce(io::Error) -> anyhow::Error + use<> {
        let name = self.name.clone();
        move |error| anyhow!("{name}, line {line}: cannot read on: {error}")
    }

    fn lines(&mut self, text: &mut Text<'_>) -> Result<()> {
        let (mut lines, mut record) = (Lines::default(), Record::default());
        loop {
            let parsed = match lines.next(text) {
                Ok(Some(line)) => line.map(|line| plain_line(line, &mut record)),
                Ok(None) => return Ok(()),
                Err(error) => return Err(self.unreadable(lines.number)(error)),
            };
            self.record(lines.number, parsed.map(|()| &record))?;
        }
    }

    fn json(&mut self, text: &mut Text<'_>) -> Result<()> {
        let (mut objects, mut record) = (
            Objects::new(text).map_err(self.unreadable(1))?,
            Record::default(),
        );
        while let Some(parsed) = objects
            .next(text, &mut record)
            .map_err(|error| self.unreadable(objects.line())(error))?
        {
            self.record(objects.line(), parsed.map(|()| &record))?;
        }
        Ok(())
    }
}

fn plain_line(line: &str, record: &mut Record) {
    record.clear();
    record.push("body", Raw::String(line));
}

fn display(path: &Path) -> String {
    if is_standard_input(path) {
        "standard input".into()
    } else {
        path.display().to_string()
    }
}

fn open(path: &Path) -> Result<Box<dyn Read>> {
    if is_standard_input(path) {
        return Ok(Box::new(io::stdin()));
    }
    Ok(Box::new(File::open(path).map_err(|error| {
        anyhow!("cannot open {}: {error}", path.display())
    })?))
}

/// The size of `paths`, if all are plain files. One that is missing is an error, before anything is
/// written.
pub fn total_bytes(paths: &[PathBuf]) -> Result<Option<u64>> {
    let size = |path: &PathBuf| match (!is_standard_input(path))
        .then(|| path.metadata())
        .transpose()
    {
        Ok(metadata) => Ok(metadata
            .filter(|metadata| metadata.is_file())
            .map(|metadata| metadata.len())),
        Err(error) => Err(anyhow!("cannot open {}: {error}", path.display())),
    };
    Ok(paths
        .iter()
        .map(size)
        .collect::<Result<Vec<_>>>()?
        .into_iter()
        .sum())
}

/// All lines of a small file, blank ones too.
pub fn read_lines(path: &Path) -> Result<Vec<String>> {
    let mut bytes = Vec::new();
    Text::new(open(path)?, None)
        .and_then(|mut text| text.read_to_end(&mut bytes))
        .with_context(|| display(path))?;
    Ok(String::from_utf8_lossy(&bytes)
        .lines()
        .map(String::from)
        .collect())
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
            has_mangled: false,
        })
    }

    pub fn read(&mut self, path: &Path, sink: &mut dyn Sink) -> Result<()> {
        let Self {
            flags, fields, bar, ..
        } = self;
        fields.start_file();
        let mut reading = Reading {
            name: display(path),
            flags,
            fields,
            sink,
        };
        if !is_standard_input(path) && path.is_dir() {
            return folder::read(&mut reading, path, &self.index_folder, bar);
        }
        let bytes_before = bar.position();
        let mut text = Text::new(Box::new(bar.wrap_read(open(path)?)), flags.encoding)
            .map_err(reading.unreadable(1))?;
        let start = text.fill_buf().map_err(reading.unreadable(1))?;
        match flags
            .format
            .map_or_else(|| guess_format(path, start, flags), Ok)
            .with_context(|| display(path))?
        {
            Format::Json => reading.json(&mut text)?,
            Format::Lines => reading.lines(&mut text)?,
            format => {
                // A table is read twice, so a pipe is kept in a file.
                let mut file = if is_standard_input(path) || !path.is_file() {
                    let mut copy = tempfile::tempfile().context("cannot make a temporary file")?;
                    io::copy(&mut text, &mut copy).map_err(reading.unreadable(1))?;
                    Some(copy)
                } else {
                    None
                };
                bar.set_position(if file.is_none() {
                    bytes_before
                } else {
                    bar.position()
                });
                let mut reopen = |is_last: bool| -> Result<Text<'static>> {
                    Ok(match &mut file {
                        Some(copy) => Text::new(
                            Box::new(copy.rewind().and_then(|()| copy.try_clone())?),
                            Some(encoding_rs::UTF_8),
                        )?,
                        None if is_last => {
                            Text::new(Box::new(bar.wrap_read(open(path)?)), flags.encoding)?
                        }
                        None => Text::new(open(path)?, flags.encoding)?,
                    })
                };
                let is_guessed = table::read(&mut reading, &mut reopen, format == Format::Tsv)?;
                text.is_encoding_guessed |= is_guessed;
            }
        }
        if text.is_encoding_guessed {
            reading.warn(GUESSED_ENCODING);
        }
        Ok(())
    }
}
