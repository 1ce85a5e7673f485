//! Scores depend on the live documents alone.

use std::time::Instant;

use tillite::{Batch, Canceller, Document, Error, Index, Query, Search, Snapshot};
use tillite_tests::{body, integer};

use crate::stages::in_every_stage;

fn order(snapshot: &Snapshot, search: impl Into<Search>) -> Vec<i64> {
    snapshot
        .search(search)
        .unwrap()
        .iter()
        .map(|hit| integer(&hit.key))
        .collect()
}

/// Checks an index as `fill` leaves it, flushed, merged and reopened.
fn from_here_on(fill: impl Fn(&Index), check: impl Fn(&Snapshot)) {
    let dir = tempfile::tempdir().unwrap();
    let index = Index::open(&dir).unwrap();
    fill(&index);
    check(&index.snapshot());
    for step in [Index::flush, Index::compact] {
        step(&index).unwrap();
        check(&index.snapshot());
    }
    index.close().unwrap();
    check(&Index::open(&dir).unwrap().snapshot());
}

#[test]
fn deleted_documents_do_not_count() {
    for flushes_first in [false, true] {
        let fill = |index: &Index| {
            (1..=3).for_each(|key| _ = index.put(key, body("kiwi")).unwrap());
            flushes_first.then(|| index.flush().unwrap());
            (1..=2).for_each(|key| _ = index.delete(key).unwrap());
        };
        from_here_on(fill, |snapshot| {
            assert_eq!(
                format!("{:.4}", snapshot.search("kiwi").unwrap()[0].score),
                "0.2877"
            )
        });
    }
}

#[test]
fn empty_fields_and_an_empty_index_give_finite_scores() {
    in_every_stage("standard", &[], |snapshot| {
        assert_eq!(snapshot.search("kiwi OR -kiwi").unwrap(), [])
    });
    in_every_stage(
        "standard",
        &[body(""), Document::new(), body("kiwi").text("title", "")],
        |snapshot| {
            for (k1, b) in [(0.0, 0.0), (1.2, 1.0), (1e6, 0.75)] {
                let hits = snapshot
                    .search(
                        Search::new("kiwi OR -kiwi")
                            .k1(k1)
                            .b(b)
                            .weight("title", 0.0),
                    )
                    .unwrap();
                assert!(
                    hits.len() == 3
                        && hits.iter().all(|hit| hit.score.is_finite())
                        && hits[0].score > 0.0
                );
            }
        },
    );
}

#[test]
fn a_weak_match_that_is_alone_in_the_shard_stays_last() {
    let weak = body("kiwi among a good many other words");
    let fill = |index: &Index| {
        index.put(0, &weak).unwrap();
        (1..5).for_each(|key| _ = index.put(key, body("kiwi kiwi")).unwrap());
        index.flush().and_then(|()| index.put(0, &weak)).unwrap();
    };
    from_here_on(fill, |snapshot| {
        assert_eq!(order(snapshot, "kiwi"), [1, 2, 3, 4, 0])
    });
}

#[test]
fn segments_with_very_different_average_lengths_rank_as_exhaustive_scoring_does() {
    let mut rng = fastrand::Rng::with_seed(1);
    let docs: Vec<_> = (0..3000)
        .map(|key| (rng.usize(1..6), rng.usize(..[4, 600, 40][key / 1000])))
        .collect();
    let average = docs
        .iter()
        .map(|(count, filler)| count + filler)
        .sum::<usize>() as f64
        / 3000.0;
    let score = |key: &i64| {
        let (count, filler) = docs[*key as usize];
        count as f64 / (count as f64 + 1.2 * (0.25 + 0.75 * (count + filler) as f64 / average))
    };
    let mut expected: Vec<i64> = (0..3000).collect();
    expected.sort_by(|a, b| score(b).total_cmp(&score(a)));
    let fill = |index: &Index| {
        for first in [0, 1000, 2000] {
            let mut batch = Batch::new();
            for (key, (count, filler)) in (first..).zip(&docs[first as usize..][..1000]) {
                batch
                    .put(key, body(&("kiwi ".repeat(*count) + &"x ".repeat(*filler))))
                    .unwrap();
            }
            index.flush().and_then(|()| index.write(batch)).unwrap();
        }
    };
    from_here_on(fill, |snapshot| {
        for k in [10, 1000] {
            assert_eq!(
                order(snapshot, Search::new("kiwi").limit(k))[..10],
                expected[..10]
            );
        }
    });
}

#[test]
fn a_filter_comes_before_the_limit() {
    let documents: Vec<_> = (0..300)
        .map(|key| body(&format!("kiwi {}", "x ".repeat(key))).integer("size", key as i64))
        .collect();
    in_every_stage("standard", &documents, |snapshot| {
        assert_eq!(
            order(snapshot, Search::new("kiwi size:>=290").limit(2)),
            [290, 291]
        )
    });
}

