//! Takes in a request's body, within the limits on one body and on all that are in memory.

use std::io::Read;
use std::sync::Arc;
use std::time::Duration;

use axum::body::{Body, HttpBody};
use axum::extract::{FromRequest, Request};
use axum::http::{StatusCode, header};
use bytesize::ByteSize;
use flate2::read::{MultiGzDecoder, ZlibDecoder};
use http_body_util::BodyExt;
use tillite_common::input::text::GZIP_MAGIC;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::{Instant, timeout, timeout_at};

use crate::error::{Error, Result};
use crate::guard::text;

/// All bodies together may be as large as so many of the largest.
const BODIES: usize = 4;
/// Arrays of values with long names grow when they are flattened. A body's documents may be so many
/// times its limit.
const EXPANSION: usize = 4;
pub(crate) const DOCUMENTS: usize = 1_000_000;
pub(crate) const SILENCE: Duration = Duration::from_secs(30);
const LONGEST_UPLOAD: Duration = Duration::from_secs(300);
const LONGEST_DISCARDING: Duration = Duration::from_secs(5);

#[derive(Clone)]
pub(crate) struct Uploads {
    most_bytes: usize,
    room: Arc<Semaphore>,
}

/// A body, which keeps its share of the room.
pub(crate) struct Upload {
    uploads: Uploads,
    bytes: Vec<u8>,
    share: Option<OwnedSemaphorePermit>,
    is_deflated: bool,
    is_gzipped: bool,
    pub charset: Option<String>,
}

impl Uploads {
    pub fn new(most_bytes: usize) -> Self {
        Self {
            most_bytes,
            room: Arc::new(Semaphore::new(BODIES * most_bytes)),
        }
    }

    pub fn pending_bytes(&self) -> usize {
        BODIES * self.most_bytes - self.room.available_permits()
    }

    fn check(&self, size_bytes: u64) -> Result<()> {
        let most = ByteSize(self.most_bytes as u64);
        match size_bytes <= most.0 {
            true => Ok(()),
            false => Err(Error::too_large(format!(
                "the body exceeds the limit of {most} (--max-body): send less at a time"
            ))),
        }
    }

    /// Whether a request may have so many documents, which take so many bytes.
    pub fn check_documents(&self, documents: usize, size_bytes: usize) -> Result<()> {
        let most = ByteSize((EXPANSION * self.most_bytes) as u64);
        match documents <= DOCUMENTS && size_bytes as u64 <= most.0 {
            true => Ok(()),
            false => Err(Error::too_large(format!(
                "the request exceeds the limit of {DOCUMENTS} documents, or of {most} once they are flattened"
            ))),
        }
    }
}

/// A client that is cut off while it sends never reads the answer. One that waits to be asked has
/// sent nothing.
pub(crate) async fn discard(request: Request) {
    if !request.headers().contains_key(header::EXPECT) {
        discard_rest(request.into_body()).await;
    }
}

async fn discard_rest(mut body: Body) {
    let _ = timeout(LONGEST_DISCARDING, async {
        while let Some(Ok(_)) = body.frame().await {}
    })
    .await;
}

impl Upload {
    fn start(uploads: &Uploads, request: &Request) -> Result<Self> {
        uploads.check(request.body().size_hint().lower())?;
        let encoding = text(request.headers(), "content-encoding")
            .unwrap_or("identity")
            .to_ascii_lowercase();
        if !["identity", "gzip", "x-gzip", "deflate"].contains(&&*encoding) {
            let reason =
                format!("the encoding {encoding:?} is not supported: send gzip or deflate");
            return Err(Error {
                status: StatusCode::UNSUPPORTED_MEDIA_TYPE,
                ..Error::invalid(reason)
            });
        }
        let content_type = text(request.headers(), "content-type")
            .unwrap_or_default()
            .to_ascii_lowercase();
        let charset = content_type
            .split(';')
            .find_map(|parameter| parameter.trim().strip_prefix("charset="));
        Ok(Self {
            uploads: uploads.clone(),
            bytes: Vec::new(),
            share: None,
            is_deflated: encoding == "deflate",
            is_gzipped: encoding.ends_with("gzip"),
            charset: charset.map(|charset| charset.trim_matches('"').into()),
        })
    }

    fn append(&mut self, bytes: &[u8]) -> Result<()> {
        self.uploads
            .check((self.bytes.len() + bytes.len()) as u64)?;
        let share = Arc::clone(&self.uploads.room).try_acquire_many_owned(bytes.len() as u32);
        let share = share.map_err(|_| Error::overload("bytes of requests"))?;
        match &mut self.share {
            Some(whole) => whole.merge(share),
            None => self.share = Some(share),
        }
        self.bytes.extend_from_slice(bytes);
        Ok(())
    }

    /// The outer error is the connection's, and the inner one a refusal.
    async fn receive(&mut self, body: &mut Body) -> Result<Result<()>> {
        let deadline = Instant::now() + LONGEST_UPLOAD;
        let too_slow = |_| {
            Error::new(
                StatusCode::REQUEST_TIMEOUT,
                "timeout_exception",
                "the body comes too slowly",
            )
        };
        self.bytes.reserve(body.size_hint().lower() as usize);
        while let Some(frame) = timeout_at(deadline.min(Instant::now() + SILENCE), body.frame())
            .await
            .map_err(too_slow)?
        {
            let frame =
                frame.map_err(|error| Error::invalid(format!("cannot read the body: {error}")))?;
            if let Some(Err(refusal)) = frame.data_ref().map(|bytes| self.append(bytes)) {
                return Ok(Err(refusal));
            }
        }
        Ok(Ok(()))
    }

    /// The body, unzipped. That may take a while.
    pub fn bytes(&mut self) -> Result<&[u8]> {
        if !self.bytes.is_empty()
            && (self.is_deflated || self.is_gzipped || self.bytes.starts_with(&GZIP_MAGIC))
        {
            let (zipped, mut room) = (std::mem::take(&mut self.bytes), vec![0; 64 << 10]);
            let mut reader: Box<dyn Read> = match self.is_deflated {
                true => Box::new(ZlibDecoder::new(&*zipped)),
                false => Box::new(MultiGzDecoder::new(&*zipped)),
            };
            let unreadable = |error| Error::invalid(format!("cannot unzip the body: {error}"));
            while let len @ 1.. = reader.read(&mut room).map_err(unreadable)? {
                self.append(&room[..len])?;
            }
        }
        Ok(&self.bytes)
    }
}

impl<S: AsRef<Uploads> + Send + Sync> FromRequest<Arc<S>> for Upload {
    type Rejection = Error;

    async fn from_request(request: Request, server: &Arc<S>) -> Result<Self> {
        let mut upload = match Self::start(S::as_ref(server), &request) {
            Ok(upload) => upload,
            Err(refusal) => return (discard(request).await, Err(refusal)).1,
        };
        let mut body = request.into_body();
        let Err(refusal) = upload.receive(&mut body).await? else {
            return Ok(upload);
        };
        drop(upload);
        discard_rest(body).await;
        Err(refusal)
    }
}
