//! The codes for sequences of integers. They know nothing of terms or segments.
//!
//! | Module | Used for |
//! |---|---|
//! | [`elias_fano`] | Documents, term frequencies and positions |
//! | [`hybrid`] | Documents of posting lists that are short or have long runs |
//! | [`runs`] | Sets of documents, as the hybrid codecs decode them |
//! | [`golomb`] | The skip lists of the hybrid codecs |
//! | [`varint`] | Single numbers, in all of Tillite's formats |
//! | [`simd`] | The innermost loops of decoding and searching |

pub(crate) mod bit_writer;
pub(crate) mod bits;
pub(crate) mod codec;
pub(crate) mod elias_fano;
pub(crate) mod golomb;
pub(crate) mod hybrid;
pub(crate) mod runs;
pub(crate) mod simd;
pub mod varint;

/// A posting list is coded in partitions of this many postings. Its last partition may have fewer.
pub(crate) const PARTITION_LEN: u32 = 128;
