//! One followed file. Each look at its folder pairs the places that are known with the files that
//! are there. A file of the family that has no place, and is no copy of another, is new, and is
//! read from its start.

use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::time::Instant;

use anyhow::{Context, Result, anyhow, ensure};
use tillite::{Batch, Snapshot};
use tillite_common::settings::metadata;
use tillite_common::settings::retention::FOLLOW_METADATA_PREFIX;

use super::family::{self, Found, Kin};
use super::place::{Likeness, Place, WINDOW_BYTES};
use super::source::{LINGER, Source};

pub struct Tail {
    pub path: PathBuf,
    metadata_name: String,
    /// What the index has under that name.
    saved: Option<Vec<u8>>,
    /// Oldest first.
    sources: Vec<Source>,
    has_looked: bool,
}

/// Whole lines of one source, after the window that leads up to them.
pub struct Chunk {
    source: usize,
    pub name: String,
    start: u64,
    bytes: Vec<u8>,
    passed: usize,
    pub line_number: u64,
}

impl Chunk {
    pub fn line(&self) -> Option<&[u8]> {
        let rest = &self.bytes[self.passed..];
        (!rest.is_empty()).then(|| memchr::memchr(b'\n', rest).map_or(rest, |end| &rest[..=end]))
    }

    pub fn pass_line(&mut self) {
        let line = self.line().unwrap_or_default();
        (self.passed, self.line_number) = (
            self.passed + line.len(),
            self.line_number + u64::from(line.ends_with(b"\n")),
        );
    }
}

/// A zipped file that cannot be read is probably still being written.
fn is_unfinished(error: &io::Error) -> bool {
    matches!(
        error.kind(),
        ErrorKind::UnexpectedEof | ErrorKind::InvalidInput | ErrorKind::InvalidData
    )
}

fn likeness(place: &Place, found: &Found) -> io::Result<Likeness> {
    match place.likeness(&mut found.open()?) {
        Ok(Likeness::Start(_)) if found.kin == Kin::Live => Ok(Likeness::None),
        Err(error) if is_unfinished(&error) => Ok(Likeness::None),
        likeness => likeness,
    }
}

impl Tail {
    pub fn new(path: &Path, snapshot: &Snapshot) -> Result<Self> {
        match path.metadata() {
            Ok(found) => ensure!(found.is_file(), "it is not a plain file"),
            Err(error) if error.kind() == ErrorKind::NotFound => {
                log::warn!("waiting for {}", path.display())
            }
            Err(error) => return Err(error.into()),
        }
        let path = std::path::absolute(path)?;
        let (folder, name) = path
            .parent()
            .zip(path.file_name())
            .context("it is not a plain file")?;
        let path = folder.canonicalize()?.join(name);
        let metadata_name = format!("{FOLLOW_METADATA_PREFIX} {}", path.display());
        let saved = snapshot.metadata(&metadata_name);
        let places: Vec<Place> = metadata::read(snapshot, &metadata_name)?.unwrap_or_default();
        let sources = places
            .into_iter()
            .map(|place| Source {
                place,
                ..Source::default()
            })
            .collect();
        Ok(Self {
            path,
            saved: saved.map(Vec::from),
            metadata_name,
            sources,
            has_looked: false,
        })
    }

    pub fn require_apart(&self, other: &Self) -> Result<()> {
        let [own, others] =
            [self, other].map(|tail| tail.path.file_name().unwrap_or_default().to_string_lossy());
        let are_kin = family::kin(&own, &others)
            .or(family::kin(&others, &own))
            .is_some();
        ensure!(
            !are_kin || self.path.parent() != other.path.parent(),
            "{own} and {others} are one log: give only the file that is written to"
        );
        Ok(())
    }

    /// Puts the places into `batch`, if they have changed, and says whether they have.
    pub fn save(&mut self, batch: &mut Batch) -> Result<bool> {
        let places = self
            .sources
            .iter()
            .map(|source| &source.place)
            .filter(|place| place.offset > 0);
        let bytes = metadata::encode(serde_json::to_value(Vec::from_iter(places))?);
        let has_changed = self.has_looked && self.saved.as_ref() != Some(&bytes);
        if has_changed {
            batch.set_metadata(&self.metadata_name, &bytes)?;
            self.saved = Some(bytes);
        }
        Ok(has_changed)
    }

    pub fn advance(&mut self, chunk: &Chunk) {
        let place = &mut self.sources[chunk.source].place;
        place.advance(chunk.start, &chunk.bytes[..chunk.passed]);
        place.lines = chunk.line_number - 1;
    }

    /// Some new lines, of the oldest file that has any.
    pub fn read(&mut self) -> Result<Option<Chunk>> {
        match self.look().and_then(|()| self.read_oldest()) {
            // A file has moved. The next look finds it.
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
            chunk => {
                chunk.map_err(|error| anyhow!("cannot follow {}: {error}", self.path.display()))
            }
        }
    }

