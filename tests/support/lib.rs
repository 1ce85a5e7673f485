//! What the whole-system tests and the fuzz targets share. All of it uses the public API only.

mod aggregate;
pub mod compare;
pub mod crash;
pub mod fts5;
pub mod fuzz;
mod fuzz_segment;
mod fuzz_text;
pub mod generate;
pub mod golden;
pub mod model;
pub mod pages;

use tillite::embed::Object;
use tillite::{Codec, Document, Growth, Key, Layout, Reorder, Search, Snapshot};

/// How many times its usual number of seeds a test runs: `TILLITE_TEST_SCALE`, or 1.
pub fn scale() -> u64 {
    std::env::var("TILLITE_TEST_SCALE")
        .map_or(1, |scale| scale.parse().expect("the scale is a number"))
}

/// How many seeds in a row it takes to meet every order with every codec.
pub const LAYOUTS: u64 = 25;

pub fn layout(seed: u64) -> Layout {
    let orders = [
        Reorder::Auto,
        Reorder::None,
        Reorder::Key,
        Reorder::Bp,
        Reorder::Ibda,
    ];
    let codecs = [
        Codec::Auto,
        Codec::EliasFano,
        Codec::HVByte,
        Codec::S18,
        Codec::HPfd,
    ];
    let layout = Layout::new()
        .reorder(orders[seed as usize % 5])
        .codec(codecs[seed as usize / 5 % 5]);
    layout.queries(["cb dcb", "every w3"].into_iter().take(seed as usize % 3))
}

pub fn growth(seed: u64) -> Growth {
    [Growth::Const, Growth::Expon, Growth::Triangle][seed as usize % 3]
}

pub fn body(text: &str) -> Document {
    Document::new().text("body", text)
}

/// The integer keys of the matches, in order.
pub fn keys<O: Object>(snapshot: &Snapshot<O>, search: impl Into<Search>) -> Vec<i64> {
    snapshot
        .matches(search)
        .unwrap()
        .map(|key| integer(&key.unwrap()))
        .collect()
}

pub fn integer(key: &Key) -> i64 {
    match key {
        Key::Integer(key) => *key,
        Key::Text(key) => panic!("{key:?} is not an integer"),
    }
}
