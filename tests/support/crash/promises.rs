//! A record of what an index has acknowledged, and so of what it may show after a crash.

use std::collections::BTreeMap;

use tillite::{Key, Query, Snapshot, Value};

/// The key under which [`Contents`] have the metadata.
pub const METADATA: i64 = -1;

/// Each key's text. A text is `every`, then `w` and a serial number that counts the puts, and then
/// anything.
pub type Contents = BTreeMap<i64, String>;

pub fn contents(snapshot: &Snapshot) -> Result<Contents, tillite::Error> {
    let mut matches = snapshot.matches("every")?;
    let mut found = Contents::new();
    while let Some(Key::Integer(key)) = matches.next().transpose()? {
        let document = matches.document()?;
        let text = document
            .get("body")
            .as_ref()
            .and_then(Value::as_str)
            .unwrap_or_default();
        // The postings and the stored fields must be of the same version.
        let is_whole = snapshot.explain(Query::phrase(text), key)?.is_some();
        found.insert(key, if is_whole { text.into() } else { "torn".into() });
    }
    if snapshot.documents() != found.len() as u64 {
        found.insert(
            i64::MAX,
            format!("it counts {} documents", snapshot.documents()),
        );
    }
    found.extend(
        snapshot
            .metadata("place")
            .map(|place| (METADATA, String::from_utf8_lossy(place).into())),
    );
    Ok(found)
}

/// The serial number of a document's text. Metadata has none.
pub fn serial_of(text: &str) -> Option<i64> {
    text.strip_prefix("every w")?
        .split(' ')
        .next()?
        .parse()
        .ok()
}

pub struct Promises {
    /// The contents before the first batch, and after each acknowledged one.
    history: Vec<Contents>,
    /// The last batch that must survive.
    pub durable: usize,
    /// What the next batch could be, since writes that failed may have landed.
    pub doubtful: Vec<Contents>,
    /// Documents with a lower serial number may have expired. An expiry is no batch, and so it may
    /// last even though a crash loses the batches before it.
    expirable_below: i64,
}

impl Promises {
    pub fn new() -> Self {
        Self {
            history: vec![Contents::new()],
            durable: 0,
            doubtful: Vec::new(),
            expirable_below: 0,
        }
    }

    /// For an index that has `contents` after `sequence` batches, which are all durable. It had
    /// the documents of `deleted` before, so a repair that loses a batch may bring them back.
    pub fn after(sequence: usize, contents: Contents, deleted: Contents) -> Self {
        let mut history = vec![deleted; sequence];
        history.push(contents);
        Self {
            history,
            durable: sequence,
            ..Self::new()
        }
    }

    /// The number of the last acknowledged batch.
    pub fn sequence(&self) -> usize {
        self.history.len() - 1
    }

    pub fn latest(&self) -> &Contents {
        &self.history[self.sequence()]
    }

    pub fn acknowledge(&mut self, contents: Contents) {
        self.history.push(contents);
        self.doubtful.clear();
    }

    pub fn all_are_durable(&mut self) {
        self.durable = self.sequence();
    }

    pub fn allow_expiry_below(&mut self, serial: i64) {
        self.expirable_below = self.expirable_below.max(serial);
    }

    /// These documents have expired for good.
    pub fn forget(&mut self, expired: &Contents) {
        for contents in self.history.iter_mut().chain(&mut self.doubtful) {
            contents.retain(|key, text| expired.get(key) != Some(text));
        }
    }

    /// Whether `key` has ever had `text`, or may have had it.
    pub fn has_had(&self, key: i64, text: &String) -> bool {
        self.history
            .iter()
            .chain(&self.doubtful)
            .any(|contents| contents.get(&key) == Some(text))
    }

    /// Checks what an index shows as of batch `sequence`.
    pub fn check(&self, sequence: usize, found: &Contents) -> super::Verdict {
        let candidates = match self.history.get(sequence) {
            Some(contents) => std::slice::from_ref(contents),
            None if sequence == self.history.len() => &self.doubtful,
            None => &[],
        };
        if sequence >= self.durable
            && candidates
                .iter()
                .any(|expected| self.agree(expected, found))
        {
            return Ok(());
        }
        let durable = self.durable;
        Err(format!(
            "batch {sequence} has {found:?} and not {candidates:?}, with {durable} of {} durable",
            self.sequence()
        ))
    }

    fn agree(&self, expected: &Contents, found: &Contents) -> bool {
        let may_be_gone =
            |text: &str| serial_of(text).is_some_and(|serial| serial < self.expirable_below);
        found
            .iter()
            .all(|(key, text)| expected.get(key) == Some(text))
            && expected
                .iter()
                .all(|(key, text)| found.contains_key(key) || may_be_gone(text))
    }

    /// What an opening has shown must stay.
    pub fn settle(&mut self, sequence: usize, found: Contents) {
        self.history.truncate(sequence);
        self.acknowledge(found);
        self.all_are_durable();
    }
}
