//! The flags that say how to read files.

use std::collections::{BTreeMap, HashSet};

use anyhow::ensure;
use clap::{Args, ValueEnum};
use encoding_rs::Encoding;
use tillite::{Field, FieldType, Snapshot};
use tillite_common::input::lines::BYTE_ORDER_MARK;
use tillite_common::input::record::is_within;
use tillite_common::settings::stored::{DEFAULT_KEY, Declared, Settings};

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Format {
    /// JSON Lines, or an array of objects
    #[value(alias = "jsonl", alias = "ndjson")]
    Json,
    /// A table with a header, separated by commas, semicolons, tabs or bars
    Csv,
    /// A table with a header, separated by tabs
    Tsv,
    /// A document on each line
    #[value(alias = "text")]
    Lines,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum DateOrder {
    /// 01/02/2024 is in February
    #[value(alias = "dmy")]
    DayFirst,
    /// 01/02/2024 is in January
    #[value(alias = "mdy")]
    MonthFirst,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Decimal {
    /// 1,234.5
    Point,
    /// 1.234,5
    Comma,
}

#[derive(Args, Clone)]
#[command(next_help_heading = "Fields")]
pub struct Flags {
    /// The field that has the key [default: id]. Without one, a file's records are numbered
    #[arg(long, value_name = "NAME")]
    pub key: Option<String>,
    // Not a flag. It is the key field in the index's stored settings.
    #[arg(skip = DEFAULT_KEY)]
    default_key: String,
    /// Number the records, and take `id` for a field like any other
    #[arg(long, conflicts_with = "key")]
    pub no_key: bool,
    /// Fields to search by words
    #[arg(long, value_name = "NAMES", value_delimiter = ',')]
    pub text: Vec<String>,
    /// Fields to filter and sort by, as exact labels
    #[arg(long, value_name = "NAMES", value_delimiter = ',')]
    pub keyword: Vec<String>,
    /// Fields to filter and sort by, as whole numbers
    #[arg(long, value_name = "NAMES", value_delimiter = ',')]
    pub integer: Vec<String>,
    /// Fields to filter and sort by, as numbers
    #[arg(long, value_name = "NAMES", value_delimiter = ',')]
    pub float: Vec<String>,
    /// Fields to filter and sort by, as dates and times
    #[arg(long, value_name = "NAMES", value_delimiter = ',')]
    pub timestamp: Vec<String>,
    /// Fields to leave out, with all that is nested in them
    #[arg(long, value_name = "NAMES", value_delimiter = ',')]
    pub ignore: Vec<String>,

    /// The files' format [default: by their names and contents]
    #[arg(long, value_enum, help_heading = "Files")]
    pub format: Option<Format>,
    /// The files' encoding, such as windows-1251 [default: UTF-8, UTF-16 or Windows-1252, as they
    /// turn out]
    #[arg(long, value_name = "NAME", value_parser = parse_encoding, help_heading = "Files")]
    pub encoding: Option<&'static Encoding>,
    /// What parts a table's cells, such as ';' or tab
    #[arg(long, value_name = "CHAR", value_parser = parse_delimiter, help_heading = "Files")]
    pub delimiter: Option<u8>,
    /// The columns of a table that has no header
    #[arg(
        long,
        value_name = "NAMES",
        value_delimiter = ',',
        help_heading = "Files"
    )]
    pub header: Option<Vec<String>>,
    /// How many lines come before a table
    #[arg(long, value_name = "N", help_heading = "Files")]
    pub skip_lines: Option<u64>,
    /// The order of day and month in dates
    #[arg(long, value_enum, value_name = "ORDER", help_heading = "Files")]
    pub dates: Option<DateOrder>,
    /// The decimal mark in numbers
    #[arg(long, value_enum, value_name = "MARK", help_heading = "Files")]
    pub decimal: Option<Decimal>,
}

/// The form in which the names in flags and headers are compared: in lower case, with `_` for
/// spaces.
pub fn normal_name(name: &str) -> String {
    let words = name
        .split(|c: char| c.is_whitespace() || c == BYTE_ORDER_MARK)
        .filter(|word| !word.is_empty());
    words.collect::<Vec<_>>().join("_").to_lowercase()
}

impl Flags {
    pub fn key_name(&self) -> &str {
        self.key.as_deref().unwrap_or(&self.default_key)
    }

    /// The type of each field that a flag declares, by its normal name. Fails if two flags
    /// conflict.
    pub fn declared(&self) -> anyhow::Result<BTreeMap<String, FieldType>> {
        let lists = [
            (FieldType::Text, &self.text),
            (FieldType::Keyword, &self.keyword),
            (FieldType::Integer, &self.integer),
            (FieldType::Float, &self.float),
            (FieldType::Timestamp, &self.timestamp),
        ];
        let mut declared = BTreeMap::new();
        for (field_type, names) in lists {
            for name in names {
                let earlier = *declared.entry(normal_name(name)).or_insert(field_type);
                ensure!(
                    earlier == field_type,
                    "{name:?} is given as both --{earlier} and --{field_type}"
                );
            }
        }
        Ok(declared)
    }

    /// The declared fields that the index does not have. Their names are probably mistyped.
    pub fn unused_declarations(&self, snapshot: &Snapshot) -> anyhow::Result<Vec<String>> {
        let settings = Settings::of(snapshot)?;
        let key = self.key.as_deref().unwrap_or(settings.key());
        let used: HashSet<_> = snapshot
            .fields()
            .iter()
            .map(Field::name)
            .chain([key])
            .map(normal_name)
            .collect();
        let declared = self.declared()?.into_keys();
        Ok(declared.filter(|name| !used.contains(name)).collect())
    }

    /// Takes the key field and the types from the settings that the server has stored. A flag takes
    /// precedence over a setting.
    pub fn adopt(&mut self, settings: &Settings) -> anyhow::Result<()> {
        self.default_key = settings.key().into();
        let ignored: Vec<_> = settings
            .ignored_fields()
            .chain(self.ignore.iter().map(String::as_str))
            .map(normal_name)
            .collect();
        let mut stored: Vec<(&String, &Declared)> = settings.fields.iter().collect();
        if let Some(retention) = &settings.retention
            && let Some(name) = &retention.field
        {
            stored.push((name, &Declared::Timestamp));
        }

        let mut decided: HashSet<_> = self.declared()?.into_keys().collect();
        for (name, declared) in stored {
            let normal = normal_name(name);
            if decided.contains(&normal) {
                continue;
            }
            let list = match declared {
                _ if ignored.iter().any(|outer| is_within(&normal, outer)) => &mut self.ignore,
                Declared::Text => &mut self.text,
                Declared::Keyword => &mut self.keyword,
                Declared::Integer => &mut self.integer,
                Declared::Float => &mut self.float,
                Declared::Timestamp => &mut self.timestamp,
                Declared::Ignore => &mut self.ignore,
            };
            list.push(name.clone());
            decided.insert(normal);
        }
        Ok(())
    }
}

fn parse_encoding(name: &str) -> Result<&'static Encoding, &'static str> {
    Encoding::for_label_no_replacement(name.as_bytes())
        .ok_or("give a name such as utf-8, windows-1251 or shift_jis")
}

fn parse_delimiter(text: &str) -> Result<u8, &'static str> {
    match text.as_bytes() {
        b"tab" | b"\\t" => Ok(b'\t'),
        [byte] if !b"\"\n\r".contains(byte) => Ok(*byte),
        _ => Err("give one ASCII character, or tab"),
    }
}
