//! Pages, each of which says whose it is.
//!
//! Readers hold no lock between pages, and on a standby the writer cannot even know of them. So a
//! page is reused as soon as it is free, and a reader who finds one with another owner starts again
//! on the newer index.

use std::cell::Cell;
use std::slice::SliceIndex;

use crate::error::{Error, Result};
use crate::pg::buffers::{Buffer, CONTENT_BYTES, NO_BLOCK, Relation};
use crate::pg::check_for_interrupts;

const HEAD_BYTES: usize = 24;
pub const PAYLOAD_BYTES: usize = CONTENT_BYTES - HEAD_BYTES;
pub const FREE: u64 = 0;
pub const META: u64 = 1;
/// The number of the first page of a chain.
const CHAIN: u64 = 1 << 63;

/// One that no other has had, even in work that a crash has undone.
pub fn new_owner() -> Result<u64> {
    let failed = |error| {
        Error::new(
            pgrx::PgSqlErrorCode::ERRCODE_SYSTEM_ERROR,
            format_args!("cannot get a random number: {error}"),
        )
    };
    getrandom::u64()
        .map(|random| random | 1 << 63)
        .map_err(failed)
}

#[derive(Clone, Copy)]
pub struct Page<'a> {
    pub owner: u64,
    /// Its place among its owner's pages.
    pub number: u64,
    pub next: u32,
    pub payload: &'a [u8],
}

fn checksum(block: u32, bytes: &[u8]) -> [u8; 4] {
    let mut hasher = crc32fast::Hasher::new();
    hasher.update(&block.to_le_bytes());
    hasher.update(bytes);
    hasher.finalize().to_le_bytes()
}

/// Takes a number off the front of `bytes`.
pub fn take<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
    let (first, rest) = bytes.split_first_chunk()?;
    *bytes = rest;
    Some(*first)
}

impl<'a> Page<'a> {
    /// `None` if it is damaged, or has never been written.
    pub fn of(buffer: &'a Buffer) -> Option<Self> {
        let (sum, rest) = buffer.contents().split_first_chunk()?;
        Self::unchecked(buffer).filter(|_| *sum == checksum(buffer.block(), rest))
    }

    fn unchecked(buffer: &'a Buffer) -> Option<Self> {
        let mut rest = buffer.contents().get(4..)?;
        let next = u32::from_le_bytes(take(&mut rest)?);
        let (owner, number) = (
            u64::from_le_bytes(take(&mut rest)?),
            u64::from_le_bytes(take(&mut rest)?),
        );
        Some(Self {
            owner,
            number,
            next,
            payload: rest,
        })
    }

    pub fn contents(self, block: u32) -> Vec<u8> {
        let (next, owner, number) = (
            self.next.to_le_bytes(),
            self.owner.to_le_bytes(),
            self.number.to_le_bytes(),
        );
        let mut bytes = [&[0; 4][..], &next, &owner, &number, self.payload].concat();
        let sum = checksum(block, &bytes[4..]);
        bytes[..4].copy_from_slice(&sum);
        bytes
    }
}

pub fn is_free(buffer: &Buffer) -> bool {
    buffer.contents().is_empty() || Page::of(buffer).is_some_and(|page| page.owner == FREE)
}

/// The start of some bytes in pages that each name the next.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Chain {
    pub owner: u64,
    pub block: u32,
}

/// The pages of one index.
pub struct Pages {
    /// It is set again at each call from PostgreSQL.
    pub relation: Cell<Relation>,
    /// Whether a page has had another owner than it should.
    pub has_met_stranger: Cell<bool>,
}

impl Pages {
    pub fn new(relation: Relation) -> Self {
        Self {
            relation: relation.into(),
            has_met_stranger: false.into(),
        }
    }

    pub fn damaged(&self, block: u32, cause: &str) -> Error {
        Error::damaged(format_args!(
            "block {block} of the index {:?} {cause}",
            self.relation.get().name()
        ))
    }

