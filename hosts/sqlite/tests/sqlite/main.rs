//! These tests load the real shared library, and take SQLite's own FTS5 as the truth where they can.

#![allow(clippy::unwrap_used)]

mod damage;
mod differential;
mod manual;
mod processes;
mod protocol;
mod support;
mod surface;
mod tokenizers;
