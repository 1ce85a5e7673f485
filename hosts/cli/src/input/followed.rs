//! Parses the lines of a followed file. A log may mix JSON with plain lines, and may have any
//! bytes, so each line is decoded and judged on its own.

use std::path::Path;

use anyhow::{Result, ensure};
use encoding_rs::UTF_8;
use tillite_common::input::json;
use tillite_common::input::lines::{BYTE_ORDER_MARK, is_blank};
use tillite_common::input::record::Record;

use super::files::is_standard_input;
use super::flags::{Flags, Format};
use super::format::format_by_name;
use super::reading::{Reading, fill_with_line};

pub(super) fn require_followable(path: &Path, flags: &Flags) -> Result<()> {
    let format = flags.format.or_else(|| format_by_name(path));
    ensure!(
        !matches!(format, Some(Format::Csv | Format::Tsv)),
        "only JSON Lines and plain lines can be followed: \
         to take its rows as lines, give --format lines"
    );
    let is_gzipped = path.extension().is_some_and(|extension| extension == "gz");
    ensure!(
        !is_standard_input(path) && !is_gzipped,
        "it is not a plain file"
    );
    // The file is cut into lines before it is decoded.
    ensure!(
        flags
            .encoding
            .is_none_or(|encoding| encoding.is_ascii_compatible()),
        "its encoding must have ASCII's line ends"
    );
    Ok(())
}

fn starts_like_utf16(bytes: &[u8]) -> bool {
    let has_byte_order_mark = matches!(bytes, [0xff, 0xfe, ..] | [0xfe, 0xff, ..]);
    let has_alternating_zeros = matches!(
        bytes,
        [1..=255, 0, 1..=255, 0, ..] | [0, 1..=255, 0, 1..=255, ..]
    );
    has_byte_order_mark || has_alternating_zeros
}

pub struct FollowedLine<'a> {
    /// The path on the command line, whose extension may give the format.
    pub followed_path: &'a Path,
    /// The file that has the line. It differs from the followed path after a rotation.
    pub file_name: &'a str,
    pub number: u64,
    pub bytes: &'a [u8],
}

impl FollowedLine<'_> {
    /// `has_warned` says whether undecodable bytes have been reported, which is done only once.
    pub(super) fn read(&self, reading: &mut Reading<'_>, has_warned: &mut bool) -> Result<()> {
        let is_utf16 = self.number == 1 && starts_like_utf16(self.bytes);
        ensure!(
            !is_utf16,
            "{} is UTF-16, which cannot be followed",
            self.file_name
        );
        let encoding = reading.flags.encoding.unwrap_or(UTF_8);
        let (text, has_bad_bytes) = encoding.decode_without_bom_handling(self.bytes);
        // A truncation may leave zeros before the next line.
        let line = text
            .trim_start_matches(['\0', BYTE_ORDER_MARK])
            .trim_end_matches(['\r', '\n']);
        if is_blank(line) {
            return Ok(());
        }
        if has_bad_bytes && !*has_warned {
            *has_warned = true;
            let position = reading.position(self.number);
            reading.sink.warn(&format!(
                "{position}: bytes that are not text become \u{fffd}: --encoding names a code page"
            ));
        }
        let mut record = Record::default();
        let filled = self.parse(line, reading.flags, &mut record);
        reading.submit(self.number, filled.map(|()| &record))
    }

    fn parse(&self, line: &str, flags: &Flags, record: &mut Record) -> Result<()> {
        match flags.format.or_else(|| format_by_name(self.followed_path)) {
            Some(Format::Json) => return json::parse(line, record),
            // Without a known format, a line that is not valid JSON is plain text.
            None if line.starts_with('{') => {
                let parsed = json::parse(line, record);
                if parsed.is_err() {
                    fill_with_line(record, line);
                }
            }
            _ => fill_with_line(record, line),
        }
        Ok(())
    }
}
