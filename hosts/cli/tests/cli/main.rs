//! The `tillite` binary, as a person or a script uses it.

#![allow(clippy::unwrap_used)]

mod aggregations;
mod commands;
mod files;
mod follow;
mod habits;
mod processes;
mod sandbox;
mod serve;
