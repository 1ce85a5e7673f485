//! Block 0, which says where everything else is. Changing it is what commits an append, a flush or
//! a merge.

use super::page::{Chain, META, PAYLOAD_BYTES, Page, Pages, new_owner, take};
use crate::error::{Error, Result};
use crate::pg::buffers::{Buffer, NO_BLOCK};

const VERSION: u64 = 1;

/// A byte of the log, and the block that has it, or will.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Position {
    pub offset: u64,
    pub block: u32,
}

impl Position {
    pub fn page_number(self) -> u64 {
        self.offset / PAYLOAD_BYTES as u64
    }

    pub fn in_page(self) -> usize {
        (self.offset % PAYLOAD_BYTES as u64) as usize
    }
}

#[derive(Clone, PartialEq, Eq)]
pub struct Meta {
    /// The owner of the log's pages. It changes only when the index is built.
    pub log: u64,
    /// The part of the log that the manifest does not cover.
    pub start: Position,
    pub end: Position,
    /// Without one, it has no blocks.
    pub manifest: Chain,
    pub analyzer: String,
}

impl Meta {
    /// Blocks 0 and 1 of an empty index.
    pub fn first_blocks(analyzer: &str) -> Result<[Vec<u8>; 2]> {
        let (start, manifest) = (
            Position {
                offset: 0,
                block: 1,
            },
            Chain {
                owner: 0,
                block: NO_BLOCK,
            },
        );
        let meta = Self {
            log: new_owner()?,
            start,
            end: start,
            manifest,
            analyzer: analyzer.into(),
        };
        Ok([
            meta.contents(),
            Page {
                owner: meta.log,
                number: 0,
                next: NO_BLOCK,
                payload: &[],
            }
            .contents(1),
        ])
    }

    pub fn contents(&self) -> Vec<u8> {
        let mut payload = self.log.to_le_bytes().to_vec();
        let Self {
            start,
            end,
            manifest,
            ..
        } = self;
        for (number, block) in [
            (start.offset, start.block),
            (end.offset, end.block),
            (manifest.owner, manifest.block),
        ] {
            payload.extend(number.to_le_bytes());
            payload.extend(block.to_le_bytes());
        }
        payload.extend(self.analyzer.bytes());
        Page {
            owner: META,
            number: VERSION,
            next: NO_BLOCK,
            payload: &payload,
        }
        .contents(0)
    }

    pub fn of(pages: &Pages, buffer: &Buffer) -> Result<Self> {
        let Page {
            owner,
            number: version,
            mut payload,
            ..
        } = pages.sound(buffer)?;
        if owner == META && version > VERSION {
            let name = pages.relation.get().name();
            return Err(Error::new(
                pgrx::PgSqlErrorCode::ERRCODE_FEATURE_NOT_SUPPORTED,
                format_args!(
                    "the index {name:?} has format version {version}, and this release reads up to {VERSION}: upgrade Tillite"
                ),
            ));
        }
        let mut decode = || {
            let log = u64::from_le_bytes(take(&mut payload)?);
            let mut position = || {
                Some(Position {
                    offset: u64::from_le_bytes(take(&mut payload)?),
                    block: u32::from_le_bytes(take(&mut payload)?),
                })
            };
            let (
                start,
                end,
                Position {
                    offset: owner,
                    block,
                },
            ) = (position()?, position()?, position()?);
            Some(Self {
                log,
                start,
                end,
                manifest: Chain { owner, block },
                analyzer: str::from_utf8(payload).ok()?.into(),
            })
        };
        let is_sound = |meta: &Self| {
            owner == META && meta.start.offset <= meta.end.offset && meta.end.block != 0
        };
        decode()
            .filter(is_sound)
            .ok_or_else(|| pages.damaged(0, "is malformed"))
    }

    pub fn read(pages: &Pages) -> Result<Self> {
        Self::of(pages, &pages.relation.get().share(0))
    }

    /// How much of the log every new connection has to replay.
    pub fn unflushed_bytes(&self) -> u64 {
        self.end.offset - self.start.offset
    }
}
