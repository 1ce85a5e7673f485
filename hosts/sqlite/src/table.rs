//! One connection's instance of a `tillite` table. A connection can have several instances of one
//! table at once, so an instance holds only caches of what the shadow tables say.

use std::rc::Rc;

use crate::definition::Definition;
use crate::index::Index;
use crate::shadow::connection::Connection;
use crate::write::Writer;

pub(crate) struct Table {
    pub index: Index,
    pub connection: Rc<Connection>,
    pub writer: Writer,
}

impl Table {
    pub fn definition(&self) -> &Definition {
        &self.index.shadow.definition
    }
}
