//! Creates an index, or opens one and replays its log.
//!
//! Neither the manifest nor the log is changed until all of the log has been read. Flushes that an earlier run left
//! undone are done here, so that no pattern of short runs and kills lets the log grow without bound.

use std::sync::Arc;
use std::time::Instant;

use parking_lot::{Condvar, Mutex, RwLock};
use tillite_wal::{GroupCommit, LogReader, LogWriter, Sequence};

use super::Index;
use super::disk::{Files, Folder, Location, Ownership, Reserve, segment_name};
use super::options::{Durability, Options};
use super::writer::{Background, Inline, Shared, State};
use crate::core::{Core, Manifest};
use crate::snapshot::SharedObject;
use crate::{Batch, Error, Result};

/// An index as it was found, or as it was created.
struct Recovered {
    core: Core<SharedObject>,
    log: LogWriter,
    /// The durable manifest, and its bytes.
    manifest: Manifest,
    manifest_bytes: Vec<u8>,
    /// Whether the log has several files, as it does when a flush was cut short.
    has_unfinished_flush: bool,
}

pub(crate) fn open(location: Location, options: &Options) -> Result<Index> {
    let folder = if options.may_create { location.create()? } else { location.open()? };
    if !options.may_create {
        // The lock is a file, which must not be left in a folder that is not ours.
        folder.read_manifest()?;
    }
    let lock = folder.lock()?;
    let files = Files::new(folder.clone(), &options.settings);
    let Recovered { core, log, manifest, manifest_bytes, has_unfinished_flush } = match folder.read_manifest()
    {
        Err(Error::NotAnIndex { .. }) if options.may_create => create(&location, &folder, options)?,
        bytes => recover(&files, bytes?, options)?,
    };

    let seed = options.simulation().map(|_| folder.dir.random()).transpose();
    let seed = seed.map_err(Error::on_file("seed", folder.path()))?;
    let inline = (seed.is_some() || !options.has_threads)
        .then(|| Mutex::new(Inline::new(seed.map(|seed| seed as u64))));
    let durability = match options.durability {
        // Nothing would sync the last writes before a pause.
        Durability::Interval(_) if !options.has_threads => Durability::Sync,
        durability => durability,
    };
    let shared = Arc::new(Shared {
        files,
        ownership: Ownership::new(folder.clone(), lock, &manifest_bytes),
        reserve: Arc::new(Reserve::open(folder)?),
        durability,
        group: GroupCommit::new(durability == Durability::Sync),
        changed: Condvar::new(),
        snapshot: RwLock::new(core.snapshot()),
        publisher: Mutex::new(()),
        inline,
        is_closing: false.into(),
        merges_give_way: false.into(),
        is_flush_asked: false.into(),
        compactor: Mutex::new(()),
        counters: Default::default(),
        state: Mutex::new(State {
            installed: u64::from(core.flushed_sequence() > manifest.flushed),
            published: 0,
            published_sequence: manifest.flushed,
            core,
            log,
            last_sync: Instant::now(),
            log_joins_at: 0,
            fields_retired_at: 0,
            vouched: manifest.synced,
            manifest_bytes: manifest_bytes.len() as u64,
            has_caught_up: false,
            running_merges: 0,
            failures: [None, None],
        }),
    });
    let mut background = Background::default();
    if let Err(error) = background.start(&shared) {
        background.stop(&shared);
        return Err(error);
    }
    shorten_log(&shared, has_unfinished_flush);
    Ok(Index { shared, location, background: Some(background) })
}

fn create(location: &Location, folder: &Folder, options: &Options) -> Result<Recovered> {
    let core = Core::create(&options.settings);
    let log = LogWriter::create(Arc::clone(&folder.dir), Sequence(0))?;
    location.sync_ancestors()?;
    let manifest = core.describe();
    let manifest_bytes = manifest.encode();
    folder.write_manifest(&manifest_bytes)?;
    Ok(Recovered { core, log, manifest, manifest_bytes, has_unfinished_flush: false })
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
    log::debug!("replayed {} batches in {}", core.sequence() - manifest.flushed, folder.path().display());
    remove_unused_files(folder, &manifest, &core)?;
    let has_unfinished_flush = log.first_of_file() > Sequence(manifest.flushed).next();
    Ok(Recovered { core, log: log.into_writer()?, manifest, manifest_bytes, has_unfinished_flush })
}

fn remove_unused_files(folder: &Folder, manifest: &Manifest, core: &Core<SharedObject>) -> Result<()> {
    // The last writer may have died between renaming this manifest and syncing the folder.
    folder.sync()?;
    folder.sweep(&folder.list()?, manifest, &core.objects().collect::<Vec<_>>());
    Ok(())
}

/// Moves the shards into a segment, on this thread. No manifest names it yet.
fn flush(files: &Files, core: &mut Core<SharedObject>) -> Result<()> {
    core.freeze();
    let Some(job) = core.plan_flush() else { return Ok(()) };
    let rewrite = job.start(files)?;
    let output = rewrite.object();
    let installed = rewrite.finish(files).and_then(|rewritten| core.install(rewritten));
    if let Some(id) = output {
        if installed.is_err() {
            files.folder.remove(&segment_name(id));
        }
        files.release(id);
    }
    installed
}

/// Sees to it that the next opening has less to replay. The index works without that, so a failure is only logged.
fn shorten_log(shared: &Shared, has_unfinished_flush: bool) {
    let mut state = shared.state.lock();
    shared.adjust_reserve(&state);
    let outcome = if has_unfinished_flush || state.core.is_full() {
        // This run may be as short as the last one, so the flush is not left to the background.
        shared.flush(&mut state)
    } else if state.core.is_slow_to_replay() && !state.core.has_frozen() {
        shared.freeze(&mut state)
    } else {
        Ok(())
    };
    if let Err(error) = outcome {
        log::warn!("the log of {} stays long for now: {error}", shared.files.folder.path().display());
    }
}

pub(crate) fn open_log(folder: &Folder, manifest: &Manifest) -> Result<LogReader> {
    Ok(LogReader::open(Arc::clone(&folder.dir), Sequence(manifest.flushed), Sequence(manifest.synced))?)
}

/// A batch from the log.
pub(crate) struct Logged {
    pub batch: Batch,
    refusal: Error,
}

/// Only batches that are sure to apply are logged, so one that the index refuses is damage.
pub(crate) fn is_refusal(error: &Error) -> bool {
    matches!(error, Error::Invalid { .. } | Error::LimitExceeded { .. })
}

impl Logged {
    pub fn apply_to(self, core: &mut Core<SharedObject>) -> Result<()> {
        core.apply(self.batch)
            .map(drop)
            .map_err(|error| if is_refusal(&error) { self.refusal } else { error })
    }
}

pub(crate) fn next_batch(log: &mut LogReader) -> Result<Option<Logged>> {
    let bytes = log.next_batch()?;
    tillite_segment_format::memory::require(bytes.map_or(0, <[u8]>::len))?;
    match bytes.map(|bytes| Batch::from_bytes(bytes.into())).transpose() {
        Err(Error::Damaged { cause, .. }) => Err(log.damaged(cause).into()),
        Err(Error::NewerFormat { found, supported, .. }) => {
            Err(Error::NewerFormat { object: log.path().display().to_string(), found, supported })
        }
        batch => Ok(batch?
            .map(|batch| Logged { batch, refusal: log.damaged("a batch does not fit the index").into() })),
    }
}
