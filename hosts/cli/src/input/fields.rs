//! Gives a record its key, and its values their types.
//!
//! The records of one file either all have keys, or are all numbered. Otherwise a numbered record
//! and a record with a key could replace each other.

use std::collections::{BTreeMap, HashMap};

use anyhow::{Context, Result, anyhow, bail, ensure};
use tillite::{Document, FieldType, Key, KeyKind, Snapshot, Value, limits};
use tillite_common::input::record::{Raw, Record, is_within};
use tillite_common::input::types::{known_type, time_of_number};
use tillite_common::settings::retention::RECEIVED_FIELD;

use super::columns::parse_as;
use super::flags::{Flags, normal_name};

/// Ignored fields do not count towards the index's limit, so there may be any number of names.
const MAX_CACHED_RULES: usize = 2 * limits::FIELDS;

/// What is known of a field before its values are seen.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rule {
    Unknown,
    Ignored,
    /// A flag gives the field this type.
    Declared(FieldType),
    /// The index has the field with this type.
    Known(FieldType),
}

/// How the records of the current file get their keys.
#[derive(PartialEq, Eq)]
enum KeyMode {
    /// The file has had no good record yet.
    Undecided,
    Numbered,
    /// From the field of this name, spelled as the file has it.
    Field(String),
}

/// What a document changes in [`Fields`] once the sink has accepted it. A refused document must
/// neither use up a number nor decide anything.
struct Pending {
    key_mode: KeyMode,
    key_kind: KeyKind,
    next_number: Option<i64>,
}

pub struct Fields {
    flags: Flags,
    /// The types from the flags, by normal name.
    declared: BTreeMap<String, FieldType>,
    /// The rule for each name that has occurred, as it was spelled.
    rules: HashMap<String, Rule>,
    pub key_kind: Option<KeyKind>,
    /// The key for the next numbered record, or `None` if the integers are used up.
    next_number: Option<i64>,
    key_mode: KeyMode,
    /// The last document. Its memory is reused.
    document: Document,
    pending: Option<Pending>,
}

impl Fields {
    pub fn new(flags: &Flags, snapshot: &Snapshot) -> Result<Self> {
        let next_number = match snapshot.last_key()? {
            Some(Key::Integer(last)) => last.max(0).checked_add(1),
            _ => Some(1),
        };
        let mut fields = Self {
            flags: flags.clone(),
            declared: flags.declared()?,
            rules: HashMap::new(),
            key_kind: snapshot.key_kind(),
            next_number,
            key_mode: KeyMode::Undecided,
            document: Document::new(),
            pending: None,
        };
        for field in snapshot.fields() {
            // A flag takes precedence over the type in the index.
            let rule = fields.rule(field.name());
            if let Some(known) = known_type(snapshot, field)?
                && rule == Rule::Unknown
            {
                fields.rules.insert(field.name().into(), Rule::Known(known));
            }
        }
        Ok(fields)
    }

    pub fn start_file(&mut self) {
        self.key_mode = KeyMode::Undecided;
    }

    /// Whether the file's records have keys, or `None` if that is not decided yet.
    pub fn has_keys(&self) -> Option<bool> {
        match self.key_mode {
            KeyMode::Undecided => None,
            KeyMode::Numbered => Some(false),
            KeyMode::Field(_) => Some(true),
        }
    }

    /// Makes all later records need a key, or makes them all numbered. `--key` and `--no-key` take
    /// precedence.
    pub fn fix_key_mode(&mut self, has_keys: bool) {
        if !has_keys && self.flags.key.is_none() {
            self.flags.no_key = true;
        }
        if !self.flags.no_key && self.key_mode == KeyMode::Undecided {
            self.key_mode = KeyMode::Field(self.key_name().into());
        }
    }

    pub fn rule(&mut self, name: &str) -> Rule {
        if let Some(&rule) = self.rules.get(name) {
            return rule;
        }
        let normal = normal_name(name);
        let contains_field = |outer: &String| is_within(&normal, &normal_name(outer));
        let rule = match self.declared.get(&normal) {
            Some(&field_type) => Rule::Declared(field_type),
            None if self.flags.ignore.iter().any(contains_field) => Rule::Ignored,
            // An export has this field as a string.
            None if normal == RECEIVED_FIELD => Rule::Declared(FieldType::Timestamp),
            None => Rule::Unknown,
        };
        if self.rules.len() < MAX_CACHED_RULES {
            self.rules.insert(name.into(), rule);
        }
        rule
    }

    pub fn key_name(&self) -> &str {
        self.flags.key_name()
    }

    /// Converts a record. If the document is then indexed, call [`Self::accept_document`].
    pub fn document(&mut self, record: &Record) -> Result<(Key, &Document)> {
        let key_field = self.find_key_field(record);
        let key = match key_field {
            Some(name) => self.given_key(record, name)?,
            None => self.numbered_key()?,
        };

        self.document.clear();
        let mut scratch = String::new();
        for (name, raw) in record.values() {
            let Some(natural) = raw.natural_value() else {
                continue;
            };
            if Some(name) == key_field {
                continue;
            }
            let rule = self.rule(name);
            let value = self
                .convert(natural, rule, &mut scratch)
                .with_context(|| format!("the field {name:?}"))?;
            if let Some(value) = value {
                self.document.push(name, value);
            }
        }
        self.pending = Some(self.pending_for(&key, key_field));
        Ok((key, &self.document))
    }

    /// Notes that the sink has accepted the last document.
    pub fn accept_document(&mut self) {
        if let Some(pending) = self.pending.take() {
            self.key_mode = pending.key_mode;
            self.key_kind = Some(pending.key_kind);
            self.next_number = pending.next_number;
        }
    }

