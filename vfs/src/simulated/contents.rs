//! One simulated file: what reads show, what is durable, and the writes in between.

use std::ops::Range;

use fastrand::Rng;

const SECTOR_BYTES: usize = crate::SECTOR_BYTES as usize;

/// Each loss of unsynced data picks one of these as the chance that a change survives.
const SURVIVAL_CHANCES: [f32; 4] = [0.0, 0.5, 0.9, 1.0];
/// Of the sectors that do not survive whole, one in so many is written in part.
const TORN_SECTOR_ODDS: u8 = 4;

#[derive(Clone, Debug)]
enum Change {
    Write { offset: usize, bytes: Vec<u8> },
    Truncate(usize),
}

/// What is wrong with a file's place on the disk. It changes what reads give, and leaves the
/// contents, so that a test can take it away again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flaw {
    /// The byte at this offset reads inverted.
    Rot(usize),
    /// The sector with this offset cannot be read.
    BadSector(usize),
}

#[derive(Clone, Debug, Default)]
pub(super) struct Contents {
    pub cached: Vec<u8>,
    durable: Vec<u8>,
    unsynced: Vec<Change>,
    /// Counts the changes to what reads show.
    pub version: i128,
    pub flaw: Option<Flaw>,
}

fn overwrite(file: &mut Vec<u8>, offset: usize, bytes: &[u8]) {
    let end = offset + bytes.len();
    file.resize(file.len().max(end), 0);
    file[offset..end].copy_from_slice(bytes);
}

impl Contents {
    pub fn synced(bytes: Vec<u8>) -> Self {
        Self {
            cached: bytes.clone(),
            durable: bytes,
            ..Self::default()
        }
    }

    pub fn write(&mut self, offset: usize, bytes: &[u8]) {
        overwrite(&mut self.cached, offset, bytes);
        self.version += 1;
        self.unsynced.push(Change::Write {
            offset,
            bytes: bytes.to_vec(),
        });
    }

    pub fn truncate(&mut self, size: usize) {
        self.cached.resize(size, 0);
        self.version += 1;
        self.unsynced.push(Change::Truncate(size));
    }

    pub fn sync(&mut self) {
        for change in self.unsynced.drain(..) {
            match change {
                Change::Write { offset, bytes } => overwrite(&mut self.durable, offset, &bytes),
                Change::Truncate(size) => self.durable.resize(size, 0),
            }
        }
    }

    /// Lets a random part of the unsynced changes become durable, and forgets the rest.
    ///
    /// Each sector of each write lands or not by itself, which is all that reordering can show. A
    /// sector may land in part. A file may grow without its data, and then holds zeros or junk.
    /// Bytes that no write touched never change.
    pub fn lose_unsynced(&mut self, rng: &mut Rng) {
        let survival_chance = SURVIVAL_CHANCES[rng.usize(..SURVIVAL_CHANCES.len())];
        for change in std::mem::take(&mut self.unsynced) {
            match change {
                Change::Truncate(size) => {
                    let survives = rng.f32() < survival_chance;
                    if survives {
                        self.durable.resize(size, 0);
                    }
                }
                Change::Write { offset, bytes } => {
                    self.tear_write(offset, &bytes, survival_chance, rng)
                }
            }
        }
    }

    /// Makes some sectors of one write durable.
    fn tear_write(&mut self, mut offset: usize, bytes: &[u8], survival_chance: f32, rng: &mut Rng) {
        let end = offset + bytes.len();
        let grows_without_data = end > self.durable.len() && rng.bool();
        if grows_without_data {
            let is_junk = rng.bool();
            self.durable
                .resize_with(end, || if is_junk { rng.u8(..) } else { 0 });
        }
        let mut rest = bytes;
        while !rest.is_empty() {
            let bytes_to_sector_end = SECTOR_BYTES - offset % SECTOR_BYTES;
            let (sector, later) = rest.split_at(rest.len().min(bytes_to_sector_end));
            let survives = rng.f32() < survival_chance;
            let is_torn = !survives && rng.u8(..TORN_SECTOR_ODDS) == 0;
            if survives {
                overwrite(&mut self.durable, offset, sector);
            } else if is_torn {
                let len = rng.usize(..sector.len());
                overwrite(&mut self.durable, offset, &sector[..len]);
            }
            offset += sector.len();
            rest = later;
        }
    }

    /// Makes reads show the durable contents, as when the cache is dropped.
    pub fn evict(&mut self) {
        self.cached.clone_from(&self.durable);
        self.version += 1;
    }

    /// Makes `bytes`, which were read at `offset`, show any rot.
    pub fn apply_rot(&self, bytes: &mut [u8], offset: usize) {
        if let Some(Flaw::Rot(rotten)) = self.flaw
            && let Some(byte) = rotten
                .checked_sub(offset)
                .and_then(|index| bytes.get_mut(index))
        {
            *byte = !*byte;
        }
    }

    pub fn has_bad_sector(&self, range: Range<usize>) -> bool {
        let Some(Flaw::BadSector(offset)) = self.flaw else {
            return false;
        };
        let sector_start = offset - offset % SECTOR_BYTES;
        range.start < sector_start + SECTOR_BYTES && sector_start < range.end
    }
}
