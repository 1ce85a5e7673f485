//! A schema's fields, by number and by name.
//!
//! Snapshots keep the schema that they were taken with, so a write that adds a field changes a
//! copy.
//! The table is therefore made of small pieces that its copies share. Adding a field copies two of
//! them, however many fields there are.

use std::collections::HashMap;
use std::hash::BuildHasher;
use std::sync::Arc;

use foldhash::fast::RandomState;

use super::field::{Field, FieldId};

const CHUNK_LEN: usize = 32;
/// There is a bucket of names for about this many fields.
const NAMES_PER_BUCKET: usize = 128;

type Bucket = HashMap<Arc<str>, FieldId, RandomState>;

#[derive(Clone, Debug, Default)]
pub(crate) struct FieldTable {
    chunks: Vec<Arc<Vec<Field>>>,
    /// Their number is 0 or a power of two.
    buckets: Vec<Arc<Bucket>>,
    hasher: RandomState,
}

impl FieldTable {
    pub fn len(&self) -> usize {
        let last_len = self.chunks.last().map_or(0, |chunk| chunk.len());
        self.chunks.len().saturating_sub(1) * CHUNK_LEN + last_len
    }

    pub fn is_empty(&self) -> bool {
        self.chunks.is_empty()
    }

    /// Each field with its number.
    pub fn iter(&self) -> impl Iterator<Item = (FieldId, &Field)> {
        (0..).zip(self.chunks.iter().flat_map(|chunk| chunk.iter()))
    }

    #[inline]
    pub fn get(&self, id: FieldId) -> Option<&Field> {
        let chunk = self.chunks.get(id as usize / CHUNK_LEN)?;
        chunk.get(id as usize % CHUNK_LEN)
    }

    /// The field's name must not be changed.
    pub(super) fn get_mut(&mut self, id: FieldId) -> &mut Field {
        let chunk = Arc::make_mut(&mut self.chunks[id as usize / CHUNK_LEN]);
        &mut chunk[id as usize % CHUNK_LEN]
    }

    #[inline]
    fn bucket_of(&self, name: &str) -> usize {
        match self.buckets.len() {
            0 | 1 => 0,
            len => self.hasher.hash_one(name) as usize & (len - 1),
        }
    }

    #[inline]
    pub fn id_of(&self, name: &str) -> Option<FieldId> {
        self.buckets.get(self.bucket_of(name))?.get(name).copied()
    }

    /// No field has its name yet.
    pub(super) fn push(&mut self, field: Field) -> FieldId {
        let id = self.len();
        if id >= self.buckets.len() * NAMES_PER_BUCKET {
            self.double_buckets();
        }
        self.add_name(field.name[..].into(), id as FieldId);
        if id.is_multiple_of(CHUNK_LEN) {
            self.chunks.push(Arc::default());
        }
        Arc::make_mut(&mut self.chunks[id / CHUNK_LEN]).push(field);
        id as FieldId
    }

    /// Puts `field` in the place of another.
    pub(super) fn replace(&mut self, id: FieldId, field: Field) {
        self.add_name(field.name[..].into(), id);
        let old = std::mem::replace(self.get_mut(id), field);
        let bucket = self.bucket_of(&old.name);
        Arc::make_mut(&mut self.buckets[bucket]).remove(&old.name[..]);
    }

    fn add_name(&mut self, name: Arc<str>, id: FieldId) {
        let bucket = self.bucket_of(&name);
        Arc::make_mut(&mut self.buckets[bucket]).insert(name, id);
    }

    fn double_buckets(&mut self) {
        let new_len = (2 * self.buckets.len()).max(1);
        let empty = (0..new_len).map(|_| Arc::default()).collect();
        for bucket in std::mem::replace(&mut self.buckets, empty) {
            for (name, &id) in bucket.iter() {
                self.add_name(Arc::clone(name), id);
            }
        }
    }
}

impl PartialEq for FieldTable {
    fn eq(&self, other: &Self) -> bool {
        self.chunks == other.chunks
    }
}

impl Eq for FieldTable {}
