//! The lines of a file that is followed. A log may mix JSON with plain lines, and have any bytes.

use std::path::Path;

use anyhow::{Result, ensure};
use encoding_rs::UTF_8;
use tillite_common::input::json;
use tillite_common::input::lines::is_blank;
use tillite_common::input::record::Record;

use super::flags::Format;
use super::format::extension;
use super::{Input, Reading, Sink, is_standard_input, plain_line};

impl Input {
    pub fn require_lines(&self, path: &Path) -> Result<()> {
        let is_table = self.flags.format.map_or(
            matches!(&*extension(path), "csv" | "tsv" | "tab"),
            |format| matches!(format, Format::Csv | Format::Tsv),
        );
        ensure!(
            !is_table,
            "only JSON Lines and plain lines can be followed: to take its rows as lines, give --format lines"
        );
        let is_zipped = path.extension().is_some_and(|ending| ending == "gz");
        ensure!(
            !is_standard_input(path) && !is_zipped,
            "it is not a plain file"
        );
        ensure!(
            self.flags
                .encoding
                .is_none_or(|encoding| encoding.is_ascii_compatible()),
            "its encoding must have ASCII's line ends"
        );
        Ok(())
    }

    /// `name` is that of the file that `path` may have been rotated to.
    pub fn followed_line(
        &mut self,
        path: &Path,
        name: &str,
        number: u64,
        bytes: &[u8],
        sink: &mut dyn Sink,
    ) -> Result<()> {
        let is_utf16 = number == 1
            && matches!(
                bytes,
                [0xff, 0xfe, ..]
                    | [0xfe, 0xff, ..]
                    | [1..=255, 0, 1..=255, 0, ..]
                    | [0, 1..=255, 0, 1..=255, ..]
            );
        ensure!(!is_utf16, "{name} is UTF-16, which cannot be followed");
        let (text, is_mangled) = self
            .flags
            .encoding
            .unwrap_or(UTF_8)
            .decode_without_bom_handling(bytes);
        let line = text
            .trim_start_matches(['\0', '\u{feff}'])
            .trim_end_matches(['\r', '\n']);
        if is_blank(line) {
            return Ok(());
        }
        if is_mangled && !std::mem::replace(&mut self.has_mangled, true) {
            sink.warn(&format!(
                "{name}, line {number}: bytes that are not text become \u{fffd}: --encoding names a code page"
            ));
        }
        let is_json = || matches!(&*extension(path), "json" | "jsonl" | "ndjson");
        let mut record = Record::default();
        let parsed = match self.flags.format {
            Some(Format::Json) => json::parse(line, &mut record),
            None if is_json() => json::parse(line, &mut record),
            None if line.starts_with('{') && json::parse(line, &mut record).is_ok() => Ok(()),
            _ => {
                plain_line(line, &mut record);
                Ok(())
            }
        };
        Reading {
            name: name.into(),
            flags: &self.flags,
            fields: &mut self.fields,
            sink,
        }
        .record(number, parsed.map(|()| &record))
    }
}
