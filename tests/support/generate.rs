//! Seeded documents and queries over a small vocabulary, in which prefixes and typos find
//! neighbours.

use std::ops::Bound;

use fastrand::Rng;
use tillite::{Batch, Document, Key, Order};

use crate::model::{Ask, Doc, Model, Request, Scalar};

pub const TEXT_FIELDS: [&str; 3] = ["body", "title", "notes"];
pub const SCALAR_FIELDS: [&str; 4] = ["price", "time", "tag", "mixed"];

pub struct Generator {
    pub rng: Rng,
    pub has_positions: bool,
    /// Whether documents have more than a body.
    pub has_fields: bool,
    has_text_keys: bool,
    /// Whether new keys increase.
    is_ascending: bool,
    /// Keys are drawn from about this many.
    keys: i64,
    puts: i64,
}

impl Generator {
    /// The seed's low bits choose the kind of index.
    pub fn new(seed: u64, keys: i64) -> Self {
        let [has_fields, has_text_keys, is_ascending] = [1, 2, 4].map(|bit| seed & bit != 0);
        Self {
            rng: Rng::with_seed(seed),
            has_positions: seed % 7 != 6,
            has_fields,
            has_text_keys,
            is_ascending,
            keys,
            puts: 0,
        }
    }

    /// Ranks are spread evenly on a logarithmic scale, so lists come in all lengths.
    pub fn word(&mut self) -> String {
        let bits = self.rng.u32(..=10);
        let mut rank = self.rng.u32(1 << bits..2 << bits);
        let mut word = String::new();
        while rank > 0 {
            word.push(char::from(b'a' + (rank % 4) as u8));
            rank /= 4;
        }
        word
    }

    fn words(&mut self, len: usize) -> Vec<String> {
        (0..len).map(|_| self.word()).collect()
    }

    pub fn pick<T: Copy>(&mut self, items: &[T]) -> T {
        items[self.rng.usize(..items.len())]
    }

    pub fn key(&mut self) -> Key {
        let number = if self.is_ascending {
            self.rng.i64(..=self.puts).rem_euclid(self.puts + 2)
        } else {
            self.rng.i64(..self.keys).rem_euclid(self.keys)
        };
        self.key_of(number)
    }

    fn key_of(&self, number: i64) -> Key {
        if self.has_text_keys {
            format!("https://é.example/{number:06}").into()
        } else {
            (number * 3 - 100).into()
        }
    }

    /// Times follow arrival, as in a log.
    fn scalar(&mut self, field: &str, is_new: bool) -> Scalar {
        match if field == "mixed" {
            self.pick(&SCALAR_FIELDS[..3])
        } else {
            field
        } {
            "price" => Scalar::Number(f64::from(self.rng.i32(-20..20)) / 2.0),
            "time" if is_new => Scalar::Time(self.puts + self.rng.i64(0..5)),
            "time" => Scalar::Time(self.rng.i64(0..=self.puts)),
            _ => Scalar::Keyword(self.word()),
        }
    }

    fn doc(&mut self) -> Doc {
        let mut doc = Doc {
            arrival: self.puts,
            ..Doc::default()
        };
        // The first document teaches the index every field.
        let is_first = self.puts == 1;
        // Lengths drift, so that segments differ in their averages.
        let longest =
            if self.puts / 150 % 3 == 1 { 60 } else { 12 } << u32::from(self.rng.u8(..50) == 0);
        for (number, field) in TEXT_FIELDS
            .into_iter()
            .enumerate()
            .take(if self.has_fields { 3 } else { 1 })
        {
            for _ in 0..if is_first || !self.has_fields {
                1
            } else {
                self.pick(&[0, 1, 1, 1, 2])
            } {
                let len = self.rng.usize(..=longest >> number);
                doc.texts.push((field, self.words(len)));
            }
        }
        for field in SCALAR_FIELDS
            .into_iter()
            .take(if self.has_fields { 4 } else { 0 })
        {
            for _ in 0..if is_first || field == "time" {
                1
            } else {
                self.rng.usize(..3)
            } {
                doc.scalars.push((field, self.scalar(field, true)));
            }
        }
        doc
    }

    /// A document that teaches an index every field that a request may name.
    pub fn every_field(&self) -> Document {
        if !self.has_fields {
            return Document::new().text("body", "");
        }
        let texts = TEXT_FIELDS
            .into_iter()
            .fold(Document::new(), |document, field| document.text(field, ""));
        SCALAR_FIELDS
            .into_iter()
            .fold(texts, |document, field| document.integer(field, 0))
    }

    /// Puts, replacements and deletes, which are also applied to `model`.
    pub fn batch(&mut self, len: usize, model: &mut Model) -> Batch {
        let mut batch = Batch::new();
        for _ in 0..len {
            if self.puts > 0 && self.rng.u8(..8) == 0 {
                let key = self.key();
                batch.delete(&key).unwrap();
                model.docs.remove(&key);
            } else {
                self.puts += 1;
                let is_new = self.is_ascending && (self.keys > 1000 || self.rng.u8(..40) > 0);
                let (key, doc) = (
                    if is_new {
                        self.key_of(self.puts)
                    } else {
                        self.key()
                    },
                    self.doc(),
                );
                batch.put(&key, doc.document()).unwrap();
                model.docs.insert(key, doc);
            }
        }
        batch
    }

