//! What a release has stored, every later one opens. What a later one has stored is refused by
//! name.
//!
//! `golden/NAME/` is an index that a release wrote, with a log tail. Never change one: add another.
//! This test writes those that are missing.

use std::fs;
use std::path::{Path, PathBuf};

use tillite::testing::SimulatedDisk;
use tillite::{
    Batch, Codec, Document, Error, Index, Key, Layout, Options, Order, Query, Reader, Search,
    Snapshot, Timestamp,
};
use tillite_tests::fuzz::{footer_start, seal_segment};

/// The name, the analyzer, and whether it has text keys, positions and stored fields.
const GOLDEN: [(&str, &str, bool); 4] = [
    ("format-1-english", "english", true),
    ("format-1-bare", "standard", false),
    ("format-2-english", "english", true),
    ("format-2-bare", "standard", false),
];

fn key(number: i64, is_rich: bool) -> Key {
    if is_rich {
        format!("ключ/{}", number * 37 % 1009).into()
    } else {
        (number * number - 500).into()
    }
}

fn batches(is_rich: bool) -> Vec<Batch> {
    let document = |n: i64| {
        let rare = if n % 9 == 0 && n > 300 || n < 150 {
            "glaciers"
        } else {
            ""
        };
        let text = Document::new().text(
            "body",
            &format!(
                "The stones of Århus {} {rare} n{}",
                "石 ".repeat(n as usize % 3),
                n % 50
            ),
        );
        match n % 4 {
            0 => text
                .text("title", "running waters")
                .keyword("tag", "Rock")
                .integer("size", n),
            1 => text
                .float("size", n as f64 + 0.5)
                .timestamp("time", Timestamp::from_micros(n * 86_400_000_000)),
            _ => text,
        }
    };
    let batch = |numbers: std::ops::Range<i64>| {
        let mut batch = Batch::new();
        batch
            .delete(key(numbers.end - numbers.start + 20, is_rich))
            .unwrap();
        batch
            .set_metadata(
                &format!("from {}", numbers.start % 2),
                numbers.end.to_le_bytes(),
            )
            .unwrap();
        numbers.for_each(|n| batch.put(key(n, is_rich), document(n)).unwrap());
        batch
    };
    [
        0..if is_rich { 300 } else { 2000 },
        290..310,
        5..8,
        308..312,
    ]
    .map(batch)
    .into()
}

fn write(path: &Path, analyzer: &str, is_rich: bool) {
    let options = Options::new()
        .analyzer(tillite::text::analyzer(analyzer).unwrap())
        .positions(is_rich)
        .store(is_rich);
    let index = options.open(path).unwrap();
    for (number, batch) in batches(is_rich).into_iter().enumerate() {
        index.write(batch).unwrap();
        (number < 2).then(|| index.flush().unwrap());
    }
    assert_eq!(index.expire("size:44").unwrap(), 1);
    index.close().unwrap();
    for unneeded in ["lock", "reserve"] {
        fs::remove_file(path.join(unneeded)).unwrap();
    }
}

fn answers(snapshot: &Snapshot, is_rich: bool) -> String {
    let queries = [
        "stones arhus",
        "glaciers OR n7",
        "石 -tag:Rock",
        "glacie*",
        "size:100..200.5",
        "time:1970-03",
    ];
    let positional = ["title:run", "\"stone of århus 石 石\""]
        .into_iter()
        .filter(|_| is_rich);
    let searches = queries
        .into_iter()
        .chain(positional)
        .map(Search::new)
        .chain([Search::new("*").sort_by("size", Order::Descending)]);
    let hits: Vec<_> = searches
        .map(|search| snapshot.search(search.limit(5000)).unwrap())
        .collect();
    assert!(hits.iter().all(|hits| !hits.is_empty()));
    let metadata = Vec::from_iter(
        snapshot
            .metadata_names()
            .map(|name| (name, snapshot.metadata(name))),
    );
    format!(
        "{hits:?} {metadata:?} {:?}",
        (0..312)
            .map(|n| snapshot.get(key(n, is_rich)).unwrap())
            .collect::<Vec<_>>()
    )
}

