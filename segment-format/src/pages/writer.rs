//! Writes a segment's data, its table of checksums and its footer.

use std::io::Write;

use super::{Extent, PAD_BYTES, PAGE_BYTES};
use crate::{Error, Result};

/// Data is passed on in writes of this size, so every write but the last is whole pages.
const WRITE_BYTES: usize = 64 * PAGE_BYTES as usize;

/// Appends data, and keeps the checksums of its pages.
pub(crate) struct PageWriter<W> {
    out: W,
    name: String,
    pending: Vec<u8>,
    written_bytes: u64,
    table: Vec<u8>,
}

impl<W: Write> PageWriter<W> {
    pub fn new(out: W, name: String) -> Self {
        Self {
            out,
            name,
            pending: Vec::new(),
            written_bytes: 0,
            table: Vec::new(),
        }
    }

    pub fn offset(&self) -> u64 {
        self.written_bytes + self.pending.len() as u64
    }

    pub fn write(&mut self, mut bytes: &[u8]) -> Result<Extent> {
        let extent = Extent {
            offset: self.offset(),
            len: bytes.len() as u64,
        };
        while let Some((head, rest)) = bytes.split_at_checked(WRITE_BYTES - self.pending.len()) {
            self.pending.extend_from_slice(head);
            self.checksum_pending();
            self.write_pending()?;
            bytes = rest;
        }
        self.pending.extend_from_slice(bytes);
        Ok(extent)
    }

    /// Ends the data, then writes the table and what `footer` makes of the data's length.
    pub fn finish(mut self, footer: impl FnOnce(u64) -> Vec<u8>) -> Result<W> {
        self.write(&[0; PAD_BYTES])?;
        let footer = footer(self.offset());
        self.checksum_pending();
        self.pending.append(&mut self.table);
        self.pending.extend(footer);
        self.write_pending()?;
        Ok(self.out)
    }

    fn checksum_pending(&mut self) {
        for page in self.pending.chunks(PAGE_BYTES as usize) {
            self.table.extend(crc32fast::hash(page).to_le_bytes());
        }
    }

    fn write_pending(&mut self) -> Result<()> {
        let failed = |source| Error::Io {
            action: "write",
            object: self.name.clone(),
            source,
        };
        self.out.write_all(&self.pending).map_err(failed)?;
        self.written_bytes += self.pending.len() as u64;
        self.pending.clear();
        Ok(())
    }
}
