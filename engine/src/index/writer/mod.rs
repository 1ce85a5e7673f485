//! An index that is open for writing: the write path, and the workers that flush and merge.
//!
//! The layers are these, and each uses only those before it:
//!
//! 1. [`shared`] is the state that all threads share, with the locks that guard it.
//! 2. [`manifest`] and [`log_files`] change that state's files.
//! 3. A [`worker`] takes one flush or merge from its plan to its published manifest.
//! 4. The [`scheduler`] runs the workers, and lets a caller wait for them.
//! 5. [`write`](mod@write), [`flush`], [`expire`], [`compact`] and [`lifecycle`] are the calls of
//!    an `Index`. [`threads`] has the calls of its pool.

mod compact;
mod expire;
mod flush;
mod lifecycle;
mod log_files;
mod manifest;
mod scheduler;
mod scoped_threads;
mod shared;
mod threads;
mod worker;
mod write;

pub(crate) use scheduler::Writer;
