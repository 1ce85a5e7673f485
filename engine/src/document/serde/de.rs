//! Reads a document as a serde value.

use std::collections::BTreeMap;
use std::collections::btree_map;

use serde::de::value::{BorrowedStrDeserializer, SeqDeserializer};
use serde::de::{DeserializeSeed, Error as _, IntoDeserializer, MapAccess, Visitor};
use serde::{Deserialize, Deserializer, forward_to_deserialize_any};

use super::error::{Cause, Mismatch, dotted_name};
use crate::{Document, Value};

type Result<T> = std::result::Result<T, Mismatch>;

/// How many dots of a name are followed. It bounds the recursion, whatever the document holds.
const MAX_DEPTH: usize = 32;

pub(super) fn from_document<'de, T: Deserialize<'de>>(document: &'de Document) -> Result<T> {
    // An empty `Vec` leaves no trace in a document, and serde then reports its member as missing.
    // Offering every absent member from the start would defeat `#[serde(default)]`. So each one
    // that serde misses is offered, without values, in another attempt.
    let mut missed_members = Vec::new();
    loop {
        let root = Node {
            field: String::new(),
            depth: 0,
            values: Vec::new(),
            below: document.values().collect(),
            missed_members: &missed_members,
        };
        let mismatch = match T::deserialize(root) {
            Ok(value) => return Ok(value),
            Err(mismatch) => mismatch,
        };
        let Cause::Missing(member) = mismatch.cause else {
            return Err(mismatch);
        };
        let missed = MissedMember {
            parent: mismatch.field.clone().unwrap_or_default(),
            member,
        };
        if missed_members.contains(&missed) {
            return Err(mismatch);
        }
        missed_members.push(missed);
    }
}

#[derive(PartialEq)]
struct MissedMember {
    parent: String,
    member: &'static str,
}

/// A dotted name, with its own values and with the fields whose names go on from it.
struct Node<'a, 'de> {
    field: String,
    depth: usize,
    values: Vec<Value<'de>>,
    /// The values of the fields below, each with the rest of its name.
    below: Vec<(&'de str, Value<'de>)>,
    missed_members: &'a [MissedMember],
}

impl<'a, 'de> Node<'a, 'de> {
    fn empty_child(&self, member: &str) -> Self {
        Self {
            field: dotted_name(&self.field, member),
            depth: self.depth + 1,
            values: Vec::new(),
            below: Vec::new(),
            missed_members: self.missed_members,
        }
    }

    /// Groups the fields below by member. A name in `known_members` is not split at its dots.
    fn into_members(self, known_members: &[&str]) -> Members<'a, 'de> {
        let mut children = BTreeMap::new();
        for &(name, value) in &self.below {
            let may_split = self.depth < MAX_DEPTH && !known_members.contains(&name);
            let split = name.split_once('.').filter(|_| may_split);
            let member = split.map_or(name, |(member, _)| member);
            let child = children
                .entry(member)
                .or_insert_with(|| self.empty_child(member));
            match split {
                Some((_, rest)) => child.below.push((rest, value)),
                None => child.values.push(value),
            }
        }
        for missed in self.missed_members {
            if missed.parent == self.field {
                children.insert(missed.member, self.empty_child(missed.member));
            }
        }
        Members {
            children: children.into_iter(),
            current: None,
        }
    }

    fn only_value(&self) -> Result<Scalar<'de>> {
        match self.values[..] {
            [value] => Ok(Scalar(value)),
            [] => Err(Mismatch::new("it has no value")),
            _ => Err(Mismatch::new("it has several values")),
        }
    }

    fn has_members(&self) -> bool {
        self.depth == 0 || !self.below.is_empty()
    }

    fn refuse_values(&self) -> Result<()> {
        if self.values.is_empty() {
            return Ok(());
        }
        Err(Mismatch::new("it has a value where members are expected"))
    }
}

