//! The metapage, which says where the log and the manifest are. An append, a flush or a merge takes
//! effect at the moment that it changes the metapage.

use super::page::{META_OWNER, PAYLOAD_BYTES, Page, PageId, new_owner, take};
use super::pages::{Chain, Pages};
use crate::error::{Error, Result};
use crate::pg::buffers::{Buffer, NO_BLOCK};

/// The metapage stores the format's version in place of a page number.
const VERSION: u64 = 1;
pub const META_BLOCK: u32 = 0;
const FIRST_LOG_BLOCK: u32 = 1;

/// A byte offset in the log, and the block that holds that byte or will hold it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct LogPosition {
    pub offset: u64,
    pub block: u32,
}

impl LogPosition {
    pub fn page_number(self) -> u64 {
        self.offset / PAYLOAD_BYTES as u64
    }

    pub fn offset_in_page(self) -> usize {
        (self.offset % PAYLOAD_BYTES as u64) as usize
    }

    fn decode(bytes: &mut &[u8]) -> Option<Self> {
        let offset = u64::from_le_bytes(take(bytes)?);
        let block = u32::from_le_bytes(take(bytes)?);
        Some(Self { offset, block })
    }
}

#[derive(Clone, PartialEq, Eq)]
pub struct Meta {
    /// The owner of the log's pages. It changes only when the index is built.
    pub log_owner: u64,
    /// The part of the log that the manifest does not cover.
    pub log_start: LogPosition,
    pub log_end: LogPosition,
    /// [`Chain::NONE`] until the first manifest is written.
    pub manifest: Chain,
    pub analyzer: String,
}

impl Meta {
    /// The contents of the two blocks of an empty index: the metapage, and the log's first page.
    pub fn first_blocks(analyzer: &str) -> Result<[Vec<u8>; 2]> {
        let start = LogPosition {
            offset: 0,
            block: FIRST_LOG_BLOCK,
        };
        let meta = Self {
            log_owner: new_owner()?,
            log_start: start,
            log_end: start,
            manifest: Chain::NONE,
            analyzer: analyzer.into(),
        };
        let log_page = Page {
            id: PageId {
                owner: meta.log_owner,
                number: 0,
            },
            next: NO_BLOCK,
            payload: &[],
        };
        Ok([meta.encode(), log_page.encode(FIRST_LOG_BLOCK)])
    }

    /// The contents of [`META_BLOCK`].
    pub fn encode(&self) -> Vec<u8> {
        let mut payload = self.log_owner.to_le_bytes().to_vec();
        for position in [self.log_start, self.log_end] {
            payload.extend(position.offset.to_le_bytes());
            payload.extend(position.block.to_le_bytes());
        }
        payload.extend(self.manifest.owner.to_le_bytes());
        payload.extend(self.manifest.block.to_le_bytes());
        payload.extend(self.analyzer.bytes());
        let page = Page {
            id: PageId {
                owner: META_OWNER,
                number: VERSION,
            },
            next: NO_BLOCK,
            payload: &payload,
        };
        page.encode(META_BLOCK)
    }

    /// `buffer` holds [`META_BLOCK`].
    pub fn decode(pages: &Pages, buffer: &Buffer) -> Result<Self> {
        let malformed = || pages.damaged(META_BLOCK, "is malformed");
        let page = pages.decode(buffer)?;
        if page.id.owner != META_OWNER {
            return Err(malformed());
        }
        let version = page.id.number;
        if version > VERSION {
            let name = pages.relation.get().name();
            return Err(Error::new(
                pgrx::PgSqlErrorCode::ERRCODE_FEATURE_NOT_SUPPORTED,
                format_args!(
                    "the index {name:?} has format version {version}, \
                     and this release reads up to {VERSION}: upgrade Tillite"
                ),
            ));
        }
        let meta = Self::decode_payload(page.payload).ok_or_else(malformed)?;
        // An append locks the metapage and then the log's last block. If they were the same block,
        // the append would wait for itself.
        if meta.log_start.offset > meta.log_end.offset || meta.log_end.block == META_BLOCK {
            return Err(malformed());
        }
        Ok(meta)
    }

    fn decode_payload(mut bytes: &[u8]) -> Option<Self> {
        let log_owner = u64::from_le_bytes(take(&mut bytes)?);
        let log_start = LogPosition::decode(&mut bytes)?;
        let log_end = LogPosition::decode(&mut bytes)?;
        let manifest = Chain {
            owner: u64::from_le_bytes(take(&mut bytes)?),
            block: u32::from_le_bytes(take(&mut bytes)?),
        };
        Some(Self {
            log_owner,
            log_start,
            log_end,
            manifest,
            analyzer: str::from_utf8(bytes).ok()?.into(),
        })
    }

    pub fn read(pages: &Pages) -> Result<Self> {
        Self::decode(pages, &pages.relation.get().lock_shared(META_BLOCK))
    }

    /// How much of the log every new connection has to replay.
    pub fn unflushed_bytes(&self) -> u64 {
        self.log_end.offset - self.log_start.offset
    }
}
