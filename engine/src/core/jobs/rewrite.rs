//! Runs flushes and merges, which need nothing of the core meanwhile.

use std::fmt;

use std::sync::Arc;

use tillite_merge::{Input, Rewriter, SegmentInput, ThisThread, Threads};
use tillite_segment_format::{Deletes, Reopened, Segment};

use super::planning::{Job, Sources};
use crate::core::manifest::Manifest;
use crate::snapshot::{ObjectId, OpenSegment, Storage, create_segment};
use crate::{Error, Result};
use tillite_segment_format::Object;

/// The segments of a merge, opened again so that every byte is checked as it is copied. The searches' view of a
/// segment trusts pages that have passed once, and those may have rotted since.
type Scans<O> = Vec<Segment<Reopened<O>>>;

impl<O: Object> Job<O> {
    fn with_inputs<R>(&self, scans: &Scans<O>, work: impl FnOnce(&[&dyn Input]) -> R) -> R {
        match &self.sources {
            Sources::Shards(inputs) => work(
                &inputs
                    .iter()
                    .map(|input| input as &dyn Input)
                    .collect::<Vec<_>>(),
            ),
            Sources::Segments(segments) => {
                let inputs: Vec<_> = (scans.iter().zip(segments))
                    .map(|(scan, (_, deletes))| SegmentInput {
                        reader: scan.reader(),
                        deletes,
                    })
                    .collect();
                work(
                    &inputs
                        .iter()
                        .map(|input| input as &dyn Input)
                        .collect::<Vec<_>>(),
                )
            }
        }
    }

    /// Creates the object to write to, unless no document is left to write.
    pub fn start<S: Storage<Object = O>>(self, storage: &S) -> Result<Rewrite<S>> {
        let scans = match &self.sources {
            Sources::Shards(_) => Vec::new(),
            Sources::Segments(segments) => segments
                .iter()
                .map(|(segment, _)| segment.reopen_for_scan())
                .collect::<Result<_>>()?,
        };
        let output = self.with_inputs(&scans, |inputs| {
            if inputs
                .iter()
                .all(|input| input.doc_count() == input.deletes().len())
            {
                return Ok(None);
            }
            let (id, writer) = create_segment(storage, &self.schema, self.codec)?;
            Ok::<_, Error>(Some((
                id,
                Rewriter::new(inputs, writer, self.order.clone(), self.budget_bytes),
            )))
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

/// A flush or merge in progress. Dropping it cancels it, and leaves its object for the host to remove.
#[must_use]
pub struct Rewrite<S: Storage> {
    job: Job<S::Object>,
    scans: Scans<S::Object>,
    output: Option<(ObjectId, Rewriter<S::Writer>)>,
    failure: Option<Error>,
}

impl<S: Storage> Rewrite<S> {
    /// The object that it writes, if any.
    pub fn object(&self) -> Option<ObjectId> {
        self.output.as_ref().map(|(id, _)| *id)
    }

    /// About how much of a merge is done, from 0 to 1.
    pub(crate) fn progress(&self) -> f32 {
        let (Sources::Segments(segments), Some((_, rewriter))) = (&self.job.sources, &self.output)
        else {
            return 0.0;
        };
        let live_bytes = |(segment, deletes): &(Arc<OpenSegment<_>>, Deletes)| {
            let reader = segment.reader();
            reader.size_bytes() as f32
                * (1.0 - deletes.len() as f32 / reader.doc_count().max(1) as f32)
        };
        rewriter.progress(segments.iter().map(live_bytes).sum())
    }

    /// Does the work of about `postings` postings, and says whether only [`finish`](Self::finish) is left.
    /// A step ends any list that it starts. Once one has failed, all later calls do.
    pub fn step(&mut self, postings: u64) -> Result<bool> {
        self.step_on(postings, &ThisThread)
    }

    /// The same, where each of `threads` may do as much of a reordering. They never touch the storage.
    pub(crate) fn step_on(&mut self, postings: u64, threads: &dyn Threads) -> Result<bool> {
        self.failure.clone().map_or(Ok(()), Err)?;
        let Some((_, rewriter)) = &mut self.output else {
            return Ok(true);
        };
        let outcome = self.job.with_inputs(&self.scans, |inputs| {
            rewriter.step(inputs, postings, threads)
        });
        outcome.map_err(|error| self.failure.insert(error.into()).clone())
    }

    /// Does what is left, then ends the object and opens it.
    pub fn finish(mut self, storage: &S) -> Result<Rewritten<S::Object>> {
        while !self.step(u64::MAX)? {}
        let Some((id, rewriter)) = self.output else {
            return Ok(Rewritten {
                job: self.job,
                segment: None,
            });
        };
        let writer = rewriter.finish(Manifest::note(
            self.job.sequence,
            &self.job.schema,
            &self.job.metadata,
        ))?;
        storage
            .finish(id, writer)
            .map_err(|cause| Error::io("write", storage.name(id), cause))?;
        let segment = OpenSegment::open(storage, id, self.job.page_checks)?;
        Ok(Rewritten {
            job: self.job,
            segment: Some(segment),
        })
    }
}

/// A finished flush or merge, for [`Core::install`](super::Core::install).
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