    fn read_oldest(&mut self) -> io::Result<Option<Chunk>> {
        for (number, source) in self.sources.iter_mut().enumerate() {
            let outcome = source.read();
            let name = || {
                source
                    .found
                    .as_ref()
                    .map_or(&self.path, |found| &found.path)
                    .display()
                    .to_string()
            };
            match outcome {
                Ok(None) => {}
                Ok(Some(bytes)) => {
                    let ((start, passed), line_number) =
                        (source.place.window(), source.place.lines + 1);
                    return Ok(Some(Chunk {
                        source: number,
                        name: name(),
                        start,
                        bytes,
                        passed,
                        line_number,
                    }));
                }
                Err(error) if !is_unfinished(&error) => return Err(error),
                Err(_) if source.has_warned => {}
                Err(error) => {
                    log::warn!("cannot unzip the rest of {} yet: {error}", name());
                    source.has_warned = true;
                }
            }
        }
        Ok(None)
    }

    fn look(&mut self) -> io::Result<()> {
        let inodes: Vec<_> = self
            .sources
            .iter()
            .map(|source| source.place.inode)
            .collect();
        let mut family = family::list(&self.path, &inodes)?;
        for source in &mut self.sources {
            let before = source.found.take().map(|found| found.stamp);
            let Some(at) = family
                .iter()
                .position(|found| found.stamp.inode == source.place.inode)
            else {
                continue;
            };
            if before == Some(family[at].stamp)
                || likeness(&source.place, &family[at])? == Likeness::Whole
            {
                source.move_to(family.remove(at));
            } else {
                (source.place.inode, source.content) = (0, None);
            }
        }
        family.retain(|found| found.kin != Kin::Renamed);
        self.find_copies(&mut family)?;
        self.take_in(family)?;
        self.has_looked = true;
        Ok(())
    }

    /// Moves the places whose files are gone or truncated to copies of those.
    fn find_copies(&mut self, family: &mut Vec<Found>) -> io::Result<()> {
        for is_whole in [true, false] {
            for source in self
                .sources
                .iter_mut()
                .rev()
                .filter(|source| source.found.is_none())
            {
                // After a restore, or on another machine, the followed file itself may have another
                // inode.
                let may_be_live = !self.has_looked
                    && source.place.inode != 0
                    && source.place.offset >= WINDOW_BYTES as u64;
                let mut best = (Likeness::None, 0);
                for (at, found) in family
                    .iter()
                    .enumerate()
                    .rev()
                    .filter(|_| source.place.offset > 0)
                {
                    let likeness = if found.kin != Kin::Live || may_be_live {
                        likeness(&source.place, found)?
                    } else {
                        Likeness::None
                    };
                    if likeness > best.0 || likeness == best.0 && found.kin == Kin::Rotated {
                        best = (likeness, at);
                    }
                }
                if best.0 == Likeness::Whole || !is_whole && best.0 != Likeness::None {
                    source.move_to(family.remove(best.1));
                } else {
                    source.lost_since.get_or_insert_with(Instant::now);
                }
            }
        }
        let is_held = |source: &Source| {
            source.place.offset > 0 && source.content.as_ref().is_some_and(|held| !held.is_zipped)
        };
        let is_forgotten = |source: &Source| {
            source
                .lost_since
                .is_some_and(|since| since.elapsed() > LINGER)
        };
        self.sources
            .retain(|source| is_held(source) || !is_forgotten(source));
        Ok(())
    }

    /// The rotated files that are there at the very first look are left out.
    fn take_in(&mut self, family: Vec<Found>) -> io::Result<()> {
        let known = self.sources.len();
        for found in family
            .into_iter()
            .filter(|found| found.kin == Kin::Live || found.stamp.len > 0)
        {
            let (mut content, inode) = (found.open()?, found.stamp.inode);
            let mut place = || {
                for source in self.sources.iter().filter(|_| found.kin != Kin::Live) {
                    if source.covers(&mut content, &found)? {
                        return Ok(None);
                    }
                }
                match self.saved.is_none() && found.kin != Kin::Live {
                    true => Place::at_end(&mut content, inode, found.stamp.len).map(Some),
                    false => Ok(Some(Place::default())),
                }
            };
            match place() {
                Err(error) if !is_unfinished(&error) => return Err(error),
                Err(_) | Ok(None) => {}
                Ok(Some(mut place)) => {
                    place.inode = inode;
                    self.sources.push(Source {
                        place,
                        found: Some(found),
                        content: Some(content),
                        ..Source::default()
                    });
                }
            }
        }
        let age = |source: &Source| {
            source
                .found
                .as_ref()
                .map(|found| (found.kin == Kin::Live, found.stamp.modified))
        };
        self.sources[known..].sort_by_key(age);
        Ok(())
    }
}
