//! Receives the body of a request.
//!
//! There is a limit on each body, and a limit on all bodies that are in memory together. Both hold
//! for decompressed bytes too.

use std::io::Read;
use std::sync::Arc;
use std::time::Duration;

use axum::body::{Body, HttpBody};
use axum::extract::{FromRequest, Request};
use axum::http::{HeaderMap, StatusCode, header};
use bytesize::ByteSize;
use flate2::read::{MultiGzDecoder, ZlibDecoder};
use http_body_util::BodyExt;
use tillite_common::input::text::GZIP_MAGIC;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::{Instant, timeout, timeout_at};

use crate::error::{Error, Result};
use crate::headers::header_text;

/// All bodies together may take as much memory as this many bodies of the largest size.
const MAX_FULL_BODIES: usize = 4;
/// Flattening repeats an array's name for each element. So a body's documents may grow to this many
/// times the limit on a body.
const MAX_FLATTENING_GROWTH: usize = 4;
const MAX_DOCUMENTS: usize = 1_000_000;
/// How long a client may send nothing in the middle of a body.
pub(crate) const SILENCE_TIMEOUT: Duration = Duration::from_secs(30);
const UPLOAD_TIMEOUT: Duration = Duration::from_secs(300);
const DISCARD_TIMEOUT: Duration = Duration::from_secs(5);
const DECOMPRESSION_CHUNK_BYTES: usize = 64 << 10;

/// The limits on bodies, and the memory budget that all bodies share.
#[derive(Clone)]
pub(crate) struct Uploads {
    max_body_bytes: usize,
    /// Has a permit for each byte that is still free.
    budget: Arc<Semaphore>,
}

impl Uploads {
    pub fn new(max_body_bytes: usize) -> Self {
        Self {
            max_body_bytes,
            budget: Arc::new(Semaphore::new(MAX_FULL_BODIES * max_body_bytes)),
        }
    }

    /// The size of the bodies that are in memory.
    pub fn pending_bytes(&self) -> usize {
        MAX_FULL_BODIES * self.max_body_bytes - self.budget.available_permits()
    }

    fn check_body_size(&self, size_bytes: u64) -> Result<()> {
        let limit = ByteSize(self.max_body_bytes as u64);
        if size_bytes > limit.as_u64() {
            return Err(Error::too_large(format!(
                "the body exceeds the limit of {limit} (--max-body): send less at a time"
            )));
        }
        Ok(())
    }

    pub fn check_document_count(&self, documents: usize) -> Result<()> {
        if documents > MAX_DOCUMENTS {
            return Err(self.too_many_documents());
        }
        Ok(())
    }

    /// Checks the total size of a request's records.
    pub fn check_flattened_size(&self, size_bytes: usize) -> Result<()> {
        if size_bytes > self.max_flattened_bytes() {
            return Err(self.too_many_documents());
        }
        Ok(())
    }

    fn max_flattened_bytes(&self) -> usize {
        MAX_FLATTENING_GROWTH * self.max_body_bytes
    }

    fn too_many_documents(&self) -> Error {
        let limit = ByteSize(self.max_flattened_bytes() as u64);
        Error::too_large(format!(
            "the request exceeds the limit of {MAX_DOCUMENTS} documents, \
             or of {limit} once they are flattened"
        ))
    }
}

/// Reads and drops the body of a refused request. A client whose connection is closed while it
/// sends would never read the response.
pub(crate) async fn discard(request: Request) {
    // With `Expect: 100-continue` the client has sent no body, and reading would ask it to.
    if !request.headers().contains_key(header::EXPECT) {
        discard_rest(request.into_body()).await;
    }
}

async fn discard_rest(mut body: Body) {
    let drain = async { while let Some(Ok(_)) = body.frame().await {} };
    let _ = timeout(DISCARD_TIMEOUT, drain).await;
}

#[derive(Clone, Copy)]
enum ContentEncoding {
    Identity,
    Gzip,
    Deflate,
}

impl ContentEncoding {
    fn of(headers: &HeaderMap) -> Result<Self> {
        let name = header_text(headers, "content-encoding").unwrap_or("identity");
        match name.to_ascii_lowercase().as_str() {
            "identity" => Ok(Self::Identity),
            "gzip" | "x-gzip" => Ok(Self::Gzip),
            "deflate" => Ok(Self::Deflate),
            other => {
                let reason =
                    format!("the encoding {other:?} is not supported: send gzip or deflate");
                Err(Error::invalid(reason).with_status(StatusCode::UNSUPPORTED_MEDIA_TYPE))
            }
        }
    }
}

fn charset_of(headers: &HeaderMap) -> Option<String> {
    let content_type = header_text(headers, "content-type")?.to_ascii_lowercase();
    let charset = content_type
        .split(';')
        .find_map(|parameter| parameter.trim().strip_prefix("charset="))?;
    Some(charset.trim_matches('"').into())
}

