//! The `tillite` binary, as a person or a script uses it.

#![allow(clippy::unwrap_used)]

mod commands;
mod files;
mod processes;
mod sandbox;
