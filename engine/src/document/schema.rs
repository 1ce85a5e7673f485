//! What an index is set to, and the fields that it has learned.
//!
//! Rows and keyword terms refer to a field by its number, so a field never moves. One that no
//! document uses any more can be *retired*: it loses its types, and a new field may take its number
//! once all numbers are in use. Until then it keeps its name, so that a program which sorts by it
//! gets no error.

use std::collections::{BTreeSet, HashMap};

use tillite_segment_format::KeyKind;
use tillite_segment_format::varint::{self, Reader};

use super::FieldType;
use crate::{Error, Result, limits};

/// A field's place in the schema.
pub(crate) type FieldId = u32;

/// How many fields the error for a wrong name lists.
const NAMES_IN_ERROR: usize = 20;

// The bits of a stored schema's flags.
const HAS_POSITIONS: u8 = 1;
const HAS_STORED: u8 = 2;
const EXPIRES: u8 = 4;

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

/// A field of an index.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Field {
    name: String,
    /// One bit for each [`FieldType`].
    types: u8,
}

impl Field {
    /// Its name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The types of the values that it has been given. It may have several.
    pub fn types(&self) -> impl Iterator<Item = FieldType> + '_ {
        FieldType::ALL
            .into_iter()
            .filter(|&field_type| self.has(field_type))
    }

    /// Whether it has been given a value of this type.
    pub fn has(&self, field_type: FieldType) -> bool {
        self.types & bit_of(field_type) != 0
    }

    fn is_retired(&self) -> bool {
        self.types == 0
    }
}

fn bit_of(field_type: FieldType) -> u8 {
    1 << field_type as u8
}

/// Knows which fields the live documents of a snapshot use.
pub(crate) trait FieldUsage {
    /// Whether a live document has a value of this type in `field`. Text counts only if it has
    /// words.
    fn is_used(&self, field: FieldId, field_type: FieldType) -> Result<bool>;
}

/// A field with only the types that live documents give it. What a query means must not depend on
/// documents that are gone.
#[derive(Clone, Copy, Debug)]
pub(crate) struct LiveField<'a> {
    pub name: &'a str,
    types: u8,
}

