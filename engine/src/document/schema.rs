//! What an index is set to, and the fields that it has learned.
//!
//! Rows and keyword terms refer to a field by its number, so a field never moves. One that no
//! document uses any more can be *retired*: it loses its types, and a new field may take its number
//! once all numbers are in use. Until then it keeps its name, so that a program which sorts by it
//! gets no error.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, OnceLock};

use tillite_segment_format::KeyKind;
use tillite_segment_format::varint::{self, Reader};

use super::FieldType;
use super::PrefixLengths;
use super::field::{Field, FieldId, FieldSettings, Lists, LiveField, bit_of};
use super::field_table::FieldTable;
use crate::{Error, Result, limits};

/// How many fields the error for a wrong name lists.
const NAMES_IN_ERROR: usize = 20;

// The bits of a stored schema's flags.
const HAS_POSITIONS: u8 = 1;
const HAS_STORED: u8 = 2;
const EXPIRES: u8 = 4;
const HAS_FIELD_SETTINGS: u8 = 8;
const HAS_PREFIX_INDEX: u8 = 16;
const ALL_FLAGS: u8 = HAS_POSITIONS | HAS_STORED | EXPIRES | HAS_FIELD_SETTINGS | HAS_PREFIX_INDEX;

/// The kinds of key, in the order of their stored codes.
const KEY_KINDS: [Option<KeyKind>; 3] = [None, Some(KeyKind::Integer), Some(KeyKind::Text)];

const FIELD_COUNT: &str = "the number of fields";
const TOO_MANY_FIELDS: Error = Error::LimitExceeded {
    what: FIELD_COUNT,
    limit: limits::FIELDS as u64,
};

/// Whether `error` says that a schema has no room for another field.
pub(crate) fn is_field_limit(error: &Error) -> bool {
    matches!(
        error,
        Error::LimitExceeded {
            what: FIELD_COUNT,
            ..
        }
    )
}

/// Knows which fields the live documents of a snapshot use.
pub(crate) trait FieldUsage {
    /// Whether a live document has a value of this type in `field`. Text counts only if it has
    /// words.
    fn is_used(&self, field: FieldId, field_type: FieldType) -> Result<bool>;
}

/// A list that is worked out when it is asked for. A copy of a schema is about to be changed, so a
/// copy of this is empty.
#[derive(Debug, Default)]
struct Cached(OnceLock<Vec<Field>>);

impl Clone for Cached {
    fn clone(&self) -> Self {
        Self::default()
    }
}

impl PartialEq for Cached {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl Eq for Cached {}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Schema {
    pub analyzer: String,
    pub analyzer_version: u32,
    pub has_positions: bool,
    pub has_stored: bool,
    pub prefix_lengths: PrefixLengths,
    /// Whether documents have ever been expired.
    pub expires: bool,
    /// Unknown until the first put.
    pub key_kind: Option<KeyKind>,
    /// Retired ones included.
    pub fields: FieldTable,
    /// The fields without the retired ones.
    current_fields: Cached,
    /// The fields that were given options when the index was created.
    pub field_settings: Arc<BTreeMap<String, FieldSettings>>,
    /// The text fields that count as used, whatever the documents are. The manifest does not record
    /// this.
    declared: Arc<BTreeSet<FieldId>>,
}

impl Schema {
    pub fn new(
        analyzer: &str,
        analyzer_version: u32,
        has_positions: bool,
        has_stored: bool,
    ) -> Self {
        Self {
            analyzer: analyzer.into(),
            analyzer_version,
            has_positions,
            has_stored,
            prefix_lengths: PrefixLengths::default(),
            expires: false,
            key_kind: None,
            fields: FieldTable::default(),
            current_fields: Cached::default(),
            field_settings: Arc::default(),
            declared: Arc::default(),
        }
    }

    #[inline]
    pub fn field(&self, name: &str) -> Option<(FieldId, &Field)> {
        let id = self.fields.id_of(name)?;
        Some((id, self.fields.get(id)?))
    }

    #[inline]
    pub fn settings_of(&self, name: &str) -> &FieldSettings {
        let settings = self.field_settings.get(name);
        settings.unwrap_or(FieldSettings::DEFAULT)
    }

    /// Gives a field its settings, in a schema that is new.
    pub fn set_field_settings(&mut self, name: &str, settings: FieldSettings) -> Result<()> {
        // A query is analyzed for each such field, whether or not a document has it yet.
        if settings.analyzer.is_some() {
            self.learn_text(name, Lists::Own)?;
        }
        Arc::make_mut(&mut self.field_settings).insert(name.into(), settings);
        Ok(())
    }

