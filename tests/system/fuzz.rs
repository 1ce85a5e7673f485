//! Quick, seeded twins of the fuzz targets.

use tillite_tests::{fuzz, scale};

fn run(target: fn(&[u8]), runs: u64, input: impl Fn(&mut fastrand::Rng) -> Vec<u8>) {
    for seed in 0..runs * scale() {
        let data = input(&mut fastrand::Rng::with_seed(seed));
        assert!(
            std::panic::catch_unwind(|| target(&data)).is_ok(),
            "seed {seed}: {data:?}"
        );
    }
}

fn edits(rng: &mut fastrand::Rng) -> Vec<u8> {
    (0..2 + 4 * rng.usize(1..4)).map(|_| rng.u8(..)).collect()
}

#[test]
fn edited_logs() {
    run(fuzz::log, 1500, edits);
}

#[test]
fn edited_manifests() {
    run(fuzz::manifest, 600, edits);
}

#[test]
fn edited_segments() {
    run(fuzz::segment, 10_000, edits);
}

#[test]
fn jumbled_queries() {
    let pieces = "b|c|ab|the| | | |(|)|\"|\"|-|+|*|~|2|:|title|price|time|tag|AND|OR|NOT|NEAR|,|^|{|}|[|]| TO |..|>|=|é|\u{301}|我|“|\0|2024-02";
    let pieces: Vec<_> = pieces.split('|').collect();
    run(fuzz::query, 20_000, |rng| {
        (0..rng.usize(..14))
            .flat_map(|_| pieces[rng.usize(..pieces.len())].bytes())
            .collect()
    });
}

#[test]
fn a_logged_batch_with_the_wrong_kind_of_key_is_damage() {
    fuzz::log(
        &[
            &[64, 208, 7, 0, 216][..],
            &[242; 51],
            &[227, 216, 216, 33, 19, 208, 7, 0, 216, 227, 216, 216],
        ]
        .concat(),
    );
}

/// Fetching one document fails after this edit, although reading them all in order does not.
#[test]
fn verification_finds_stored_blocks_that_are_out_of_order() {
    fuzz::segment(&[114, 38, 65, 0, 58, 50]);
}
