//! The fuzz targets. Each takes any bytes, and may only panic if the engine does or gives a wrong
//! answer.
//!
//! Checksums would stop nearly every input at the door, so the bytes are edits to a valid file,
//! whose checksums are then made right again.

use std::path::PathBuf;
use std::sync::LazyLock;

use tillite::embed::{Core, Object, ObjectId, Settings};
use tillite::testing::SimulatedDisk;
use tillite::{Batch, Error, Key, Options, Order, Query, Search, Snapshot};

pub use crate::fuzz_segment::segment;
pub use crate::fuzz_text::analyzer;
use crate::generate::Generator;
use crate::model::Model;
use crate::pages::{Paged, Pages};
use crate::{body, layout};

pub(crate) const QUERIES: [&str; 11] = [
    "b",
    "b c -d",
    "c OR ab OR dcb",
    "\"b c\" OR \"b b d\"",
    "\"c b\"~2 title:d",
    "a* \"b c\"*",
    "cab~1",
    "price:>2 OR tag:b",
    "-b",
    "dcb cab -ab",
    "cab OR dcb",
];

/// A manifest and its two segments.
struct Sample {
    manifest: Vec<u8>,
    segments: Vec<(ObjectId, Vec<u8>)>,
    key: Key,
}

/// With integer keys in order, or with text keys out of order and many fields.
static SAMPLES: LazyLock<[Sample; 2]> = LazyLock::new(|| {
    [(4, 1500), (3, 400)].map(|(seed, len)| {
        let (storage, mut core) = (
            Pages::default(),
            Core::create(&Settings::new().store(seed == 3)),
        );
        let (mut generator, mut model) = (Generator::new(seed, 2000), Model::default());
        for len in [len, 10] {
            let mut batch = generator.batch(len, &mut model);
            // Runs, which the queries' words otherwise lack.
            for n in (0..len as i64 / 4).filter(|_| seed == 4) {
                batch
                    .put(
                        1_000_000 + len as i64 * 1000 + n,
                        body(if n % 150 < 140 { "dcb cab" } else { "ab" }),
                    )
                    .unwrap();
            }
            core.apply(batch).unwrap();
            core.freeze();
            let job = core.plan_flush().unwrap();
            core.install(job.run(&storage).unwrap()).unwrap();
        }
        let segments = storage
            .objects
            .borrow()
            .iter()
            .map(|(&id, object)| (id, object.to_vec()))
            .collect();
        Sample {
            manifest: core.manifest(),
            segments,
            key: generator.key(),
        }
    })
});

/// Every four bytes of `edits` are a place and a byte to put there. Places also count back from the
/// end.
pub(crate) fn edit(bytes: &mut [u8], edits: &[u8]) {
    for &[low, high, way, byte] in edits.as_chunks().0 {
        let place = (usize::from(u16::from_le_bytes([low, high])) | usize::from(way & 1) << 16)
            % bytes.len().max(1);
        let place = if way & 2 == 0 {
            place
        } else {
            bytes.len().saturating_sub(1 + place % 2048)
        };
        bytes.get_mut(place).into_iter().for_each(|old| {
            *old = if way & 4 == 0 {
                byte
            } else {
                *old ^ 1 << (byte % 8)
            }
        });
    }
}

fn put_crc(bytes: &mut [u8], at: usize, crc: u32) {
    bytes[at..at + 4].copy_from_slice(&crc.to_le_bytes());
}

/// Makes a segment's checksums right, given where its footer started before any edits.
pub fn seal_segment(bytes: &mut [u8], footer_start: usize) {
    let data_bytes = (0..footer_start)
        .rev()
        .find(|len| len + len.div_ceil(4096) * 4 == footer_start)
        .unwrap();
    for page in 0..data_bytes.div_ceil(4096) {
        put_crc(
            bytes,
            data_bytes + page * 4,
            crc32fast::hash(&bytes[page * 4096..data_bytes.min(page * 4096 + 4096)]),
        );
    }
    let end = bytes.len() - 12;
    put_crc(bytes, end, crc32fast::hash(&bytes[footer_start..end]));
}

