//! Runs a check wherever documents can be: in the shard, in segments, merged, and after reopening.

use tillite::testing::SimulatedDisk;
use tillite::{Document, Options, Snapshot};
use tillite_tests::body;

/// A document's key is its index. Each stage has the same documents, written in two flushes.
pub fn in_every_stage(analyzer: &str, documents: &[Document], check: impl Fn(&Snapshot)) {
    let options = Options::new()
        .simulated_disk(&SimulatedDisk::new(0))
        .analyzer(tillite::text::analyzer(analyzer).unwrap());
    let index = options.open("/index").unwrap();
    let put = |keys: std::ops::Range<usize>| {
        keys.for_each(|key| _ = index.put(key as i64, &documents[key]).unwrap())
    };
    put(0..documents.len());
    check(&index.snapshot());
    index.flush().unwrap();
    check(&index.snapshot());
    put(0..documents.len().div_ceil(2));
    index.compact().unwrap();
    check(&index.snapshot());
    index.close().unwrap();
    check(&options.open("/index").unwrap().snapshot());
}

/// Each query must match exactly these of `texts`.
pub fn expect(analyzer: &str, texts: &[&str], answers: &[(&str, &[i64])]) {
    in_every_stage(
        analyzer,
        &texts.iter().map(|text| body(text)).collect::<Vec<_>>(),
        |snapshot| {
            for (query, expected) in answers {
                assert_eq!(tillite_tests::keys(snapshot, *query), *expected, "{query}");
            }
        },
    );
}
