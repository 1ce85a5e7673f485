//! What the whole-system tests and the fuzz targets share. All of it uses the public API only.

pub mod compare;
pub mod crash;
pub mod fuzz;
pub mod generate;
pub mod model;
pub mod pages;

use tillite::embed::Object;
use tillite::{Document, Key, Search, Snapshot};

/// How many times its usual number of seeds a test runs: `TILLITE_TEST_SCALE`, or 1.
pub fn scale() -> u64 {
    std::env::var("TILLITE_TEST_SCALE").map_or(1, |scale| scale.parse().expect("the scale is a number"))
}

pub fn body(text: &str) -> Document {
    Document::new().text("body", text)
}

/// The integer keys of the matches, in order.
pub fn keys<O: Object>(snapshot: &Snapshot<O>, search: impl Into<Search>) -> Vec<i64> {
    snapshot.matches(search).unwrap().map(|key| integer(&key.unwrap())).collect()
}

pub fn integer(key: &Key) -> i64 {
    match key {
        Key::Integer(key) => *key,
        Key::Text(key) => panic!("{key:?} is not an integer"),
    }
}
