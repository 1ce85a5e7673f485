//! Copies an index as it is at one moment. The manifest comes last, so a copy that is cut short never opens.

use std::io::Write;
use std::path::Path;

use tillite_segment_format::Segment;
use tillite_wal::{LogWriter, Sequence};

use super::files::Files;
use super::folder::{Entry, Folder};
use super::reader::{Captured, capture};
use crate::embed::manifest::{Listed, Manifest};
use crate::embed::{Object, SharedObject, Storage, open_segment};
use crate::{Error, Result};

const COPIED_BYTES: u64 = 1 << 20;

pub(super) fn backup(source: &Folder, destination: &Path) -> Result<()> {
    let files = Files::new(source.clone());
    let open_all = |manifest: &Manifest| {
        manifest.segments.iter().map(|listed| open_segment(&files, listed.id)).collect()
    };
    let captured = capture(source, open_all)?;

    let copy = Files::new(Folder::absolute(source.fs.clone(), destination)?);
    let folder = &copy.folder;
    let is_taken =
        || match folder.list()?.iter().all(|(entry, _)| matches!(entry, Entry::Foreign | Entry::Lock)) {
            true => Ok(()),
            false => Err(Error::invalid(format!(
                "{} holds an index already, so choose a new or empty folder",
                folder.path.display()
            ))),
        };
    folder.create()?;
    is_taken()?;
    let _lock = folder.lock()?;
    is_taken()?;
    write_copy(&copy, captured).inspect_err(|_| {
        let mut entries = folder.list().unwrap_or_default();
        entries.sort_by_key(|(entry, _)| *entry != Entry::Manifest);
        entries
            .iter()
            .filter(|(entry, _)| *entry != Entry::Foreign)
            .for_each(|(_, path)| folder.remove(path));
    })
}

fn write_copy(copy: &Files, captured: Captured<Vec<Segment<SharedObject>>>) -> Result<()> {
    let (Captured { mut manifest, segments, batches, .. }, folder) = (captured, &copy.folder);
    for (&Listed { id, .. }, segment) in manifest.segments.iter().zip(segments) {
        segment.reader().check_pages()?;
        let (object, size_bytes) = (segment.object(), segment.object().size_bytes());
        let write = || {
            let mut writer = copy.writer(id)?;
            for offset in (0..size_bytes).step_by(COPIED_BYTES as usize) {
                writer.write_all(&object.read(offset..size_bytes.min(offset + COPIED_BYTES))?)?;
            }
            copy.finish(id, writer)
        };
        write().map_err(Error::on_file("write", &folder.segment_path(id)))?;
    }
    let mut log = LogWriter::create(folder.fs.clone(), &folder.path, Sequence(manifest.flushed))?;
    batches.iter().try_for_each(|logged| log.append(&[logged.batch.as_bytes()], false))?;
    log.sync()?;
    manifest.synced = log.last().0;
    folder.sync_ancestors()?;
    folder.write_manifest(&manifest)
}