fn copy_of(name: &str, write: impl FnOnce(&Path)) -> (tempfile::TempDir, Vec<PathBuf>) {
    static ONE_AT_A_TIME: std::sync::Mutex<()> = std::sync::Mutex::new(());
    let _guard = ONE_AT_A_TIME.lock();
    let (golden, copy) = (
        Path::new(env!("CARGO_MANIFEST_DIR"))
            .join("golden")
            .join(name),
        tempfile::tempdir().unwrap(),
    );
    if !golden.exists() {
        write(&golden);
        panic!("{name} was missing, and has been written: commit it");
    }
    let names = fs::read_dir(&golden)
        .unwrap()
        .map(|entry| entry.unwrap().file_name());
    let files = names.map(|name| {
        fs::copy(golden.join(&name), copy.path().join(&name))
            .map(|_| copy.path().join(name))
            .unwrap()
    });
    let files = files.collect();
    (copy, files)
}

fn copy_of_golden(
    (name, analyzer, is_rich): (&str, &str, bool),
) -> (tempfile::TempDir, Vec<PathBuf>) {
    copy_of(name, |path| write(path, analyzer, is_rich))
}

type Has = fn(i64) -> bool;

const CODED_DOCS: i64 = 6000;
/// Words whose lists have runs and gaps of many sizes, and the documents that have them.
const CODED_WORDS: [(&str, Has); 4] = [
    ("runs", |n| n % 1500 < 161 || n % 97 == 0),
    ("scattered", |n| {
        n * n % 1009 < 60 && !(2000..3500).contains(&n)
    }),
    ("bursts", |n| {
        n % 700 < 29 + n / 700 || n % 700 < 120 && n * n % 7 < 2
    }),
    ("few", |n| (100..128).contains(&n) || n == 5001),
];

/// A segment in one codec with many deletions, and a log of two files.
fn write_coded(path: &Path, codec: Codec) {
    let (disk, mut puts, mut deletes) = (SimulatedDisk::new(1), Batch::new(), Batch::new());
    let index = Options::new()
        .simulated_disk(&disk)
        .store(false)
        .open("/index")
        .unwrap();
    for n in 0..CODED_DOCS {
        let words = CODED_WORDS
            .iter()
            .filter(|(_, has)| has(n))
            .map(|(word, _)| *word);
        puts.put(
            n,
            Document::new().text("body", &Vec::from_iter(words).join(" ")),
        )
        .unwrap();
    }
    (0..CODED_DOCS)
        .step_by(5)
        .for_each(|n| deletes.delete(n).unwrap());
    index.write(puts).unwrap();
    index.compact_with(&Layout::new().codec(codec)).unwrap();
    index.write(deletes).and_then(|_| index.flush()).unwrap();
    index
        .put(CODED_DOCS + 1, Document::new().text("body", "last"))
        .unwrap();
    // There is room for the next log file, and not for the segment.
    disk.set_capacity_bytes(Some(disk.used_bytes() + 100));
    index.flush().unwrap_err();
    fs::create_dir(path).unwrap();
    for (name, bytes) in disk.files() {
        fs::write(path.join(name.file_name().unwrap()), bytes).unwrap();
    }
}

#[test]
fn golden_lists_in_every_codec_have_their_documents() {
    use Codec::{EliasFano, HPfd, HVByte, S18};
    for (name, codec) in [
        ("elias-fano", EliasFano),
        ("h-vbyte", HVByte),
        ("s18", S18),
        ("h-pfd", HPfd),
    ] {
        let (copy, files) = copy_of(&format!("format-1-{name}"), |path| write_coded(path, codec));
        assert_eq!(
            files
                .iter()
                .filter(|file| file.extension().is_some_and(|ending| ending == "log"))
                .count(),
            2
        );
        let snapshot = Reader::open(&copy).unwrap().snapshot();
        snapshot.verify().unwrap();
        assert!(
            snapshot.segments()[0]
                .codecs
                .iter()
                .any(|used| used.name == name && used.lists >= 3)
        );
        for (word, has) in CODED_WORDS {
            let expected = (0..CODED_DOCS)
                .filter(|&n| n % 5 != 0 && has(n))
                .map(Key::Integer);
            assert!(
                snapshot
                    .matches(word)
                    .unwrap()
                    .map(Result::unwrap)
                    .eq(expected),
                "{word} in {name}"
            );
        }
        assert_eq!(snapshot.count(Query::all_words("last")).unwrap(), 1);
    }
}

#[test]
fn golden_indexes_open_whole_and_answer_as_new_ones_do() {
    for golden @ (_, analyzer, is_rich) in GOLDEN {
        let ((copy, _), fresh) = (copy_of_golden(golden), tempfile::tempdir().unwrap());
        write(fresh.path(), analyzer, is_rich);
        let expected = answers(&Index::open(&fresh).unwrap().snapshot(), is_rich);
        Options::new().verify(&copy).unwrap();
        let index = Index::open(&copy).unwrap();
        assert!(
            index.snapshot().sequence() == 4 && answers(&index.snapshot(), is_rich) == expected
        );
        index.compact().unwrap();
        assert!(answers(&index.snapshot(), is_rich) == expected);
    }
}

