//! Takes one flush or merge at a time from its plan to its published manifest, in short steps.
//!
//! A worker is only a state machine. A pool's threads may call it, or the threads that write.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use tillite_merge::{ThisThread, Threads};

use super::scoped_threads::ScopedThreads;
use super::shared::{PROGRESS_SCALE, Role, Shared, State};
use crate::core::{Job, Rewrite};
use crate::index::disk::{Files, segment_name};
use crate::snapshot::{ObjectId, SharedObject};
use crate::{Error, Result};

/// The work between two checks for cancellation, which takes a few milliseconds.
pub(super) const STEP_POSTINGS: u64 = 200_000;

/// What to do with the segment file of a job that has ended.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Output {
    /// It has been installed, or may have been. If not, a later sweep removes it.
    Keep,
    Remove,
}

pub(super) struct Worker {
    role: Role,
    /// Whether it has a job, which may not have been started yet.
    has_job: bool,
    running: Option<Rewrite<Files>>,
    /// The segment that the job writes.
    output_id: Option<ObjectId>,
    progress: Arc<AtomicU32>,
}

impl Worker {
    pub fn new(role: Role) -> Self {
        Self {
            role,
            has_job: false,
            running: None,
            output_id: None,
            progress: Arc::default(),
        }
    }

    fn is_cancelled(&self, shared: &Shared) -> bool {
        let must_yield = self.role == Role::Merge && shared.is_compaction_waiting.load(Relaxed);
        must_yield || shared.is_closing.load(Relaxed)
    }

    /// Whether [`Self::step`] could start something. A role that has failed rests until the failure
    /// is cleared.
    fn has_work(&self, shared: &Shared, state: &State) -> bool {
        if state.failure(self.role).is_some() || self.is_cancelled(shared) {
            return false;
        }
        match self.role {
            Role::Flush => {
                state.core.has_frozen() || !state.is_published() || shared.may_flush_early(state)
            }
            Role::Merge => state.core.wants_merge(),
        }
    }

    /// Does a little work, and says whether there was any. A failure is left in the state.
    pub fn step(&mut self, shared: &Shared, postings: u64, threads: &dyn Threads) -> bool {
        if self.running.is_none() {
            return self.start_next_job(shared);
        }
        if self.is_cancelled(shared) {
            self.end_job(shared, Output::Remove, None);
            return true;
        }
        match self.advance(shared, postings, threads) {
            Ok(false) => {}
            Ok(true) => publish_manifest(shared),
            Err(error) => self.end_job(shared, Output::Remove, Some(error)),
        }
        true
    }

    /// The same for an index that has a pool. A panic ends the job, and leaves the thread alive.
    pub fn step_catching_panics(&mut self, shared: &Shared) -> bool {
        // Writers may be waiting for a flush. A merge leaves the other cores to them and to
        // searches.
        let threads: &dyn Threads = match self.role {
            Role::Flush => &ScopedThreads::of_machine(),
            Role::Merge => &ThisThread,
        };
        let step = AssertUnwindSafe(|| self.step(shared, STEP_POSTINGS, threads));
        catch_unwind(step).unwrap_or_else(|_| {
            self.end_job(shared, Output::Keep, Some(Error::Panicked));
            true
        })
    }

    pub fn has_job(&self) -> bool {
        self.has_job
    }

    /// Says whether there was anything to do.
    fn start_next_job(&mut self, shared: &Shared) -> bool {
        let mut state = shared.state.lock();
        if !self.has_work(shared, &state) {
            return false;
        }
        if self.role == Role::Flush && shared.may_flush_early(&state) {
            let frozen = shared.freeze(&mut state);
            if let Err(error) = frozen {
                shared.note_failure(&mut state, Role::Flush, error);
                return true;
            }
        }
        let job = match self.role {
            Role::Flush => state.core.plan_flush(),
            Role::Merge => state.core.plan_merge(),
        };
        let Some(job) = job else {
            // All that is left to do is a manifest.
            drop(state);
            publish_manifest(shared);
            return true;
        };
        self.register_job(shared, &mut state);
        drop(state);
        if let Err(error) = self.start(shared, job) {
            self.end_job(shared, Output::Remove, Some(error));
        }
        true
    }

    /// Counts a job as running. [`Self::end_job`] has to follow.
    pub fn register_job(&mut self, shared: &Shared, state: &mut State) {
        self.has_job = true;
        if self.role == Role::Merge {
            state.running_merges += 1;
            self.progress = Arc::default();
            shared
                .counters
                .merge_progress
                .lock()
                .push(Arc::clone(&self.progress));
        }
    }

    pub fn start(&mut self, shared: &Shared, job: Job<SharedObject>) -> Result<()> {
        let rewrite = match self.role {
            // A flush frees the log, so it is worth the reserve. A merge may need far more.
            Role::Flush => {
                let kept_bytes = shared.state.lock().reserve_needs().beyond_flush();
                job.start(&shared.files.drawing_on(&shared.reserve, kept_bytes))?
            }
            Role::Merge => job.start(&shared.files)?,
        };
        self.output_id = rewrite.object();
        self.running = Some(rewrite);
        Ok(())
    }

    /// Does one step of the job, without any lock. Says whether the job is now installed.
    pub fn advance(
        &mut self,
        shared: &Shared,
        postings: u64,
        threads: &dyn Threads,
    ) -> Result<bool> {
        let Some(mut rewrite) = self.running.take() else {
            return Ok(true);
        };
        let is_written = rewrite.step_on(postings, threads)?;
        if !is_written {
            self.progress
                .store((rewrite.progress() * PROGRESS_SCALE) as u32, Relaxed);
            self.running = Some(rewrite);
            return Ok(false);
        }

        let rewritten = rewrite.finish(&shared.files)?;
        let mut state = shared.state.lock();
        state.core.install(rewritten)?;
        shared.note_manifest_change(&mut state);
        let segments = state.core.objects().count();
        drop(state);

        log::debug!(
            "{:?} done in {}: {segments} segments",
            self.role,
            shared.files.folder.path().display()
        );
        shared.counters.finished_jobs[self.role as usize].fetch_add(1, Relaxed);
        self.end_job(shared, Output::Keep, None);
        Ok(true)
    }

    /// Lets go of the job, whether it has finished, failed or been cancelled.
    pub fn end_job(&mut self, shared: &Shared, output: Output, failure: Option<Error>) {
        self.running = None;
        if let Some(id) = self.output_id.take() {
            if output == Output::Remove {
                shared.files.folder.remove(&segment_name(id));
            }
            shared.files.release(id);
        }

        let mut state = shared.state.lock();
        if self.has_job && self.role == Role::Merge {
            state.running_merges -= 1;
            shared
                .counters
                .merge_progress
                .lock()
                .retain(|other| !Arc::ptr_eq(other, &self.progress));
        }
        self.has_job = false;
        // A flush may have saved a segment's last deletions, or a merge have let go of such a one.
        let has_dropped = state.core.drop_empty_segments();
        if has_dropped {
            shared.note_manifest_change(&mut state);
        }
        if let Some(error) = failure {
            shared.adjust_reserve(&state);
            shared.note_failure(&mut state, self.role, error);
        }
        shared.notify();
    }
}

/// If this fails, it is the flush worker that tries again.
fn publish_manifest(shared: &Shared) {
    if let Err(error) = shared.publish_manifest() {
        shared.note_failure(&mut shared.state.lock(), Role::Flush, error);
    }
}
