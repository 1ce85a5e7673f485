//! The fuzz target for segments.
//!
//! An input edits one tiny segment, makes its checksums right, and does one thing with it. So
//! thousands of inputs run each second, and the fuzzer learns which edits matter to which
//! operation.

use std::collections::BTreeSet;
use std::io;
use std::sync::LazyLock;

use tillite::embed::{Core, ObjectId, Settings, Storage};
use tillite::{
    Batch, Codec, Document, Error, Key, Layout, Order, Query, Reorder, Result, Search, Snapshot,
};

use crate::fuzz::{QUERIES, edit, footer_start, seal_segment};
use crate::generate::Generator;
use crate::layout;
use crate::model::Model;
use crate::pages::Pages;

/// Enough for a list of two partitions that is too sparse for a bitmap. Most of the documents are
/// empty.
const SPARSE_DOCS: i64 = 1200;

struct Sample {
    manifest: Vec<u8>,
    segment: Vec<u8>,
    key: Key,
    codecs: Vec<String>,
}

impl Sample {
    fn new(settings: &Settings, batch: Batch) -> Self {
        let storage = Pages::default();
        let mut core = Core::create(settings);
        core.apply(batch).unwrap();
        core.freeze();
        let job = core.plan_flush().unwrap();
        core.install(job.run(&storage).unwrap()).unwrap();

        let snapshot = core.snapshot();
        let segment = storage.objects.borrow().values().next().unwrap().to_vec();
        let key = snapshot.search("b c").unwrap().remove(0).key;
        let codecs = snapshot
            .segments()
            .remove(0)
            .codecs
            .into_iter()
            .filter(|codec| codec.lists > 0);
        Self {
            manifest: core.manifest(),
            segment,
            key,
            codecs: codecs.map(|codec| codec.name.into()).collect(),
        }
    }

    /// Integer keys, and lists that are dense, sparse, in runs, and short.
    fn of_lists(codec: Codec) -> Self {
        let mut batch = Batch::new();
        for key in 0..SPARSE_DOCS {
            let words = [
                ("b", key % 5 == 0),
                ("c", key % 9 == 0),
                ("b d", key % 90 == 0),
                ("dcb", key < 150 && key % 70 != 0),
                ("cab", (130..170).contains(&key)),
                ("ab", key == 140),
            ];
            let words: Vec<_> = words
                .into_iter()
                .filter(|&(_, has)| has)
                .map(|(word, _)| word)
                .collect();
            batch
                .put(key, Document::new().text("body", &words.join(" ")))
                .unwrap();
        }
        Self::new(
            &Settings::new()
                .store(false)
                .layout(Layout::new().codec(codec)),
            batch,
        )
    }

    /// Text keys out of order, many terms and fields, and stored documents.
    fn of_columns() -> Self {
        let batch = Generator::new(3, 2000).batch(20, &mut Model::default());
        Self::new(
            &Settings::new().layout(Layout::new().reorder(Reorder::None)),
            batch,
        )
    }
}

static SAMPLES: LazyLock<Vec<Sample>> = LazyLock::new(|| {
    let codecs = [Codec::EliasFano, Codec::HVByte, Codec::S18, Codec::HPfd];
    let mut samples = Vec::from(codecs.map(Sample::of_lists));
    samples.push(Sample::of_columns());
    let used: BTreeSet<_> = samples.iter().flat_map(|sample| &sample.codecs).collect();
    assert_eq!(
        used.len(),
        codecs.len() + 1,
        "the samples must have every codec, and bitmaps: {used:?}"
    );
    samples
});

/// Whatever id is asked for, it opens the segment that was last given to it.
struct OneSegment(std::cell::RefCell<Vec<u8>>);

impl Storage for OneSegment {
    type Object = Vec<u8>;
    type Writer = Vec<u8>;

    fn create(&self) -> io::Result<(ObjectId, Vec<u8>)> {
        Ok((ObjectId(u128::MAX), Vec::new()))
    }

    fn finish(&self, _: ObjectId, bytes: Vec<u8>) -> io::Result<()> {
        self.0.replace(bytes);
        Ok(())
    }

    fn open(&self, _: ObjectId) -> io::Result<Vec<u8>> {
        Ok(self.0.take())
    }
}

/// Reads in the way that `choice` picks.
fn read(snapshot: &Snapshot<Vec<u8>>, key: &Key, choice: u8) -> Result<()> {
    let query = QUERIES[usize::from(choice / 8) % QUERIES.len()];
    match choice % 8 {
        0 | 1 => snapshot.count(query).map(drop),
        2 => snapshot.search(query).map(drop),
        3 => snapshot.explain(query, key).map(drop),
        4 => snapshot
            .search(
                Search::new(query)
                    .weight("body", 2.0)
                    .sort_by("mixed", Order::Descending),
            )
            .map(drop),
        5 => snapshot.count(Query::near(["b", "c b"], 2)).map(drop),
        6 if choice >= 128 => {
            let search = Search::new("b OR c OR title:b OR price:>0")
                .field_lengths()
                .facet("tag")
                .facet("mixed");
            let search = search.histogram("price", 2.0).summary("time");
            snapshot.answer(search).map(drop)
        }
        6 => snapshot
            .get(key)
            .and_then(|_| snapshot.last_key())
            .map(drop),
        _ => {
            let mut matches = snapshot.matches(query)?;
            matches.seek(key)?;
            if matches.next().transpose()?.is_some() {
                matches.score()?;
                matches.document()?;
            }
            Ok(())
        }
    }
}

/// Deletes a document, and rewrites the segment in the layout that `choice` picks.
fn merge(core: &mut Core<Vec<u8>>, storage: &OneSegment, key: &Key, choice: u8) -> Result<()> {
    let mut batch = Batch::new();
    batch.delete(key)?;
    core.apply(batch)?;
    match core.plan_compaction_with(&layout(choice.into())) {
        Some(job) => core.install(job.run(storage)?),
        None => Ok(()),
    }
}

/// The first byte chooses the sample, the second the operation, and the others are edits.
pub fn segment(data: &[u8]) {
    let Some((&[sample, operation], edits)) = data.split_first_chunk() else {
        return;
    };
    let Sample {
        manifest,
        segment,
        key,
        ..
    } = &SAMPLES[usize::from(sample) % SAMPLES.len()];
    let mut bytes = segment.clone();
    edit(&mut bytes, edits);
    seal_segment(&mut bytes, footer_start(segment));
    let storage = OneSegment(bytes.into());
    let Ok(mut core) = Core::open(manifest, &storage, &Settings::new()) else {
        return;
    };
    let snapshot = core.snapshot();

    // Merging and verifying take many times as long as a search. A hash picks the few inputs that
    // do them, since the fuzzer would favour a byte that did.
    let lot = crc32fast::hash(data);
    let outcome = match lot % 64 {
        0 => merge(&mut core, &storage, key, operation),
        1 => return drop(snapshot.verify()),
        _ => read(&snapshot, key, operation),
    };
    if let Err(error @ Error::Damaged { .. }) = outcome
        && lot.is_multiple_of(4)
    {
        assert!(snapshot.verify().is_err(), "verification missed: {error}");
    }
}