    fn pending_for(&self, key: &Key, key_field: Option<&str>) -> Pending {
        let key_mode = match key_field {
            Some(name) => KeyMode::Field(name.into()),
            None => KeyMode::Numbered,
        };
        match key {
            Key::Integer(number) => Pending {
                key_mode,
                key_kind: KeyKind::Integer,
                next_number: self.next_number_after(*number),
            },
            Key::Text(_) => Pending {
                key_mode,
                key_kind: KeyKind::Text,
                next_number: self.next_number,
            },
        }
    }

    /// Numbering continues after the largest key, also after a key that a record has given.
    fn next_number_after(&self, key: i64) -> Option<i64> {
        Some(self.next_number?.max(key.checked_add(1)?))
    }

    /// The name of the record's key field, as the record spells it.
    fn find_key_field<'r>(&self, record: &'r Record) -> Option<&'r str> {
        if self.flags.no_key {
            return None;
        }
        let wanted = match &self.key_mode {
            KeyMode::Field(name) => name,
            KeyMode::Undecided | KeyMode::Numbered => self.key_name(),
        };
        let names = || record.values().map(|(name, _)| name);
        // The exact spelling is tried first, because normalizing a name allocates.
        names()
            .find(|&name| name == wanted)
            .or_else(|| names().find(|name| normal_name(name) == normal_name(wanted)))
    }

    /// The key for a record without a key field.
    fn numbered_key(&self) -> Result<Key> {
        let name = self.key_name();
        let needs_key = self.flags.key.is_some() || matches!(self.key_mode, KeyMode::Field(_));
        ensure!(
            !needs_key,
            "the record has no key field {name:?}: --no-key numbers all"
        );
        ensure!(
            self.key_kind != Some(KeyKind::Text),
            "the record has no key field {name:?}, and an index with text keys cannot number it \
             (to add a file as one document, give its folder)"
        );
        let number = self
            .next_number
            .context("no number is left for a record without a key")?;
        Ok(Key::Integer(number))
    }

    /// The key in the record's field `name`.
    fn given_key(&mut self, record: &Record, name: &str) -> Result<Key> {
        ensure!(
            self.key_mode != KeyMode::Numbered,
            "the record has the key field {name:?}, but the file's earlier records have none: \
             --no-key numbers all"
        );
        let rule = self.rule(name);
        let is_declared_text = matches!(rule, Rule::Declared(FieldType::Text | FieldType::Keyword));
        let is_declared_integer = rule == Rule::Declared(FieldType::Integer);
        let key = match only_value(record, name).map(Raw::integer_if_whole) {
            Some(Raw::Integer(number)) if is_declared_text => Key::Text(number.to_string()),
            Some(Raw::Integer(number)) => Key::Integer(number),
            Some(Raw::String(text)) if is_declared_integer => {
                let number = text.trim().parse();
                Key::Integer(number.map_err(|_| anyhow!("the key {text:?} is not an integer"))?)
            }
            Some(Raw::String(text)) => Key::Text(text.into()),
            Some(Raw::Label(text)) if is_declared_text => Key::Text(text.into()),
            _ => bail!(
                "the key field {name:?} must have one value: \
                 a string, or an integer of up to 64 bits"
            ),
        };
        match (&key, self.key_kind) {
            (Key::Integer(key), Some(KeyKind::Text)) => bail!(
                "the key {key} is an integer, and the index has text keys: \
                 --text {name} takes it as text"
            ),
            (Key::Text(key), Some(KeyKind::Integer)) => {
                bail!("the key {key:?} is text, and the index has integer keys")
            }
            _ => Ok(key),
        }
    }

    /// Applies a rule to a value that has its default type. `None` means that the value is left
    /// out. A value that is converted by way of its text keeps that text in `scratch`.
    fn convert<'v>(
        &self,
        natural: Value<'v>,
        rule: Rule,
        scratch: &'v mut String,
    ) -> Result<Option<Value<'v>>> {
        let wanted = match (rule, natural) {
            (Rule::Ignored, _) => return Ok(None),
            (Rule::Declared(wanted), _) => wanted,
            // JSON cannot express these two types, so they are taken from the index.
            (Rule::Known(FieldType::Keyword), Value::Text(_)) => FieldType::Keyword,
            (Rule::Known(FieldType::Timestamp), _) => FieldType::Timestamp,
            _ => return Ok(Some(natural)),
        };
        let text = match natural {
            _ if natural.field_type() == wanted => return Ok(Some(natural)),
            Value::Integer(number) if wanted == FieldType::Float => {
                return Ok(Some(Value::Float(number as f64)));
            }
            Value::Float(number) if wanted == FieldType::Timestamp => {
                return Ok(Some(Value::Timestamp(time_of_number(number)?)));
            }
            Value::Integer(number) => write_into(scratch, number),
            Value::Float(number) => write_into(scratch, number),
            Value::Timestamp(time) => write_into(scratch, time),
            other => other.as_str().unwrap_or_default(),
        };
        Ok(match wanted {
            FieldType::Text => Some(Value::Text(text)),
            FieldType::Keyword => Some(Value::Keyword(text)),
            _ => parse_as(text, wanted, &self.flags)?.natural_value(),
        })
    }
}

/// The value of the field `name`, if the record has exactly one.
fn only_value<'r>(record: &'r Record, name: &str) -> Option<Raw<&'r str>> {
    let mut values = record.values_of(name);
    let first = values.next()?;
    values.next().is_none().then_some(first)
}

fn write_into(scratch: &mut String, value: impl ToString) -> &str {
    *scratch = value.to_string();
    scratch
}
