//! Orders and codecs change no answer, and do change the segments.

use tillite::embed::{Core, Settings};
use tillite::testing::SimulatedDisk;
use tillite::{Batch, Codec, Document, Layout, Options, Reorder, Snapshot};
use tillite_tests::compare::check;
use tillite_tests::crash::{TROUBLES, Workload};
use tillite_tests::generate::Generator;
use tillite_tests::model::Model;
use tillite_tests::pages::{Paged, Pages};
use tillite_tests::{LAYOUTS, body, layout, scale};

#[test]
fn every_layout_agrees_with_the_model_and_keeps_what_is_written_during_its_merge() {
    let mut answered = 0;
    for seed in 0..LAYOUTS * scale() {
        println!("seed {seed}");
        let (storage, mut generator, mut model) = (
            Pages::default(),
            Generator::new(seed, 3000),
            Model::default(),
        );
        // A small budget makes several chunks, and several passes over a long list.
        let settings = Settings::new()
            .positions(generator.has_positions)
            .shard_bytes(generator.pick(&[2000, 1 << 20]));
        let mut core = Core::create(&settings);
        for len in [900, 600] {
            core.apply(generator.batch(len, &mut model)).unwrap();
            flush(&mut core, &storage);
        }
        let mut rewrite = core
            .plan_compaction_with(&layout(seed))
            .unwrap()
            .start(&storage)
            .unwrap();
        while !rewrite.step(8000).unwrap() {
            core.apply(generator.batch(2, &mut model)).unwrap();
        }
        core.install(rewrite.finish(&storage).unwrap()).unwrap();
        core.snapshot().verify().unwrap();
        answered += check(&core.snapshot(), &model, &mut generator, 12);
    }
    assert!(answered > 150, "{answered}");
}

#[test]
fn every_layout_survives_crashes() {
    for (seed, trial) in
        (0..LAYOUTS * scale()).flat_map(|seed| (0..16).map(move |trial| (seed, trial)))
    {
        let mut workload = Workload::new(seed, SimulatedDisk::new(seed));
        workload
            .run(30 + trial as u64 * 17, TROUBLES[trial % 4])
            .unwrap_or_else(|complaint| panic!("{seed}, {trial}: {complaint}"));
    }
}

fn flush(core: &mut Core<Paged>, storage: &Pages) {
    core.freeze();
    let job = core.plan_flush().unwrap();
    core.install(job.run(storage).unwrap()).unwrap();
}

/// `versions` rounds of the same texts. A text's versions have neighbouring keys.
fn versioned(texts: i64, versions: i64) -> Vec<Batch> {
    let version = |version: i64| {
        let mut batch = Batch::new();
        for text in 0..texts {
            let mut rng = fastrand::Rng::with_seed(text as u64);
            let words: String = (0..12).map(|_| format!("w{} ", rng.u32(..3000))).collect();
            batch
                .put(text * versions + version, body(&format!("{words} all")))
                .unwrap();
        }
        batch
    };
    (0..versions).map(version).collect()
}

fn postings_bytes(snapshot: &Snapshot) -> u64 {
    snapshot.segments()[0].postings_bytes
}

#[test]
fn each_order_makes_runs_of_versions_and_counts_them_as_before() {
    let queries = [
        "w1 OR w2 OR w3",
        "w4 all",
        "all -w5",
        "(w6 OR w7) -w8",
        "w9 OR all",
        "all",
    ];
    for reorder in [Reorder::Key, Reorder::Bp, Reorder::Ibda] {
        let index = Options::new()
            .simulated_disk(&SimulatedDisk::new(0))
            .open("/index")
            .unwrap();
        versioned(500, 32)
            .into_iter()
            .for_each(|batch| _ = index.write(batch).unwrap());
        index.compact().unwrap();
        let before = index.snapshot();
        index
            .compact_with(
                &Layout::new()
                    .reorder(reorder)
                    .codec(Codec::HVByte)
                    .queries(["w1 w2"]),
            )
            .unwrap();
        let after = index.snapshot();
        assert!(
            postings_bytes(&after) * 2 < postings_bytes(&before),
            "{reorder:?}"
        );
        assert_eq!(
            queries.map(|query| after.count(query).unwrap()),
            queries.map(|query| before.count(query).unwrap())
        );
        (0..16_000)
            .step_by(7)
            .take(200)
            .for_each(|key| _ = index.delete(key).unwrap());
        let after = index.snapshot();
        assert!(
            queries.iter().all(|&query| after.count(query).unwrap()
                == after.matches(query).unwrap().count() as u64)
        );
    }
}

#[test]
fn a_large_compaction_reorders_unasked_only_where_that_pays() {
    let is_reordered = |batches: Vec<Batch>| {
        let index = Options::new()
            .simulated_disk(&SimulatedDisk::new(0))
            .store(false)
            .open("/index")
            .unwrap();
        for half in batches.chunks(batches.len() / 2) {
            half.iter()
                .for_each(|batch| _ = index.write(batch.clone()).unwrap());
            index.flush().unwrap();
        }
        index.compact().unwrap();
        let segment = index.snapshot().segments().remove(0);
        segment.postings_bytes < segment.documents * 12
    };
    assert!(is_reordered(versioned(2000, 26)));
    assert!(!is_reordered(versioned(26_000, 2)));
}

#[test]
fn a_prefix_index_finds_a_word_in_one_field_beside_a_stemmed_word_in_another() {
    let english = tillite::text::analyzer("english").unwrap();
    let settings = Settings::new().analyzer(english).prefix_index([2]);
    let mut core: Core<Paged> = Core::create(&settings);
    let mut batch = Batch::new();
    let document = Document::new()
        .text("title", "running")
        .text("body", "the plane left the runway at noon");
    batch.put(1, document).unwrap();
    core.apply(batch).unwrap();
    for query in ["ru*", "title:ru*", "body:ru*"] {
        assert_eq!(core.snapshot().count(query).unwrap(), 1, "{query}");
    }
}
