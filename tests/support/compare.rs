//! Holds a snapshot against the model.

use std::collections::BTreeMap;

use tillite::embed::{Core, Object, Settings};
use tillite::{Batch, Key, Query, Search, Snapshot};

use crate::aggregate::check_aggregations;
use crate::generate::Generator;
use crate::model::{CLIPPED_FIELD, Model, Request};

fn is_close(score: f32, expected: f64) -> bool {
    (f64::from(score) - expected).abs() <= 1e-5 * expected + 1e-9
}

/// Checks the documents and `queries` random queries, and says how many of those had hits.
pub fn check<O: Object>(
    snapshot: &Snapshot<O>,
    model: &Model,
    generator: &mut Generator,
    queries: usize,
) -> usize {
    assert_eq!(snapshot.documents() as usize, model.docs.len());
    assert_eq!(
        snapshot.last_key().unwrap().as_ref(),
        model.docs.keys().next_back()
    );
    for key in (0..10).map(|_| generator.key()) {
        let stored = |doc: &crate::model::Doc| {
            if snapshot.has_stored_fields() {
                doc.document()
            } else {
                Default::default()
            }
        };
        assert_eq!(
            snapshot.get(&key).unwrap(),
            model.docs.get(&key).map(stored)
        );
    }
    if model.docs.is_empty() {
        return 0;
    }

    // The same documents with no history: one shard, in key order.
    let settings = Settings::new()
        .positions(generator.has_positions)
        .field(CLIPPED_FIELD, model.clipped_field_options());
    let mut twin = Core::<Vec<u8>>::create(&settings);
    let mut batch = Batch::new();
    batch
        .put(model.docs.keys().next().unwrap(), generator.every_field())
        .unwrap();
    model
        .docs
        .iter()
        .for_each(|(key, doc)| batch.put(key, doc.document()).unwrap());
    twin.apply(batch).unwrap();
    assert_eq!(
        snapshot.count(Query::everything()).unwrap(),
        twin.snapshot().documents()
    );

    let has_hits = |_: &usize| {
        let request = generator.request(model);
        let everything = request.search().limit(usize::MAX);
        let all = snapshot.search(&everything).unwrap();
        check_request(snapshot, model, generator, &request, &all);
        assert_eq!(
            all,
            twin.snapshot().search(&everything).unwrap(),
            "history shows in {request:?}"
        );
        !all.is_empty()
    };
    (0..queries).filter(has_hits).count()
}

fn check_request<O: Object>(
    snapshot: &Snapshot<O>,
    model: &Model,
    generator: &mut Generator,
    request: &Request,
    all: &[tillite::Hit],
) {
    let (search, expected) = (request.search(), model.answer(request));
    let scores: BTreeMap<&Key, f32> = all.iter().map(|hit| (&hit.key, hit.score)).collect();
    assert_eq!(
        (all.len(), snapshot.count(&search).unwrap() as usize),
        (expected.len(), expected.len()),
        "{request:?}"
    );
    for (key, expected) in &expected {
        let score = scores.get(key).copied();
        assert!(
            score.is_some_and(|score| is_close(score, *expected)),
            "{key} has {score:?}, not {expected}: {request:?}"
        );
    }
    if !request.sort.is_empty() {
        assert!(
            all.iter()
                .map(|hit| &hit.key)
                .eq(expected.iter().map(|hit| &hit.0)),
            "{request:?}"
        );
    } else {
        assert!(
            all.is_sorted_by(|a, b| a.score > b.score || a.score == b.score && a.key < b.key),
            "{request:?}"
        );
    }

    // Pruning changes nothing, not even the last bit of a score.
    for (offset, limit) in [
        (0, 1),
        (0, 10),
        (generator.rng.usize(..20), generator.rng.usize(..150)),
    ] {
        let page = snapshot
            .search(search.clone().offset(offset).limit(limit))
            .unwrap();
        assert!(
            page.iter().eq(all.iter().skip(offset).take(limit)),
            "{offset}, {limit}: {request:?}"
        );
    }
    check_pages(snapshot, &search, generator, all);
    if generator.has_fields {
        let docs = Vec::from_iter(expected.iter().map(|(key, _)| &model.docs[key]));
        check_aggregations(snapshot, &search, &docs, generator);
    }
    let keys = Vec::from_iter((0..20).map(|_| generator.key()));
    let expected_scores = Vec::from_iter(keys.iter().map(|key| scores.get(key).copied()));
    assert_eq!(
        snapshot.scores(&search, &keys).unwrap(),
        expected_scores,
        "{request:?}"
    );

    let ranked = snapshot
        .ranked(search.clone().limit(2))
        .unwrap()
        .take(40)
        .map(Result::unwrap);
    assert!(ranked.eq(all.iter().take(40).cloned()), "{request:?}");

    let mut matches = snapshot.matches(&search).unwrap();
    assert!(
        matches
            .by_ref()
            .map(Result::unwrap)
            .eq(scores.keys().map(|&key| key.clone())),
        "{request:?}"
    );
    for from in (0..3).map(|_| generator.key()) {
        matches.seek(&from).unwrap();
        for (&key, &score) in scores.range::<&Key, _>(&from..).take(3) {
            assert_eq!(
                (&matches.next().unwrap().unwrap(), matches.score().unwrap()),
                (key, score),
                "{request:?}"
            );
            let explanation = matches.explain().unwrap();
            let sum: f64 = explanation
                .contributions
                .iter()
                .map(|part| f64::from(part.score))
                .sum();
            assert!(
                explanation.score == score && is_close(score, sum),
                "{explanation}: {request:?}"
            );
        }
        assert_eq!(
            snapshot.explain(&search, &from).unwrap().map(|e| e.score),
            scores.get(&from).copied()
        );
    }
}

/// Follows a cursor for a few pages, from any depth.
fn check_pages<O: Object>(
    snapshot: &Snapshot<O>,
    search: &Search,
    generator: &mut Generator,
    all: &[tillite::Hit],
) {
    let mut start = generator.rng.usize(..=all.len());
    let mut page = search.clone().offset(start);
    for _ in 0..4 {
        let limit = generator.pick(&[1, 3, 10, 40]);
        let answer = snapshot.answer(page.limit(limit)).unwrap();
        let expected = all[start..].iter().take(limit);
        assert!(
            answer.hits.iter().eq(expected),
            "{start}, {limit}: {search:?}"
        );
        assert_eq!(answer.next.is_some(), answer.hits.len() == limit);
        let Some(cursor) = answer.next else { return };
        page = search.clone().after(cursor.to_string().parse().unwrap());
        start += limit;
    }
}
