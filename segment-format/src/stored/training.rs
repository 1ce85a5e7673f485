//! Trains a zstd dictionary.
//!
//! zstd's safe call tries several values of the trainer's parameters. That takes longer than
//! compressing a whole flush, and gains under one percent, so fixed values are passed here.

#![allow(
    unsafe_code,
    reason = "zstd has no safe call that takes these parameters"
)]

use zstd_safe::zstd_sys::{
    ZDICT_fastCover_params_t, ZDICT_isError, ZDICT_params_t, ZDICT_trainFromBuffer_fastCover,
};

/// The dictionary is put together from pieces of this size.
const PIECE_BYTES: u32 = 100;
/// A piece is worth as much as its substrings of this size are common.
const SUBSTRING_BYTES: u32 = 8;
/// Substrings are counted in a table with this many bits of index.
const TABLE_BITS: u32 = 17;

/// Examples of what is to be compressed.
#[derive(Default)]
pub(super) struct Samples {
    bytes: Vec<u8>,
    sizes: Vec<usize>,
}

impl Samples {
    pub fn push(&mut self, sample: &[u8]) -> crate::Result<()> {
        crate::memory::extend(&mut self.bytes, sample)?;
        self.sizes.push(sample.len());
        Ok(())
    }

    /// A dictionary of up to `size_bytes` for compressing at `level`. `None` if zstd finds too
    /// little in the samples.
    pub fn train(&self, size_bytes: usize, level: i32) -> Option<Vec<u8>> {
        // Zeros stand for zstd's defaults.
        let parameters = ZDICT_fastCover_params_t {
            k: PIECE_BYTES,
            d: SUBSTRING_BYTES,
            f: TABLE_BITS,
            steps: 0,
            nbThreads: 0,
            splitPoint: 0.0,
            accel: 0,
            shrinkDict: 0,
            shrinkDictMaxRegression: 0,
            zParams: ZDICT_params_t {
                compressionLevel: level,
                notificationLevel: 0,
                dictID: 0,
            },
        };
        let sample_count = self.sizes.len().try_into().ok()?;
        let mut dictionary = vec![0u8; size_bytes];
        // SAFETY: each buffer is passed with its own length, and `push` keeps the sum of `sizes`
        // equal to the length of `bytes`.
        let len = unsafe {
            let outcome = ZDICT_trainFromBuffer_fastCover(
                dictionary.as_mut_ptr().cast(),
                dictionary.len(),
                self.bytes.as_ptr().cast(),
                self.sizes.as_ptr(),
                sample_count,
                parameters,
            );
            (ZDICT_isError(outcome) == 0).then_some(outcome)
        };
        dictionary.truncate(len?);
        Some(dictionary)
    }
}
