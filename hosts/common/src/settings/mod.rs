//! Flags that both programs have, and the settings that an index stores.

pub mod mapping;
pub mod memory;
pub mod metadata;
pub mod retention;
pub mod stored;
