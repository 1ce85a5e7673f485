//! Reads JSON objects into records: JSON Lines, arrays of objects, and multi-line objects.
//!
//! A record is flat. Nested names are joined by dots, and each element of an array becomes another
//! value under the array's name.

use std::fmt;
use std::io::{self, BufRead};

use anyhow::{Result, anyhow, ensure};
use serde::de::{self, DeserializeSeed, MapAccess, SeqAccess, Visitor};

use crate::input::json_splitter::Splitter;
use crate::input::lines::{Lines, MAX_RECORD_BYTES, as_utf8, too_long};
use crate::input::record::{Raw, Record};
use crate::input::text::Text;

/// Reads the objects of a text, one after another.
pub struct Objects(Framing);

/// How the text is cut into objects.
enum Framing {
    /// JSON Lines. A malformed line does not affect the lines after it.
    Lines(Lines),
    /// An array, or objects that span several lines.
    Brackets(Splitter),
}

impl Objects {
    /// Chooses the framing by the start of the text, and consumes nothing.
    pub fn new(text: &mut Text<'_>) -> io::Result<Self> {
        let start = text.fill_buf()?.trim_ascii_start();
        if starts_array_of_objects(start) || starts_multi_line_object(start) {
            Ok(Self(Framing::Brackets(Splitter::default())))
        } else {
            Ok(Self(Framing::Lines(Lines::default())))
        }
    }

    /// Reads the next object into `record`. The inner error concerns only that object.
    pub fn next(
        &mut self,
        text: &mut Text<'_>,
        record: &mut Record,
    ) -> io::Result<Option<Result<()>>> {
        let object = match &mut self.0 {
            Framing::Lines(lines) => lines.next(text)?,
            Framing::Brackets(splitter) => splitter.next(text)?.map(as_utf8),
        };
        let Some(object) = object else {
            return Ok(None);
        };
        Ok(Some(object.and_then(|object| parse(object, record))))
    }

    /// The line on which the last object starts, or the line that could not be read.
    pub fn line(&self) -> u64 {
        match &self.0 {
            Framing::Lines(lines) => lines.number,
            Framing::Brackets(splitter) => splitter.line(),
        }
    }
}

fn starts_array_of_objects(start: &[u8]) -> bool {
    let Some(rest) = start.strip_prefix(b"[") else {
        return false;
    };
    matches!(rest.trim_ascii_start().first(), None | Some(b'{' | b']'))
}

fn starts_multi_line_object(start: &[u8]) -> bool {
    let first_line = start.split(|&byte| byte == b'\n').next();
    if first_line.unwrap_or_default().trim_ascii_end() != b"{" {
        return false;
    }
    // If another object starts next, this is JSON Lines whose first line is cut short.
    !start[1..].trim_ascii_start().starts_with(b"{")
}

#[derive(Debug, thiserror::Error)]
#[error("this is not a JSON object")]
pub struct NotAnObject;

/// Replaces the contents of `record` with the values of the JSON object in `text`.
pub fn parse(text: &str, record: &mut Record) -> Result<()> {
    record.clear();
    ensure!(text.trim_start().starts_with('{'), NotAnObject);
    let mut parser = serde_json::Deserializer::from_str(text);
    let flatten = Flatten {
        name: &mut String::new(),
        is_root: true,
        record,
    };
    flatten.deserialize(&mut parser).map_err(reword_error)?;
    parser.end().map_err(reword_error)
}

/// serde_json counts lines from the start of the object, while our callers report the line in the
/// file. So its position is replaced by a relative position.
fn reword_error(error: serde_json::Error) -> anyhow::Error {
    let message = error.to_string();
    let cause = match message.rsplit_once(" at line ") {
        Some((cause, _position)) => cause,
        None => &message,
    };
    // A data error comes from `Flatten`, and does not mean that the JSON is invalid.
    if error.is_data() {
        return anyhow!("{cause}");
    }
    match error.line() {
        0 | 1 => anyhow!("invalid JSON at column {}: {cause}", error.column()),
        line => anyhow!("invalid JSON {} lines further on: {cause}", line - 1),
    }
}

/// A serde visitor that adds every scalar within a JSON value to the record.
struct Flatten<'a> {
    /// The dotted name of the value.
    name: &'a mut String,
    is_root: bool,
    record: &'a mut Record,
}

impl Flatten<'_> {
    fn push<E: de::Error>(self, value: Raw<&str>) -> Result<(), E> {
        self.record.push(self.name, value);
        // Each element of an array repeats the name, so a record can be much larger than its JSON.
        if self.record.size_bytes() > MAX_RECORD_BYTES {
            return Err(E::custom(too_long()));
        }
        Ok(())
    }

    /// The visitor for a value that is nested in this value.
    fn inner(&mut self) -> Flatten<'_> {
        Flatten {
            name: self.name,
            is_root: false,
            record: self.record,
        }
    }
}

impl<'de> DeserializeSeed<'de> for Flatten<'_> {
    type Value = ();

    fn deserialize<D: de::Deserializer<'de>>(self, deserializer: D) -> Result<(), D::Error> {
        deserializer.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for Flatten<'_> {
    type Value = ();

    fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("JSON")
    }

    fn visit_unit<E: de::Error>(self) -> Result<(), E> {
        self.push(Raw::Null)
    }

    fn visit_bool<E: de::Error>(self, truth: bool) -> Result<(), E> {
        self.push(Raw::Label(if truth { "true" } else { "false" }))
    }

    fn visit_i64<E: de::Error>(self, number: i64) -> Result<(), E> {
        self.push(Raw::Integer(number))
    }

    /// An integer above `i64::MAX` becomes a label, because a float would lose its last digits.
    fn visit_u64<E: de::Error>(self, number: u64) -> Result<(), E> {
        match number.try_into() {
            Ok(number) => self.push(Raw::Integer(number)),
            Err(_) => self.push(Raw::Label(&number.to_string())),
        }
    }

    fn visit_f64<E: de::Error>(self, number: f64) -> Result<(), E> {
        self.push(Raw::Float(number))
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<(), E> {
        self.push(Raw::String(text))
    }

    /// An array adds a null after its elements. A key must have exactly one value, so this keeps an
    /// array from being accepted as a key.
    fn visit_seq<A: SeqAccess<'de>>(mut self, mut items: A) -> Result<(), A::Error> {
        // Visiting an element adds it to the record.
        while let Some(()) = items.next_element_seed(self.inner())? {}
        self.push(Raw::Null)
    }

    /// A nested object adds a null too, so that an object in the key field is an error.
    fn visit_map<A: MapAccess<'de>>(mut self, mut entries: A) -> Result<(), A::Error> {
        let own_name_len = self.name.len();
        while let Some(name) = entries.next_key::<String>()? {
            if !self.is_root {
                self.name.push('.');
            }
            self.name.push_str(&name);
            entries.next_value_seed(self.inner())?;
            self.name.truncate(own_name_len);
        }
        if self.is_root {
            Ok(())
        } else {
            self.push(Raw::Null)
        }
    }
}
