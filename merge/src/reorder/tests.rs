//! The papers' own examples, and a corpus with known clusters.

use super::estimator::Gains;
use super::lists::PreferredList;
use super::*;

const ESTIMATORS: [Estimator; 3] = [
    Estimator::Original,
    Estimator::Approximate,
    Estimator::Symmetric,
];

fn lists_of(lists: &[Vec<u32>]) -> Lists {
    let ends = (1..=lists.len()).map(|len| lists[..len].iter().map(|list| list.len() as u32).sum());
    Lists {
        docs: lists.concat(),
        ends: ends.collect(),
        preferred: Vec::new(),
    }
}

fn renumbered(list: &[u32], order: &[u32]) -> Vec<u32> {
    (1..)
        .zip(order)
        .filter(|(_, doc)| list.contains(doc))
        .map(|(new, _)| new)
        .collect()
}

#[test]
fn table_1_of_the_bisection_paper() {
    for (left, right, row) in [
        (1, 0, [0.00, -0.44, 0.00]),
        (1, 1, [1.17, 0.86, 0.00]),
        (1, 2, [1.83, 1.52, 1.00]),
        (2, 2, [0.66, 0.52, 0.00]),
        (2, 5, [1.75, 1.57, 1.32]),
        (3, 10, [2.01, 1.87, 1.74]),
        (10, 3, [-1.41, -1.36, -1.74]),
    ] {
        for (estimator, expected) in ESTIMATORS.into_iter().zip(row) {
            let gain = Gains::new(estimator, 20).of_move(left, right);
            assert!(
                (gain - expected).abs() < 0.0051,
                "{estimator:?} gives {gain} for {left} and {right}"
            );
        }
    }
}

#[test]
fn example_3_2_of_the_run_length_paper() {
    let lists = [
        vec![10, 30, 65, 66, 67, 70, 98],
        vec![20, 30, 66, 70, 99, 101],
    ];
    let mut ibda = Ibda::new(lists_of(&lists), 102, 2);
    while !ibda.step(&mut Budget::new(1)) {}
    assert_eq!(ibda.order[..10], [30, 66, 70, 10, 65, 67, 98, 20, 99, 101]);
    assert_eq!(renumbered(&lists[0], &ibda.order), [1, 2, 3, 4, 5, 6, 7]);
    assert_eq!(renumbered(&lists[1], &ibda.order), [1, 2, 3, 8, 9, 10]);
}

#[test]
fn lists_that_are_named_come_before_longer_ones() {
    let lists = [
        (0..50).collect(),
        vec![3, 20, 41, 55, 57],
        vec![20, 41, 57, 58],
    ];
    let preferred = vec![
        PreferredList { place: 1, list: 1 },
        PreferredList { place: 0, list: 2 },
    ];
    let mut ibda = Ibda::new(
        Lists {
            preferred,
            ..lists_of(&lists)
        },
        60,
        3,
    );
    while !ibda.step(&mut Budget::new(1)) {}
    assert_eq!(ibda.order[..5], [20, 41, 57, 58, 0]);
}

#[test]
fn rounds_that_scatter_similar_neighbours_are_undone() {
    // Each 20 neighbours share ten words. A few longer lists cut across all neighbourhoods.
    let docs = 2000;
    let topics = (0..1000).map(|word| Vec::from_iter(word / 10 * 20..(word / 10 + 1) * 20));
    let common = (0..10).map(|word| Vec::from_iter((word..docs).step_by(10)));
    let mut lists = lists_of(&Vec::from_iter(topics.chain(common)));
    lists.preferred.push(PreferredList { place: 0, list: 50 });

    let mut ibda = Ibda::new(lists.clone(), docs as usize, 4);
    while !ibda.step(&mut Budget::new(1000)) {}
    assert!(lists.clone().bits_saved_per_posting(&ibda.order) < -1.0);
    let order = ibda.finish(lists.sample());
    assert!(
        order
            .into_iter()
            .eq((100..120).chain(0..100).chain(120..docs))
    );
}

struct Scoped;

impl Threads for Scoped {
    fn count(&self) -> usize {
        3
    }

    fn run(&self, tasks: Vec<Task<'_>>) {
        std::thread::scope(|scope| tasks.into_iter().for_each(|task| drop(scope.spawn(task))));
    }
}

#[test]
fn bisection_gathers_hidden_topics_alike_on_any_threads_and_in_any_steps() {
    let mut rng = fastrand::Rng::with_seed(1);
    let topics: Vec<u32> = (0..2000).map(|_| rng.u32(..16)).collect();
    let list = |term: u32| {
        (0..2000)
            .filter(|&doc| topics[doc as usize] == term % 16 && rng.bool())
            .collect()
    };
    let lists = lists_of(&(0..400).map(list).collect::<Vec<_>>());
    for (estimator, is_cooled) in ESTIMATORS.into_iter().flat_map(|e| [(e, false), (e, true)]) {
        let run = |threads: &dyn Threads, budget: u64| {
            let mut bisection = Bisection::new(lists.clone(), 2000, estimator, is_cooled);
            while !bisection.step(&mut Budget::new(budget), threads) {}
            (
                lists.sample().bits_saved_per_posting(&bisection.order),
                bisection.order,
            )
        };
        let (saved, order) = run(&ThisThread, u64::MAX);
        let changes = order
            .windows(2)
            .filter(|pair| topics[pair[0] as usize] != topics[pair[1] as usize])
            .count();
        assert!(
            saved > 3.0 && changes < 150,
            "{estimator:?} saves {saved} bits, with {changes} changes of topic"
        );
        assert!(
            run(&Scoped, 100).1 == order
                && renumbered(&order, &(0..2000).collect::<Vec<_>>()).len() == 2000
        );
    }
}
