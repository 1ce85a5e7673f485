//! One followed path, with the files that it has been rotated to.
//!
//! Each scan of the folder pairs the known places with the files that are there now:
//!
//! 1. A place keeps the file with its inode, if the content still matches.
//! 2. A place that is left over goes to a copy of its file, such as a gzipped rotation.
//! 3. A file that is left over, and is not a copy of a known file, is new. It is read from its
//!    start.

use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::time::Instant;

use anyhow::{Context, Result, anyhow, ensure};
use tillite::{Batch, Snapshot};
use tillite_common::settings::metadata;
use tillite_common::settings::retention::FOLLOW_METADATA_PREFIX;

use super::chunk::Chunk;
use super::content::{Content, is_unfinished_gzip};
use super::place::{Match, NO_INODE, Place, WINDOW_BYTES};
use super::rotation::{self, LogFile, Role};
use super::source::Source;

pub struct Tail {
    pub path: PathBuf,
    /// The name of the index's metadata entry that has this tail's places.
    metadata_name: String,
    /// The value of that entry. It is `None` if the path has never been followed.
    saved: Option<Vec<u8>>,
    /// Oldest first.
    sources: Vec<Source>,
    has_scanned: bool,
}

/// A file that may be a copy of a source's lost file.
struct Candidate {
    quality: Match,
    /// Its position in the list of unclaimed files.
    position: usize,
}

fn compare(place: &Place, file: &LogFile) -> io::Result<Match> {
    match place.compare(&mut file.open()?) {
        // A live file that ends before the place has been truncated, and is not an early copy.
        Ok(Match::Prefix { .. }) if file.role == Role::Live => Ok(Match::None),
        Err(error) if is_unfinished_gzip(&error) => Ok(Match::None),
        outcome => outcome,
    }
}

impl Tail {
    pub fn new(path: &Path, snapshot: &Snapshot) -> Result<Self> {
        match path.metadata() {
            Ok(metadata) => ensure!(metadata.is_file(), "it is not a plain file"),
            Err(error) if error.kind() == ErrorKind::NotFound => {
                log::warn!("waiting for {}", path.display());
            }
            Err(error) => return Err(error.into()),
        }
        // The path names the metadata entry, so it must be the same on every run. Only its folder
        // is resolved, because the file may be missing, or be a link that each rotation moves.
        let path = std::path::absolute(path)?;
        let (folder, name) = path
            .parent()
            .zip(path.file_name())
            .context("it is not a plain file")?;
        let path = folder.canonicalize()?.join(name);
        let metadata_name = format!("{FOLLOW_METADATA_PREFIX} {}", path.display());

        let places: Vec<Place> = metadata::read(snapshot, &metadata_name)?.unwrap_or_default();
        let sources = places.into_iter().map(|place| Source {
            place,
            ..Source::default()
        });
        Ok(Self {
            path,
            saved: snapshot.metadata(&metadata_name).map(Vec::from),
            metadata_name,
            sources: sources.collect(),
            has_scanned: false,
        })
    }

    /// Fails if one path is a rotation of the other, because its lines would be indexed twice.
    pub fn require_separate_from(&self, other: &Self) -> Result<()> {
        let name = self.path.file_name().unwrap_or_default().to_string_lossy();
        let other_name = other.path.file_name().unwrap_or_default().to_string_lossy();
        let are_one_log = self.path.parent() == other.path.parent()
            && (rotation::role_of(&name, &other_name).is_some()
                || rotation::role_of(&other_name, &name).is_some());
        ensure!(
            !are_one_log,
            "{name} and {other_name} are one log: give only the file that is written to"
        );
        Ok(())
    }

    /// Puts the places into `batch` if they have changed, and says whether they have.
    pub fn save(&mut self, batch: &mut Batch) -> Result<bool> {
        // An entry that was saved before the first scan would make the old rotated files look new.
        if !self.has_scanned {
            return Ok(false);
        }
        let places: Vec<&Place> = self
            .sources
            .iter()
            .map(|source| &source.place)
            .filter(|place| place.offset > 0)
            .collect();
        let bytes = metadata::encode(serde_json::to_value(places)?);
        if self.saved.as_ref() == Some(&bytes) {
            return Ok(false);
        }
        batch.set_metadata(&self.metadata_name, &bytes)?;
        self.saved = Some(bytes);
        Ok(true)
    }

    /// Moves the place of the chunk's source past the lines that have been taken from the chunk.
    pub fn advance(&mut self, chunk: &Chunk) {
        chunk.advance_place(&mut self.sources[chunk.source_number].place);
    }

    /// Some new lines, from the oldest file that has any.
    pub fn read(&mut self) -> Result<Option<Chunk>> {
        match self.scan().and_then(|()| self.read_oldest()) {
            Ok(chunk) => Ok(chunk),
            // A file has just moved. The next scan finds it.
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
            Err(error) => Err(anyhow!("cannot follow {}: {error}", self.path.display())),
        }
    }