    pub fn sound<'b>(&self, buffer: &'b Buffer) -> Result<Page<'b>> {
        Page::of(buffer).ok_or_else(|| self.damaged(buffer.block(), "fails its checksum"))
    }

    pub fn expected<'b>(&self, buffer: &'b Buffer, owner: u64, number: u64) -> Result<Page<'b>> {
        let page = self.sound(buffer)?;
        if (page.owner, page.number) == (owner, number) {
            return Ok(page);
        }
        self.has_met_stranger.set(true);
        Err(self.damaged(buffer.block(), "is not the page that belongs there"))
    }

    /// Appends a part of a page's payload to `out`, and gives the next block. `checked_in` is the
    /// slot in which the page last passed its checksum, or 0. A page that is read from the disk
    /// again nearly always gets another.
    pub fn read(
        &self,
        block: u32,
        (owner, number): (u64, u64),
        part: impl SliceIndex<[u8], Output = [u8]>,
        checked_in: &Cell<i32>,
        out: &mut Vec<u8>,
    ) -> Result<u32> {
        check_for_interrupts();
        let buffer = self.relation.get().share(block);
        let known = Page::unchecked(&buffer).filter(|page| {
            checked_in.get() == buffer.slot() && (page.owner, page.number) == (owner, number)
        });
        let Page { payload, next, .. } =
            known.map_or_else(|| self.expected(&buffer, owner, number), Ok)?;
        checked_in.set(buffer.slot());
        out.extend_from_slice(
            payload
                .get(part)
                .ok_or_else(|| self.damaged(block, "is too short"))?,
        );
        Ok(next)
    }

    /// Writes `page` over `block`, or to a free one. Gives the block.
    pub fn write(&self, block: Option<u32>, page: Page<'_>) -> u32 {
        check_for_interrupts();
        let relation = self.relation.get();
        let buffer = block.map_or_else(|| relation.allocate(is_free), |block| relation.take(block));
        relation.write(&[(&buffer, &page.contents(buffer.block()))], true);
        buffer.block()
    }

    /// Its first page goes to `first`, if that is given.
    pub fn write_chain(&self, owner: u64, bytes: &[u8], first: Option<u32>) -> Chain {
        let mut next = NO_BLOCK;
        for number in (0..=bytes.len() / PAYLOAD_BYTES).rev() {
            let payload =
                &bytes[number * PAYLOAD_BYTES..bytes.len().min((number + 1) * PAYLOAD_BYTES)];
            next = self.write(
                first.filter(|_| number == 0),
                Page {
                    owner,
                    number: CHAIN + number as u64,
                    next,
                    payload,
                },
            );
        }
        Chain { owner, block: next }
    }

    /// Its bytes, and its blocks.
    pub fn read_chain(&self, Chain { owner, mut block }: Chain) -> Result<(Vec<u8>, Vec<u32>)> {
        let (mut bytes, mut blocks) = (Vec::new(), Vec::new());
        while block != NO_BLOCK {
            let next = self.read(
                block,
                (owner, CHAIN + blocks.len() as u64),
                ..,
                &Cell::default(),
                &mut bytes,
            )?;
            blocks.push(std::mem::replace(&mut block, next));
        }
        Ok((bytes, blocks))
    }

    /// Frees those of `blocks` whose pages are `unwanted`, and gives how many of them are free.
    pub fn free(
        &self,
        blocks: impl IntoIterator<Item = u32>,
        unwanted: impl Fn(Page<'_>) -> bool,
    ) -> u32 {
        let (relation, free) = (
            self.relation.get(),
            Page {
                owner: FREE,
                number: 0,
                next: NO_BLOCK,
                payload: &[],
            },
        );
        let make_free = |&block: &u32| {
            check_for_interrupts();
            let buffer = relation.take(block);
            if Page::of(&buffer).is_some_and(|page| page.owner != FREE && unwanted(page)) {
                relation.write(&[(&buffer, &free.contents(block))], true);
            }
            is_free(&buffer)
        };
        let freed: Vec<_> = blocks.into_iter().filter(make_free).collect();
        if !freed.is_empty() {
            relation.list_as_free(&freed);
        }
        freed.len() as u32
    }
}
