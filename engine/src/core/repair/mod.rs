//! Saves what can be saved of damaged segments and of a lost manifest.

mod readable;
mod rebuild;
mod salvage;

pub(crate) use rebuild::rebuild_manifest;
pub(crate) use salvage::{Salvage, salvage, unless_damaged};
