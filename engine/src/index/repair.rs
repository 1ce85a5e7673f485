//! Makes a damaged index whole. The old manifest stays in force until the new one is ready, so a repair that
//! is cut short can be run again.

use std::path::PathBuf;
use std::sync::Arc;

use tillite_vfs::Access;
use tillite_wal::{LogWriter, Sequence};

use super::disk::{BadSectors, Entry, Files, Folder, MANIFEST, segment_name};
use super::recovery::{is_refusal, next_batch, open_log};
use crate::core::{Core, Manifest, Salvage, Settings, rebuild_manifest, salvage, unless_damaged};
use crate::{Batch, Error, Key, Result};

/// One damaged file, and what a repair could not save of it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Loss {
    /// What was wrong.
    pub damage: Error,
    /// What is lost, in a sentence.
    pub summary: String,
    /// The keys of lost documents, as far as they can be read.
    pub keys: Vec<Key>,
    /// Words, or ranges of words, by which the documents that were saved may no longer be found. Only an
    /// index without stored fields can lose words.
    pub words: Vec<String>,
    /// Where copies of the damaged files are.
    pub kept: Vec<PathBuf>,
}

impl Loss {
    fn new(damage: Error, summary: String, kept: impl IntoIterator<Item = PathBuf>) -> Self {
        Self { damage, summary, keys: Vec::new(), words: Vec::new(), kept: kept.into_iter().collect() }
    }
}

pub(crate) fn repair(folder: Folder, settings: &Settings) -> Result<Vec<Loss>> {
    let bad_sectors = BadSectors::default();
    let folder = bad_sectors.view(folder);
    // A folder that is not an index gets no lock file.
    let _ = unless_damaged(folder.read_manifest())?;
    let _lock = folder.lock()?;
    let (files, mut losses) = (Files::unmapped(folder), Vec::new());
    let folder = &files.folder;
    let mut manifest =
        match unless_damaged(folder.read_manifest().and_then(|bytes| folder.decode_manifest(&bytes)))? {
            Ok(manifest) => manifest,
            Err(damage) => {
                let damage = bad_sectors.damage(folder, |name| name == MANIFEST).unwrap_or(damage);
                remake_manifest(&files, settings, damage, &mut losses)?
            }
        };

    let mut segments = Vec::new();
    for listed in &manifest.segments {
        let Some((damage, salvage)) = salvage(&files, settings, &manifest, listed)? else {
            segments.push(listed.clone());
            continue;
        };
        let name = segment_name(listed.id);
        let damage = bad_sectors.damage(folder, |other| other == name).unwrap_or(damage);
        let loss = Loss::new(damage, summarize(&salvage), keep(folder, &name)?);
        losses.push(Loss { keys: salvage.lost_keys, words: salvage.lost_words, ..loss });
        segments.extend(salvage.replacements);
    }
    manifest.segments = segments;

    let read_all = |mut log| {
        let mut core = Core::from_manifest(manifest.clone(), &files, settings, None)?;
        std::iter::from_fn(move || next_batch(&mut log).transpose())
            .try_for_each(|batch| batch?.apply_to(&mut core))
    };
    let replayed = unless_damaged(open_log(folder, &manifest).and_then(read_all))?;
    // At the log's end, a bad sector passes for a torn write. But no writer could open that log.
    let unreadable = bad_sectors.damage(folder, |name| tillite_wal::parse_file_name(name).is_some());
    if let Some(damage) = unreadable.or(replayed.err()) {
        manifest = flush_log(&files, settings, manifest, damage, &mut losses)?;
    }
    if !losses.is_empty() {
        folder.write_manifest(&manifest.encode())?;
        folder.sweep(&folder.list()?, &manifest, &[]);
    }
    Ok(losses)
}

fn summarize(Salvage { lost_documents, lost_keys, lost_words, key_range, .. }: &Salvage) -> String {
    let among = key_range
        .as_ref()
        .map_or_else(String::new, |[first, last]| format!(" with keys from {first} to {last}"));
    let documents = match (*lost_documents, lost_documents.saturating_sub(lost_keys.len() as u64)) {
        (0, _) => "No document is lost".to_owned(),
        (lost, 0) => format!("{lost} documents are lost"),
        (lost, unnamed) => {
            format!("{lost} documents{among} are lost, and the keys of {unnamed} of them cannot be read")
        }
    };
    match lost_words.len() {
        0 => format!("{documents}."),
        words => {
            format!("{documents}. {words} words or ranges of words may no longer find documents{among}.")
        }
    }
}

