//! The engine without files or threads, for a database to host. [`Index`](crate::Index) is one such
//! host.
//!
//! The host keeps three things durable: a log of [batches](crate::Batch::as_bytes), the objects of
//! a [`Storage`], and the latest [manifest](Core::manifest). A [`Core`] is a cache of those. It
//! does I/O only through the storage that a call is given, and none when it is dropped. After a
//! rollback, drop it and open another.
//!
//! ```
//! use std::cell::RefCell;
//! use std::io;
//! use tillite::embed::{Core, ObjectId, Settings, Storage};
//! use tillite::{Batch, Document};
//!
//! #[derive(Default)]
//! struct Memory(RefCell<Vec<Vec<u8>>>);
//!
//! impl Storage for Memory {
//!     type Object = Vec<u8>;
//!     type Writer = Vec<u8>;
//!
//!     fn create(&self) -> io::Result<(ObjectId, Vec<u8>)> {
//!         self.0.borrow_mut().push(Vec::new());
//!         Ok((ObjectId(self.0.borrow().len() as u128 - 1), Vec::new()))
//!     }
//!     fn finish(&self, id: ObjectId, bytes: Vec<u8>) -> io::Result<()> {
//!         self.0.borrow_mut()[id.0 as usize] = bytes;
//!         Ok(())
//!     }
//!     fn open(&self, id: ObjectId) -> io::Result<Vec<u8>> {
//!         Ok(self.0.borrow()[id.0 as usize].clone())
//!     }
//! }
//!
//! let (storage, settings) = (Memory::default(), Settings::new());
//! let mut core = Core::create(&settings);
//! let mut batch = Batch::new();
//! batch.put(1, Document::new().text("body", "granite"))?;
//! core.apply(batch)?;
//!
//! core.freeze();
//! while let Some(job) = core.plan_flush().or_else(|| core.plan_merge()) {
//!     core.install(job.run(&storage)?)?;
//! }
//! // Publish the manifest, then drop the log through `core.flushed_sequence()`.
//! let reopened = Core::open(&core.manifest(), &storage, &settings)?;
//! assert_eq!(reopened.snapshot().count("granite")?, 1);
//! # Ok::<(), tillite::Error>(())
//! ```

pub use tillite_segment_format::{Bytes, Object};

pub use crate::core::{Core, Job, Rewrite, Rewritten, Settings};
pub use crate::fts5::{Fts5Matches, Instance};
pub use crate::snapshot::{ObjectId, SharedObject, Storage};
