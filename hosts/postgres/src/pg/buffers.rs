//! An index's blocks and locks.
//!
//! While an error unwinds, nothing is let go here: the abort does that, and has already reset what
//! it is counted in.

use std::ffi::{CStr, c_int};
use std::thread::panicking;

use pgrx::pg_sys::{self, ForkNumber};

use super::row_of;

const HEADER_BYTES: usize = 24;
/// What a block has room for.
pub const CONTENT_BYTES: usize = pg_sys::BLCKSZ as usize - HEADER_BYTES;
pub const NO_BLOCK: u32 = u32::MAX;
const EXCLUSIVE: c_int = pg_sys::ExclusiveLock as c_int;

/// A relation, for as long as PostgreSQL's call into us lasts.
#[derive(Clone, Copy)]
pub struct Relation(pg_sys::Relation);

/// A block that is pinned and locked.
pub struct Buffer(pg_sys::Buffer);

/// Who may do one kind of work on an index. Unlike a buffer's lock, waiting for this can be
/// cancelled.
#[derive(Clone, Copy)]
pub enum Duty {
    Appending = 1,
    Maintaining = 2,
}

pub struct Turn(Relation, Duty);

impl Relation {
    /// # Safety
    /// `raw` is open, and stays so while this is used.
    pub unsafe fn new(raw: pg_sys::Relation) -> Self {
        Self(raw)
    }

    pub fn raw(&self) -> &pg_sys::RelationData {
        // SAFETY: it is open.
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

    /// Every block that this counts has been locked by whoever added it.
    pub fn blocks(self) -> u32 {
        // SAFETY: it is open.
        self.extending(|| unsafe {
            pg_sys::RelationGetNumberOfBlocksInFork(self.0, ForkNumber::MAIN_FORKNUM)
        })
    }

    fn extending<T>(self, work: impl FnOnce() -> T) -> T {
        // SAFETY: it is open. After an error the abort unlocks it.
        unsafe {
            pg_sys::LockRelationForExtension(self.0, EXCLUSIVE);
            let outcome = work();
            pg_sys::UnlockRelationForExtension(self.0, EXCLUSIVE);
            outcome
        }
    }

    /// With [`NO_BLOCK`], a new one.
    fn buffer(self, fork: ForkNumber::Type, block: u32, mode: u32) -> Buffer {
        // SAFETY: it is open, and a block that it does not have is an error.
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

    pub fn share(self, block: u32) -> Buffer {
        self.buffer(
            ForkNumber::MAIN_FORKNUM,
            block.min(NO_BLOCK - 1),
            pg_sys::BUFFER_LOCK_SHARE,
        )
    }

    pub fn take(self, block: u32) -> Buffer {
        self.buffer(
            ForkNumber::MAIN_FORKNUM,
            block.min(NO_BLOCK - 1),
            pg_sys::BUFFER_LOCK_EXCLUSIVE,
        )
    }

    /// A block to write to. The free space map is not logged, so `is_free` has the last word.
    pub fn allocate(self, is_free: impl Fn(&Buffer) -> bool) -> Buffer {
        // SAFETY: it is open.
        let listed = std::iter::repeat_with(|| unsafe { pg_sys::GetFreeIndexPage(self.0) });
        let mut listed = listed
            .take_while(|&block| block != NO_BLOCK)
            .filter(|&block| block < self.blocks());
        let reused = listed.find_map(|block| Some(self.take(block)).filter(&is_free));
        reused.unwrap_or_else(|| {
            self.extending(|| {
                self.buffer(
                    ForkNumber::MAIN_FORKNUM,
                    NO_BLOCK,
                    pg_sys::BUFFER_LOCK_EXCLUSIVE,
                )
            })
        })
    }

    /// Offers blocks to [`allocate`](Self::allocate).
    pub fn list_as_free(self, blocks: &[u32]) {
        // SAFETY: it is open.
        unsafe {
            blocks
                .iter()
                .for_each(|&block| pg_sys::RecordFreeIndexPage(self.0, block));
            pg_sys::IndexFreeSpaceMapVacuum(self.0);
        }
    }

    /// Sets the contents of up to four blocks that have been taken, atomically and in one record of
    /// the WAL. For blocks that `are_new`, it has the whole contents, and otherwise what has
    /// changed.
    pub fn write(self, changes: &[(&Buffer, &[u8])], are_new: bool) {
        let flags = if are_new {
            pg_sys::GENERIC_XLOG_FULL_IMAGE as c_int
        } else {
            0
        };
        // SAFETY: the buffers are locked, and the pages are copies of them.
        unsafe {
            let record = pg_sys::GenericXLogStart(self.0);
            for (buffer, contents) in changes {
                fill(
                    pg_sys::GenericXLogRegisterBuffer(record, buffer.0, flags),
                    contents,
                    are_new,
                );
            }
            pg_sys::GenericXLogFinish(record);
        }
    }

    /// Adds a block to what an unlogged index is reset to after a crash.
    pub fn append_initial(self, contents: &[u8]) {
        let buffer = self.buffer(
            ForkNumber::INIT_FORKNUM,
            NO_BLOCK,
            pg_sys::BUFFER_LOCK_EXCLUSIVE,
        );
        // SAFETY: the buffer is locked. A change and its record may not be parted by an error.
        unsafe {
            pg_sys::CritSectionCount += 1;
            fill(pg_sys::BufferGetPage(buffer.0), contents, true);
            pg_sys::MarkBufferDirty(buffer.0);
            pg_sys::log_newpage_buffer(buffer.0, true);
            pg_sys::CritSectionCount -= 1;
        }
    }

    /// Duties are locks on rows that an index does not have.
    pub fn wait_for(self, duty: Duty) -> Turn {
        // SAFETY: it is open.
        unsafe { pg_sys::LockTuple(self.0, &mut row_of(duty as i64), EXCLUSIVE) };
        Turn(self, duty)
    }

    pub fn try_for(self, duty: Duty) -> Option<Turn> {
        // SAFETY: it is open.
        unsafe { pg_sys::ConditionalLockTuple(self.0, &mut row_of(duty as i64), EXCLUSIVE) }
            .then(|| Turn(self, duty))
    }
}

/// # Safety
/// `page` is a whole block, and may be written.
unsafe fn fill(page: pg_sys::Page, contents: &[u8], is_new: bool) {
    assert!(contents.len() <= CONTENT_BYTES);
    // SAFETY: see above.
    unsafe {
        if is_new {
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
        // SAFETY: it is pinned.
        unsafe { pg_sys::BufferGetBlockNumber(self.0) }
    }

    /// Its place in memory, which is never 0. That stays the same until the block is evicted.
    pub fn slot(&self) -> i32 {
        self.0
    }

    /// Empty for a block that has never been written.
    pub fn contents(&self) -> &[u8] {
        // SAFETY: it is locked, and the slice lies within it whatever its header says.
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
            // SAFETY: it is pinned and locked.
            unsafe { pg_sys::UnlockReleaseBuffer(self.0) }
        }
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        if !panicking() {
            // SAFETY: it is held.
            unsafe { pg_sys::UnlockTuple(self.0.0, &mut row_of(self.1 as i64), EXCLUSIVE) }
        }
    }
}
