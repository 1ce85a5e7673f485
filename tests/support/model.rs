//! A naive index: a map of documents, a scan for every query, and BM25 in double precision.

use std::cmp::Ordering;
use std::collections::BTreeMap;
use std::ops::Bound;
use std::sync::Arc;

use tillite::text::{Analyzer, Purpose, Tokens};
use tillite::{Document, FieldOptions, Key, Order, Query, Search, Timestamp, Value};

/// A value that is not text. Numbers are small, so a float holds them exactly.
#[derive(Clone, Debug, PartialEq, PartialOrd)]
pub enum Scalar {
    Number(f64),
    Time(i64),
    Keyword(String),
}

impl Scalar {
    /// `None` for text.
    pub fn of(value: Value<'_>) -> Option<Self> {
        match value {
            Value::Keyword(keyword) => Some(Self::Keyword(keyword.into())),
            Value::Timestamp(time) => Some(Self::Time(time.micros())),
            other => other.as_f64().map(Self::Number),
        }
    }

    fn value(&self) -> Value<'_> {
        match self {
            Self::Number(number) if number.fract() == 0.0 => Value::Integer(*number as i64),
            Self::Number(number) => Value::Float(*number),
            Self::Time(micros) => Value::Timestamp(Timestamp::from_micros(*micros)),
            Self::Keyword(keyword) => Value::Keyword(keyword),
        }
    }
}