pub fn footer_start(segment: &[u8]) -> usize {
    segment.len()
        - 20
        - u32::from_le_bytes(*segment[segment.len() - 20..].first_chunk().unwrap()) as usize
}

/// Says whether every call succeeded.
fn read_everything<O: Object>(snapshot: &Snapshot<O>, key: &Key) -> bool {
    let mut errors = Vec::new();
    for text in QUERIES {
        errors.extend(snapshot.count(text).err());
        errors.extend(snapshot.search(text).err());
        errors.extend(snapshot.explain(text, key).err());
    }
    errors.extend(snapshot.search(Search::new("d").weight("body", 2.0)).err());
    errors.extend(
        snapshot
            .search(Search::new("c").sort_by("mixed", Order::Descending))
            .err(),
    );
    errors.extend(snapshot.search(Query::near(["b", "c d"], 2)).err());
    errors.extend(snapshot.get(key).err().or(snapshot.last_key().err()));
    if let Ok(mut matches) = snapshot.matches("ab") {
        errors.extend(matches.seek(key).err());
        while let Some(key) = matches.next() {
            errors.extend(
                key.and_then(|_| matches.score())
                    .and_then(|_| matches.document())
                    .err(),
            );
        }
    }
    !errors
        .iter()
        .any(|error| matches!(error, Error::Damaged { .. }))
}

/// Searches, verifies, writes and merges. What passes verification must not turn out damaged later.
fn exercise(manifest: &[u8], segments: &[(ObjectId, Vec<u8>)], key: &Key, choice: u8) {
    let storage = Pages::default();
    let ids = segments
        .iter()
        .map(|(id, bytes)| (ObjectId(id.0), Paged::new(bytes)));
    storage.objects.borrow_mut().extend(ids);
    (0..segments.len()).for_each(|_| drop(tillite::embed::Storage::create(&storage)));
    let Ok(mut core) = Core::open(manifest, &storage, &Settings::new()) else {
        return;
    };
    let mut is_sound = read_everything(&core.snapshot(), key);
    let opened = core.snapshot();
    let mut batch = Batch::new();
    batch.delete(key).unwrap();
    is_sound &= core.apply(batch).is_ok();
    // Merging and verifying take most of the time, so most inputs go without.
    let job = choice
        .is_multiple_of(4)
        .then(|| core.plan_compaction_with(&layout(u64::from(choice) / 4 * 7)));
    is_sound &= job.flatten().is_none_or(|job| {
        job.run(&storage)
            .and_then(|done| core.install(done))
            .is_ok()
    });
    if !is_sound || choice.is_multiple_of(8) {
        assert!(
            opened.verify().is_err() || is_sound,
            "verification missed damage"
        );
    }
}

pub fn manifest(data: &[u8]) {
    let Some(([choice, len], edits)) = data.split_first_chunk() else {
        return;
    };
    let sample = &SAMPLES[usize::from(choice % 2)];
    let mut bytes = sample.manifest.clone();
    if choice & 2 != 0 {
        bytes.resize(12 + usize::from(*len), 0);
    }
    edit(&mut bytes, edits);
    let crc = crc32fast::hash(&bytes[12..]);
    put_crc(&mut bytes, 8, crc);
    exercise(&bytes, &sample.segments, &sample.key, choice / 5);
}

/// An index that was killed with a few batches in its log, and the log's path.
static LOGGED: LazyLock<(SimulatedDisk, PathBuf)> = LazyLock::new(|| {
    let (disk, mut generator) = (SimulatedDisk::new(0), Generator::new(1, 10));
    let index = Options::new()
        .simulated_disk(&disk)
        .durability(tillite::Durability::Os)
        .open("/index")
        .unwrap();
    for _ in 0..4 {
        index
            .write(generator.batch(2, &mut Model::default()))
            .and_then(|_| index.sync())
            .unwrap();
    }
    disk.kill_process();
    let path = disk
        .files()
        .into_keys()
        .find(|path| path.extension().is_some_and(|ending| ending == "log"))
        .unwrap();
    (disk, path)
});

