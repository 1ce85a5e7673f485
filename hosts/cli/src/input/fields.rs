//! Gives a record its key, and its values their types.

use std::collections::{BTreeMap, HashMap};

use anyhow::{Context, Result, anyhow, bail, ensure};
use tillite::{Document, FieldType, Key, KeyKind, Snapshot, Value, limits};
use tillite_common::input::record::{Raw, Record, is_within};
use tillite_common::input::types::{known_type, time_of_number};
use tillite_common::settings::retention::RECEIVED_FIELD;

use super::Flags;
use super::columns::Spelling;
use super::flags::normal_name;

/// What is known of a field before its values are seen.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rule {
    Unknown,
    Ignored,
    /// A flag gives its type.
    Declared(FieldType),
    /// The index has it with this type.
    Known(FieldType),
}

pub struct Fields {
    flags: Flags,
    declared: BTreeMap<String, FieldType>,
    /// For each name that has been met, as it was spelled.
    rules: HashMap<String, Rule>,
    pub key_kind: Option<KeyKind>,
    next_number: Option<i64>,
    /// Once the file has had a good record: the spelling of its key field, if it has one.
    file_key: Option<Option<String>>,
    /// The last record, and what it settles if it is accepted.
    document: Document,
    pending: Option<(Option<String>, KeyKind, Option<i64>)>,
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
            file_key: None,
            document: Document::new(),
            pending: None,
        };
        for field in snapshot.fields() {
            if let (Rule::Unknown, Some(known)) =
                (fields.rule(field.name()), known_type(snapshot, field)?)
            {
                fields.rules.insert(field.name().into(), Rule::Known(known));
            }
        }
        Ok(fields)
    }

    pub fn start_file(&mut self) {
        self.file_key = None;
    }

    /// Whether the file's records have keys, once it has had one.
    pub fn has_keys(&self) -> Option<bool> {
        self.file_key.as_ref().map(Option::is_some)
    }

    /// Holds the next records to that, unless a flag says otherwise.
    pub fn settle_keys(&mut self, has_keys: bool) {
        self.flags.no_key |= !has_keys && self.flags.key.is_none();
        if !self.flags.no_key {
            self.file_key = self.file_key.take().or(Some(Some(self.key_name().into())));
        }
    }

    pub fn rule(&mut self, name: &str) -> Rule {
        if let Some(&rule) = self.rules.get(name) {
            return rule;
        }
        let normal = normal_name(name);
        let is_within = |outer: &String| is_within(&normal, &normal_name(outer));
        let rule = match self.declared.get(&normal) {
            Some(&field_type) => Rule::Declared(field_type),
            None if self.flags.ignore.iter().any(is_within) => Rule::Ignored,
            None if normal == RECEIVED_FIELD => Rule::Declared(FieldType::Timestamp),
            None => Rule::Unknown,
        };
        if self.rules.len() < 2 * limits::FIELDS {
            self.rules.insert(name.into(), rule);
        }
        rule
    }

    pub fn key_name(&self) -> &str {
        self.flags.key_name()
    }

    /// Notes that the last document was taken.
    pub fn accept(&mut self) {
        if let Some((file_key, key_kind, next_number)) = self.pending.take() {
            (self.file_key, self.key_kind, self.next_number) =
                (Some(file_key), Some(key_kind), next_number);
        }
    }

    pub fn document(&mut self, record: &Record) -> Result<(Key, &Document)> {
        let wanted = self
            .file_key
            .as_ref()
            .and_then(Option::as_deref)
            .unwrap_or(self.key_name());
        let names = || record.values().map(|(name, _)| name);
        let key_name = names()
            .find(|&name| name == wanted)
            .or_else(|| names().find(|name| normal_name(name) == normal_name(wanted)))
            .filter(|_| !self.flags.no_key);
        let key = self.key(record, key_name)?;

        self.document.clear();
        for (name, raw) in record
            .values()
            .filter(|&(name, raw)| Some(name) != key_name && raw != Raw::Null)
        {
            let (rule, mut written) = (self.rule(name), String::new());
            let Some(value) = self
                .value(rule, raw, &mut written)
                .with_context(|| format!("the field {name:?}"))?
            else {
                continue;
            };
            self.document.push(name, value);
        }
        let (key_kind, next_number) = match key {
            Key::Integer(number) => (
                KeyKind::Integer,
                self.next_number
                    .and_then(|next| Some(next.max(number.checked_add(1)?))),
            ),
            Key::Text(_) => (KeyKind::Text, self.next_number),
        };
        self.pending = Some((key_name.map(String::from), key_kind, next_number));
        Ok((key, &self.document))
    }

    /// Numbers and given keys do not mix in one file, since one could replace the other's
    /// documents.
    fn key(&mut self, record: &Record, found: Option<&str>) -> Result<Key> {
        let Some(name) = found else {
            let name = self.key_name();
            ensure!(
                self.flags.key.is_none() && !matches!(self.file_key, Some(Some(_))),
                "the record has no key field {name:?}: --no-key numbers all"
            );
            ensure!(
                self.key_kind != Some(KeyKind::Text),
                "the record has no key field {name:?}, and an index with text keys cannot number it (to add a \
                 file as one document, give its folder)"
            );
            return self
                .next_number
                .map(Key::Integer)
                .context("no number is left for a record without a key");
        };
        ensure!(
            self.file_key != Some(None),
            "the record has the key field {name:?}, but the file's earlier records have none: --no-key numbers all"
        );
        let mut values = record
            .values()
            .filter(|&(other, _)| other == name)
            .map(|(_, value)| value.integer_if_whole());
        let rule = self.rule(name);
        let as_text = matches!(rule, Rule::Declared(FieldType::Text | FieldType::Keyword));
        let key = match (values.next(), values.next()) {
            (Some(Raw::Integer(number)), None) if as_text => Key::Text(number.to_string()),
            (Some(Raw::Integer(number)), None) => Key::Integer(number),
            (Some(Raw::String(text)), None) if rule == Rule::Declared(FieldType::Integer) => {
                Key::Integer(
                    text.trim()
                        .parse()
                        .map_err(|_| anyhow!("the key {text:?} is not an integer"))?,
                )
            }
            (Some(Raw::String(text)), None) => Key::Text(text.into()),
            (Some(Raw::Label(text)), None) if as_text => Key::Text(text.into()),
            _ => {
                bail!(
                    "the key field {name:?} must have one value: a string, or an integer of up to 64 bits"
                )
            }
        };
        match (&key, self.key_kind) {
            (Key::Integer(key), Some(KeyKind::Text)) => {
                bail!(
                    "the key {key} is an integer, and the index has text keys: --text {name} takes it as text"
                )
            }
            (Key::Text(key), Some(KeyKind::Integer)) => {
                bail!("the key {key:?} is text, and the index has integer keys")
            }
            _ => Ok(key),
        }
    }

    /// `None` for a value that is left out. `written` is room for one that is turned into text.
    fn value<'v>(
        &self,
        rule: Rule,
        raw: Raw<&'v str>,
        written: &'v mut String,
    ) -> Result<Option<Value<'v>>> {
        let Some(natural) = raw.natural_value() else {
            return Ok(None);
        };
        let wanted = match (rule, natural) {
            (Rule::Ignored, _) => return Ok(None),
            (Rule::Declared(wanted), _) => wanted,
            (Rule::Known(wanted @ FieldType::Keyword), Value::Text(_))
            | (Rule::Known(wanted @ FieldType::Timestamp), _) => wanted,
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
            Value::Integer(number) => write_into(written, number),
            Value::Float(number) => write_into(written, number),
            Value::Timestamp(time) => write_into(written, time),
            other => other.as_str().unwrap_or_default(),
        };
        Ok(match wanted {
            FieldType::Text => Some(Value::Text(text)),
            FieldType::Keyword => Some(Value::Keyword(text)),
            _ => Spelling::read_alone(text, wanted, &self.flags)?.natural_value(),
        })
    }
}

fn write_into(room: &mut String, value: impl ToString) -> &str {
    *room = value.to_string();
    room
}
