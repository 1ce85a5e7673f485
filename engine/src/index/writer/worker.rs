//! Takes one flush or merge at a time from plan to published manifest, a step at a time.

use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use tillite_merge::ThisThread;

use super::shared::{Role, Shared, State};
use crate::core::{Job, Rewrite};
use crate::index::disk::{Files, segment_name};
use crate::snapshot::{ObjectId, SharedObject};
use crate::{Error, Result};
use tillite_merge::Threads;

/// The work between two looks at whether to stop, which takes a few milliseconds.
pub(crate) const STEP_POSTINGS: u64 = 200_000;

/// How long failed work rests, unless someone waits for it. A merge can be long, and then fail again.
pub(crate) fn rest_after_failure(role: Role) -> Duration {
    Duration::from_secs(if role == Role::Flush { 1 } else { 30 })
}

pub(crate) struct Worker {
    pub role: Role,
    running: Option<Rewrite<Files>>,
    /// Whether it has a job, and that job's object.
    claimed: Option<Option<ObjectId>>,
    /// Thousandths of the job.
    progress: Arc<AtomicU32>,
}

impl Worker {
    pub fn new(role: Role) -> Self {
        Self { role, running: None, claimed: None, progress: Arc::default() }
    }

    fn is_cancelled(&self, shared: &Shared) -> bool {
        shared.is_closing.load(Relaxed) || self.role == Role::Merge && shared.merges_give_way.load(Relaxed)
    }

    /// Whether [`Self::step`] could start something.
    pub fn has_work(&self, shared: &Shared, state: &State) -> bool {
        let is_resting = state.failures[self.role as usize].is_some();
        let is_due = || match self.role {
            Role::Flush => state.core.has_frozen() || !state.is_published() || state.may_flush_early(),
            Role::Merge => state.core.wants_merge(),
        };
        !is_resting && !self.is_cancelled(shared) && is_due()
    }

    /// Does a little work, and says whether there was any. A failure is left in the state.
    pub fn step(&mut self, shared: &Shared, postings: u64) -> bool {
        let outcome = match self.running {
            Some(_) if self.is_cancelled(shared) => {
                self.end(shared, false, None);
                return true;
            }
            Some(_) => self.advance(shared, postings, &ThisThread),
            None => {
                let mut state = shared.state.lock();
                if !self.has_work(shared, &state) {
                    return false;
                }
                if self.role == Role::Flush
                    && state.may_flush_early()
                    && let Err(error) = shared.freeze(&mut state)
                {
                    shared.fail(&mut state, Role::Flush, error);
                    return true;
                }
                let job =
                    if self.role == Role::Flush { state.core.plan_flush() } else { state.core.plan_merge() };
                job.is_some().then(|| self.claim(shared, &mut state));
                drop(state);
                job.map_or(Ok(true), |job| self.start(shared, job).map(|()| false))
            }
        };
        match outcome {
            Ok(false) => {}
            Ok(true) => shared
                .publish()
                .unwrap_or_else(|error| shared.fail(&mut shared.state.lock(), Role::Flush, error)),
            Err(error) => self.end(shared, false, Some(error)),
        }
        true
    }

    pub fn claim(&mut self, shared: &Shared, state: &mut State) {
        self.claimed = Some(None);
        if self.role == Role::Merge {
            state.running_merges += 1;
            self.progress = Arc::default();
            shared.counters.merging.lock().push(Arc::clone(&self.progress));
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
        self.claimed = Some(rewrite.object());
        self.running = Some(rewrite);
        Ok(())
    }

    /// Says whether the job has been installed.
    pub fn advance(&mut self, shared: &Shared, postings: u64, threads: &dyn Threads) -> Result<bool> {
        let Some(mut rewrite) = self.running.take() else { return Ok(true) };
        if !rewrite.step_on(postings, threads)? {
            self.progress.store((rewrite.progress() * 1000.0) as u32, Relaxed);
            self.running = Some(rewrite);
            return Ok(false);
        }
        let rewritten = rewrite.finish(&shared.files)?;
        let mut state = shared.state.lock();
        state.core.install(rewritten)?;
        shared.manifest_changed(&mut state);
        log::debug!(
            "{:?} done in {}: {} segments",
            self.role,
            shared.files.folder.path().display(),
            state.core.objects().count()
        );
        drop(state);
        shared.counters.jobs[self.role as usize].fetch_add(1, Relaxed);
        self.end(shared, true, None);
        Ok(true)
    }

    /// Lets go of the job, and removes its output unless that has been installed.
    pub fn end(&mut self, shared: &Shared, is_installed: bool, failure: Option<Error>) {
        self.running = None;
        let claimed = self.claimed.take();
        if let Some(id) = claimed.flatten() {
            if !is_installed {
                shared.files.folder.remove(&segment_name(id));
            }
            shared.files.release(id);
        }
        let mut state = shared.state.lock();
        if claimed.is_some() && self.role == Role::Merge {
            state.running_merges -= 1;
            shared.counters.merging.lock().retain(|progress| !Arc::ptr_eq(progress, &self.progress));
        }
        if state.core.drop_empty_segments() {
            shared.manifest_changed(&mut state);
        }
        if failure.is_some() {
            shared.adjust_reserve(&state);
        }
        failure.into_iter().for_each(|error| shared.fail(&mut state, self.role, error));
        shared.changed.notify_all();
    }
}

impl Shared {
    pub fn fail(&self, state: &mut State, role: Role, error: Error) {
        log::error!("background work in {} failed: {error}", self.files.folder.path().display());
        self.counters.failures.fetch_add(1, Relaxed);
        state.failures[role as usize] = Some((error, Instant::now()));
        self.changed.notify_all();
    }
}
