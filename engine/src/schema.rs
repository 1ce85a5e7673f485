//! What an index is set to, and the fields that it has learned. A schema only ever grows.

use std::collections::HashMap;

use tillite_segment_format::KeyKind;
use tillite_segment_format::varint::{self, Reader};

use crate::{Error, FieldType, Result, limits};

/// A field's place in the schema.
pub(crate) type FieldId = u32;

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
        FieldType::ALL.into_iter().filter(|&field_type| self.has(field_type))
    }

    /// Whether it has been given a value of this type.
    pub fn has(&self, field_type: FieldType) -> bool {
        self.types >> field_type as u8 & 1 == 1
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
    pub fields: Vec<Field>,
    ids: HashMap<String, FieldId, foldhash::fast::RandomState>,
}

impl Schema {
    pub fn new(analyzer: &str, analyzer_version: u32, has_positions: bool, has_stored: bool) -> Self {
        let (analyzer, ids) = (analyzer.into(), HashMap::default());
        Self {
            analyzer,
            analyzer_version,
            has_positions,
            has_stored,
            expires: false,
            key_kind: None,
            fields: Vec::new(),
            ids,
        }
    }

    pub fn field(&self, name: &str) -> Option<(FieldId, &Field)> {
        self.ids.get(name).map(|&id| (id, &self.fields[id as usize]))
    }

    /// The field that a person means by `name`: that one, or else one that differs in letter case only.
    pub fn typed_field(&self, name: &str) -> Option<(FieldId, &Field)> {
        self.field(name).or_else(|| (0..).zip(&self.fields).find(|(_, f)| f.name.eq_ignore_ascii_case(name)))
    }

    /// The same, where a wrong name is an error. It cannot be told in an index that has had no fields yet.
    pub fn require_field(&self, name: &str) -> Result<Option<(FieldId, &Field)>> {
        let found = self.typed_field(name);
        if found.is_some() || self.fields.is_empty() {
            return Ok(found);
        }
        let names: Vec<_> = self.fields.iter().take(20).map(Field::name).collect();
        Err(Error::invalid(format!("the index has no field called {name:?}: it has {names:?}")))
    }

    pub fn learn(&mut self, name: &str, field_type: FieldType) -> Result<FieldId> {
        if !self.ids.contains_key(name) {
            limits::check("the number of fields", self.fields.len() + 1, limits::FIELDS)?;
            self.ids.insert(name.into(), self.fields.len() as FieldId);
            self.fields.push(Field { name: name.into(), types: 0 });
        }
        let id = self.ids[name];
        self.fields[id as usize].types |= 1 << field_type as u8;
        Ok(id)
    }

    pub fn encode(&self, out: &mut Vec<u8>) {
        varint::put_bytes(out, self.analyzer.as_bytes());
        varint::put(out, self.analyzer_version);
        out.push(u8::from(self.has_positions) | u8::from(self.has_stored) << 1 | u8::from(self.expires) << 2);
        out.push(match self.key_kind {
            None => 0,
            Some(KeyKind::Integer) => 1,
            Some(KeyKind::Text) => 2,
        });
        varint::put(out, self.fields.len() as u64);
        for field in &self.fields {
            varint::put_bytes(out, field.name.as_bytes());
            out.push(field.types);
        }
    }

    pub fn decode(reader: &mut Reader<'_>) -> Option<Self> {
        let (analyzer, version) = (reader.text()?, reader.u32()?);
        let flags = reader.byte().filter(|&flags| flags < 8)?;
        let mut schema = Self::new(analyzer, version, flags & 1 != 0, flags & 2 != 0);
        schema.expires = flags & 4 != 0;
        schema.key_kind =
            *[None, Some(KeyKind::Integer), Some(KeyKind::Text)].get(usize::from(reader.byte()?))?;
        for id in 0..reader.u32().filter(|&len| len as usize <= limits::FIELDS)? {
            let name = reader.text()?.to_owned();
            let types = reader.byte().filter(|&types| types < 1 << FieldType::ALL.len())?;
            schema.ids.insert(name.clone(), id).is_none().then_some(())?;
            schema.fields.push(Field { name, types });
        }
        Some(schema)
    }
}