    /// Whether its documents are stored with all their fields.
    pub fn stores_all_fields(&self) -> bool {
        self.has_stored && self.field_settings.values().all(|field| field.is_stored)
    }

    /// Fails if `name` is a field that is only stored.
    pub fn require_indexed(&self, name: &str) -> Result<()> {
        if self.settings_of(name).is_indexed {
            return Ok(());
        }
        Err(Error::invalid(format!(
            "the field {name:?} is stored, and not indexed"
        )))
    }

    /// The fields that have had text.
    pub fn text_fields(&self) -> impl Iterator<Item = (FieldId, &Field)> {
        let has_text = |(_, field): &(_, &Field)| field.has(FieldType::Text);
        self.fields.iter().filter(has_text)
    }

    /// The fields that are not retired.
    pub fn current_fields(&self) -> &[Field] {
        self.current_fields.0.get_or_init(|| {
            let fields = self.fields.iter().map(|(_, field)| field);
            let current = fields.filter(|field| !field.is_retired());
            current.cloned().collect()
        })
    }

    /// Where a field is in [`Self::current_fields`]. That is its number, unless fields are retired.
    pub fn current_index(&self, id: FieldId) -> usize {
        if self.current_fields().len() == self.fields.len() {
            return id as usize;
        }
        let earlier = self.fields.iter().take(id as usize);
        earlier.filter(|(_, field)| !field.is_retired()).count()
    }

    /// The fields that a person may mean by `name`: that one, and then those that differ in letter
    /// case only.
    fn fields_like<'a>(&'a self, name: &str) -> impl Iterator<Item = (FieldId, &'a Field)> {
        let differs_in_case = move |(_, field): &(_, &Field)| {
            field.name != name && field.name.eq_ignore_ascii_case(name)
        };
        let others = self.fields.iter().filter(differs_in_case);
        self.field(name).into_iter().chain(others)
    }

    /// The field that a person means by `name`. A wrong name is an error, unless the index has had
    /// no fields yet.
    pub fn require_field(
        &self,
        name: &str,
        usage: &dyn FieldUsage,
    ) -> Result<Option<(FieldId, &Field)>> {
        self.require_indexed(name)?;
        let mut candidates: Vec<_> = self.fields_like(name).collect();
        if candidates.len() > 1
            && let Some(live) = self.live_field_like(name, usage)?
        {
            candidates.retain(|(_, field)| field.name == live.name);
        }
        if !candidates.is_empty() || self.fields.is_empty() {
            return Ok(candidates.first().copied());
        }
        let names: Vec<_> = self
            .current_fields()
            .iter()
            .take(NAMES_IN_ERROR)
            .map(Field::name)
            .collect();
        Err(Error::invalid(format!(
            "the index has no field called {name:?}: it has {names:?}"
        )))
    }

