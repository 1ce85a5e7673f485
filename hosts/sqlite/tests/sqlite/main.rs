//! These tests load the real shared library, and take SQLite's own FTS5 as the truth where they
//! can.

// rusqlite's own ways to open a connection and to set hooks need a later SQLite than Debian's.
#![allow(clippy::unwrap_used, unsafe_code)]

mod damage;
mod differential;
mod failed_writes;
mod golden;
mod guest;
mod hooks;
mod interrupts;
mod manual;
mod migration;
mod privacy;
mod processes;
mod protocol;
mod support;
mod surface;
mod tokenizers;
mod upkeep;
mod vocabulary;
