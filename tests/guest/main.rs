//! A guest must not kill its host: not by its stack, its memory or a panic.
//!
//! These tests are a program of their own, because one that fails may abort the process.

mod allocator;
mod analyzers;
mod memory;
mod repeats;
mod stack;
