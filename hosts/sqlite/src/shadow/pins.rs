//! Keeps segments readable for a scan that must not see its own connection's writes.
//!
//! Those writes may merge a segment away. A pinned segment is then copied to memory just before its
//! chunks are deleted, so the database never holds anything for the sake of a scan.

use std::cell::{OnceCell, RefCell};
use std::rc::{Rc, Weak};
use std::sync::Arc;

use tillite::embed::ObjectId;

use crate::definition::Definition;
use crate::error::{Result, code};

/// Keeps one segment readable for as long as the pin lives, unless a rollback removes the segment.
pub(crate) struct Pin {
    /// The schema and the name of the table that has the segment.
    schema: String,
    table: String,
    id: ObjectId,
    /// The whole segment. It is set just before the segment's chunks are deleted.
    copy: OnceCell<Arc<Vec<u8>>>,
}

/// The pins of a whole connection, since a scan and a write may use different instances of one
/// table.
#[derive(Default)]
pub(crate) struct Pins(RefCell<Vec<Weak<Pin>>>);

impl Pins {
    fn live(&self) -> Vec<Rc<Pin>> {
        self.0.borrow().iter().filter_map(Weak::upgrade).collect()
    }

    /// All the bytes of a pinned segment that has been deleted.
    pub(super) fn copy_of(&self, id: ObjectId) -> Option<Arc<Vec<u8>>> {
        self.live()
            .iter()
            .filter(|pin| pin.id == id)
            .find_map(|pin| pin.copy.get().cloned())
    }

    pub fn pin(&self, owner: &Definition, id: ObjectId) -> Rc<Pin> {
        let pin = Rc::new(Pin {
            schema: owner.schema.clone(),
            table: owner.name.clone(),
            id,
            copy: OnceCell::new(),
        });
        let mut pins = self.0.borrow_mut();
        pins.retain(|pin| pin.strong_count() > 0);
        pins.push(Rc::downgrade(&pin));
        pin
    }

    /// Copies a table's pinned segments to memory, except those that are `kept` in the database.
    pub(super) fn copy_to_memory(
        &self,
        owner: &Definition,
        kept: &[ObjectId],
        read_object: impl Fn(ObjectId) -> Result<Vec<u8>>,
    ) -> Result<()> {
        for pin in self.live() {
            let is_same_table = pin.schema == owner.schema && pin.table == owner.name;
            if !is_same_table || kept.contains(&pin.id) || pin.copy.get().is_some() {
                continue;
            }
            // All the pins of one segment share a copy.
            let copy = match self.copy_of(pin.id) {
                Some(copy) => copy,
                None => match read_object(pin.id) {
                    Ok(bytes) => Arc::new(bytes),
                    // A rebuild must get past a damaged segment. The scan will report it.
                    Err(error) if error.code() == code::CORRUPT_VTAB => continue,
                    Err(error) => return Err(error),
                },
            };
            pin.copy.get_or_init(|| copy);
        }
        Ok(())
    }
}