    /// The field that a person means by `name`, among those that live documents use.
    pub fn live_field_like(
        &self,
        name: &str,
        usage: &dyn FieldUsage,
    ) -> Result<Option<LiveField<'_>>> {
        for (id, _) in self.fields_like(name) {
            if let Some(live) = self.live_field(id, usage)? {
                return Ok(Some(live));
            }
        }
        Ok(None)
    }

    /// `None` if no live document uses the field.
    pub fn live_field(&self, id: FieldId, usage: &dyn FieldUsage) -> Result<Option<LiveField<'_>>> {
        let Some(field) = self.fields.get(id) else {
            return Ok(None);
        };
        let mut types = 0;
        for field_type in field.types() {
            let is_declared = field_type == FieldType::Text && self.declared.contains(&id);
            if is_declared || usage.is_used(id, field_type)? {
                types |= bit_of(field_type);
            }
        }
        Ok((types != 0).then_some(LiveField {
            name: &field.name,
            types,
        }))
    }

    /// Gives a field one more type, and adds the field if it is new.
    pub fn learn(&mut self, name: &str, field_type: FieldType) -> Result<FieldId> {
        let id = match self.fields.id_of(name) {
            Some(id) => id,
            None => self.add_field(name)?,
        };
        self.fields.get_mut(id).types |= bit_of(field_type);
        self.current_fields = Cached::default();
        Ok(id)
    }

    /// Gives a field text for the first time, and says which posting lists are to have it.
    pub fn learn_text(&mut self, name: &str, lists: Lists) -> Result<FieldId> {
        let id = self.learn(name, FieldType::Text)?;
        self.fields.get_mut(id).lists = lists;
        Ok(id)
    }

    fn add_field(&mut self, name: &str) -> Result<FieldId> {
        if self.fields.len() < limits::FIELDS {
            return Ok(self.fields.push(Field::new(name)));
        }
        let retired = self.fields.iter().find(|(_, field)| field.is_retired());
        let (id, _) = retired.ok_or(TOO_MANY_FIELDS)?;
        self.fields.replace(id, Field::new(name));
        Ok(id)
    }

    /// Makes `name` a text field that counts as used, even while no document has it.
    pub fn declare_text_field(&mut self, name: &str) -> Result<()> {
        let id = self.learn(name, FieldType::Text)?;
        Arc::make_mut(&mut self.declared).insert(id);
        Ok(())
    }

    /// Makes every text field count as declared.
    pub fn declare_text_fields(&mut self) {
        self.declared = Arc::new(self.text_fields().map(|(id, _)| id).collect());
    }

    /// The fields that can be retired, because no live document uses them.
    pub fn unused_fields(&self, usage: &dyn FieldUsage) -> Result<Vec<FieldId>> {
        let mut unused = Vec::new();
        for (id, field) in self.fields.iter() {
            let may_retire = !field.is_retired() && field.lists != Lists::Own;
            if may_retire && self.live_field(id, usage)?.is_none() {
                unused.push(id);
            }
        }
        Ok(unused)
    }

    pub fn retire(&mut self, ids: &[FieldId]) {
        for &id in ids {
            let field = self.fields.get_mut(id);
            field.types = 0;
            field.lists = Lists::Shared;
        }
        self.current_fields = Cached::default();
    }

    pub fn encode(&self, out: &mut Vec<u8>) {
        varint::put_bytes(out, self.analyzer.as_bytes());
        varint::put(out, self.analyzer_version);
        let flag = |is_set: bool, bit: u8| if is_set { bit } else { 0 };
        out.push(
            flag(self.has_positions, HAS_POSITIONS)
                | flag(self.has_stored, HAS_STORED)
                | flag(self.expires, EXPIRES)
                | flag(!self.field_settings.is_empty(), HAS_FIELD_SETTINGS)
                | flag(!self.prefix_lengths.is_empty(), HAS_PREFIX_INDEX),
        );
        let key_code = KEY_KINDS.iter().position(|&kind| kind == self.key_kind);
        out.push(key_code.expect("every kind has a code") as u8);
        varint::put(out, self.fields.len() as u64);
        for (_, field) in self.fields.iter() {
            field.encode(out);
        }
        if !self.field_settings.is_empty() {
            varint::put(out, self.field_settings.len() as u64);
            for (name, settings) in self.field_settings.iter() {
                varint::put_bytes(out, name.as_bytes());
                settings.encode(out);
            }
        }
        if !self.prefix_lengths.is_empty() {
            varint::put(out, self.prefix_lengths.0);
        }
    }

    pub fn decode(reader: &mut Reader<'_>) -> Option<Self> {
        let analyzer = reader.text()?;
        let analyzer_version = reader.u32()?;
        let flags = reader.byte()?;
        if flags & !ALL_FLAGS != 0 {
            return None;
        }
        let mut schema = Self::new(
            analyzer,
            analyzer_version,
            flags & HAS_POSITIONS != 0,
            flags & HAS_STORED != 0,
        );
        schema.expires = flags & EXPIRES != 0;
        schema.key_kind = *KEY_KINDS.get(usize::from(reader.byte()?))?;

        let field_count = reader
            .u32()
            .filter(|&count| count as usize <= limits::FIELDS)?;
        for _ in 0..field_count {
            let field = Field::decode(reader)?;
            if schema.fields.id_of(&field.name).is_some() {
                return None;
            }
            schema.fields.push(field);
        }
        if flags & HAS_FIELD_SETTINGS != 0 {
            let field_settings = Arc::make_mut(&mut schema.field_settings);
            for _ in 0..reader.u32()? {
                field_settings.insert(reader.text()?.into(), FieldSettings::decode(reader)?);
            }
        }
        if flags & HAS_PREFIX_INDEX != 0 {
            schema.prefix_lengths = PrefixLengths(reader.u32()?);
        }
        Some(schema)
    }
}