    fn read_oldest(&mut self) -> io::Result<Option<Chunk>> {
        let name_of = |source: &Source| match &source.file {
            Some(file) => file.path.display().to_string(),
            None => self.path.display().to_string(),
        };
        for (number, source) in self.sources.iter_mut().enumerate() {
            match source.read() {
                Ok(None) => {}
                Ok(Some(bytes)) => {
                    return Ok(Some(Chunk::new(
                        number,
                        name_of(source),
                        &source.place,
                        bytes,
                    )));
                }
                Err(error) if is_unfinished_gzip(&error) => {
                    if !source.has_warned_of_gzip {
                        log::warn!("cannot unzip the rest of {} yet: {error}", name_of(source));
                        source.has_warned_of_gzip = true;
                    }
                }
                Err(error) => return Err(error),
            }
        }
        Ok(None)
    }

    /// Takes the three steps at the top of this file.
    fn scan(&mut self) -> io::Result<()> {
        let inodes: Vec<_> = self
            .sources
            .iter()
            .map(|source| source.place.inode)
            .collect();
        let mut unclaimed = rotation::list(&self.path, &inodes)?;
        self.attach_by_inode(&mut unclaimed)?;
        // These files were listed only for their inodes, and have turned out to be unrelated.
        unclaimed.retain(|file| file.role != Role::Renamed);

        // Full matches go first, so that no source takes a file that another source matches better.
        self.attach_to_copies(&mut unclaimed, |quality| quality == Match::Full)?;
        self.attach_to_copies(&mut unclaimed, |quality| quality != Match::None)?;
        self.sources.retain(|source| !source.can_be_forgotten());

        self.add_new_sources(unclaimed)?;
        self.has_scanned = true;
        Ok(())
    }

    fn attach_by_inode(&mut self, unclaimed: &mut Vec<LogFile>) -> io::Result<()> {
        for source in &mut self.sources {
            let previous_stamp = source.file.take().map(|file| file.stamp);
            let has_inode = |file: &LogFile| file.stamp.inode == source.place.inode;
            let Some(position) = unclaimed.iter().position(has_inode) else {
                continue;
            };
            let file = &unclaimed[position];
            let is_unchanged = previous_stamp == Some(file.stamp);
            if is_unchanged || compare(&source.place, file)? == Match::Full {
                source.attach(unclaimed.remove(position));
            } else {
                // The file has been truncated, or its inode has been reused.
                source.place.inode = NO_INODE;
                source.content = None;
            }
        }
        Ok(())
    }

    /// Attaches the sources that have no file to copies of their files, newest source first.
    fn attach_to_copies(
        &mut self,
        unclaimed: &mut Vec<LogFile>,
        is_good_enough: fn(Match) -> bool,
    ) -> io::Result<()> {
        for number in (0..self.sources.len()).rev() {
            if self.sources[number].file.is_some() {
                continue;
            }
            let best = self.best_copy(&self.sources[number].place, unclaimed)?;
            let source = &mut self.sources[number];
            if is_good_enough(best.quality) {
                source.attach(unclaimed.remove(best.position));
            } else if source.lost_since.is_none() {
                source.lost_since = Some(Instant::now());
            }
        }
        Ok(())
    }

    fn best_copy(&self, place: &Place, unclaimed: &[LogFile]) -> io::Result<Candidate> {
        let mut best = Candidate {
            quality: Match::None,
            position: 0,
        };
        // Nothing has been read, so there is no fingerprint.
        if place.offset == 0 {
            return Ok(best);
        }
        // After a restore, or on another machine, the live file itself may have another inode. That
        // is believed only at the start of a run, and only with a whole window as evidence.
        let may_be_live =
            !self.has_scanned && place.inode != NO_INODE && place.offset >= WINDOW_BYTES as u64;
        for (position, file) in unclaimed.iter().enumerate().rev() {
            if file.role == Role::Live && !may_be_live {
                continue;
            }
            let quality = compare(place, file)?;
            // On a tie, a plain rotated file wins over a gzipped file and over the live file.
            if quality > best.quality || (quality == best.quality && file.role == Role::Rotated) {
                best = Candidate { quality, position };
            }
        }
        Ok(best)
    }

    fn add_new_sources(&mut self, unclaimed: Vec<LogFile>) -> io::Result<()> {
        let known_sources = self.sources.len();
        for file in unclaimed {
            // An empty rotated file may be a copy that has only just been started.
            if file.role != Role::Live && file.stamp.len == 0 {
                continue;
            }
            let mut content = file.open()?;
            let mut place = match self.first_place(&file, &mut content) {
                Ok(Some(place)) => place,
                Ok(None) => continue,
                Err(error) if is_unfinished_gzip(&error) => continue,
                Err(error) => return Err(error),
            };
            place.inode = file.stamp.inode;
            self.sources.push(Source {
                place,
                file: Some(file),
                content: Some(content),
                ..Source::default()
            });
        }
        // The rotated files are read oldest first, and then the live file.
        self.sources[known_sources..].sort_by_key(|source| {
            let file = source.file.as_ref()?;
            Some((file.role == Role::Live, file.stamp.modified))
        });
        Ok(())
    }

    /// Where to start reading a file that has no place, or `None` if it is a copy of a known file.
    fn first_place(&self, file: &LogFile, content: &mut Content) -> io::Result<Option<Place>> {
        if file.role == Role::Live {
            return Ok(Some(Place::default()));
        }
        for source in &self.sources {
            if source.is_original_of(content, file.stamp.len)? {
                return Ok(None);
            }
        }
        // Files that were rotated before the path was ever followed are not indexed.
        if self.saved.is_none() {
            return Ok(Some(Place::at_end(content, file.stamp.len)?));
        }
        Ok(Some(Place::default()))
    }
}
