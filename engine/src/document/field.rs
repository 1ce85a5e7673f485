//! One field: the types that it has had, and how it is indexed.

use tillite_segment_format::varint::{self, Reader};

use super::FieldType;

/// A field's place in the schema.
pub(crate) type FieldId = u32;

/// In a field's stored byte, its [`Lists`] are above a bit for each type.
const LISTS_SHIFT: usize = FieldType::ALL.len();

// The bits of stored `FieldSettings`.
const IS_STORED: u8 = 1;
const IS_INDEXED: u8 = 2;
const IS_WORDS_AND_VALUE: u8 = 4;
const HAS_ANALYZER: u8 = 8;

/// Which posting lists have a text field's words. It is decided before the field's first text is
/// indexed, and holds in all segments.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Lists {
    /// Those that all fields share.
    #[default]
    Shared = 0,
    /// Those, and lists of its own. A search in the field then reads no positions.
    SharedAndOwn = 1,
    /// Only lists of its own, since it has its own analyzer.
    Own = 2,
}

/// A field of an index.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Field {
    pub(super) name: String,
    /// One bit for each [`FieldType`].
    pub(super) types: u8,
    pub(crate) lists: Lists,
}

impl Field {
    pub(super) fn new(name: &str) -> Self {
        Self {
            name: name.into(),
            types: 0,
            lists: Lists::Shared,
        }
    }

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

    pub(super) fn is_retired(&self) -> bool {
        self.types == 0
    }

    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        varint::put_bytes(out, self.name.as_bytes());
        out.push((self.lists as u8) << LISTS_SHIFT | self.types);
    }

    pub(super) fn decode(reader: &mut Reader<'_>) -> Option<Self> {
        let name = reader.text()?.to_owned();
        let byte = reader.byte()?;
        let all_lists = [Lists::Shared, Lists::SharedAndOwn, Lists::Own];
        Some(Self {
            name,
            types: byte % (1 << LISTS_SHIFT),
            lists: *all_lists.get(usize::from(byte >> LISTS_SHIFT))?,
        })
    }
}

pub(super) fn bit_of(field_type: FieldType) -> u8 {
    1 << field_type as u8
}

/// A field with only the types that live documents give it. What a query means must not depend on
/// documents that are gone.
#[derive(Clone, Copy, Debug)]
pub(crate) struct LiveField<'a> {
    pub name: &'a str,
    pub(super) types: u8,
}

impl LiveField<'_> {
    pub fn has(self, field_type: FieldType) -> bool {
        self.types & bit_of(field_type) != 0
    }
}

/// What an index records of a field's [`FieldOptions`](crate::FieldOptions).
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct FieldSettings {
    /// The name and version of its own analyzer.
    pub analyzer: Option<(String, u32)>,
    pub is_stored: bool,
    pub is_indexed: bool,
    pub is_words_and_value: bool,
}

impl FieldSettings {
    pub const DEFAULT: &Self = &Self {
        analyzer: None,
        is_stored: true,
        is_indexed: true,
        is_words_and_value: false,
    };

    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        let flag = |is_set: bool, bit: u8| if is_set { bit } else { 0 };
        out.push(
            flag(self.is_stored, IS_STORED)
                | flag(self.is_indexed, IS_INDEXED)
                | flag(self.is_words_and_value, IS_WORDS_AND_VALUE)
                | flag(self.analyzer.is_some(), HAS_ANALYZER),
        );
        if let Some((name, version)) = &self.analyzer {
            varint::put_bytes(out, name.as_bytes());
            varint::put(out, *version);
        }
    }

    pub(super) fn decode(reader: &mut Reader<'_>) -> Option<Self> {
        let flags = reader.byte()?;
        if flags & !(IS_STORED | IS_INDEXED | IS_WORDS_AND_VALUE | HAS_ANALYZER) != 0 {
            return None;
        }
        let mut analyzer = None;
        if flags & HAS_ANALYZER != 0 {
            analyzer = Some((reader.text()?.to_owned(), reader.u32()?));
        }
        Some(Self {
            analyzer,
            is_stored: flags & IS_STORED != 0,
            is_indexed: flags & IS_INDEXED != 0,
            is_words_and_value: flags & IS_WORDS_AND_VALUE != 0,
        })
    }
}

impl std::fmt::Display for FieldSettings {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let not = |is_set: bool| if is_set { "" } else { "not " };
        write!(
            out,
            "{}stored and {}indexed",
            not(self.is_stored),
            not(self.is_indexed)
        )?;
        if self.is_words_and_value {
            write!(out, ", as words and as a value")?;
        }
        if let Some((name, version)) = &self.analyzer {
            write!(out, ", with the analyzer {name:?}, version {version}")?;
        }
        Ok(())
    }
}