#[test]
fn a_newer_format_in_any_file_is_refused_by_name_and_left_alone() {
    let (copy, files) = copy_of_golden(GOLDEN[0]);
    for path in files {
        let (original, mut bytes) = (fs::read(&path).unwrap(), fs::read(&path).unwrap());
        let seal = |bytes: &mut [u8], at: usize, covered: std::ops::Range<usize>| {
            let crc = crc32fast::hash(&bytes[covered]);
            bytes[at..at + 4].copy_from_slice(&crc.to_le_bytes());
        };
        match path.extension().and_then(|extension| extension.to_str()) {
            Some("segment") => {
                bytes[original.len() - 16] = 99;
                seal_segment(&mut bytes, footer_start(&original));
            }
            Some("log") => {
                bytes[8] = 99;
                seal(&mut bytes, 28, 0..28);
            }
            _ => {
                bytes[12] = 99;
                seal(&mut bytes, 8, 12..original.len());
            }
        }
        fs::write(&path, &bytes).unwrap();
        for outcome in [
            Index::open(&copy).map(drop),
            Options::new().repair(&copy).map(drop),
        ] {
            assert!(
                matches!(&outcome, Err(Error::NewerFormat { object, found: 99, .. }) if path == **object),
                "{outcome:?}"
            );
        }
        assert!(fs::read(&path).unwrap() == bytes);
        fs::write(&path, original).unwrap();
    }
}

#[test]
fn a_newer_analyzer_is_refused_by_name() {
    let (copy, _) = copy_of_golden(GOLDEN[0]);
    let path = copy.path().join("manifest");
    let mut bytes = fs::read(&path).unwrap();
    let name = bytes
        .windows(7)
        .position(|name| name == b"english")
        .unwrap();
    bytes[name + 7] = 2;
    let crc = crc32fast::hash(&bytes[12..]);
    bytes[8..12].copy_from_slice(&crc.to_le_bytes());
    fs::write(path, bytes).unwrap();
    assert!(
        matches!(Index::open(&copy), Err(Error::NewerFormat { object, found: 2, .. }) if object.contains("english"))
    );
}

/// A private field could take these away, and break programs, without a change to any signature.
const _: () = {
    const fn is_shared<T: Send + Sync + 'static>() {}
    const fn is_sent<T: Send + 'static>() {}
    is_shared::<(
        Index,
        Reader,
        Snapshot,
        Options,
        Batch,
        Document,
        Key,
        Query,
        Search,
        Error,
    )>();
    is_shared::<(
        tillite::Prepared,
        tillite::Highlighter,
        tillite::Canceller,
        tillite::Statistics,
        tillite::Stats,
    )>();
    is_shared::<(
        tillite::Matches,
        tillite::Ranked,
        tillite::Loss,
        SimulatedDisk,
    )>();
    is_sent::<(
        tillite::embed::Core<Vec<u8>>,
        tillite::embed::Job<Vec<u8>>,
        tillite::embed::Rewritten<Vec<u8>>,
    )>();
};

#[test]
fn a_segment_that_does_not_record_its_order_expires_only_whole() {
    let (folder, _) = copy_of_golden(GOLDEN[1]);
    let index = Index::open(&folder).unwrap();
    let documents = index.snapshot().documents();
    let old_bytes: u64 = index
        .snapshot()
        .segments()
        .iter()
        .map(|segment| segment.bytes)
        .sum();
    // The reserve counts for half of so small a size, which leaves too little for the segments.
    assert_eq!(index.expire_oldest(old_bytes * 3 / 2).unwrap(), 0);

    // Merged with newer documents, its own still go together, and first.
    let mut batch = Batch::new();
    (0..20_000).for_each(|n| {
        batch
            .put(
                -1000 - n,
                Document::new().text("body", &format!("new n{n}")),
            )
            .unwrap()
    });
    index.write(batch).and_then(|_| index.compact()).unwrap();
    let deleted = index
        .expire_oldest(index.stats().unwrap().bytes * 9 / 10)
        .unwrap();
    let snapshot = index.snapshot();
    assert!(deleted > documents && snapshot.documents() > 10_000);
    assert_eq!(
        snapshot.last_key().unwrap(),
        Some(Key::Integer(-1000 - (deleted - documents) as i64))
    );
}