#[derive(Clone, Debug, Default)]
pub struct Doc {
    /// How many puts there had been when it came.
    pub arrival: i64,
    pub texts: Vec<(&'static str, Vec<String>)>,
    pub scalars: Vec<(&'static str, Scalar)>,
}

impl Doc {
    pub fn document(&self) -> Document {
        let mut document = Document::new();
        self.texts
            .iter()
            .for_each(|(field, words)| document.push(field, Value::Text(&words.join(" "))));
        self.scalars
            .iter()
            .for_each(|(field, scalar)| document.push(field, scalar.value()));
        document
    }

    fn words(&self) -> impl Iterator<Item = &String> {
        self.texts.iter().flat_map(|(_, words)| words)
    }

    pub fn values<'a>(&'a self, field: &'a str) -> impl Iterator<Item = &'a Scalar> + Clone {
        self.scalars
            .iter()
            .filter(move |(name, _)| *name == field)
            .map(|(_, scalar)| scalar)
    }
}

#[derive(Clone, Debug)]
pub enum Ask {
    Everything,
    Phrase(Vec<String>, u32),
    Prefix(Vec<String>),
    Typo(String, u32),
    Near(Vec<Vec<String>>, u32),
    Range(&'static str, Bound<Scalar>, Bound<Scalar>),
    In(Vec<&'static str>, Box<Ask>),
    And(Vec<Ask>),
    Or(Vec<Ask>),
    Not(Box<Ask>),
    Unscored(Box<Ask>),
    Boost(f32, Box<Ask>),
    AtLeast(usize, Vec<Ask>),
    Keys(Vec<Key>),
}

impl Ask {
    pub fn query(&self) -> Query {
        match self {
            Self::Everything => Query::everything(),
            Self::Phrase(words, slop) => Query::phrase_with_slop(words.join(" "), *slop),
            Self::Prefix(words) => Query::prefix(words.join(" ")),
            Self::Typo(word, edits) => Query::typo(word, *edits),
            Self::Near(phrases, distance) => {
                Query::near(phrases.iter().map(|words| words.join(" ")), *distance)
            }
            Self::Range(field, low, high) => Query::range(
                *field,
                (
                    low.as_ref().map(Scalar::value),
                    high.as_ref().map(Scalar::value),
                ),
            ),
            Self::In(fields, ask) => ask.query().in_fields(fields.iter().copied()),
            Self::And(asks) => Query::and(asks.iter().map(Self::query)),
            Self::Or(asks) => Query::or(asks.iter().map(Self::query)),
            Self::Not(ask) => !ask.query(),
            Self::Unscored(ask) => ask.query().unscored(),
            Self::Boost(factor, ask) => ask.query().boost(*factor),
            Self::AtLeast(min, asks) => Query::at_least(*min, asks.iter().map(Self::query)),
            Self::Keys(keys) => Query::keys(keys),
        }
    }

    /// What [`Clip`] makes of its words. `None` if it has no words of its own.
    fn clipped(&self) -> Option<Self> {
        let all = |words: &Vec<String>| Vec::from_iter(words.iter().map(|word| clip(word)));
        Some(match self {
            Self::Phrase(words, slop) => Self::Phrase(all(words), *slop),
            Self::Prefix(words) => Self::Prefix(all(words)),
            Self::Typo(word, edits) => Self::Typo(clip(word), *edits),
            Self::Near(phrases, most) => Self::Near(phrases.iter().map(all).collect(), *most),
            _ => return None,
        })
    }
}

/// The field that has the analyzer [`Clip`], if the model says so.
pub const CLIPPED_FIELD: &str = "notes";

/// Keeps the first three letters of each word.
struct Clip;

fn clip(word: &str) -> String {
    word.chars().take(3).collect()
}

impl Analyzer for Clip {
    fn name(&self) -> &str {
        "clip"
    }

    fn version(&self) -> u32 {
        1
    }

    fn analyze(&self, text: &str, _: Purpose, tokens: &mut Tokens) {
        let mut start = 0;
        for word in text.split_terminator(' ') {
            tokens.push(&clip(word), start..start + word.len());
            start += word.len() + 1;
        }
    }
}

/// A query with its options.
#[derive(Clone, Debug)]
pub struct Request {
    pub ask: Ask,
    pub k1: f32,
    pub b: f32,
    pub weights: Vec<(&'static str, f32)>,
    pub has_field_lengths: bool,
    pub sort: Vec<(&'static str, Order)>,
}

impl Request {
    pub fn search(&self) -> Search {
        let mut search = Search::new(self.ask.query()).k1(self.k1).b(self.b);
        for &(field, weight) in &self.weights {
            search = search.weight(field, weight);
        }
        for &(field, order) in &self.sort {
            search = search.then_by(field, order);
        }
        if self.has_field_lengths {
            search = search.field_lengths();
        }
        search
    }
}

#[derive(Clone, Default)]
pub struct Model {
    pub docs: BTreeMap<Key, Doc>,
    pub has_clipped_field: bool,
}

type Scores = Vec<Option<f64>>;
type Test<'a> = Box<dyn Fn(&str) -> bool + 'a>;

impl Model {
    /// The options that an index must give [`CLIPPED_FIELD`].
    pub fn clipped_field_options(&self) -> FieldOptions {
        if self.has_clipped_field {
            FieldOptions::new().analyzer(Arc::new(Clip))
        } else {
            FieldOptions::new()
        }
    }

    /// The same documents, as one of the two analyzers sees them. The other's words match nothing.
    fn seen_by(&self, is_clip: bool) -> Self {
        let mut seen = self.clone();
        for (field, words) in seen.docs.values_mut().flat_map(|doc| &mut doc.texts) {
            for word in words {
                match (*field == CLIPPED_FIELD, is_clip) {
                    (true, true) => *word = clip(word),
                    (false, false) => {}
                    _ => *word = "#".into(),
                }
            }
        }
        seen
    }

    /// The matches with their scores: by the request's sort, or else in key order.
    pub fn answer(&self, request: &Request) -> Vec<(Key, f64)> {
        let average = self.docs.values().flat_map(Doc::words).count().max(1) as f64
            / self.docs.len().max(1) as f64;
        let views = self
            .has_clipped_field
            .then(|| [false, true].map(|is_clip| self.seen_by(is_clip)));
        let scores = Scan {
            model: self,
            views: views.as_ref(),
            request,
            average,
        }
        .scores(&request.ask, &|_| true);
        let mut hits: Vec<_> = self
            .docs
            .keys()
            .zip(scores)
            .filter_map(|(key, score)| Some((key.clone(), score?)))
            .collect();
        // The sorts are stable, so the last one decides first.
        for &(field, order) in request.sort.iter().rev() {
            let compare = |a: &&Scalar, b: &&Scalar| match order {
                Order::Ascending => a.partial_cmp(b).unwrap(),
                Order::Descending => b.partial_cmp(a).unwrap(),
            };
            let first = |key: &Key| self.docs[key].values(field).min_by(compare);
            hits.sort_by(|a, b| match (first(&a.0), first(&b.0)) {
                (Some(a), Some(b)) => compare(&a, &b),
                (a, b) => a.is_none().cmp(&b.is_none()),
            });
        }
        hits
    }
}

#[derive(Clone, Copy)]
struct Scan<'a> {
    model: &'a Model,
    /// The model as the index's analyzer and as [`Clip`] see it.
    views: Option<&'a [Model; 2]>,
    request: &'a Request,
    average: f64,
}

fn either(a: Option<f64>, b: Option<f64>) -> Option<f64> {
    a.or(b).map(|_| a.unwrap_or(0.0) + b.unwrap_or(0.0))
}

fn exactly(words: &[String]) -> Vec<Test<'_>> {
    words
        .iter()
        .map(|word| Box::new(move |other: &str| other == word) as Test)
        .collect()
}

fn starts(tests: &[Test<'_>], words: &[String]) -> Vec<usize> {
    let fits = |window: &[String]| window.iter().zip(tests).all(|(word, test)| test(word));
    words
        .windows(tests.len())
        .enumerate()
        .filter(|(_, window)| fits(window))
        .map(|(start, _)| start)
        .collect()
}

/// Takes the earliest way to place the phrase again and again, with each word later than the time
/// before.
fn count_sloppy(phrase: &[String], slop: u32, words: &[String]) -> usize {
    fn place(
        phrase: &[String],
        slop: i64,
        words: &[String],
        from: &[usize],
        chosen: &mut Vec<usize>,
    ) -> bool {
        let shifts = || {
            chosen
                .iter()
                .enumerate()
                .map(|(offset, &position)| position as i64 - offset as i64)
        };
        if shifts().max().unwrap_or(0) - shifts().min().unwrap_or(0) > slop {
            return false;
        }
        let Some(word) = phrase.get(chosen.len()) else {
            return true;
        };
        (from[chosen.len()]..words.len()).any(|position| {
            if words[position] != *word
                || chosen
                    .iter()
                    .any(|&other| words[other] == *word && other >= position)
            {
                return false;
            }
            chosen.push(position);
            place(phrase, slop, words, from, chosen) || chosen.pop().is_none()
        })
    }
    let (mut from, mut count) = (vec![0; phrase.len()], 0);
    loop {
        let mut chosen = Vec::new();
        if !place(phrase, slop.into(), words, &from, &mut chosen) {
            return count;
        }
        (from, count) = (
            chosen.iter().map(|position| position + 1).collect(),
            count + 1,
        );
    }
}

fn distance(a: &[u8], b: &[u8], most: u32) -> u32 {
    match (a, b) {
        ([], rest) | (rest, []) => rest.len() as u32,
        ([x, a @ ..], [y, b @ ..]) if x == y => distance(a, b, most),
        _ if most == 0 => 1,
        _ => {
            let is_swap = a.len() > 1 && b.len() > 1 && (a[0], a[1]) == (b[1], b[0]);
            let ways = [(1, 0), (0, 1), (1, 1)]
                .into_iter()
                .chain(is_swap.then_some((2, 2)));
            1 + ways
                .map(|(i, j)| distance(&a[i..], &b[j..], most - 1))
                .min()
                .unwrap()
        }
    }
}

impl Scan<'_> {
    fn each(&self, score: impl Fn(&Doc) -> Option<f64>) -> Scores {
        self.model.docs.values().map(score).collect()
    }

    /// The sum of the words' idfs, times k1 + 1.
    fn weight(&self, tests: &[Test<'_>]) -> f64 {
        let idf = |test: &Test<'_>| {
            let having = self
                .model
                .docs
                .values()
                .filter(|doc| doc.words().any(|word| test(word)))
                .count() as f64;
            (1.0 + (self.model.docs.len() as f64 - having + 0.5) / (having + 0.5)).ln()
        };
        tests.iter().map(idf).sum::<f64>() * (f64::from(self.request.k1) + 1.0)
    }

    fn bm25(
        &self,
        weight: f64,
        allows: &dyn Fn(&str) -> bool,
        count: impl Fn(&[String]) -> usize,
    ) -> Scores {
        let (k1, b) = (f64::from(self.request.k1), f64::from(self.request.b));
        let field_weight = |field| {
            self.request
                .weights
                .iter()
                .find(|w| w.0 == field)
                .map_or(1.0, |w| f64::from(w.1))
        };
        let length = |doc: &Doc, field: &str| {
            let texts = doc.texts.iter().filter(|text| text.0 == field);
            texts.map(|text| text.1.len()).sum::<usize>() as f64
        };
        let mut averages = BTreeMap::new();
        for (field, _) in self.model.docs.values().flat_map(|doc| &doc.texts) {
            averages.entry(*field).or_insert_with(|| {
                let lengths = self.model.docs.values().map(|doc| length(doc, field));
                lengths.clone().sum::<f64>() / lengths.filter(|&words| words > 0.0).count() as f64
            });
        }
        self.each(|doc| {
            let relative = |length: f64, average: f64| 1.0 - b + b * length / average;
            let mut norm = k1 * relative(doc.words().count() as f64, self.average);
            let mut field_norm: &dyn Fn(&str) -> f64 = &|_| 1.0;
            let by_own_length = |field: &str| relative(length(doc, field), averages[field]);
            if self.request.has_field_lengths {
                norm = k1;
                field_norm = &by_own_length;
            }
            let counts = doc
                .texts
                .iter()
                .filter(|text| allows(text.0))
                .map(|(field, words)| (*field, count(words)));
            let tf = counts
                .filter(|count| count.1 > 0)
                .map(|(field, n)| field_weight(field) * n as f64 / field_norm(field))
                .reduce(|a, b| a + b)?;
            Some(if tf == 0.0 {
                0.0
            } else {
                weight * tf / (tf + norm)
            })
        })
    }

    fn scores(&self, ask: &Ask, allows: &dyn Fn(&str) -> bool) -> Scores {
        let combine = |asks: &[Ask], join: fn(Option<f64>, Option<f64>) -> Option<f64>| {
            let all = asks.iter().map(|ask| self.scores(ask, allows));
            all.reduce(|a, b| a.into_iter().zip(b).map(|(a, b)| join(a, b)).collect())
                .unwrap()
        };
        if let Some([plain, clipped]) = self.views
            && let Some(clipped_ask) = ask.clipped()
        {
            let seen_in = |model| Scan {
                model,
                views: None,
                ..*self
            };
            let plain = seen_in(plain).scores(ask, allows);
            let clipped = seen_in(clipped).scores(&clipped_ask, allows);
            return plain
                .into_iter()
                .zip(clipped)
                .map(|(a, b)| either(a, b))
                .collect();
        }
        match ask {
            Ask::Keys(keys) => (self.model.docs.keys())
                .map(|key| keys.contains(key).then_some(0.0))
                .collect(),
            Ask::Boost(factor, ask) => (self.scores(ask, allows).into_iter())
                .map(|score| Some(score? * f64::from(*factor)))
                .collect(),
            Ask::AtLeast(min, asks) => {
                let all = Vec::from_iter(asks.iter().map(|ask| self.scores(ask, allows)));
                let score = |doc: usize| {
                    let matching = all.iter().filter_map(|scores| scores[doc]);
                    (matching.clone().count() >= *min).then(|| matching.sum::<f64>() + 0.0)
                };
                (0..self.model.docs.len()).map(score).collect()
            }
            Ask::Everything => self.each(|_| Some(0.0)),
            Ask::Phrase(words, 0) => {
                let tests = exactly(words);
                self.bm25(self.weight(&tests), allows, |text| {
                    starts(&tests, text).len()
                })
            }
            Ask::Phrase(words, slop) => self.bm25(self.weight(&exactly(words)), allows, |text| {
                count_sloppy(words, *slop, text)
            }),
            Ask::Prefix(words) => {
                let mut tests = exactly(&words[..words.len() - 1]);
                tests.push(Box::new(|word| word.starts_with(&words[words.len() - 1])));
                self.bm25(self.weight(&tests), allows, |text| {
                    starts(&tests, text).len()
                })
            }
            Ask::Typo(word, edits) => self.typo(word, *edits, allows),
            Ask::Near(phrases, most) => {
                let is_near = |text: &[String]| {
                    let places: Vec<_> = phrases
                        .iter()
                        .map(|phrase| (starts(&exactly(phrase), text), phrase.len()))
                        .collect();
                    let reaches = |last: usize| {
                        places.iter().all(|(starts, len)| {
                            starts
                                .iter()
                                .any(|&s| s <= last && s + len + *most as usize >= last)
                        })
                    };
                    places
                        .iter()
                        .flat_map(|place| &place.0)
                        .any(|&last| reaches(last))
                };
                let all = Ask::And(
                    phrases
                        .iter()
                        .map(|phrase| Ask::Phrase(phrase.clone(), 0))
                        .collect(),
                );
                let docs = self.model.docs.values().zip(self.scores(&all, allows));
                docs.map(|(doc, score)| {
                    score.filter(|_| {
                        doc.texts
                            .iter()
                            .any(|text| allows(text.0) && is_near(&text.1))
                    })
                })
                .collect()
            }
            Ask::Range(field, low, high) => {
                let holds = |value: &Scalar, end: &Bound<Scalar>, side: Ordering| match end {
                    Bound::Included(end) | Bound::Excluded(end)
                        if std::mem::discriminant(end) != std::mem::discriminant(value) =>
                    {
                        false
                    }
                    Bound::Included(end) => value.partial_cmp(end) != Some(side.reverse()),
                    Bound::Excluded(end) => value.partial_cmp(end) == Some(side),
                    Bound::Unbounded => true,
                };
                let is_inside = |value| {
                    holds(value, low, Ordering::Greater) && holds(value, high, Ordering::Less)
                };
                self.model
                    .docs
                    .values()
                    .map(|doc| doc.values(field).any(is_inside).then_some(0.0))
                    .collect()
            }
            Ask::In(fields, ask) => {
                self.scores(ask, &|field| fields.contains(&field) && allows(field))
            }
            Ask::And(asks) => combine(asks, |a, b| Some(a? + b?)),
            Ask::Or(asks) => combine(asks, either),
            Ask::Unscored(ask) => self
                .scores(ask, allows)
                .iter()
                .map(|score| score.and(Some(0.0)))
                .collect(),
            Ask::Not(ask) => self
                .scores(ask, allows)
                .iter()
                .map(|score| score.is_none().then_some(0.0))
                .collect(),
        }
    }

    fn typo(&self, word: &str, edits: u32, allows: &dyn Fn(&str) -> bool) -> Scores {
        let away = |other: &str| {
            let away = distance(word.as_bytes(), other.as_bytes(), edits);
            (away <= edits && (away as usize) < word.len().max(other.len())).then_some(away)
        };
        let tests = [Box::new(|other: &str| away(other).is_some()) as Test];
        let share = self.weight(&tests) / f64::from(edits + 1);
        let closest = |doc: &Doc| {
            doc.texts
                .iter()
                .filter(|text| allows(text.0))
                .flat_map(|text| &text.1)
                .filter_map(|w| away(w))
                .min()
        };
        let docs = self
            .model
            .docs
            .values()
            .zip(self.bm25(share, allows, |text| starts(&tests, text).len()));
        docs.map(|(doc, score)| Some(score? + share * f64::from(edits - closest(doc)?)))
            .collect()
    }
}
