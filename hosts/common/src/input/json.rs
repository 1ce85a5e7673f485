//! JSON Lines, JSON arrays, and objects that are spread over several lines. Nested names are joined
//! by dots.

use std::fmt;
use std::io::{self, BufRead};

use anyhow::{Result, anyhow, ensure};
use serde::de::{self, DeserializeSeed, MapAccess, SeqAccess, Visitor};
use tillite::limits;

use crate::input::lines::{Lines, MAX_RECORD_BYTES, as_utf8, too_long};
use crate::input::record::{Raw, Record};
use crate::input::text::Text;

/// The objects of a text, one after another.
pub struct Objects(Shape);

enum Shape {
    Lines(Lines),
    Spread(Splitter),
}

impl Objects {
    pub fn new(text: &mut Text<'_>) -> io::Result<Self> {
        let start = text.fill_buf()?.trim_ascii_start();
        let first_line = start
            .split(|&byte| byte == b'\n')
            .next()
            .unwrap_or_default()
            .trim_ascii_end();
        let is_array = start.starts_with(b"[")
            && matches!(
                start[1..].trim_ascii_start().first(),
                None | Some(b'{' | b']')
            );
        let is_spread =
            is_array || first_line == b"{" && !start[1..].trim_ascii_start().starts_with(b"{");
        Ok(Self(if is_spread {
            Shape::Spread(Splitter::default())
        } else {
            Shape::Lines(Lines::default())
        }))
    }

    /// Reads the next object into `record`. The inner error is that object's fault.
    pub fn next(
        &mut self,
        text: &mut Text<'_>,
        record: &mut Record,
    ) -> io::Result<Option<Result<()>>> {
        let object = match &mut self.0 {
            Shape::Lines(lines) => lines.next(text)?,
            Shape::Spread(splitter) => splitter.next(text)?.then(|| as_utf8(&splitter.value)),
        };
        Ok(object.map(|object| parse(object?, record)))
    }

    /// The line that the last object starts on, or that could not be read.
    pub fn line(&self) -> u64 {
        match &self.0 {
            Shape::Lines(lines) => lines.number,
            Shape::Spread(splitter) if splitter.value.is_empty() => splitter.newlines + 1,
            Shape::Spread(splitter) => splitter.first_line,
        }
    }
}

#[derive(Debug, thiserror::Error)]
#[error("this is not a JSON object")]
pub struct NotAnObject;

/// Replaces the contents of `record`.
pub fn parse(text: &str, record: &mut Record) -> Result<()> {
    record.clear();
    ensure!(text.trim_start().starts_with('{'), NotAnObject);
    let mut parser = serde_json::Deserializer::from_str(text);
    let flatten = Flatten {
        name: &mut String::new(),
        is_root: true,
        record,
    };
    flatten
        .deserialize(&mut parser)
        .and_then(|()| parser.end())
        .map_err(|error| {
            let message = error.to_string();
            let cause = message
                .rsplit_once(" at line ")
                .map_or(&*message, |(cause, _)| cause);
            match error.line() {
                _ if error.is_data() => anyhow!("{cause}"),
                0 | 1 => anyhow!("invalid JSON at column {}: {cause}", error.column()),
                line => anyhow!("invalid JSON {} lines further on: {cause}", line - 1),
            }
        })
}

/// Cuts the values out of an array of any size, or out of a run of objects, without parsing them.
#[derive(Default)]
struct Splitter {
    value: Vec<u8>,
    first_line: u64,
    newlines: u64,
    is_in_array: bool,
    depth: u64,
    is_in_string: bool,
    is_escaped: bool,
}

impl Splitter {
    /// Reads the next value, and says whether there is one.
    fn next(&mut self, text: &mut Text<'_>) -> io::Result<bool> {
        self.value.clear();
        loop {
            let bytes = text.fill_buf()?;
            if bytes.is_empty() {
                if self.is_in_array && self.value.is_empty() {
                    return Err(io::Error::other(
                        "the array is never closed, so the file may be cut short",
                    ));
                }
                return Ok(!self.value.is_empty());
            }
            let end = bytes.iter().position(|&byte| {
                self.first_line = if self.value.is_empty() {
                    self.newlines + 1
                } else {
                    self.first_line
                };
                self.take(byte)
            });
            let len = end.map_or(bytes.len(), |end| end + 1);
            text.consume(len);
            if self.value.len() > MAX_RECORD_BYTES {
                return Err(io::Error::other(too_long()));
            }
            if end.is_some() {
                return Ok(true);
            }
        }
    }

    /// Says whether `byte` ends a value.
    fn take(&mut self, byte: u8) -> bool {
        self.newlines += u64::from(byte == b'\n');
        if self.is_in_string {
            self.is_in_string = self.is_escaped || byte != b'"';
            self.is_escaped = !self.is_escaped && byte == b'\\';
            self.value.push(byte);
            return false;
        }
        match byte {
            b'[' if self.depth == 0 && !self.is_in_array => self.is_in_array = true,
            b']' if self.depth == 0 && self.is_in_array => self.is_in_array = false,
            b',' | b' ' | b'\t' | b'\n' if self.depth == 0 => {}
            _ => {
                self.value.push(byte);
                self.is_in_string = byte == b'"';
                self.depth = (self.depth + u64::from(b"{[".contains(&byte)))
                    .saturating_sub(b"}]".contains(&byte).into());
                return self.depth == 0 && b"}]".contains(&byte);
            }
        }
        !self.value.is_empty()
    }
}

/// Adds every scalar within a value to the record.
struct Flatten<'a> {
    name: &'a mut String,
    is_root: bool,
    record: &'a mut Record,
}

impl Flatten<'_> {
    fn push<E: de::Error>(self, value: Raw<&str>) -> Result<(), E> {
        self.record.push(self.name, value);
        if self.record.size_bytes() > 2 * limits::DOCUMENT_BYTES {
            Err(E::custom(too_long()))
        } else {
            Ok(())
        }
    }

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

    /// A float would lose its last digits.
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

    /// An array counts as a null too, so that it cannot pass for a key.
    fn visit_seq<A: SeqAccess<'de>>(mut self, mut items: A) -> Result<(), A::Error> {
        while items.next_element_seed(self.inner())?.is_some() {}
        self.push(Raw::Null)
    }

    /// And so does an object.
    fn visit_map<A: MapAccess<'de>>(mut self, mut entries: A) -> Result<(), A::Error> {
        let outer = self.name.len();
        while let Some(name) = entries.next_key::<String>()? {
            self.name.push_str(if self.is_root { "" } else { "." });
            self.name.push_str(&name);
            entries.next_value_seed(self.inner())?;
            self.name.truncate(outer);
        }
        if self.is_root {
            Ok(())
        } else {
            self.push(Raw::Null)
        }
    }
}
