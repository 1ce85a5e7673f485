//! Runs searches, and shows their answers and documents as JSON.

pub mod search;
pub mod show;
