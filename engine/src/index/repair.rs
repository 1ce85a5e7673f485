//! Makes a damaged index whole. The old manifest stays in force until the new one is ready, so a
//! repair that is cut short can be run again.

use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::sync::Arc;

use tillite_vfs::Access;
use tillite_wal::{LogWriter, Sequence};

use super::disk::{BadSectors, Entry, Files, Folder, MANIFEST, segment_name};
use super::replay::{is_refusal, next_batch, open_log};
use crate::core::{
    Core, Listed, Manifest, Salvage, Settings, rebuild_manifest, salvage, unless_damaged,
};
use crate::snapshot::SharedObject;
use crate::{Batch, Error, Key, Result};

const COPY_BUFFER_BYTES: usize = 1 << 20;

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
    /// Words, or ranges of words, by which the documents that were saved may no longer be found.
    /// Only an index that does not store all its fields can lose words.
    pub words: Vec<String>,
    /// Fields by which those documents may no longer be filtered, sorted or counted, in such an
    /// index.
    pub fields: Vec<String>,
    /// Where copies of the damaged files are.
    pub kept: Vec<PathBuf>,
}

impl Loss {
    fn new(damage: Error, summary: String, kept: impl IntoIterator<Item = PathBuf>) -> Self {
        Self {
            damage,
            summary,
            keys: Vec::new(),
            words: Vec::new(),
            fields: Vec::new(),
            kept: kept.into_iter().collect(),
        }
    }
}

pub(crate) fn repair(folder: Folder, settings: &Settings) -> Result<Vec<Loss>> {
    let bad_sectors = BadSectors::default();
    let folder = bad_sectors.view(folder);
    // A folder that is not an index must get no lock file. A damaged manifest is dealt with below.
    let _ = unless_damaged(folder.read_manifest())?;
    let _lock = folder.lock()?;

    let mut repair = Repair {
        files: Files::unmapped(folder.clone()),
        settings,
        bad_sectors,
        losses: Vec::new(),
    };
    let mut manifest = repair.read_or_rebuild_manifest()?;
    manifest.segments = repair.salvage_segments(&manifest)?;
    if let Some(damage) = repair.find_damage_in_log(&manifest)? {
        manifest = repair.salvage_log(manifest, damage)?;
    }
    if !repair.losses.is_empty() {
        folder.write_manifest(&manifest.encode())?;
        folder.sweep(&folder.list()?, &manifest, &[]);
    }
    Ok(repair.losses)
}

struct Repair<'a> {
    files: Files,
    settings: &'a Settings,
    bad_sectors: BadSectors,
    losses: Vec<Loss>,
}

impl Repair<'_> {
    fn folder(&self) -> &Folder {
        &self.files.folder
    }

    /// Describes a damaged file, and keeps a copy of it. If it has a bad sector, that is the cause.
    fn loss_in(&self, name: &str, damage: Error, summary: String) -> Result<Loss> {
        let unreadable = self
            .bad_sectors
            .damage(self.folder(), |other| other == name);
        Ok(Loss::new(
            unreadable.unwrap_or(damage),
            summary,
            keep_copy(self.folder(), name)?,
        ))
    }

    fn read_or_rebuild_manifest(&mut self) -> Result<Manifest> {
        let read = self
            .folder()
            .read_manifest()
            .and_then(|bytes| self.folder().decode_manifest(&bytes));
        match unless_damaged(read)? {
            Ok(manifest) => Ok(manifest),
            Err(damage) => self.rebuild_manifest(damage),
        }
    }

    fn rebuild_manifest(&mut self, damage: Error) -> Result<Manifest> {
        let mut segment_ids = Vec::new();
        // For each log file, the batch before its first.
        let mut log_starts = Vec::new();
        for (entry, _) in self.folder().list()? {
            match entry {
                Entry::Segment(id) => segment_ids.push(id),
                Entry::Log(Sequence(first)) => log_starts.extend(first.checked_sub(1)),
                _ => {}
            }
        }
        let (mut manifest, unreadable) =
            rebuild_manifest(&self.files, self.settings, &segment_ids)?;
        // A flush of nothing but deletions leaves no segment, and shows only in where the log
        // starts.
        if let Some(start) = log_starts
            .into_iter()
            .filter(|&start| start >= manifest.flushed)
            .min()
        {
            manifest.flushed = start;
        }

        let summary = if segment_ids.is_empty() {
            format!(
                "No document is lost. The index now has the analyzer {:?}.",
                manifest.schema.analyzer
            )
        } else {
            let flushed = manifest.flushed;
            format!(
                "No document is lost, but documents that were deleted up to batch {flushed} may be back."
            )
        };
        self.losses.push(self.loss_in(MANIFEST, damage, summary)?);
        for (id, damage) in unreadable {
            let summary = "Its documents are lost, unless it was an unfinished flush or merge.";
            self.losses
                .push(self.loss_in(&segment_name(id), damage, summary.into())?);
        }
        Ok(manifest)
    }

    /// The segments of `manifest`, with each damaged one replaced by what could be saved of it.
    fn salvage_segments(&mut self, manifest: &Manifest) -> Result<Vec<Listed>> {
        let mut segments = Vec::new();
        for listed in &manifest.segments {
            let Some((damage, saved)) = salvage(&self.files, self.settings, manifest, listed)?
            else {
                segments.push(listed.clone());
                continue;
            };
            let loss = self.loss_in(&segment_name(listed.id), damage, summarize(&saved))?;
            self.losses.push(Loss {
                keys: saved.lost_keys,
                words: saved.lost_words,
                fields: saved.lost_fields,
                ..loss
            });
            segments.extend(saved.replacements);
        }
        Ok(segments)
    }

    fn find_damage_in_log(&self, manifest: &Manifest) -> Result<Option<Error>> {
        let replay = || -> Result<()> {
            let mut log = open_log(self.folder(), manifest)?;
            let mut core = Core::from_manifest(manifest.clone(), &self.files, self.settings, None)?;
            while let Some(batch) = next_batch(&mut log)? {
                batch.apply_to(&mut core)?;
            }
            Ok(())
        };
        let damage = unless_damaged(replay())?.err();
        // At the log's end, a bad sector passes for a torn write. But no writer could open that
        // log.
        let is_log = |name: &str| tillite_wal::parse_file_name(name).is_some();
        Ok(self.bad_sectors.damage(self.folder(), is_log).or(damage))
    }

    /// Moves the log's intact batches into segments, and starts a new log after them.
    fn salvage_log(&mut self, manifest: Manifest, damage: Error) -> Result<Manifest> {
        let folder = self.folder();
        let (batches, last_traced) =
            tillite_wal::salvage(&*folder.dir, Sequence(manifest.flushed))?;
        let last_batch = last_traced.0.max(manifest.synced);
        let mut last_applied = manifest.flushed;
        let mut gaps = Vec::new();
        let mut core = Core::from_manifest(manifest, &self.files, self.settings, None)?;
        for (Sequence(sequence), bytes) in batches {
            let Ok(batch) = unless_damaged(Batch::from_bytes(bytes))? else {
                continue;
            };
            core.skip_through(sequence - 1);
            match core.apply(batch) {
                Ok(_) => {}
                Err(error) if is_refusal(&error) => continue,
                Err(error) => return Err(error),
            }
            gaps.push(last_applied + 1..=sequence - 1);
            last_applied = sequence;
            if core.is_full() {
                self.flush(&mut core)?;
            }
        }
        gaps.push(last_applied + 1..=last_batch);
        core.skip_through(last_batch);
        self.flush(&mut core)?;

        let mut kept = Vec::new();
        for (entry, name) in folder.list()? {
            if matches!(entry, Entry::Log(_)) {
                kept.extend(keep_copy(folder, &name)?);
            }
        }
        LogWriter::create(Arc::clone(&folder.dir), Sequence(last_batch))?;
        let summary = format!(
            "{}. The log shows no batch after number {last_batch}.",
            describe_gaps(&gaps)
        );
        self.losses.push(Loss::new(damage, summary, kept));
        Ok(core.describe())
    }

    fn flush(&self, core: &mut Core<SharedObject>) -> Result<()> {
        core.freeze();
        let Some(job) = core.plan_flush() else {
            return Ok(());
        };
        core.install(job.run(&self.files)?)
    }
}

