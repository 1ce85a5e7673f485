//! Passes the records of one file to the sink, and adds the file's name and line to every error.

use std::io;

use anyhow::{Result, anyhow};
use tillite_common::input::json::{NotAnObject, Objects};
use tillite_common::input::lines::{Lines, NotUtf8};
use tillite_common::input::record::{Raw, Record};
use tillite_common::input::text::Text;

use super::fields::Fields;
use super::flags::Flags;
use super::sink::Sink;

/// The field that gets the text of a plain line, or of a whole text file.
pub const BODY_FIELD: &str = "body";

/// The reading of one file.
pub struct Reading<'a> {
    /// What messages call the file.
    pub name: String,
    pub flags: &'a Flags,
    pub fields: &'a mut Fields,
    pub sink: &'a mut dyn Sink,
}

/// Replaces the contents of `record` with a line of plain text.
pub fn fill_with_line(record: &mut Record, line: &str) {
    record.clear();
    record.push(BODY_FIELD, Raw::String(line));
}

/// Adds the flag that would help, if there is one.
fn with_hint(error: anyhow::Error) -> anyhow::Error {
    if error.is::<NotUtf8>() {
        anyhow!("{error}: if the file has another encoding, name it with --encoding")
    } else if error.is::<NotAnObject>() {
        anyhow!("{error} (for a table or plain lines, give --format)")
    } else {
        error
    }
}

impl Reading<'_> {
    /// Hands over the record that starts on `line`, or reports why it could not be parsed. Fails if
    /// reading has to stop.
    pub fn submit(&mut self, line: u64, record: Result<&Record>) -> Result<()> {
        let converted = record.and_then(|record| self.fields.document(record));
        let outcome = match converted {
            Ok((key, document)) => self.sink.put(key, document)?,
            Err(error) => Err(with_hint(error)),
        };
        match outcome {
            Ok(()) => {
                self.fields.accept_document();
                Ok(())
            }
            Err(error) => self.sink.bad_record(error.context(self.position(line))),
        }
    }

    /// The file and line, for a message.
    pub fn position(&self, line: u64) -> String {
        format!("{}, line {line}", self.name)
    }

    pub fn warn(&mut self, message: &str) {
        self.sink.warn(&format!("{}: {message}", self.name));
    }

    pub fn warn_of_guessed_encoding(&mut self) {
        self.warn(
            "it is not UTF-8, and is read as Windows-1252: if that is wrong, give --encoding",
        );
    }

    /// The error for a file that cannot be read beyond `line`.
    pub fn unreadable(&self, line: u64, error: io::Error) -> anyhow::Error {
        anyhow!("{}: cannot read on: {error}", self.position(line))
    }

    pub fn unreadable_at_start(&self, error: io::Error) -> anyhow::Error {
        self.unreadable(1, error)
    }

    pub fn read_plain_lines(&mut self, text: &mut Text<'_>) -> Result<()> {
        let mut lines = Lines::default();
        let mut record = Record::default();
        loop {
            let filled = match lines.next(text) {
                Ok(Some(line)) => line.map(|line| fill_with_line(&mut record, line)),
                Ok(None) => return Ok(()),
                Err(error) => return Err(self.unreadable(lines.number, error)),
            };
            self.submit(lines.number, filled.map(|()| &record))?;
        }
    }

    pub fn read_json(&mut self, text: &mut Text<'_>) -> Result<()> {
        let mut objects = Objects::new(text).map_err(|error| self.unreadable_at_start(error))?;
        let mut record = Record::default();
        loop {
            let filled = match objects.next(text, &mut record) {
                Ok(Some(filled)) => filled,
                Ok(None) => return Ok(()),
                Err(error) => return Err(self.unreadable(objects.line(), error)),
            };
            self.submit(objects.line(), filled.map(|()| &record))?;
        }
    }
}
