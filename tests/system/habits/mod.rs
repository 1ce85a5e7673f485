//! What programs and operators do every day, one named habit at a time.

mod bad_bytes;
mod fields;
mod folders;
mod full_disk;
mod in_memory;
mod model;
mod short_runs;
mod unmapped;

use std::fs;
use std::ops::Range;
use std::path::{Path, PathBuf};

use tillite::{Batch, Index};
use tillite_tests::body;

/// The index's folder on a simulated disk.
const PATH: &str = "/index";

/// Writes one batch of documents that all have the word `all`, and do not compress well.
fn write(index: &Index, keys: Range<i64>) {
    let mut batch = Batch::new();
    for key in keys {
        let mut rng = fastrand::Rng::with_seed(key as u64);
        let text = format!("all key{key} {:x} {:x}", rng.u128(..), rng.u128(..));
        batch.put(key, body(&text).integer("time", key)).unwrap();
    }
    index.write(batch).unwrap();
}

fn delete(index: &Index, keys: impl Iterator<Item = i64>) {
    let mut batch = Batch::new();
    keys.for_each(|key| batch.delete(key).unwrap());
    index.write(batch).unwrap();
}

fn files_in(folder: impl AsRef<Path>, extension: &str) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder)
        .unwrap()
        .map(|entry| entry.unwrap().path());
    paths
        .filter(|path| path.extension().is_some_and(|found| found == extension))
        .collect()
}

/// Changes the first byte of `text` in a file, without replacing the file.
fn overwrite_in_place(path: &Path, text: impl AsRef<[u8]>, byte: u8) {
    use std::os::unix::fs::FileExt;
    let text = text.as_ref();
    let bytes = fs::read(path).unwrap();
    let offset = bytes
        .windows(text.len())
        .position(|window| window == text)
        .unwrap();
    fs::File::options()
        .write(true)
        .open(path)
        .unwrap()
        .write_all_at(&[byte], offset as u64)
        .unwrap();
}
