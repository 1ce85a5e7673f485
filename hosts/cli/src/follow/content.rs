//! Reads the content of a file at any offset. For a gzipped file, offsets count decompressed bytes.

use std::fs::File;
use std::io::{self, ErrorKind, Read, Seek, SeekFrom};

use flate2::read::MultiGzDecoder;

pub struct Content {
    pub file: File,
    pub is_gzipped: bool,
    /// It is kept between reads, so that reading forward does not decompress from the start again.
    decompressor: Option<Decompressor>,
}

struct Decompressor {
    /// Continues from the end of `buffer`.
    decoder: MultiGzDecoder<File>,
    /// The bytes of the last read. They are kept because consecutive reads overlap.
    buffer: Vec<u8>,
    buffer_offset: u64,
}

/// Whether `error` is what reading an incomplete gzip file gives. Such a file is probably still
/// being written.
pub fn is_unfinished_gzip(error: &io::Error) -> bool {
    matches!(
        error.kind(),
        ErrorKind::UnexpectedEof | ErrorKind::InvalidInput | ErrorKind::InvalidData
    )
}

impl Content {
    pub fn plain(file: File) -> Self {
        Self {
            file,
            is_gzipped: false,
            decompressor: None,
        }
    }

    pub fn gzipped(file: File) -> Self {
        Self {
            is_gzipped: true,
            ..Self::plain(file)
        }
    }

    /// Reads `len` bytes, or fewer if the content ends sooner.
    pub fn read(&mut self, offset: u64, len: usize) -> io::Result<Vec<u8>> {
        if self.is_gzipped {
            return self.read_gzipped(offset, len);
        }
        let mut bytes = Vec::new();
        self.file.seek(SeekFrom::Start(offset))?;
        (&self.file).take(len as u64).read_to_end(&mut bytes)?;
        Ok(bytes)
    }

    fn read_gzipped(&mut self, offset: u64, len: usize) -> io::Result<Vec<u8>> {
        // The decompressor is put back only on success, so the read after an error starts afresh.
        let mut decompressor = match self.decompressor.take() {
            Some(decompressor) if decompressor.buffer_offset <= offset => decompressor,
            _ => {
                self.file.rewind()?;
                Decompressor {
                    decoder: MultiGzDecoder::new(self.file.try_clone()?),
                    buffer: Vec::new(),
                    buffer_offset: 0,
                }
            }
        };
        decompressor.skip_to(offset)?;
        let bytes = decompressor.peek(len)?.to_vec();
        self.decompressor = Some(decompressor);
        Ok(bytes)
    }
}

impl Decompressor {
    fn skip_to(&mut self, offset: u64) -> io::Result<()> {
        let distance = offset - self.buffer_offset;
        let in_buffer = distance.min(self.buffer.len() as u64);
        self.buffer.drain(..in_buffer as usize);
        let mut beyond_buffer = self.decoder.by_ref().take(distance - in_buffer);
        io::copy(&mut beyond_buffer, &mut io::sink())?;
        self.buffer_offset = offset;
        Ok(())
    }

    /// Up to `len` bytes from `buffer_offset` on.
    fn peek(&mut self, len: usize) -> io::Result<&[u8]> {
        let missing_bytes = len.saturating_sub(self.buffer.len());
        let mut missing = self.decoder.by_ref().take(missing_bytes as u64);
        missing.read_to_end(&mut self.buffer)?;
        Ok(&self.buffer[..len.min(self.buffer.len())])
    }
}
