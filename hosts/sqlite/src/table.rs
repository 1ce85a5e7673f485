//! One connection's instance of a `tillite` table.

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
