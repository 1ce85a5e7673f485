//! The policy on paper: segments are only sizes here.

use super::*;

const POLICY: Policy = Policy {
    floor_bytes: 100,
    max_docs: 1 << 29,
    expires: false,
};
const EXPIRING: Policy = Policy {
    expires: true,
    ..POLICY
};

fn segment(size: u32) -> SegmentSummary {
    SegmentSummary {
        size_bytes: size.into(),
        docs: size,
        deleted: 0,
        is_busy: false,
    }
}

/// The most segments at rest, and how often the average byte was rewritten.
fn simulate(flushes: impl Iterator<Item = u32>) -> (usize, f64) {
    let (mut segments, mut most, mut flushed, mut rewritten) = (Vec::new(), 0, 0.0, 0.0);
    for size in flushes {
        segments.push(segment(size));
        flushed += f64::from(size);
        while let Some(window) = POLICY.plan(&segments) {
            let size = segments[window.clone()]
                .iter()
                .map(|segment| segment.docs)
                .sum();
            segments.splice(window, [segment(size)]);
            rewritten += f64::from(size);
        }
        most = most.max(segments.len());
    }
    (most, rewritten / flushed)
}

#[test]
fn equal_flushes_cost_no_more_than_a_counter_in_base_four() {
    let (most, rewrites) = simulate(std::iter::repeat_n(1000, 1024));
    assert!(
        most <= 15 && rewrites <= 5.0,
        "{most} segments, {rewrites} rewrites"
    );
}

#[test]
fn uneven_flushes_keep_segments_few_and_rewrites_logarithmic() {
    let mut rng = fastrand::Rng::with_seed(5);
    let (most, rewrites) = simulate((0..2000).map(|_| 1 << rng.u32(..17)));
    assert!(
        most <= MAX_SEGMENTS && rewrites < 8.0,
        "{most} segments, {rewrites} rewrites"
    );
}

#[test]
fn an_index_that_is_kept_to_a_size_loses_whole_segments_and_stays_nearly_full() {
    let (mut segments, room) = (Vec::new(), 200_000);
    for flush in 0..3000 {
        segments.push(segment(1000));
        while let Some(window) = EXPIRING.plan(&segments) {
            let size = segments[window.clone()]
                .iter()
                .map(|segment| segment.docs)
                .sum();
            segments.splice(window, [segment(size)]);
        }
        for docs in EXPIRING.plan_expiry(&segments, room) {
            assert_eq!(segments.remove(0).docs, docs);
        }
        let size: u64 = segments.iter().map(|segment| segment.size_bytes).sum();
        assert!(
            size <= room
                && (flush < 200 || size >= room * 7 / 10)
                && segments.len() <= MAX_SEGMENTS
        );
    }
}

#[test]
fn a_segment_that_is_most_of_the_index_is_cut_once_and_rewritten() {
    let mut segments = [segment(9000), segment(2000)];
    assert_eq!(EXPIRING.plan_expiry(&segments, 10_000), [3060]);
    segments[0].deleted = 3060;
    assert_eq!(
        (
            EXPIRING.plan_expiry(&segments, 10_000),
            EXPIRING.plan(&segments)
        ),
        (vec![], Some(0..1))
    );
}

#[test]
fn the_debt_takes_in_the_merges_that_follow_from_others() {
    assert_eq!(
        POLICY.debt_bytes(&[4000, 4000, 4000, 1000, 1000, 1000].map(segment)),
        15_000
    );
    assert_eq!(
        POLICY.debt_bytes(&[16_000, 16_000, 16_000, 1000].map(segment)),
        0
    );
}

#[test]
fn merges_are_overdue_when_they_would_remove_many_segments_or_most_bytes() {
    assert!(!POLICY.is_overdue(&[segment(1000); 8]));
    assert!(POLICY.is_overdue(&[segment(1000); 9]));
    let thinned = |deleted| {
        [SegmentSummary {
            deleted,
            ..segment(1000)
        }]
    };
    assert!(!POLICY.is_overdue(&thinned(450)));
    assert!(POLICY.is_overdue(&thinned(550)));
}

#[test]
fn busy_and_oversized_segments_are_left_alone() {
    let mut segments = [segment(1000); 5];
    segments[2].is_busy = true;
    assert_eq!(POLICY.plan(&segments), None);
    assert_eq!(
        Policy {
            max_docs: 3999,
            ..POLICY
        }
        .plan(&[segment(1000); 40]),
        None
    );
}

#[test]
fn a_segment_that_is_a_third_deleted_is_rewritten_alone() {
    let thinned = |deleted| {
        [
            segment(90_000),
            SegmentSummary {
                deleted,
                ..segment(900)
            },
        ]
    };
    assert_eq!(POLICY.plan(&thinned(299)), None);
    assert_eq!(POLICY.plan(&thinned(300)), Some(1..2));
}
