//! Indexes that a release has written, for tests that go on writing to them.

use std::path::Path;

use tillite::testing::SimulatedDisk;
use tillite::{Options, Snapshot, Value};

use crate::generate::{SCALAR_FIELDS, TEXT_FIELDS};
use crate::model::{Doc, Model, Scalar};

/// Puts a copy of `golden/NAME` on `disk`, at `path`.
pub fn install(name: &str, disk: &SimulatedDisk, path: &str) {
    // Only an index can make a folder on the disk.
    let index = Options::new().simulated_disk(disk).open(path).unwrap();
    index.close().unwrap();
    for file in disk.files().into_keys() {
        disk.set_file(file, None);
    }
    let golden = Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("golden")
        .join(name);
    for entry in std::fs::read_dir(golden).unwrap() {
        let entry = entry.unwrap();
        let bytes = std::fs::read(entry.path()).unwrap();
        disk.set_file(Path::new(path).join(entry.file_name()), Some(bytes));
    }
}

/// A model of the stored documents, which have only the generator's fields.
pub fn model_of(snapshot: &Snapshot) -> Model {
    let mut model = Model::default();
    let mut matches = snapshot.matches("*").unwrap();
    while let Some(key) = matches.next().transpose().unwrap() {
        let mut doc = Doc::default();
        for (name, value) in matches.document().unwrap().values() {
            let mut fields = TEXT_FIELDS.into_iter().chain(SCALAR_FIELDS);
            let field = fields.find(|field| *field == name).unwrap();
            match value {
                Value::Text(text) => doc
                    .texts
                    .push((field, text.split(' ').map(String::from).collect())),
                other => doc.scalars.push((field, Scalar::of(other).unwrap())),
            }
        }
        model.docs.insert(key, doc);
    }
    model
}
