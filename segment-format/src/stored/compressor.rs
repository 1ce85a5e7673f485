//! Compresses blocks into zstd frames, on several threads if there are enough blocks.
//!
//! Each block is compressed alone, so the frames do not depend on the number of threads.

use zstd_safe::{CCtx, CParameter};

use crate::{Error, Result, Task, Threads, memory};

pub(super) const COMPRESSION_LEVEL: i32 = 3;
/// Starting a thread pays only for at least this much work.
const MIN_BYTES_PER_THREAD: usize = 256 << 10;

/// What one thread needs, and the frames that it has last made.
#[derive(Default)]
struct Lane {
    /// Made when it is first needed, with the dictionary loaded.
    context: Option<CCtx<'static>>,
    frame: Vec<u8>,
    frames: Vec<u8>,
    frame_ends: Vec<usize>,
}

impl Lane {
    fn compress(&mut self, blocks: &[&[u8]], dictionary: &[u8]) -> Result<()> {
        let context = match &mut self.context {
            Some(context) => context,
            None => self.context.insert(new_context(dictionary)?),
        };
        for block in blocks {
            self.frame.clear();
            memory::reserve(&mut self.frame, zstd_safe::compress_bound(block.len()))?;
            // With room for any outcome, compression can fail only for lack of memory.
            let outcome = context.compress2(&mut self.frame, block);
            outcome.map_err(|_| Error::OutOfMemory)?;
            memory::extend(&mut self.frames, &self.frame)?;
            self.frame_ends.push(self.frames.len());
        }
        Ok(())
    }

    fn frames(&self) -> impl Iterator<Item = &[u8]> {
        let starts = [&0].into_iter().chain(&self.frame_ends);
        let ranges = starts.zip(&self.frame_ends);
        ranges.map(|(&start, &end)| &self.frames[start..end])
    }
}

#[derive(Default)]
pub(super) struct Compressor {
    /// Empty if there is no dictionary.
    dictionary: Vec<u8>,
    lanes: Vec<Lane>,
}

impl Compressor {
    pub fn with_dictionary(dictionary: Vec<u8>) -> Self {
        let lanes = Vec::new();
        Self { dictionary, lanes }
    }

    /// The frame of each of `blocks`, which are not empty.
    pub fn compress(
        &mut self,
        blocks: &[&[u8]],
        threads: &dyn Threads,
    ) -> Result<impl Iterator<Item = &[u8]> + use<'_>> {
        let size_bytes: usize = blocks.iter().map(|block| block.len()).sum();
        let lane_count = (size_bytes / MIN_BYTES_PER_THREAD).clamp(1, threads.count());
        self.lanes.resize_with(lane_count, Lane::default);
        for lane in &mut self.lanes {
            lane.frames.clear();
            lane.frame_ends.clear();
        }

        let dictionary = &self.dictionary;
        let shares = blocks.chunks(blocks.len().div_ceil(lane_count));
        let mut outcomes = Vec::from_iter((0..lane_count).map(|_| Ok(())));
        let mut tasks: Vec<Task<'_>> = Vec::new();
        for ((lane, share), outcome) in self.lanes.iter_mut().zip(shares).zip(&mut outcomes) {
            tasks.push(Box::new(move || {
                *outcome = lane.compress(share, dictionary)
            }));
        }
        threads.run(tasks);
        outcomes.into_iter().collect::<Result<()>>()?;
        Ok(self.lanes.iter().flat_map(Lane::frames))
    }
}

fn new_context(dictionary: &[u8]) -> Result<CCtx<'static>> {
    let mut context = CCtx::try_create().ok_or(Error::OutOfMemory)?;
    for parameter in [
        CParameter::CompressionLevel(COMPRESSION_LEVEL),
        CParameter::DictIdFlag(false),
    ] {
        let outcome = context.set_parameter(parameter);
        outcome.expect("zstd has these parameters");
    }
    let outcome = context.load_dictionary(dictionary);
    outcome.map_err(|_| Error::OutOfMemory)?;
    Ok(context)
}
