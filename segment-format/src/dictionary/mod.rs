//! A sorted set of byte strings: the terms of a segment with their posting lists, or its text keys.
//!
//! Strings are front-coded in blocks of 16: each stores only what it does not share with the
//! previous string. The index is an array with the first eight bytes of each block's first string,
//! followed by an array of the blocks' addresses. The posting lists of a block's terms lie just
//! before the block, except for the smallest lists, which lie inside it.

mod block;
mod layout;
mod reader;
mod terms;
mod writer;

pub(crate) use layout::{Contents, shared_len};
pub(crate) use reader::{Dictionary, Samples};
pub use terms::Terms;
pub(crate) use writer::DictionaryWriter;