fn seal_log(bytes: &mut [u8]) {
    put_crc(bytes, 28, crc32fast::hash(&bytes[..28]));
    let mut at = 32;
    while let Some(header) = bytes.get(at..at + 29) {
        let end = bytes
            .len()
            .min(at + 29 + u32::from_le_bytes(*header[17..].first_chunk().unwrap()) as usize);
        put_crc(bytes, at + 21, crc32fast::hash(&bytes[at + 29..end]));
        put_crc(
            bytes,
            at + 25,
            crc32fast::hash(
                &[
                    &bytes[20..28],
                    &(at as u64).to_le_bytes(),
                    &bytes[at..at + 25],
                ]
                .concat(),
            ),
        );
        at = end;
    }
}

/// Whatever the log holds, a repair leaves an index that opens, takes a flush and verifies.
pub fn log(data: &[u8]) {
    let Some((choice, edits)) = data.split_first() else {
        return;
    };
    let (disk, path) = (LOGGED.0.fork(0), &LOGGED.1);
    let mut bytes = disk.files()[path].clone();
    edit(&mut bytes, edits);
    if choice & 1 == 0 {
        seal_log(&mut bytes);
    }
    bytes.truncate(
        bytes
            .len()
            .saturating_sub(usize::from(choice >> 2) * 16 * usize::from(choice >> 1 & 1)),
    );
    disk.set_file(path, Some(bytes));
    let options = Options::new().simulated_disk(&disk);
    let index = match options.open("/index") {
        Err(Error::NewerFormat { .. }) => return,
        Err(Error::Damaged { .. }) => match options.repair("/index") {
            Err(Error::NewerFormat { .. }) => return,
            repaired => repaired.and_then(|_| options.open("/index")).unwrap(),
        },
        index => index.unwrap(),
    };
    index.flush().unwrap();
    assert!(read_everything(&index.snapshot(), &Key::Integer(-97)));
    options.verify("/index").unwrap();
}

/// A small index for each of three analyzers.
static SEARCHED: LazyLock<[Snapshot<Vec<u8>>; 3]> = LazyLock::new(|| {
    ["standard", "english", "trigram"].map(|name| {
        let mut core =
            Core::create(&Settings::new().analyzer(tillite::text::analyzer(name).unwrap()));
        core.apply(Generator::new(1, 100).batch(30, &mut Model::default()))
            .unwrap();
        core.snapshot()
    })
});

/// The web syntax fails only past a limit, and both syntaxes count what they rank. The text finds
/// itself.
pub fn query(data: &[u8]) {
    let (text, snapshot) = (String::from_utf8_lossy(data), &SEARCHED[data.len() % 3]);
    let strict = Query::fts5(&text).inspect_err(|error| match error {
        Error::Syntax { offset, .. } => assert!(text.is_char_boundary(*offset)),
        other => assert!(matches!(other, Error::LimitExceeded { .. })),
    });
    for (query, may_fail) in [(Query::web(&*text), false)]
        .into_iter()
        .chain(strict.map(|query| (query, true)))
    {
        match snapshot.search(Search::new(&query).limit(100)) {
            Ok(hits) => assert_eq!(hits.len() as u64, snapshot.count(&query).unwrap()),
            Err(Error::LimitExceeded { .. }) => continue,
            Err(Error::Invalid { .. }) if may_fail => continue,
            Err(error) => panic!("{error}"),
        }
        snapshot
            .highlighter(&query)
            .unwrap()
            .snippet("body", &text, 20)
            .to_html();
    }
    let highlighter = |query| {
        snapshot
            .highlighter(query)
            .map(|h| h.highlight("body", &text).marks().is_empty())
    };
    if let (Ok(phrase), Ok(words)) = (
        highlighter(Query::phrase(&*text)),
        highlighter(Query::any_word(&*text)),
    ) {
        assert_eq!(phrase, words);
    }
}
