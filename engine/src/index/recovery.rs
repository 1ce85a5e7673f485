//! Creates an index, or opens one and replays its log.
//!
//! Neither the manifest nor the log is changed until all of the log has been read. Flushes that an
//! earlier run left undone are done here, so that no pattern of short runs and kills lets the log
//! grow without bound.

use std::sync::Arc;

use tillite_wal::{LogWriter, Sequence};

use super::Options;
use super::disk::{Files, Folder, Location, segment_name};
use super::replay::{next_batch, open_log};
use crate::core::{Core, Manifest};
use crate::snapshot::SharedObject;
use crate::{Error, Result};

/// An index as it was found, or as it was created.
pub(crate) struct Recovered {
    pub core: Core<SharedObject>,
    pub log: LogWriter,
    /// The durable manifest, and its bytes.
    pub manifest: Manifest,
    pub manifest_bytes: Vec<u8>,
    /// Whether the log has several files, as it does when a flush was cut short.
    pub has_unfinished_flush: bool,
}

/// The caller has locked the folder.
pub(crate) fn create_or_recover(
    location: &Location,
    files: &Files,
    options: &Options,
) -> Result<Recovered> {
    match files.folder.read_manifest() {
        Ok(manifest_bytes) => recover(files, manifest_bytes, options),
        Err(Error::NotAnIndex { .. }) if options.may_create => {
            create(location, &files.folder, options)
        }
        Err(error) => Err(error),
    }
}

fn create(location: &Location, folder: &Folder, options: &Options) -> Result<Recovered> {
    let core = Core::create(&options.settings);
    let log = LogWriter::create(Arc::clone(&folder.dir), Sequence(0))?;
    location.sync_ancestors()?;
    let manifest = core.describe();
    let manifest_bytes = manifest.encode();
    folder.write_manifest(&manifest_bytes)?;
    Ok(Recovered {
        core,
        log,
        manifest,
        manifest_bytes,
        has_unfinished_flush: false,
    })
}

fn recover(files: &Files, manifest_bytes: Vec<u8>, options: &Options) -> Result<Recovered> {
    let folder = &files.folder;
    let manifest = folder.decode_manifest(&manifest_bytes)?;
    let mut core = Core::from_manifest(manifest.clone(), files, &options.settings, None)?;
    let mut log = open_log(folder, &manifest)?;
    while let Some(batch) = next_batch(&mut log)? {
        // A manifest can only say that the log goes on at the start of a file.
        let starts_file = log.last() == log.first_of_file();
        if starts_file && core.is_full() && !core.has_frozen() {
            remove_unused_files(folder, &manifest, &core)?;
            // On a full disk, the shard stays in memory.
            flush(files, &mut core)
                .unwrap_or_else(|error| log::warn!("cannot flush during a replay: {error}"));
        }
        batch.apply_to(&mut core)?;
    }
    log::debug!(
        "replayed {} batches in {}",
        core.sequence() - manifest.flushed,
        folder.path().display()
    );
    remove_unused_files(folder, &manifest, &core)?;
    let has_unfinished_flush = log.first_of_file() > Sequence(manifest.flushed).next();
    Ok(Recovered {
        core,
        log: log.into_writer()?,
        manifest,
        manifest_bytes,
        has_unfinished_flush,
    })
}

fn remove_unused_files(
    folder: &Folder,
    manifest: &Manifest,
    core: &Core<SharedObject>,
) -> Result<()> {
    // The last writer may have died between renaming this manifest and syncing the folder.
    folder.sync()?;
    folder.sweep(
        &folder.list()?,
        manifest,
        &core.objects().collect::<Vec<_>>(),
    );
    Ok(())
}

/// Moves the shards into a segment, on this thread. No manifest names it yet.
fn flush(files: &Files, core: &mut Core<SharedObject>) -> Result<()> {
    core.freeze();
    let Some(job) = core.plan_flush() else {
        return Ok(());
    };
    let rewrite = job.start(files)?;
    let output = rewrite.object();
    let installed = rewrite
        .finish(files)
        .and_then(|rewritten| core.install(rewritten));
    if let Some(id) = output {
        if installed.is_err() {
            files.folder.remove(&segment_name(id));
        }
        files.release(id);
    }
    installed
}
