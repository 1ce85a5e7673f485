//! The format of a page. SPEC.md defines it.
//!
//! A page is a checksum, the next block (`u32`), an owner (`u64`), a number (`u64`) and a payload.
//! The *owner* identifies the log, manifest or segment that the page belongs to.

use crate::error::{Error, Result};
use crate::pg::buffers::{Buffer, CONTENT_BYTES, NO_BLOCK};

const CHECKSUM_BYTES: usize = 4;
const HEADER_BYTES: usize = CHECKSUM_BYTES + size_of::<u32>() + 2 * size_of::<u64>();
pub const PAYLOAD_BYTES: usize = CONTENT_BYTES - HEADER_BYTES;

pub const FREE_OWNER: u64 = 0;
pub const META_OWNER: u64 = 1;
/// Every random owner has this bit, so that it differs from the two fixed owners.
const RANDOM_OWNER_BIT: u64 = 1 << 63;

/// An owner that has never been used. It is random, because a crash could roll a counter back.
pub fn new_owner() -> Result<u64> {
    match getrandom::u64() {
        Ok(random) => Ok(random | RANDOM_OWNER_BIT),
        Err(error) => Err(Error::new(
            pgrx::PgSqlErrorCode::ERRCODE_SYSTEM_ERROR,
            format_args!("cannot get a random number: {error}"),
        )),
    }
}

/// What a page is, whichever block holds it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct PageId {
    pub owner: u64,
    /// The page's place among its owner's pages.
    pub number: u64,
}

#[derive(Clone, Copy)]
pub struct Page<'a> {
    pub id: PageId,
    /// The block of the next page in a log or a chain, or [`NO_BLOCK`].
    pub next: u32,
    pub payload: &'a [u8],
}

/// The checksum covers the block number, so an intact page in the wrong block fails it too.
fn checksum(block: u32, bytes: &[u8]) -> [u8; CHECKSUM_BYTES] {
    let mut hasher = crc32fast::Hasher::new();
    hasher.update(&block.to_le_bytes());
    hasher.update(bytes);
    hasher.finalize().to_le_bytes()
}

/// Takes `N` bytes off the front of `bytes`.
pub fn take<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
    let (first, rest) = bytes.split_first_chunk()?;
    *bytes = rest;
    Some(*first)
}

impl<'a> Page<'a> {
    pub const FREE: Self = Self {
        id: PageId {
            owner: FREE_OWNER,
            number: 0,
        },
        next: NO_BLOCK,
        payload: &[],
    };

    /// Returns `None` if the page is damaged, or has never been written.
    pub fn decode(buffer: &'a Buffer) -> Option<Self> {
        let (stored_checksum, rest) = buffer.contents().split_first_chunk()?;
        if *stored_checksum != checksum(buffer.block(), rest) {
            return None;
        }
        Self::decode_without_checksum(buffer)
    }

    pub fn decode_without_checksum(buffer: &'a Buffer) -> Option<Self> {
        let mut rest = buffer.contents().get(CHECKSUM_BYTES..)?;
        let next = u32::from_le_bytes(take(&mut rest)?);
        let owner = u64::from_le_bytes(take(&mut rest)?);
        let number = u64::from_le_bytes(take(&mut rest)?);
        Some(Self {
            id: PageId { owner, number },
            next,
            payload: rest,
        })
    }

    /// The contents of `block` when it holds this page.
    pub fn encode(self, block: u32) -> Vec<u8> {
        let mut bytes = [
            &[0; CHECKSUM_BYTES][..],
            &self.next.to_le_bytes(),
            &self.id.owner.to_le_bytes(),
            &self.id.number.to_le_bytes(),
            self.payload,
        ]
        .concat();
        let sum = checksum(block, &bytes[CHECKSUM_BYTES..]);
        bytes[..CHECKSUM_BYTES].copy_from_slice(&sum);
        bytes
    }
}

pub fn is_free(buffer: &Buffer) -> bool {
    buffer.contents().is_empty()
        || Page::decode(buffer).is_some_and(|page| page.id.owner == FREE_OWNER)
}
