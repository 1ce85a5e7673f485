//! The documents and the requests that both engines get.

use anyhow::Result;

pub const TAGS: u32 = 10;
pub const MAX_PRICE: i64 = 10_000;
pub const TAG: &str = "t3";
/// A tenth of the prices.
pub const PRICES: std::ops::Range<i64> = 2000..3000;
pub const PRICE_STEP: f64 = 100.0;
pub const TITLE_WEIGHT: f32 = 3.0;
pub const HITS: usize = 10;

pub enum Key {
    Integer(i64),
    Uuid(String),
}

pub struct Item<'a> {
    pub key: &'a Key,
    pub title: &'a str,
    pub body: &'a str,
    pub tag: String,
    pub price: i64,
    /// Since 1970.
    pub micros: i64,
}

/// What a query of one word stands for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Expansion {
    None,
    /// All words that start with it.
    Prefix,
    /// All words within so many edits, where swapping two neighbours is one edit.
    Typo(u8),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Filter {
    None,
    /// The tag is [`TAG`].
    Keyword,
    /// The price is among [`PRICES`].
    Range,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Want {
    Top,
    /// The top hits, where the title has [`TITLE_WEIGHT`].
    WeightedTop,
    Count,
    Cheapest,
    Newest,
    /// The count of each tag.
    Facet,
    /// The count of each [`PRICE_STEP`].
    Histogram,
    /// The stored documents of the top hits. Only fetching them is timed.
    Documents,
}

pub struct Request<'a> {
    /// In the syntax that both engines share, or else one word.
    pub query: &'a str,
    pub expansion: Expansion,
    pub filter: Filter,
    pub want: Want,
}

pub struct Outcome {
    pub seconds: f64,
    /// Figures that must be the same in both engines: a count, or those of a facet or histogram.
    pub counts: Vec<u64>,
}

pub trait Engine {
    /// Adds the items with two threads. They are durable and searchable afterwards, and no merge is
    /// due.
    fn load(&mut self, items: &[Item<'_>]) -> Result<()>;

    /// Replaces the documents that have the items' keys, durably and searchably.
    fn replace(&mut self, items: &[Item<'_>]) -> Result<()>;

    fn wait_for_merges(&mut self) -> Result<()>;

    fn answer(&self, request: &Request<'_>) -> Result<Outcome>;
}
