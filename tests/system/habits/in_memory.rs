//! An index that is kept only in memory.

use tillite::{Index, Options};
use tillite_tests::keys;

use super::{delete, write};

#[test]
fn an_index_in_memory_flushes_merges_and_can_be_saved_to_a_folder() {
    let index = Options::new()
        .memory_budget_bytes(400_000)
        .open_in_memory()
        .unwrap();
    for first in (0..3000).step_by(100) {
        write(&index, first..first + 100);
    }
    delete(&index, 10..2990);
    index.wait_for_merges().unwrap();
    assert!(index.stats().unwrap().merges > 0);
    let expected: Vec<i64> = (0..10).chain(2990..3000).collect();
    assert_eq!(keys(&index.snapshot(), "all"), expected);
    assert_eq!(Index::in_memory().unwrap().snapshot().documents(), 0);

    let folder = tempfile::tempdir().unwrap();
    index.backup(&folder).unwrap();
    assert_eq!(
        keys(&Index::open(&folder).unwrap().snapshot(), "all"),
        expected
    );
}
