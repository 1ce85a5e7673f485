//! Turns people's files into keys and documents.
//!
//! Bytes become clean UTF-8 in one place, [`Text`]. Each format makes [`Record`]s of that, and
//! [`fields`] gives them keys and types. Where a file could be read in two ways, that is an error which names
//! the flag that settles it.

mod columns;
mod dates;
mod fields;
mod flags;
mod folder;
mod followed;
mod numbers;
mod table;

use std::fs::File;
use std::io::{self, BufRead, Read, Seek};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail};
use fields::Fields;
pub use flags::Flags;
use flags::Format;
use indicatif::ProgressBar;
use tillite::{Document, Key, Snapshot};
use tillite_common::json::{NotAnObject, Objects};
use tillite_common::record::{Raw, Record};
use tillite_common::text::{Lines, NotUtf8, Text};

const GUESSED_ENCODING: &str =
    "it is not UTF-8, and is read as Windows-1252: if that is wrong, give --encoding";

/// Where documents go.
pub trait Sink {
    /// The inner error is this document's fault. The outer one ends the reading.
    fn put(&mut self, key: Key, document: &Document) -> Result<tillite::Result<()>>;

    /// Gives the error back, unless reading is to go on.
    fn bad_record(&mut self, error: anyhow::Error) -> Result<()>;

    fn warn(&mut self, message: &str);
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
                Err(error) => error.into(),
            },
            Err(error) if error.is::<NotUtf8>() => {
                anyhow!("{error}: if the file has another encoding, name it with --encoding")
            }
            Err(error) if error.is::<NotAnObject>() => {
                anyhow!("{error} (for a table or plain lines, give --format)")
            }
            Err(error) => error,
        };
        self.sink.bad_record(error.context(format!("{}, line {line}", self.name)))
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
        let (mut objects, mut record) = (Objects::new(text).map_err(self.unreadable(1))?, Record::default());
        while let Some(parsed) =
            objects.next(text, &mut record).map_err(|error| self.unreadable(objects.line())(error))?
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

fn is_standard_input(path: &Path) -> bool {
    path == Path::new("-")
}

fn display(path: &Path) -> String {
    if is_standard_input(path) { "standard input".into() } else { path.display().to_string() }
}

fn open(path: &Path) -> Result<Box<dyn Read>> {
    if is_standard_input(path) {
        return Ok(Box::new(io::stdin()));
    }
    Ok(Box::new(File::open(path).map_err(|error| anyhow!("cannot open {}: {error}", path.display()))?))
}

/// The size of `paths`, if all are plain files. One that is missing is an error, before anything is written.
pub fn total_bytes(paths: &[PathBuf]) -> Result<Option<u64>> {
    let size = |path: &PathBuf| match (!is_standard_input(path)).then(|| path.metadata()).transpose() {
        Ok(metadata) => Ok(metadata.filter(|metadata| metadata.is_file()).map(|metadata| metadata.len())),
        Err(error) => Err(anyhow!("cannot open {}: {error}", path.display())),
    };
    Ok(paths.iter().map(size).collect::<Result<Vec<_>>>()?.into_iter().sum())
}

/// All lines of a small file, blank ones too.
pub fn read_lines(path: &Path) -> Result<Vec<String>> {
    let mut bytes = Vec::new();
    Text::new(open(path)?, None)
        .and_then(|mut text| text.read_to_end(&mut bytes))
        .with_context(|| display(path))?;
    Ok(String::from_utf8_lossy(&bytes).lines().map(String::from).collect())
}

impl Input {
    pub fn new(flags: Flags, snapshot: &Snapshot, index_folder: &Path, bar: ProgressBar) -> Result<Self> {
        Ok(Self {
            fields: Fields::new(&flags, snapshot)?,
            flags,
            index_folder: index_folder.canonicalize()?,
            bar,
            has_mangled: false,
        })
    }

    pub fn read(&mut self, path: &Path, sink: &mut dyn Sink) -> Result<()> {
        let Self { flags, fields, bar, .. } = self;
        fields.start_file();
        let mut reading = Reading { name: display(path), flags, fields, sink };
        if !is_standard_input(path) && path.is_dir() {
            return folder::read(&mut reading, path, &self.index_folder, bar);
        }
        let bytes_before = bar.position();
        let mut text =
            Text::new(Box::new(bar.wrap_read(open(path)?)), flags.encoding).map_err(reading.unreadable(1))?;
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
                bar.set_position(if file.is_none() { bytes_before } else { bar.position() });
                let mut reopen = |is_last: bool| -> Result<Text<'static>> {
                    Ok(match &mut file {
                        Some(copy) => Text::new(
                            Box::new(copy.rewind().and_then(|()| copy.try_clone())?),
                            Some(encoding_rs::UTF_8),
                        )?,
                        None if is_last => Text::new(Box::new(bar.wrap_read(open(path)?)), flags.encoding)?,
                        None => Text::new(open(path)?, flags.encoding)?,
                    })
                };
                let is_guessed = table::read(&mut reading, &mut reopen, format == Format::Tsv)?;
                text.is_guessed |= is_guessed;
            }
        }
        if text.is_guessed {
            reading.warn(GUESSED_ENCODING);
        }
        Ok(())
    }
}

fn extension(path: &Path) -> String {
    let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    name.trim_end_matches(".gz").rsplit_once('.').map_or("", |(_, extension)| extension).into()
}

/// By the file's name, and where that says nothing, by its `start`.
fn guess_format(path: &Path, start: &[u8], flags: &Flags) -> Result<Format> {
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
        let counts: Vec<_> =
            lines.take(20).map(|line| line.iter().filter(|&byte| byte == delimiter).count()).collect();
        counts.len() > 2 && counts[0] > 0 && counts.iter().all(|&count| count == counts[0])
    };
    let is_named_as_text = matches!(extension, "csv" | "tsv" | "txt" | "log");
    let has_zeros =
        start.iter().take(512).filter(|&&byte| byte == 0).count() > 32 * usize::from(is_named_as_text);
    if start.starts_with(b"PK\x03\x04") || has_zeros && !is_json {
        bail!("it is not a text file: unpack it, or save it as CSV or JSON");
    }
    Ok(match extension {
        "json" | "jsonl" | "ndjson" => Format::Json,
        "csv" => Format::Csv,
        "tsv" | "tab" => Format::Tsv,
        _ if flags.delimiter.is_some() || flags.header.is_some() => Format::Csv,
        _ if is_json || is_standard_input(path) || !path.is_file() => Format::Json,
        _ if is_table(&b'\t') || !matches!(extension, "txt" | "log" | "md") && b",;".iter().any(is_table) => {
            bail!("it could be a table or plain lines: say which with --format csv, tsv or lines")
        }
        _ => Format::Lines,
    })
}
