//! What an index keeps in its blocks. SPEC.md has the layout.

pub mod log;
pub mod meta;
pub mod objects;
pub mod page;
pub mod pages;
pub mod spill;