impl LiveField<'_> {
    pub fn has(self, field_type: FieldType) -> bool {
        self.types & bit_of(field_type) != 0
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Schema {
    pub analyzer: String,
    pub analyzer_version: u32,
    pub has_positions: bool,
    pub has_stored: bool,
    /// Whether documents have ever been expired.
    pub expires: bool,
    /// Unknown until the first put.
    pub key_kind: Option<KeyKind>,
    /// By number, retired ones included.
    pub fields: Vec<Field>,
    /// The fields without the retired ones, if any are.
    unretired: Option<Vec<Field>>,
    /// The text fields that count as used, whatever the documents are. The manifest does not record
    /// this.
    declared: BTreeSet<FieldId>,
    ids: HashMap<String, FieldId, foldhash::fast::RandomState>,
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
            expires: false,
            key_kind: None,
            fields: Vec::new(),
            unretired: None,
            declared: BTreeSet::new(),
            ids: HashMap::default(),
        }
    }

    pub fn field(&self, name: &str) -> Option<(FieldId, &Field)> {
        self.ids
            .get(name)
            .map(|&id| (id, &self.fields[id as usize]))
    }

    /// The fields that are not retired.
    pub fn current_fields(&self) -> &[Field] {
        self.unretired.as_ref().unwrap_or(&self.fields)
    }

    /// Where a field is in [`Self::current_fields`]. That is its number, unless fields are retired.
    pub fn current_index(&self, id: FieldId) -> usize {
        let (Some(unretired), Some(field)) = (&self.unretired, self.fields.get(id as usize)) else {
            return id as usize;
        };
        let index = unretired
            .iter()
            .position(|current| current.name == field.name);
        index.unwrap_or(id as usize)
    }

    /// The fields that a person may mean by `name`: that one, and then those that differ in letter
    /// case only.
    fn fields_like<'a>(&'a self, name: &str) -> impl Iterator<Item = (FieldId, &'a Field)> {
        let differs_in_case =
            move |field: &Field| field.name != name && field.name.eq_ignore_ascii_case(name);
        let others = (0..)
            .zip(&self.fields)
            .filter(move |(_, field)| differs_in_case(field));
        self.field(name).into_iter().chain(others)
    }

    /// The field that a person means by `name`. A wrong name is an error, unless the index has had
    /// no fields yet.
    pub fn require_field(
        &self,
        name: &str,
        usage: &dyn FieldUsage,
    ) -> Result<Option<(FieldId, &Field)>> {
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
        let field = &self.fields[id as usize];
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
        let id = match self.ids.get(name) {
            Some(&id) => id,
            None => self.add_field(name)?,
        };
        let field = &mut self.fields[id as usize];
        let was_retired = field.is_retired();
        field.types |= bit_of(field_type);
        if let Some(unretired) = &mut self.unretired {
            if was_retired {
                unretired.push(field.clone());
            } else if let Some(copy) = unretired.iter_mut().find(|copy| copy.name == name) {
                copy.types = field.types;
            }
        }
        Ok(id)
    }

    fn add_field(&mut self, name: &str) -> Result<FieldId> {
        let field = Field {
            name: name.into(),
            types: 0,
        };
        let index = if self.fields.len() < limits::FIELDS {
            self.fields.push(field);
            self.fields.len() - 1
        } else {
            let index = self
                .fields
                .iter()
                .position(Field::is_retired)
                .ok_or(TOO_MANY_FIELDS)?;
            let retired = std::mem::replace(&mut self.fields[index], field);
            self.ids.remove(&retired.name);
            index
        };
        self.ids.insert(name.into(), index as FieldId);
        Ok(index as FieldId)
    }

    /// Makes `name` a text field that counts as used, even while no document has it.
    pub fn declare_text_field(&mut self, name: &str) -> Result<()> {
        let id = self.learn(name, FieldType::Text)?;
        self.declared.insert(id);
        Ok(())
    }

    /// Makes every text field count as declared.
    pub fn declare_text_fields(&mut self) {
        let text_fields = (0..)
            .zip(&self.fields)
            .filter(|(_, field)| field.has(FieldType::Text));
        self.declared = text_fields.map(|(id, _)| id).collect();
    }

    /// The fields that are not retired yet, and that no live document uses.
    pub fn unused_fields(&self, usage: &dyn FieldUsage) -> Result<Vec<FieldId>> {
        let mut unused = Vec::new();
        for (id, field) in (0..).zip(&self.fields) {
            if !field.is_retired() && self.live_field(id, usage)?.is_none() {
                unused.push(id);
            }
        }
        Ok(unused)
    }

    pub fn retire(&mut self, ids: &[FieldId]) {
        for &id in ids {
            self.fields[id as usize].types = 0;
        }
        self.list_unretired();
    }

    fn list_unretired(&mut self) {
        let unretired = || {
            self.fields
                .iter()
                .filter(|field| !field.is_retired())
                .cloned()
                .collect()
        };
        self.unretired = self.fields.iter().any(Field::is_retired).then(unretired);
    }

    pub fn encode(&self, out: &mut Vec<u8>) {
        varint::put_bytes(out, self.analyzer.as_bytes());
        varint::put(out, self.analyzer_version);
        let flag = |is_set: bool, bit: u8| if is_set { bit } else { 0 };
        out.push(
            flag(self.has_positions, HAS_POSITIONS)
                | flag(self.has_stored, HAS_STORED)
                | flag(self.expires, EXPIRES),
        );
        let key_code = KEY_KINDS.iter().position(|&kind| kind == self.key_kind);
        out.push(key_code.expect("every kind has a code") as u8);
        varint::put(out, self.fields.len() as u64);
        for field in &self.fields {
            varint::put_bytes(out, field.name.as_bytes());
            out.push(field.types);
        }
    }

    pub fn decode(reader: &mut Reader<'_>) -> Option<Self> {
        let analyzer = reader.text()?;
        let analyzer_version = reader.u32()?;
        let flags = reader.byte()?;
        if flags & !(HAS_POSITIONS | HAS_STORED | EXPIRES) != 0 {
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
        for id in 0..field_count {
            let name = reader.text()?.to_owned();
            let types = reader
                .byte()
                .filter(|&types| types < 1 << FieldType::ALL.len())?;
            let same_name = schema.ids.insert(name.clone(), id);
            if same_name.is_some() {
                return None;
            }
            schema.fields.push(Field { name, types });
        }
        schema.list_unretired();
        Some(schema)
    }
}