#[test]
fn a_typo_ranks_below_any_exact_match() {
    let buried = format!("granite {}", "x ".repeat(500));
    let documents = [
        "graniet graniet graniet",
        "gronit gronit gronit",
        &buried,
        "granite",
        "marble",
    ]
    .map(body);
    in_every_stage("standard", &documents, |snapshot| {
        assert_eq!(order(snapshot, "granite~2"), [3, 2, 0, 1])
    });
}

/// A segment changes its way of finding a typo's terms once it has been asked a few times.
#[test]
fn many_typos_find_in_a_segment_what_they_find_in_the_shard() {
    let mut rng = fastrand::Rng::with_seed(1);
    let mut random_word = || {
        let letters = (0..rng.usize(2..8)).map(|_| ['a', 'b', 'e', 'i', 's', 'ж'][rng.usize(..6)]);
        String::from_iter(letters)
    };
    let dir = tempfile::tempdir().unwrap();
    let index = Index::open(&dir).unwrap();
    for key in 0..2000 {
        index.put(key, body(&random_word())).unwrap();
    }
    let typos = Vec::from_iter((0..60).map(|number| Query::typo(random_word(), 1 + number % 2)));
    let answers = || {
        let search = |typo: &Query| order(&index.snapshot(), Search::new(typo.clone()).limit(2000));
        Vec::from_iter(typos.iter().map(search))
    };
    let in_shard = answers();
    assert!(in_shard.iter().filter(|keys| !keys.is_empty()).count() > 40);
    index.flush().unwrap();
    assert_eq!(answers(), in_shard);
}

#[test]
fn an_explanation_names_each_word_and_where_it_stands() {
    in_every_stage(
        "standard",
        &[body("red kiwi").text("title", "a kiwi"), body("pear")],
        |snapshot| {
            let explanation = snapshot
                .explain(Search::new("kiwi OR pear").weight("title", 3.0), 0)
                .unwrap()
                .unwrap();
            let [kiwi] = &explanation.contributions[..] else {
                panic!("{explanation}")
            };
            assert_eq!(
                (&*kiwi.terms, kiwi.frequency, kiwi.idf, explanation.length),
                ("kiwi", 4.0, 2f32.ln(), 4)
            );
            assert_eq!(kiwi.positions, [("body".into(), 1), ("title".into(), 1)]);
            assert_eq!(snapshot.explain("kiwi", 1).unwrap(), None);
        },
    );
}

#[test]
fn two_indexes_with_summed_statistics_score_as_one() {
    let texts = [
        "kiwi kiwis pear",
        "kiwi",
        "pear plum plum",
        "plum",
        "kiwi plum fig fig",
    ];
    let open = |keys: std::ops::Range<usize>| {
        let dir = tempfile::tempdir().unwrap();
        let index = Index::open(&dir).unwrap();
        keys.for_each(|key| _ = index.put(key as i64, body(texts[key])).unwrap());
        index.snapshot()
    };
    let (whole, halves, query) = (
        open(0..5),
        [open(0..2), open(2..5)],
        "kiw* OR plum OR paer~1",
    );
    let mut statistics = halves[0].statistics(query).unwrap();
    let sent = halves[1].statistics(query).unwrap().to_bytes();
    assert!(tillite::Statistics::from_bytes(&sent[..sent.len() - 1]).is_err());
    statistics += &tillite::Statistics::from_bytes(&sent).unwrap();
    let mut hits = halves
        .map(|half| {
            half.search(Search::new(query).statistics(statistics.clone()))
                .unwrap()
        })
        .concat();
    hits.sort_by(|a, b| b.score.total_cmp(&a.score));
    assert_eq!(hits, whole.search(query).unwrap());
}

#[test]
fn a_search_stops_at_its_deadline_or_when_cancelled() {
    in_every_stage("standard", &[body("kiwi"), body("kiwi")], |snapshot| {
        assert!(matches!(
            snapshot.count(Search::new("kiw*").deadline(Instant::now())),
            Err(Error::TimedOut)
        ));
        let canceller = Canceller::new();
        let search = Search::new(Query::web("kiwi"))
            .canceller(canceller.clone())
            .limit(1);
        let mut ranked = snapshot.ranked(&search).unwrap();
        assert!(ranked.next().unwrap().is_ok());
        canceller.cancel();
        assert!(matches!(
            (ranked.next(), snapshot.search(&search)),
            (Some(Err(Error::Cancelled)), Err(Error::Cancelled))
        ));
    });
}

#[test]
fn a_fractional_weight_on_many_occurrences_still_ties_by_key() {
    let dir = tempfile::tempdir().unwrap();
    let index = Index::open(&dir).unwrap();
    for key in [2, 1] {
        index
            .put(key, body(&"word ".repeat(7000)))
            .and_then(|_| index.flush())
            .unwrap();
    }
    assert_eq!(
        order(
            &index.snapshot(),
            Search::new("word").weight("body", 1.1).k1(1e6).limit(1)
        ),
        [1]
    );
}