fn remake_manifest(
    files: &Files,
    settings: &Settings,
    damage: Error,
    losses: &mut Vec<Loss>,
) -> Result<Manifest> {
    let (folder, entries) = (&files.folder, files.folder.list()?);
    let ids: Vec<_> =
        entries.iter().filter_map(|e| if let Entry::Segment(id) = e.0 { Some(id) } else { None }).collect();
    let (mut manifest, unreadable) = rebuild_manifest(files, settings, &ids)?;
    // A flush of nothing but deletions leaves no segment, and shows only in where the log starts.
    let log_starts = entries
        .iter()
        .filter_map(|e| if let Entry::Log(first) = e.0 { first.0.checked_sub(1) } else { None });
    manifest.flushed =
        log_starts.filter(|&start| start >= manifest.flushed).min().unwrap_or(manifest.flushed);

    let summary = match ids.is_empty() {
        true => {
            format!("No document is lost. The index now has the analyzer {:?}.", manifest.schema.analyzer)
        }
        false => format!(
            "No document is lost, but documents that were deleted up to batch {} may be back.",
            manifest.flushed
        ),
    };
    losses.push(Loss::new(damage, summary, keep(folder, MANIFEST)?));
    for (id, damage) in unreadable {
        let summary = "Its documents are lost, unless it was an unfinished flush or merge.".to_owned();
        losses.push(Loss::new(damage, summary, keep(folder, &segment_name(id))?));
    }
    Ok(manifest)
}

/// Moves the log's intact batches into segments, and starts a new log after them.
fn flush_log(
    files: &Files,
    settings: &Settings,
    manifest: Manifest,
    damage: Error,
    losses: &mut Vec<Loss>,
) -> Result<Manifest> {
    let folder = &files.folder;
    let (batches, traced) = tillite_wal::salvage(&*folder.dir, Sequence(manifest.flushed))?;
    let (last, mut applied, mut lost) = (traced.0.max(manifest.synced), manifest.flushed, Vec::new());
    let mut core = Core::from_manifest(manifest, files, settings, None)?;
    let flush = |core: &mut Core<_>| {
        core.freeze();
        core.plan_flush().map_or(Ok(()), |job| core.install(job.run(files)?))
    };
    let mut note_lost = |first: u64, last: u64| match last.checked_sub(first) {
        Some(0) => lost.push(first.to_string()),
        Some(_) => lost.push(format!("{first} to {last}")),
        None => {}
    };
    for (Sequence(sequence), bytes) in batches {
        let Ok(batch) = unless_damaged(Batch::from_bytes(bytes))? else { continue };
        core.skip_through(sequence - 1);
        match core.apply(batch) {
            Err(error) if is_refusal(&error) => continue,
            outcome => outcome?,
        };
        note_lost(std::mem::replace(&mut applied, sequence) + 1, sequence - 1);
        if core.is_full() {
            flush(&mut core)?;
        }
    }
    note_lost(applied + 1, last);
    core.skip_through(last);
    flush(&mut core)?;

    let mut kept = Vec::new();
    for (_, name) in folder.list()?.iter().filter(|(entry, _)| matches!(entry, Entry::Log(_))) {
        kept.extend(keep(folder, name)?);
    }
    LogWriter::create(Arc::clone(&folder.dir), Sequence(last))?;
    let known = if lost.is_empty() {
        "No batch is known to be lost".into()
    } else {
        format!("These batches are lost: {}", lost.join(", "))
    };
    losses.push(Loss::new(damage, format!("{known}. The log shows no batch after number {last}."), kept));
    Ok(core.describe())
}

/// Copies a file, if it is there, to a name that no sweep touches.
fn keep(folder: &Folder, name: &str) -> Result<Option<PathBuf>> {
    let entries = folder.list()?;
    let exists = |name: &str| entries.iter().any(|(_, other)| other == name);
    let mut copies = (1..).map(|number| format!("{name}.damaged-{number}"));
    let Some(copy) = copies.find(|copy| !exists(copy)).filter(|_| exists(name)) else { return Ok(None) };
    let write = || {
        let from = folder.dir.open(name, Access::Read)?;
        let to = folder.dir.open(&copy, Access::Create)?;
        let mut buffer = vec![0; 1 << 20];
        for offset in (0..from.size_bytes()?).step_by(buffer.len()) {
            let len = from.read_at(&mut buffer, offset)?;
            to.write_at(&buffer[..len], offset)?;
        }
        to.sync()
    };
    write().map_err(folder.failed("write", &copy))?;
    folder.sync().map(|()| Some(folder.path_of(&copy)))
}