/// `gaps` are ranges of lost batches, and may be empty.
fn describe_gaps(gaps: &[RangeInclusive<u64>]) -> String {
    let describe = |gap: &RangeInclusive<u64>| {
        if gap.start() == gap.end() {
            gap.start().to_string()
        } else {
            format!("{} to {}", gap.start(), gap.end())
        }
    };
    let lost: Vec<String> = gaps
        .iter()
        .filter(|gap| !gap.is_empty())
        .map(describe)
        .collect();
    if lost.is_empty() {
        "No batch is known to be lost".into()
    } else {
        format!("These batches are lost: {}", lost.join(", "))
    }
}

fn summarize(salvage: &Salvage) -> String {
    let key_range = match &salvage.key_range {
        Some([first, last]) => format!(" with keys from {first} to {last}"),
        None => String::new(),
    };
    let lost = salvage.lost_documents;
    let without_key = lost.saturating_sub(salvage.lost_keys.len() as u64);
    let documents = if lost == 0 {
        "No document is lost".to_owned()
    } else if without_key == 0 {
        format!("{lost} documents are lost")
    } else {
        format!(
            "{lost} documents{key_range} are lost, and the keys of {without_key} of them cannot be read"
        )
    };
    let documents = match &salvage.lost_fields[..] {
        [] => documents,
        fields => format!("{documents}. The others lose their values in {fields:?}"),
    };
    match salvage.lost_words.len() {
        0 => format!("{documents}."),
        words => {
            format!(
                "{documents}. {words} words or ranges of words may no longer find documents{key_range}."
            )
        }
    }
}

/// Copies a file, if it is there, to a name that no sweep touches. Gives the copy's path.
fn keep_copy(folder: &Folder, name: &str) -> Result<Option<PathBuf>> {
    let entries = folder.list()?;
    let exists = |name: &str| entries.iter().any(|(_, other)| other == name);
    if !exists(name) {
        return Ok(None);
    }
    let copy_name = |number: u64| format!("{name}.damaged-{number}");
    let mut number = 1;
    while exists(&copy_name(number)) {
        number += 1;
    }
    let copy = copy_name(number);

    let write = || {
        let from = folder.dir.open(name, Access::Read)?;
        let to = folder.dir.open(&copy, Access::Create)?;
        let mut buffer = vec![0; COPY_BUFFER_BYTES];
        for offset in (0..from.size_bytes()?).step_by(buffer.len()) {
            let len = from.read_at(&mut buffer, offset)?;
            to.write_at(&buffer[..len], offset)?;
        }
        to.sync()
    };
    write().map_err(folder.failed("write", &copy))?;
    folder.sync()?;
    Ok(Some(folder.path_of(&copy)))
}
