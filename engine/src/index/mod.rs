//! [`Index`]: the core in a folder, with a log, mapped segments, a lock and background workers.

mod backup;
mod capture;
mod disk;
mod durability;
mod open;
mod options;
mod pool;
mod reader;
mod recovery;
mod repair;
mod replay;
mod stats;
mod writer;

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use tillite_vfs::FileSystem;

use crate::{Batch, Document, Key, Layout, Prepared, Query, Result, Snapshot};
use disk::Location;
pub use durability::Durability;
pub use options::Options;
pub use pool::Pool;
pub use reader::Reader;
pub use repair::Loss;
pub use stats::Stats;
use writer::Writer;

/// An index in a folder, open for writing. Share it between threads by reference or in an `Arc`.
///
/// Only one `Index` can have a folder open, in all processes together. Others follow it with a
/// [`Reader`]. No other program may change the folder's files meanwhile. The folder itself may be
/// moved: the `Index` goes on in it, and never touches a folder that takes its path.
#[doc(alias = "IndexWriter")]
pub struct Index {
    writer: Arc<Writer>,
    is_closed: bool,
    /// Where backups go. For an index in memory, this is not its own file system.
    backup_file_system: Arc<dyn FileSystem>,
}

impl Index {
    /// Opens the index in the folder `path`, or creates it, with the default [`Options`].
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Options::new().open(path)
    }

    /// Creates an empty index in memory, with the default [`Options`]. See
    /// [`Options::open_in_memory`].
    pub fn in_memory() -> Result<Self> {
        Options::new().open_in_memory()
    }

    fn open_at(
        location: &Location,
        options: &Options,
        backup_file_system: Arc<dyn FileSystem>,
    ) -> Result<Self> {
        Ok(Self {
            writer: Writer::open(location, options)?,
            is_closed: false,
            backup_file_system,
        })
    }

    /// Applies `batch` atomically, and gives its number. When this returns, the batch is as durable
    /// as the index's [`Durability`] says, and every new snapshot has it. Writers that call at once
    /// share a sync.
    ///
    /// After an error the batch is not applied, and the index stays usable. If the error was the
    /// disk's and a crash follows at once, the batch may be found whole after reopening.
    #[doc(alias = "commit")]
    pub fn write(&self, batch: Batch) -> Result<u64> {
        self.write_prepared(self.snapshot().prepare(batch)?)
    }

    /// The same for a batch from [`Snapshot::prepare`].
    pub fn write_prepared(&self, batch: Prepared) -> Result<u64> {
        self.writer.write(batch)
    }

    /// Writes one document as a batch of its own, in place of any that has `key`.
    #[doc(alias("add_document", "insert", "upsert"))]
    pub fn put(&self, key: impl Into<Key>, document: impl AsRef<Document>) -> Result<u64> {
        let mut batch = Batch::new();
        batch.put(key, document)?;
        self.write(batch)
    }

    /// Deletes one document as a batch of its own. A missing key is no error.
    pub fn delete(&self, key: impl Into<Key>) -> Result<u64> {
        let mut batch = Batch::new();
        batch.delete(key)?;
        self.write(batch)
    }

    /// Deletes the documents that match `query` as one atomic batch, and gives their number. Other
    /// writes wait meanwhile. For retention, [`expire`](Self::expire) is cheaper.
    #[doc(alias("delete_by_query", "delete_query"))]
    pub fn delete_matching(&self, query: impl Into<Query>) -> Result<u64> {
        self.writer.delete_matching(query.into())
    }

    /// The index as it is now, to search.
    #[doc(alias = "searcher")]
    pub fn snapshot(&self) -> Snapshot {
        self.writer.snapshot()
    }

    /// Makes every write so far durable. With the default durability they already are.
    pub fn sync(&self) -> Result<()> {
        self.writer.sync()
    }

    /// Moves every write so far into segments, so that the next opening has no log to replay.
    pub fn flush(&self) -> Result<()> {
        self.writer.flush()
    }

    /// Waits until no flush or merge is due. One that has failed is tried again, and its error
    /// returned.
    pub fn wait_for_merges(&self) -> Result<()> {
        self.writer.wait_for_merges()
    }

    /// Flushes, and merges everything into one segment on this thread. Deleted documents are then
    /// gone from every file. Searches and writes go on meanwhile.
    #[doc(alias("optimize", "force_merge"))]
    pub fn compact(&self) -> Result<()> {
        self.writer.compact(None)
    }

    /// The same with another layout than that of the [options](Options::layout). It rewrites even a
    /// lone segment.
    pub fn compact_with(&self, layout: &Layout) -> Result<()> {
        self.writer.compact(Some(layout))
    }

    /// Deletes the documents that match `query`, durably, and gives their number. This is for
    /// retention: a segment with no other documents is dropped whole, and nothing goes through the
    /// log. It is no batch, so a snapshot may see some of it, and what is written meanwhile may
    /// stay.
    ///
    /// From the first call on, merges keep the index in at least four segments by age.
    ///
    /// ```
    /// use tillite::{Document, Query, Value};
    ///
    /// # let dir = tempfile::tempdir().unwrap();
    /// # let index = tillite::Index::open(&dir)?;
    /// index.put(1, Document::new().timestamp("time", "1999-12-31".parse()?))?;
    /// let cutoff = Value::Timestamp("2000-01-01".parse()?);
    /// assert_eq!(index.expire(Query::range("time", ..cutoff))?, 1);
    /// # Ok::<(), tillite::Error>(())
    /// ```
    #[doc(alias("retention", "ttl"))]
    pub fn expire(&self, query: impl Into<Query>) -> Result<u64> {
        self.writer.expire(&query.into())
    }

    /// The same for the documents that were written longest ago, until the index's files fit into
    /// `size_bytes`. About two thirds of that size stay, or more. Running merges take room beside
    /// it, and a segment that is too large to go whole is cut by an estimate, so call this from
    /// time to time.
    ///
    /// No document goes while an older one stays. Segments of release 0.1.0 do not record the order
    /// of their documents, so they go only whole, and the index may be too large until one can.
    pub fn expire_oldest(&self, size_bytes: u64) -> Result<u64> {
        self.writer.expire_oldest(size_bytes)
    }

    /// Copies the shard so that the blocks of each word lie together, which makes the first
    /// search for each word quicker. Writes wait meanwhile, and searches do not. This is seldom
    /// needed, because the shard keeps the words that are searched in a quicker form anyway.
    pub fn collate(&self) {
        self.writer.collate();
    }

    /// Sizes and counters.
    pub fn stats(&self) -> Result<Stats> {
        self.writer.stats()
    }

    /// Writes a consistent copy of the index to `destination`, as [`Options::backup`] does.
    pub fn backup(&self, destination: impl AsRef<Path>) -> Result<()> {
        let destination =
            Location::absolute(Arc::clone(&self.backup_file_system), destination.as_ref())?;
        backup::backup(|| Ok(self.writer.folder().clone()), &destination)
    }

    /// Makes every write durable, and gives up the lock. Dropping the index does the same, but can
    /// only log an error. A background failure that still stands is returned too.
    ///
    /// It finishes a flush that is due, and cancels merges. Only when merges have been put off for
    /// too long does it wait for them.
    pub fn close(mut self) -> Result<()> {
        self.shut_down()
    }

    fn shut_down(&mut self) -> Result<()> {
        if self.is_closed {
            return Ok(());
        }
        self.is_closed = true;
        self.writer.close()
    }
}

impl Drop for Index {
    fn drop(&mut self) {
        if let Err(error) = self.shut_down() {
            log::error!(
                "while closing {}: {error}",
                self.writer.folder().path().display()
            );
        }
    }
}

impl fmt::Debug for Index {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_tuple("Index")
            .field(&self.writer.folder().path())
            .finish()
    }
}
