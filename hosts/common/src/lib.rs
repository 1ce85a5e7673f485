//! What Tillite's command and server share, so that both read, search and answer alike. This crate
//! is internal, and has no stable API.

#![allow(missing_docs)]

pub mod input;
pub mod output;
pub mod settings;
