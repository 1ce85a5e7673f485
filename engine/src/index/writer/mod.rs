//! An index that is open for writing: the write path, and the workers that flush and merge.

mod background;
mod closing;
mod compact;
mod expire;
mod publish;
mod shared;
mod worker;
mod write;

pub(crate) use background::{Background, Inline};
pub(crate) use shared::{Role, Shared, State};
