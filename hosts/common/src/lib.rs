//! What Tillite's command and server share, so that both read, search and answer alike. This crate is internal,
//! and has no stable API.

#![allow(missing_docs)]

pub mod json;
pub mod lines;
pub mod mapping;
pub mod memory;
pub mod metadata;
pub mod record;
pub mod retention;
pub mod search;
pub mod settings;
pub mod show;
pub mod text;
pub mod types;
