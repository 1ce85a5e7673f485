//! Runs flushes and merges, which need nothing of the core meanwhile.

use std::fmt;

use tillite_merge::{Input, Rewriter, SegmentInput, ThisThread, Threads};
use tillite_segment_format::{Object, Reopened, Segment};

use super::planning::{Job, MergeInput, Sources};
use crate::core::manifest::Note;
use crate::snapshot::{ObjectId, OpenSegment, Storage, create_segment};
use crate::{Error, Result};

/// The segments of a merge, opened again so that every byte is checked as it is copied. The
/// searches' view of a segment trusts pages that have passed once, and those may have rotted since.
type Scans<O> = Vec<Segment<Reopened<O>>>;

impl<O: Object> Job<O> {
    /// The rewriter borrows its inputs only for one step, so they are put together for each.
    fn with_inputs<R>(&self, scans: &Scans<O>, work: impl FnOnce(&[&dyn Input]) -> R) -> R {
        fn as_inputs<I: Input>(inputs: &[I]) -> Vec<&dyn Input> {
            inputs.iter().map(|input| input as &dyn Input).collect()
        }
        match &self.sources {
            Sources::Shards(shards) => work(&as_inputs(shards)),
            Sources::Segments(segments) => {
                let mut inputs = Vec::new();
                for (scan, input) in scans.iter().zip(segments) {
                    inputs.push(SegmentInput {
                        reader: scan.reader(),
                        deletes: &input.dropped,
                    });
                }
                work(&as_inputs(&inputs))
            }
        }
    }

    /// Creates the object to write to, unless no document is left to write.
    pub fn start<S: Storage<Object = O>>(self, storage: &S) -> Result<Rewrite<S>> {
        let mut scans = Vec::new();
        if let Sources::Segments(inputs) = &self.sources {
            for input in inputs {
                scans.push(input.segment.reopen_for_scan()?);
            }
        }
        let output = self.with_inputs(&scans, |inputs| -> Result<_> {
            if inputs.iter().all(|input| input.live_doc_count() == 0) {
                return Ok(None);
            }
            let (id, writer) = create_segment(storage, &self.schema, self.codec)?;
            let rewriter = Rewriter::new(inputs, writer, self.order.clone(), self.budget_bytes);
            Ok(Some(Output { id, rewriter }))
        })?;
        Ok(Rewrite {
            job: self,
            scans,
            output,
            failure: None,
        })
    }

    /// Does the whole job at once.
    pub fn run<S: Storage<Object = O>>(self, storage: &S) -> Result<Rewritten<O>> {
        self.start(storage)?.finish(storage)
    }
}

/// A flush or merge in progress. Dropping it cancels it, and leaves its object for the host to
/// remove.
#[must_use]
pub struct Rewrite<S: Storage> {
    job: Job<S::Object>,
    scans: Scans<S::Object>,
    /// `None` if no document is left to write.
    output: Option<Output<S::Writer>>,
    failure: Option<Error>,
}

struct Output<W> {
    id: ObjectId,
    rewriter: Rewriter<W>,
}

impl<S: Storage> Rewrite<S> {
    /// The object that it writes, if any.
    pub fn object(&self) -> Option<ObjectId> {
        self.output.as_ref().map(|output| output.id)
    }

    /// About how much of a merge is done, from 0 to 1.
    pub(crate) fn progress(&self) -> f32 {
        let (Sources::Segments(inputs), Some(output)) = (&self.job.sources, &self.output) else {
            return 0.0;
        };
        let live_bytes = |input: &MergeInput<_>| {
            let reader = input.segment.reader();
            let dropped_share = input.dropped.len() as f32 / reader.doc_count().max(1) as f32;
            reader.size_bytes() as f32 * (1.0 - dropped_share)
        };
        output
            .rewriter
            .progress(inputs.iter().map(live_bytes).sum())
    }

    /// Does the work of about `postings` postings, and says whether only [`finish`](Self::finish)
    /// is left. A step never stops within a posting list. Once a step has failed, all later calls
    /// fail.
    pub fn step(&mut self, postings: u64) -> Result<bool> {
        self.step_on(postings, &ThisThread)
    }

    /// The same, where each of `threads` may do as much of a reordering. They never touch the
    /// storage.
    pub(crate) fn step_on(&mut self, postings: u64, threads: &dyn Threads) -> Result<bool> {
        if let Some(error) = &self.failure {
            return Err(error.clone());
        }
        let Some(output) = &mut self.output else {
            return Ok(true);
        };
        let step = |inputs: &[&dyn Input]| output.rewriter.step(inputs, postings, threads);
        let outcome = self.job.with_inputs(&self.scans, step).map_err(Error::from);
        self.failure = outcome.clone().err();
        outcome
    }

    /// Does what is left, then ends the object and opens it.
    pub fn finish(mut self, storage: &S) -> Result<Rewritten<S::Object>> {
        let mut is_written = false;
        while !is_written {
            is_written = self.step(u64::MAX)?;
        }
        let job = self.job;
        let Some(Output { id, rewriter }) = self.output else {
            return Ok(Rewritten { job, segment: None });
        };
        let writer = rewriter.finish(Note::encode(job.sequence, &job.schema, &job.metadata))?;
        storage
            .finish(id, writer)
            .map_err(|cause| Error::io("write", storage.name(id), cause))?;
        let segment = Some(OpenSegment::open(storage, id, job.page_checks)?);
        Ok(Rewritten { job, segment })
    }
}

/// A finished flush or merge, for [`Core::install`](crate::embed::Core::install).
#[must_use]
pub struct Rewritten<O> {
    pub(crate) job: Job<O>,
    pub(crate) segment: Option<OpenSegment<O>>,
}

impl<S: Storage> fmt::Debug for Rewrite<S> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Rewrite").finish_non_exhaustive()
    }
}

impl<O> fmt::Debug for Rewritten<O> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Rewritten").finish_non_exhaustive()
    }
}