    /// Mostly words that stand together somewhere.
    fn phrase(&mut self, model: &Model, most: usize) -> Vec<String> {
        let len = if self.has_positions {
            self.rng.usize(1..=most)
        } else {
            1
        };
        let doc = model
            .docs
            .range(self.key()..)
            .next()
            .map(|(_, doc)| doc)
            .filter(|_| self.rng.u8(..4) > 0);
        let words: Vec<_> = doc
            .iter()
            .flat_map(|doc| &doc.texts)
            .flat_map(|text| text.1.clone())
            .collect();
        if words.len() < len {
            self.words(len)
        } else {
            words[self.rng.usize(..=words.len() - len)..][..len].to_vec()
        }
    }

    fn range(&mut self) -> Ask {
        let field = self.pick(&SCALAR_FIELDS);
        let (low, high) = (self.scalar(field, false), self.scalar(field, false));
        if self.rng.u8(..3) == 0 {
            return Ask::Range(field, Bound::Included(low.clone()), Bound::Included(low));
        }
        let is_mixed = std::mem::discriminant(&low) != std::mem::discriminant(&high);
        let mut end = |scalar| {
            [Bound::Included, Bound::Excluded, |_| Bound::Unbounded][self.rng.usize(..3)](scalar)
        };
        Ask::Range(
            field,
            end(low),
            if is_mixed {
                Bound::Unbounded
            } else {
                end(high)
            },
        )
    }

    pub fn ask(&mut self, model: &Model, depth: u32) -> Ask {
        let children = |generator: &mut Self| {
            let len = generator.pick(&[2, 2, 2, 3, 3, 4, 12 / depth as usize / depth as usize + 1]);
            (0..len).map(|_| generator.ask(model, depth - 1)).collect()
        };
        match self.rng.u8(..if depth == 0 { 20 } else { 72 }) {
            0..3 => Ask::Phrase(self.phrase(model, 4), 0),
            3 => Ask::Phrase(
                self.phrase(model, 3).into_iter().rev().collect(),
                self.rng.u32(1..5),
            ),
            4 => Ask::Prefix(self.phrase(model, 2)),
            5 => Ask::Typo(self.word(), self.rng.u32(..3)),
            6 if self.has_positions => Ask::Near(
                (0..self.rng.u8(2..4))
                    .map(|_| self.phrase(model, 2))
                    .collect(),
                self.rng.u32(..6),
            ),
            7..10 if self.has_fields => self.range(),
            10 if self.rng.u8(..4) == 0 => Ask::Everything,
            11 if self.rng.u8(..3) == 0 => {
                Ask::Keys((0..self.rng.u8(..60)).map(|_| self.key()).collect())
            }
            64..68 => {
                let asks: Vec<_> = children(self);
                Ask::AtLeast(self.rng.usize(..=asks.len().min(4)), asks)
            }
            68.. => Ask::Boost(
                self.pick(&[0.25, 3.0]),
                Box::new(self.ask(model, depth - 1)),
            ),
            20..35 => Ask::And(children(self)),
            35..50 => Ask::Or(children(self)),
            50..54 => Ask::And(vec![
                self.ask(model, depth - 1),
                Ask::Not(Box::new(self.ask(model, depth - 1))),
            ]),
            54 => Ask::Not(Box::new(self.ask(model, depth - 1))),
            55..59 => Ask::Unscored(Box::new(self.ask(model, depth - 1))),
            59..64 if self.has_fields && self.has_positions => Ask::In(
                vec![self.pick(&TEXT_FIELDS), self.pick(&TEXT_FIELDS)],
                Box::new(self.ask(model, depth - 1)),
            ),
            _ => Ask::Phrase(vec![self.word()], 0),
        }
    }

    pub fn request(&mut self, model: &Model) -> Request {
        let depth = self.pick(&[0, 1, 1, 1, 2, 2, 3]);
        let mut request = Request {
            ask: self.ask(model, depth),
            k1: 1.2,
            b: 0.75,
            weights: Vec::new(),
            has_field_lengths: self.has_positions && self.rng.u8(..6) == 0,
            sort: Vec::new(),
        };
        if self.rng.u8(..4) == 0 {
            (request.k1, request.b) = (
                self.pick(&[0.0, 0.4, 3.0, 100.0]),
                self.pick(&[0.0, 0.3, 0.9, 1.0]),
            );
        }
        if self.has_positions && self.rng.u8(..6) == 0 {
            let field = if self.has_fields {
                self.pick(&TEXT_FIELDS)
            } else {
                "body"
            };
            request.weights.push((field, self.pick(&[0.0, 0.3, 5.0])));
        }
        if self.has_fields && self.rng.u8(..4) == 0 {
            for _ in 0..self.pick(&[1, 1, 2, 3]) {
                let order = self.pick(&[Order::Ascending, Order::Descending]);
                request.sort.push((self.pick(&SCALAR_FIELDS), order));
            }
        }
        request
    }
}