impl<'de> Deserializer<'de> for Node<'_, 'de> {
    type Error = Mismatch;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        if self.has_members() {
            self.deserialize_map(visitor)
        } else if self.values.len() > 1 {
            self.deserialize_seq(visitor)
        } else {
            self.only_value()?.deserialize_any(visitor)
        }
    }

    fn deserialize_bool<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        self.only_value()?.deserialize_bool(visitor)
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        if self.values.is_empty() && !self.has_members() {
            return visitor.visit_none();
        }
        visitor.visit_some(self)
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(self, _: &str, visitor: V) -> Result<V::Value> {
        visitor.visit_newtype_struct(self)
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        if self.has_members() {
            return Err(Mismatch::new("a sequence can hold only plain values"));
        }
        SeqDeserializer::new(self.values.into_iter().map(Scalar)).deserialize_any(visitor)
    }

    fn deserialize_tuple<V: Visitor<'de>>(self, _length: usize, visitor: V) -> Result<V::Value> {
        self.deserialize_seq(visitor)
    }

    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        self.deserialize_struct("", &[], visitor)
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _name: &str,
        members: &[&str],
        visitor: V,
    ) -> Result<V::Value> {
        self.refuse_values()?;
        visitor.visit_map(self.into_members(members))
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        name: &'static str,
        variants: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value> {
        self.only_value()?.deserialize_enum(name, variants, visitor)
    }

    fn deserialize_unit<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        visitor.visit_unit()
    }

    fn deserialize_unit_struct<V: Visitor<'de>>(self, _: &str, visitor: V) -> Result<V::Value> {
        visitor.visit_unit()
    }

    fn deserialize_ignored_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        visitor.visit_unit()
    }

    forward_to_deserialize_any! {
        i8 i16 i32 i64 i128 u8 u16 u32 u64 u128 f32 f64 char str string
        bytes byte_buf tuple_struct identifier
    }
}

/// The members of a struct or map, one after another.
struct Members<'a, 'de> {
    children: btree_map::IntoIter<&'de str, Node<'a, 'de>>,
    /// The member whose name has been handed out, and whose value comes next.
    current: Option<Node<'a, 'de>>,
}

impl<'de> MapAccess<'de> for Members<'_, 'de> {
    type Error = Mismatch;

    fn next_key_seed<K: DeserializeSeed<'de>>(&mut self, seed: K) -> Result<Option<K::Value>> {
        let Some((member, child)) = self.children.next() else {
            return Ok(None);
        };
        self.current = Some(child);
        seed.deserialize(Scalar(Value::Keyword(member))).map(Some)
    }

    fn next_value_seed<V: DeserializeSeed<'de>>(&mut self, seed: V) -> Result<V::Value> {
        let Some(child) = self.current.take() else {
            return Err(Mismatch::custom("a value was asked for before its key"));
        };
        let field = child.field.clone();
        let value = seed.deserialize(child);
        value.map_err(|mismatch| mismatch.in_field(&field))
    }
}

/// One value of a field.
struct Scalar<'de>(Value<'de>);

impl<'de> IntoDeserializer<'de, Mismatch> for Scalar<'de> {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}

impl<'de> Deserializer<'de> for Scalar<'de> {
    type Error = Mismatch;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        match self.0 {
            Value::Text(text) | Value::Keyword(text) => visitor.visit_borrowed_str(text),
            Value::Integer(number) => visitor.visit_i64(number),
            Value::Float(number) => visitor.visit_f64(number),
            Value::Timestamp(time) => visitor.visit_string(time.to_string()),
        }
    }

    fn deserialize_bool<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        match self.0 {
            Value::Keyword("true") => visitor.visit_bool(true),
            Value::Keyword("false") => visitor.visit_bool(false),
            _ => self.deserialize_any(visitor),
        }
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        visitor.visit_some(self)
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(self, _: &str, visitor: V) -> Result<V::Value> {
        visitor.visit_newtype_struct(self)
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _name: &str,
        _variants: &[&str],
        visitor: V,
    ) -> Result<V::Value> {
        match self.0.as_str() {
            Some(variant) => visitor.visit_enum(BorrowedStrDeserializer::new(variant)),
            None => self.deserialize_any(visitor),
        }
    }

    forward_to_deserialize_any! {
        i8 i16 i32 i64 i128 u8 u16 u32 u64 u128 f32 f64 char str string bytes byte_buf
        unit unit_struct seq tuple tuple_struct map struct identifier ignored_any
    }
}