enum ReceiveError {
    /// The connection is broken or too slow, so the rest of the body cannot be read.
    Connection(Error),
    /// A limit has been reached. The client is still sending.
    Refused(Error),
}

/// A body in memory. It holds its share of the budget until it is dropped.
pub(crate) struct Upload {
    uploads: Uploads,
    bytes: Vec<u8>,
    share: Option<OwnedSemaphorePermit>,
    encoding: ContentEncoding,
    pub charset: Option<String>,
}

impl Upload {
    /// Checks what the request's headers announce.
    fn start(uploads: &Uploads, request: &Request) -> Result<Self> {
        uploads.check_body_size(request.body().size_hint().lower())?;
        Ok(Self {
            uploads: uploads.clone(),
            bytes: Vec::new(),
            share: None,
            encoding: ContentEncoding::of(request.headers())?,
            charset: charset_of(request.headers()),
        })
    }

    fn append(&mut self, bytes: &[u8]) -> Result<()> {
        let new_size_bytes = self.bytes.len() + bytes.len();
        self.uploads.check_body_size(new_size_bytes as u64)?;
        // Waiting for the budget could deadlock, since each unfinished body holds a part of it.
        let permits = Arc::clone(&self.uploads.budget)
            .try_acquire_many_owned(bytes.len() as u32)
            .map_err(|_| Error::overload("bytes of requests"))?;
        match &mut self.share {
            Some(share) => share.merge(permits),
            None => self.share = Some(permits),
        }
        self.bytes.extend_from_slice(bytes);
        Ok(())
    }

    async fn receive(&mut self, body: &mut Body) -> Result<(), ReceiveError> {
        let upload_deadline = Instant::now() + UPLOAD_TIMEOUT;
        self.bytes.reserve(body.size_hint().lower() as usize);
        loop {
            let frame_deadline = upload_deadline.min(Instant::now() + SILENCE_TIMEOUT);
            let frame = match timeout_at(frame_deadline, body.frame()).await {
                Ok(Some(Ok(frame))) => frame,
                Ok(None) => return Ok(()),
                Ok(Some(Err(error))) => {
                    let reason = format!("cannot read the body: {error}");
                    return Err(ReceiveError::Connection(Error::invalid(reason)));
                }
                Err(_elapsed) => {
                    return Err(ReceiveError::Connection(Error::new(
                        StatusCode::REQUEST_TIMEOUT,
                        "timeout_exception",
                        "the body comes too slowly",
                    )));
                }
            };
            if let Some(bytes) = frame.data_ref() {
                self.append(bytes).map_err(ReceiveError::Refused)?;
            }
        }
    }

    /// Decompresses the body if necessary, and gives it. Call this once, and on a blocking thread.
    pub fn decompress(&mut self) -> Result<&[u8]> {
        // A gzipped body is recognized without the header too.
        let is_plain = matches!(self.encoding, ContentEncoding::Identity)
            && !self.bytes.starts_with(&GZIP_MAGIC);
        if is_plain || self.bytes.is_empty() {
            return Ok(&self.bytes);
        }
        let compressed = std::mem::take(&mut self.bytes);
        let mut decoder: Box<dyn Read> = match self.encoding {
            ContentEncoding::Deflate => Box::new(ZlibDecoder::new(&*compressed)),
            ContentEncoding::Gzip | ContentEncoding::Identity => {
                Box::new(MultiGzDecoder::new(&*compressed))
            }
        };
        // The limits are checked after each chunk, so a small body cannot expand without bound.
        let mut chunk = vec![0; DECOMPRESSION_CHUNK_BYTES];
        loop {
            let len = decoder
                .read(&mut chunk)
                .map_err(|error| Error::invalid(format!("cannot unzip the body: {error}")))?;
            if len == 0 {
                return Ok(&self.bytes);
            }
            self.append(&chunk[..len])?;
        }
    }
}

impl<S: AsRef<Uploads> + Send + Sync> FromRequest<Arc<S>> for Upload {
    type Rejection = Error;

    async fn from_request(request: Request, server: &Arc<S>) -> Result<Self> {
        let mut upload = match Self::start(S::as_ref(server), &request) {
            Ok(upload) => upload,
            Err(refusal) => {
                discard(request).await;
                return Err(refusal);
            }
        };
        let mut body = request.into_body();
        match upload.receive(&mut body).await {
            Ok(()) => Ok(upload),
            Err(ReceiveError::Connection(error)) => Err(error),
            Err(ReceiveError::Refused(refusal)) => {
                // Other requests can use the budget while this body is discarded.
                drop(upload);
                discard_rest(body).await;
                Err(refusal)
            }
        }
    }
}
