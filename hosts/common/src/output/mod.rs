//! Runs searches, and shows answers, documents and statistics as JSON.

mod aggregations;
pub mod answer;
pub mod search;
pub mod show;
pub mod stats;
