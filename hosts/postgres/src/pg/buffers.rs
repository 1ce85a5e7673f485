//! Reads and writes an index's blocks, through shared buffers and the generic WAL.
//!
//! While an error unwinds, no buffer is released here. The transaction's abort releases the
//! buffers, and raising the error has already reset the counters that a release would decrement.

use std::ffi::{CStr, c_int};
use std::thread::panicking;

use pgrx::pg_sys::{self, ForkNumber};

/// The size of PostgreSQL's own page header.
const HEADER_BYTES: usize = 24;
/// The room in a block after that header.
pub const CONTENT_BYTES: usize = pg_sys::BLCKSZ as usize - HEADER_BYTES;
/// `InvalidBlockNumber`.
pub const NO_BLOCK: u32 = u32::MAX;
/// `P_NEW`. Reading this block number adds a block to the relation.
const NEW_BLOCK: u32 = NO_BLOCK;
const EXCLUSIVE: c_int = pg_sys::ExclusiveLock as c_int;

/// An open relation. It is valid only until PostgreSQL's current call into the extension returns.
#[derive(Clone, Copy)]
pub struct Relation(pg_sys::Relation);

/// A block that is pinned and locked.
pub struct Buffer(pg_sys::Buffer);

/// How a write is recorded in the WAL.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum WalRecord {
    /// The block is initialized anew, and all of it is logged.
    FullImage,
    /// Only the difference from the block's old contents is logged.
    Delta,
}

impl Relation {
    /// # Safety
    /// `raw` is open, and stays so while this is used.
    pub unsafe fn new(raw: pg_sys::Relation) -> Self {
        Self(raw)
    }

    pub fn as_ptr(self) -> pg_sys::Relation {
        self.0
    }

    pub fn raw(&self) -> &pg_sys::RelationData {
        // SAFETY: the relation is open.
        unsafe { &*self.0 }
    }

    pub fn name(self) -> String {
        // SAFETY: an open relation has its row of pg_class.
        unsafe {
            CStr::from_ptr((*self.raw().rd_rel).relname.data.as_ptr())
                .to_string_lossy()
                .into()
        }
    }

    /// This takes the extension lock, so every block that it counts has already been locked by the
    /// backend that added the block.
    pub fn block_count(self) -> u32 {
        // SAFETY: the relation is open.
        self.with_extension_lock(|| unsafe {
            pg_sys::RelationGetNumberOfBlocksInFork(self.0, ForkNumber::MAIN_FORKNUM)
        })
    }

    fn with_extension_lock<T>(self, work: impl FnOnce() -> T) -> T {
        // SAFETY: the relation is open. After an error the abort releases the lock.
        unsafe {
            pg_sys::LockRelationForExtension(self.0, EXCLUSIVE);
            let outcome = work();
            pg_sys::UnlockRelationForExtension(self.0, EXCLUSIVE);
            outcome
        }
    }

    fn read_and_lock(self, fork: ForkNumber::Type, block: u32, mode: u32) -> Buffer {
        // SAFETY: the relation is open, and a block that it does not have raises an error.
        unsafe {
            let buffer = pg_sys::ReadBufferExtended(
                self.0,
                fork,
                block,
                pg_sys::ReadBufferMode::RBM_NORMAL,
                std::ptr::null_mut(),
            );
            pg_sys::LockBuffer(buffer, mode as c_int);
            Buffer(buffer)
        }
    }

    fn lock_existing(self, block: u32, mode: u32) -> Buffer {
        // A damaged block number must raise an error, and must not extend the relation.
        let block = block.min(NEW_BLOCK - 1);
        self.read_and_lock(ForkNumber::MAIN_FORKNUM, block, mode)
    }

    pub fn lock_shared(self, block: u32) -> Buffer {
        self.lock_existing(block, pg_sys::BUFFER_LOCK_SHARE)
    }

    pub fn lock_exclusive(self, block: u32) -> Buffer {
        self.lock_existing(block, pg_sys::BUFFER_LOCK_EXCLUSIVE)
    }

    fn add_block(self, fork: ForkNumber::Type) -> Buffer {
        self.read_and_lock(fork, NEW_BLOCK, pg_sys::BUFFER_LOCK_EXCLUSIVE)
    }

