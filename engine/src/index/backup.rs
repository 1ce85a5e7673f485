//! Copies an index as it is at one moment. The manifest comes last, so a copy that is cut short
//! never opens.

use std::io::Write;
use std::sync::Arc;

use tillite_segment_format::Object;
use tillite_segment_format::Segment;
use tillite_wal::{LogWriter, Sequence};

use super::capture::{Captured, capture};
use super::disk::{Entry, Files, Folder, Location, MANIFEST, segment_name};
use crate::core::Manifest;
use crate::snapshot::{ObjectId, PageChecks, SharedObject, Storage, open_segment};
use crate::{Error, Result};

const COPIED_BYTES: u64 = 1 << 20;

pub(crate) fn backup(
    open_source: impl Fn() -> Result<Folder>,
    destination: &Location,
) -> Result<()> {
    let open_segments = |source: &Folder, manifest: &Manifest| {
        let files = Files::unmapped(source.clone());
        manifest
            .segments
            .iter()
            .map(|listed| open_segment(&files, listed.id, PageChecks::AtEveryRead))
            .collect()
    };
    let captured = capture(open_source, open_segments)?;

    let folder = destination.create()?;
    let require_empty = || {
        if folder.list()?.iter().any(|(entry, _)| entry.holds_data()) {
            let path = folder.path().display();
            return Err(Error::invalid(format!(
                "{path} holds an index already, so choose a new or empty folder"
            )));
        }
        Ok(())
    };
    require_empty()?;
    let _lock = folder.lock()?;
    require_empty()?;
    write_copy(destination, &Files::unmapped(folder.clone()), captured)
        .inspect_err(|_| remove_copy(&folder))
}

/// The manifest goes first, so that what is left never opens.
fn remove_copy(folder: &Folder) {
    folder.remove(MANIFEST);
    for (entry, name) in folder.list().unwrap_or_default() {
        if entry != Entry::Foreign {
            folder.remove(&name);
        }
    }
}

fn write_copy(
    destination: &Location,
    copy: &Files,
    captured: Captured<Vec<Segment<SharedObject>>>,
) -> Result<()> {
    let Captured {
        mut manifest,
        segments,
        batches,
        ..
    } = captured;
    for (listed, segment) in manifest.segments.iter().zip(segments) {
        copy_segment(segment.object(), copy, listed.id)?;
    }
    let mut log = LogWriter::create(Arc::clone(&copy.folder.dir), Sequence(manifest.flushed))?;
    for logged in batches {
        let must_sync = false;
        log.append(&[logged.batch.as_bytes()], must_sync)?;
    }
    log.sync()?;
    manifest.synced = log.last().0;
    destination.sync_ancestors()?;
    copy.folder.write_manifest(&manifest.encode())
}

/// It is the copy that is checked, since a second read of the source need not give the same bytes.
fn copy_segment(source: &SharedObject, copy: &Files, id: ObjectId) -> Result<()> {
    let name = segment_name(id);
    let write_failed = || copy.folder.failed("write", &name);
    let mut writer = copy.writer(id).map_err(write_failed())?;
    let size_bytes = source.size_bytes();
    for offset in (0..size_bytes).step_by(COPIED_BYTES as usize) {
        let read = source.read(offset..size_bytes.min(offset + COPIED_BYTES));
        let bytes = read.map_err(|cause| Error::io("read", source.name(), cause))?;
        writer.write_all(&bytes).map_err(write_failed())?;
    }
    copy.finish(id, writer).map_err(write_failed())?;

    let check = || {
        Ok(open_segment(copy, id, PageChecks::AtEveryRead)?
            .reader()
            .check_pages()?)
    };
    check().map_err(|error| match error {
        Error::Damaged { offset, cause, .. } => Error::Damaged {
            object: source.name(),
            offset,
            cause,
        },
        other => other,
    })
}
