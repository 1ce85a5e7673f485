//! Everything within the limits fits in the stack that musl gives a thread.

use tillite::embed::{Core, Settings};
use tillite::{
    Batch, Canceller, Document, Error, Key, Options, Order, Query, Search, Snapshot, limits,
};
use tillite_tests::generate::Generator;
use tillite_tests::model::{Ask, Model, Request};
use tillite_tests::pages::{Paged, Pages};
use tillite_tests::{LAYOUTS, body, layout, scale};

/// Three quarters of 128 KiB. The rest is for the host's own frames.
const STACK_BYTES: usize = 96 << 10;

fn on_small_stack(work: impl FnOnce() + Send) {
    std::thread::scope(|scope| {
        std::thread::Builder::new()
            .stack_size(STACK_BYTES)
            .spawn_scoped(scope, work)
            .unwrap();
    });
}

fn flush(core: &mut Core<Paged>, storage: &Pages) {
    core.freeze();
    let job = core.plan_flush().unwrap();
    core.install(job.run(storage).unwrap()).unwrap();
}

/// A segment and a shard. Only the documents with `deep` need the innermost word of a nested query
/// to match.
fn snapshot() -> Snapshot<Paged> {
    let mut core = Core::create(&Settings::new());
    for keys in [0..140, 140..150] {
        let mut batch = Batch::new();
        for key in keys.clone() {
            let text = if key % 7 == 0 {
                "all deep end"
            } else {
                ["all", "all or", "or not"][key as usize % 3]
            };
            batch
                .put(
                    key,
                    Document::new()
                        .text("body", text)
                        .text("title", "heading")
                        .integer("n", key),
                )
                .unwrap();
        }
        core.apply(batch).unwrap();
        if keys.start == 0 {
            flush(&mut core, &Pages::default());
        }
    }
    core.snapshot()
}

/// Does all that can be done with a query that the document 0 matches.
fn use_in_every_way(snapshot: &Snapshot<Paged>, query: Query) {
    assert_eq!(query.clone(), query);
    assert!(!format!("{query:#?}").is_empty());

    let search = Search::new(&query).limit(3);
    assert_eq!(snapshot.search(&search).unwrap().len(), 3);
    assert_eq!(
        snapshot
            .search(search.clone().weight("body", 2.0))
            .unwrap()
            .len(),
        3
    );
    assert_eq!(
        snapshot
            .search(search.clone().sort_by("n", Order::Ascending))
            .unwrap()[0]
            .key,
        Key::Integer(0)
    );
    assert_eq!(
        snapshot.count(&query).unwrap(),
        snapshot.matches(&query).unwrap().count() as u64
    );
    assert!(snapshot.explain(&query, 0).unwrap().is_some());
    snapshot.statistics(&query).unwrap();

    let highlighter = snapshot.highlighter(&query).unwrap().clone();
    assert!(!format!("{highlighter:#?}").is_empty());
    assert!(
        !highlighter
            .snippet("body", "all deep end", 20)
            .marks()
            .is_empty()
    );

    let mut matches = snapshot.fts5_matches(query, Canceller::new()).unwrap();
    assert!(matches.best(3, &[]).unwrap().len() >= 3);
    assert!(matches.visit(0).unwrap());
    assert!(matches.score(&[2.0]).unwrap() > 0.0);
    assert!(!matches.instances().unwrap().is_empty());
}

fn nested(opening: &str) -> String {
    format!(
        "{}\"deep en\"*{}",
        opening.repeat(limits::QUERY_DEPTH),
        ")".repeat(limits::QUERY_DEPTH)
    )
}

#[test]
fn the_deepest_queries_fit_in_a_small_stack() {
    on_small_stack(|| {
        let snapshot = snapshot();
        // The even number of NOTs cancel out.
        for opening in ["(", "or OR all AND (", "or OR all AND all NOT body:("] {
            let text = nested(opening);
            use_in_every_way(&snapshot, Query::web(&text));
            use_in_every_way(&snapshot, Query::fts5(&text).unwrap());
        }
    });
}