    /// Returns a free block, locked exclusively, and adds a block if none is free.
    ///
    /// The free space map is not WAL-logged and can be wrong, so `is_free` checks each candidate.
    pub fn allocate(self, is_free: impl Fn(&Buffer) -> bool) -> Buffer {
        loop {
            // SAFETY: the relation is open.
            let block = unsafe { pg_sys::GetFreeIndexPage(self.0) };
            if block == NO_BLOCK {
                return self.with_extension_lock(|| self.add_block(ForkNumber::MAIN_FORKNUM));
            }
            if block < self.block_count() {
                let buffer = self.lock_exclusive(block);
                if is_free(&buffer) {
                    return buffer;
                }
            }
        }
    }

    /// Enters blocks in the free space map, where [`allocate`](Self::allocate) finds them.
    pub fn record_as_free(self, blocks: &[u32]) {
        // SAFETY: the relation is open.
        unsafe {
            for &block in blocks {
                pg_sys::RecordFreeIndexPage(self.0, block);
            }
            pg_sys::IndexFreeSpaceMapVacuum(self.0);
        }
    }

    /// Sets the contents of up to four exclusively locked blocks, atomically and in one WAL record.
    pub fn write(self, changes: &[(&Buffer, &[u8])], kind: WalRecord) {
        let flags = match kind {
            WalRecord::FullImage => pg_sys::GENERIC_XLOG_FULL_IMAGE as c_int,
            WalRecord::Delta => 0,
        };
        // SAFETY: the buffers are locked, and the pages are copies of them.
        unsafe {
            let record = pg_sys::GenericXLogStart(self.0);
            for (buffer, contents) in changes {
                let page = pg_sys::GenericXLogRegisterBuffer(record, buffer.0, flags);
                fill_page(page, contents, kind);
            }
            pg_sys::GenericXLogFinish(record);
        }
    }

    /// Adds a block to the init fork, which is what an unlogged index is reset to after a crash.
    pub fn append_to_init_fork(self, contents: &[u8]) {
        let buffer = self.add_block(ForkNumber::INIT_FORKNUM);
        let has_standard_layout = true;
        // SAFETY: the buffer is locked. The critical section keeps an error from coming between the
        // change and its WAL record.
        unsafe {
            pg_sys::CritSectionCount += 1;
            fill_page(
                pg_sys::BufferGetPage(buffer.0),
                contents,
                WalRecord::FullImage,
            );
            pg_sys::MarkBufferDirty(buffer.0);
            pg_sys::log_newpage_buffer(buffer.0, has_standard_layout);
            pg_sys::CritSectionCount -= 1;
        }
    }
}

/// Stores `contents` after the page's header. `pd_lower` records where the contents end.
///
/// # Safety
/// `page` is a whole block, and may be written.
unsafe fn fill_page(page: pg_sys::Page, contents: &[u8], kind: WalRecord) {
    assert!(contents.len() <= CONTENT_BYTES);
    // SAFETY: see above.
    unsafe {
        if kind == WalRecord::FullImage {
            pg_sys::PageInit(page, pg_sys::BLCKSZ as usize, 0);
        }
        page.cast::<u8>()
            .add(HEADER_BYTES)
            .copy_from_nonoverlapping(contents.as_ptr(), contents.len());
        (*page.cast::<pg_sys::PageHeaderData>()).pd_lower = (HEADER_BYTES + contents.len()) as u16;
    }
}

impl Buffer {
    pub fn block(&self) -> u32 {
        // SAFETY: the buffer is pinned.
        unsafe { pg_sys::BufferGetBlockNumber(self.0) }
    }

    /// The buffer's number, which is never 0. It stays the same until the block is evicted.
    pub fn slot(&self) -> i32 {
        self.0
    }

    /// Empty for a block that has never been written.
    pub fn contents(&self) -> &[u8] {
        // SAFETY: the buffer is locked, and the slice lies within the page whatever its header
        // says.
        unsafe {
            let page = pg_sys::BufferGetPage(self.0);
            let len = usize::from((*page.cast::<pg_sys::PageHeaderData>()).pd_lower)
                .saturating_sub(HEADER_BYTES);
            std::slice::from_raw_parts(page.cast::<u8>().add(HEADER_BYTES), len.min(CONTENT_BYTES))
        }
    }
}

impl Drop for Buffer {
    fn drop(&mut self) {
        if !panicking() {
            // SAFETY: the buffer is pinned and locked.
            unsafe { pg_sys::UnlockReleaseBuffer(self.0) }
        }
    }
}
