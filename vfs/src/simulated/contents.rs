//! One simulated file: what reads show, what is on the platter, and the writes in between.

use std::ops::Range;

use fastrand::Rng;

const SECTOR_BYTES: usize = crate::SECTOR_BYTES as usize;

#[derive(Clone, Debug)]
enum Change {
    Write { offset: usize, bytes: Vec<u8> },
    Truncate(usize),
}

/// What is wrong with a file's place on the disk. It changes what reads give, and leaves the contents, so that a
/// test can take it away again.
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

    /// Lets a random part of the unsynced changes reach the platter, and forgets the rest.
    ///
    /// Each sector of each write lands or not by itself, which is all that reordering can show. A sector
    /// may land in part. A file may grow without its data, and then holds zeros or junk. Bytes that no
    /// write touched never change.
    pub fn lose_unsynced(&mut self, rng: &mut Rng) {
        let share = [0.0, 0.5, 0.9, 1.0][rng.usize(..4)];
        for change in std::mem::take(&mut self.unsynced) {
            match change {
                Change::Truncate(size) if rng.f32() < share => self.durable.resize(size, 0),
                Change::Truncate(_) => {}
                Change::Write { mut offset, bytes } => {
                    if offset + bytes.len() > self.durable.len() && rng.bool() {
                        let is_junk = rng.bool();
                        self.durable.resize_with(offset + bytes.len(), || {
                            if is_junk { rng.u8(..) } else { 0 }
                        });
                    }
                    let mut rest = &bytes[..];
                    while !rest.is_empty() {
                        let (sector, later) =
                            rest.split_at(rest.len().min(SECTOR_BYTES - offset % SECTOR_BYTES));
                        if rng.f32() < share {
                            overwrite(&mut self.durable, offset, sector);
                        } else if rng.u8(..4) == 0 {
                            overwrite(
                                &mut self.durable,
                                offset,
                                &sector[..rng.usize(..sector.len())],
                            );
                        }
                        (offset, rest) = (offset + sector.len(), later);
                    }
                }
            }
        }
    }

    /// Makes reads show the platter.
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
