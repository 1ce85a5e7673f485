//! Reads a file at any offset, also through gzip.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};

use flate2::read::MultiGzDecoder;

pub struct Content {
    pub file: File,
    pub is_zipped: bool,
    unzipping: Option<Unzipping>,
}

/// What was read last starts at `offset`, and the decoder goes on from its end.
struct Unzipping {
    decoder: MultiGzDecoder<File>,
    offset: u64,
    bytes: Vec<u8>,
}

impl Content {
    pub fn new(file: File, is_zipped: bool) -> Self {
        Self {
            file,
            is_zipped,
            unzipping: None,
        }
    }

    /// Fewer than `len` bytes come only at the end.
    pub fn read(&mut self, offset: u64, len: usize) -> io::Result<Vec<u8>> {
        if !self.is_zipped {
            let mut bytes = Vec::new();
            self.file.seek(SeekFrom::Start(offset))?;
            return (&self.file)
                .take(len as u64)
                .read_to_end(&mut bytes)
                .map(|_| bytes);
        }
        let Unzipping {
            mut decoder,
            offset: start,
            mut bytes,
        } = match self.unzipping.take() {
            Some(unzipping) if unzipping.offset <= offset => unzipping,
            _ => {
                self.file.rewind()?;
                Unzipping {
                    decoder: MultiGzDecoder::new(self.file.try_clone()?),
                    offset: 0,
                    bytes: Vec::new(),
                }
            }
        };
        let passed = (offset - start).min(bytes.len() as u64);
        bytes.drain(..passed as usize);
        io::copy(
            &mut decoder.by_ref().take(offset - start - passed),
            &mut io::sink(),
        )?;
        decoder
            .by_ref()
            .take(len.saturating_sub(bytes.len()) as u64)
            .read_to_end(&mut bytes)?;
        let read = bytes[..len.min(bytes.len())].to_vec();
        self.unzipping = Some(Unzipping {
            decoder,
            offset,
            bytes,
        });
        Ok(read)
    }
}