#[test]
fn the_deepest_text_in_the_deepest_built_query_fits_in_a_small_stack() {
    on_small_stack(|| {
        let mut query = Query::fts5(&nested("or OR all AND (")).unwrap();
        for _ in 0..limits::QUERY_DEPTH / 2 {
            query = Query::or([
                Query::phrase("or"),
                Query::and([Query::phrase("all"), query]),
            ]);
        }
        let snapshot = snapshot();
        assert!(matches!(
            snapshot.count(!query.clone()),
            Err(Error::LimitExceeded { .. })
        ));
        use_in_every_way(&snapshot, query);
    });
}

#[test]
fn the_longest_chains_fit_in_a_small_stack() {
    on_small_stack(|| {
        let snapshot = snapshot();
        for link in [" NOT not", " OR w", " AND all"] {
            let text = format!("deep{}", link.repeat(limits::QUERY_WORDS - 1));
            assert_eq!(snapshot.count(&text).unwrap(), 22);
            use_in_every_way(&snapshot, Query::fts5(&text).unwrap());
        }
    });
}

#[test]
fn writes_flushes_and_merges_fit_in_a_small_stack() {
    on_small_stack(|| {
        for seed in (0..LAYOUTS).step_by(6) {
            let folder = tempfile::tempdir().unwrap();
            let analyzer = tillite::text::analyzer("greek").unwrap();
            let options = Options::new()
                .background_threads(false)
                .layout(layout(seed))
                .analyzer(analyzer);
            let index = options.open(&folder).unwrap();
            let mut generator = Generator::new(seed, 2000);
            for _ in 0..2 {
                index
                    .write(generator.batch(200, &mut Model::default()))
                    .unwrap();
                index.flush().unwrap();
            }
            index.compact().unwrap();
            index.put(generator.key(), body("οι άνθρωποι")).unwrap();
            index.close().unwrap();
            options.verify(&folder).unwrap();
            assert_eq!(
                options
                    .open(&folder)
                    .unwrap()
                    .snapshot()
                    .count("άνθρωπος")
                    .unwrap(),
                1
            );
        }
    });
}

/// Deep levels are evaluated in another way than shallow ones.
#[test]
fn deeply_nested_queries_agree_with_the_model() {
    let mut queries_with_hits = 0;
    for seed in 0..6 * scale() {
        let mut generator = Generator::new(seed, 300);
        let mut model = Model::default();
        let mut core = Core::create(&Settings::new().positions(generator.has_positions));
        core.apply(generator.batch(200, &mut model)).unwrap();
        flush(&mut core, &Pages::default());
        core.apply(generator.batch(30, &mut model)).unwrap();
        let snapshot = core.snapshot();

        for _ in 0..15 {
            let shallow = Request {
                sort: Vec::new(),
                ..generator.request(&model)
            };
            let expected = snapshot.search(shallow.search().limit(usize::MAX)).unwrap();
            let request = Request {
                ask: buried(shallow.ask),
                ..shallow
            };
            let hits = snapshot.search(request.search().limit(usize::MAX)).unwrap();
            assert_eq!(hits, expected, "{request:?}");
            assert_eq!(
                snapshot.count(request.search()).unwrap() as usize,
                model.answer(&request).len()
            );
            assert_eq!(
                snapshot.search(request.search().limit(3)).unwrap(),
                hits[..hits.len().min(3)]
            );
            queries_with_hits += usize::from(!hits.is_empty());
        }
    }
    assert!(queries_with_hits > 20);
}

/// The same query under many levels that change neither its matches nor its scores.
fn buried(mut ask: Ask) -> Ask {
    let absent = || Ask::Phrase(vec!["absent".into()], 0);
    for _ in 0..20 {
        ask = Ask::And(vec![
            Ask::Not(Box::new(absent())),
            Ask::Or(vec![absent(), ask]),
        ]);
    }
    ask
}
