//! Writes a serde value into a document.

use serde::ser::{Impossible, SerializeMap, SerializeSeq, SerializeStruct, SerializeTuple};
use serde::{Serialize, Serializer};

use super::error::{Mismatch, dotted_name};
use super::{KEYWORD_MARKER, TIMESTAMP_MARKER};
use crate::{Document, Value};

type Result<T = ()> = std::result::Result<T, Mismatch>;

const ENUM_WITH_DATA: &str = "a document cannot hold an enum with data";
const NOT_A_STRUCT: &str = "only a struct or a map can become a document";

/// Where the value that is being written stands.
#[derive(Clone, Copy, PartialEq)]
enum Level {
    Root,
    Member,
    /// A field's values are a flat list, so nothing can nest within a sequence.
    Element,
}

/// What a string is stored as.
#[derive(Clone, Copy)]
enum StringType {
    Text,
    Keyword,
    Timestamp,
}

/// Adds one value to the field that is called `field`, or to the fields below it.
pub(super) struct FieldSerializer<'a> {
    document: &'a mut Document,
    field: &'a str,
    level: Level,
    string_type: StringType,
}

impl<'a> FieldSerializer<'a> {
    pub fn root(document: &'a mut Document) -> Self {
        Self {
            document,
            field: "",
            level: Level::Root,
            string_type: StringType::Text,
        }
    }

    fn push(self, value: Value<'_>) -> Result {
        if self.level == Level::Root {
            return Err(Mismatch::new(NOT_A_STRUCT));
        }
        self.document.push(self.field, value);
        Ok(())
    }

    fn push_integer(self, number: impl TryInto<i64>) -> Result {
        let number = number.try_into();
        let number = number.map_err(|_| Mismatch::new("the integer does not fit an i64"))?;
        self.push(Value::Integer(number))
    }

    fn refuse_nesting(&self) -> Result {
        if self.level == Level::Element {
            return Err(Mismatch::new("a sequence can hold only plain values"));
        }
        Ok(())
    }

    fn write_member(&mut self, member: &str, value: &(impl Serialize + ?Sized)) -> Result {
        let field = dotted_name(self.field, member);
        let serializer = FieldSerializer {
            document: self.document,
            field: &field,
            level: Level::Member,
            string_type: self.string_type,
        };
        let written = value.serialize(serializer);
        written.map_err(|mismatch| mismatch.in_field(&field))
    }
}

macro_rules! serialize_integers {
    ($($method:ident: $integer:ty),*) => {
        $(fn $method(self, number: $integer) -> Result {
            self.push_integer(number)
        })*
    };
}

impl<'a> Serializer for FieldSerializer<'a> {
    type Ok = ();
    type Error = Mismatch;
    type SerializeSeq = Self;
    type SerializeTuple = Self;
    type SerializeStruct = Self;
    type SerializeMap = MapSerializer<'a>;
    type SerializeTupleStruct = Impossible<(), Mismatch>;
    type SerializeTupleVariant = Impossible<(), Mismatch>;
    type SerializeStructVariant = Impossible<(), Mismatch>;

    serialize_integers! {
        serialize_i8: i8, serialize_i16: i16, serialize_i32: i32, serialize_i64: i64,
        serialize_u8: u8, serialize_u16: u16, serialize_u32: u32, serialize_u64: u64,
        serialize_i128: i128, serialize_u128: u128
    }

    fn serialize_bool(self, truth: bool) -> Result {
        self.push(Value::Keyword(if truth { "true" } else { "false" }))
    }

    fn serialize_f32(self, number: f32) -> Result {
        // Widening the bits would make 0.1 into 0.10000000149, which `field:0.1` does not find.
        let shortest_decimal = number.to_string().parse().map_err(Mismatch::new)?;
        self.serialize_f64(shortest_decimal)
    }

    fn serialize_f64(self, number: f64) -> Result {
        self.push(Value::Float(number))
    }

    fn serialize_char(self, character: char) -> Result {
        self.serialize_str(&character.to_string())
    }

    fn serialize_str(self, text: &str) -> Result {
        let value = match self.string_type {
            StringType::Text => Value::Text(text),
            StringType::Keyword => Value::Keyword(text),
            StringType::Timestamp => Value::Timestamp(text.parse().map_err(Mismatch::new)?),
        };
        self.push(value)
    }

    fn serialize_bytes(self, _bytes: &[u8]) -> Result {
        Err(Mismatch::new("a document cannot hold raw bytes"))
    }

    fn serialize_none(self) -> Result {
        match self.level {
            Level::Root => Err(Mismatch::new(NOT_A_STRUCT)),
            Level::Member => Ok(()),
            // Leaving it out would move the values after it.
            Level::Element => Err(Mismatch::new("a sequence cannot hold None")),
        }
    }

    fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> Result {
        value.serialize(self)
    }

    fn serialize_unit(self) -> Result {
        self.serialize_none()
    }

    fn serialize_unit_struct(self, _name: &str) -> Result {
        self.serialize_none()
    }

    fn serialize_unit_variant(self, _name: &str, _index: u32, variant: &str) -> Result {
        self.push(Value::Keyword(variant))
    }

    fn serialize_newtype_struct<T: Serialize + ?Sized>(mut self, name: &str, value: &T) -> Result {
        match name {
            KEYWORD_MARKER => self.string_type = StringType::Keyword,
            TIMESTAMP_MARKER => self.string_type = StringType::Timestamp,
            _ => {}
        }
        value.serialize(self)
    }

    fn serialize_seq(self, _length: Option<usize>) -> Result<Self> {
        if self.level == Level::Root {
            return Err(Mismatch::new(NOT_A_STRUCT));
        }
        self.refuse_nesting()?;
        Ok(self)
    }

    fn serialize_tuple(self, length: usize) -> Result<Self> {
        self.serialize_seq(Some(length))
    }

    fn serialize_struct(self, _name: &str, _length: usize) -> Result<Self> {
        self.refuse_nesting()?;
        Ok(self)
    }

    fn serialize_map(self, _length: Option<usize>) -> Result<MapSerializer<'a>> {
        self.refuse_nesting()?;
        Ok(MapSerializer {
            parent: self,
            member: String::new(),
        })
    }

    fn serialize_tuple_struct(self, _: &str, _: usize) -> Result<Impossible<(), Mismatch>> {
        Err(Mismatch::new("a document cannot hold a tuple struct"))
    }

    fn serialize_newtype_variant<T: ?Sized>(self, _: &str, _: u32, _: &str, _: &T) -> Result {
        Err(Mismatch::new(ENUM_WITH_DATA))
    }

    fn serialize_tuple_variant(
        self,
        _name: &str,
        _index: u32,
        _variant: &str,
        _length: usize,
    ) -> Result<Impossible<(), Mismatch>> {
        Err(Mismatch::new(ENUM_WITH_DATA))
    }

    fn serialize_struct_variant(
        self,
        _name: &str,
        _index: u32,
        _variant: &str,
        _length: usize,
    ) -> Result<Impossible<(), Mismatch>> {
        Err(Mismatch::new(ENUM_WITH_DATA))
    }
}

impl SerializeSeq for FieldSerializer<'_> {
    type Ok = ();
    type Error = Mismatch;

    fn serialize_element<T: Serialize + ?Sized>(&mut self, value: &T) -> Result {
        value.serialize(FieldSerializer {
            document: self.document,
            field: self.field,
            level: Level::Element,
            string_type: self.string_type,
        })
    }

    fn end(self) -> Result {
        Ok(())
    }
}

impl SerializeTuple for FieldSerializer<'_> {
    type Ok = ();
    type Error = Mismatch;

    fn serialize_element<T: Serialize + ?Sized>(&mut self, value: &T) -> Result {
        SerializeSeq::serialize_element(self, value)
    }

    fn end(self) -> Result {
        Ok(())
    }
}

impl SerializeStruct for FieldSerializer<'_> {
    type Ok = ();
    type Error = Mismatch;

    fn serialize_field<T: Serialize + ?Sized>(&mut self, member: &str, value: &T) -> Result {
        self.write_member(member, value)
    }

    fn end(self) -> Result {
        Ok(())
    }
}

/// Adds the entries of a map as if they were members of a struct.
pub(super) struct MapSerializer<'a> {
    parent: FieldSerializer<'a>,
    /// The key of the entry whose value comes next.
    member: String,
}

impl SerializeMap for MapSerializer<'_> {
    type Ok = ();
    type Error = Mismatch;

    fn serialize_key<T: Serialize + ?Sized>(&mut self, key: &T) -> Result {
        // A document of its own turns the key into a `Value`.
        let mut scratch = Document::new();
        key.serialize(FieldSerializer {
            level: Level::Element,
            ..FieldSerializer::root(&mut scratch)
        })?;
        let text = scratch.values().find_map(|(_, value)| value.as_str());
        let text = text.ok_or_else(|| Mismatch::new("the keys of a map must be strings"))?;
        text.clone_into(&mut self.member);
        Ok(())
    }

    fn serialize_value<T: Serialize + ?Sized>(&mut self, value: &T) -> Result {
        self.parent.write_member(&self.member, value)
    }

    fn end(self) -> Result {
        Ok(())
    }
}
