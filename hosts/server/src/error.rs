//! Why a request, or one item of it, has failed. All routes answer with Elasticsearch's shape of an
//! error.

use std::fmt::Display;
use std::io::{self, ErrorKind};
use std::path::Path;

use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use serde_json::json;

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Clone, Debug, Serialize)]
pub(crate) struct Error {
    #[serde(skip)]
    pub status: StatusCode,
    /// The name that Elasticsearch has for such an error, where it has one.
    #[serde(rename = "type")]
    pub kind: &'static str,
    pub reason: String,
    /// What the operating system has reported, if the storage has failed.
    #[serde(skip)]
    pub io_kind: Option<ErrorKind>,
}

/// A reason is cut to this length, because it may quote whatever the client has sent.
const MAX_REASON_CHARS: usize = 1000;

impl Error {
    pub fn new(status: StatusCode, kind: &'static str, reason: impl Display) -> Self {
        Self {
            status,
            kind,
            reason: format!("{reason:#}")
                .chars()
                .take(MAX_REASON_CHARS)
                .collect(),
            io_kind: None,
        }
    }

    pub fn with_status(self, status: StatusCode) -> Self {
        Self { status, ..self }
    }

    pub fn invalid(reason: impl Display) -> Self {
        Self::new(
            StatusCode::BAD_REQUEST,
            "illegal_argument_exception",
            reason,
        )
    }

    pub fn bad_document(reason: impl Display) -> Self {
        Self::new(
            StatusCode::BAD_REQUEST,
            "document_parsing_exception",
            reason,
        )
    }

    pub fn too_large(reason: impl Display) -> Self {
        Self::new(
            StatusCode::PAYLOAD_TOO_LARGE,
            "content_too_long_exception",
            reason,
        )
    }

    pub fn no_index(name: &str) -> Self {
        Self::new(
            StatusCode::NOT_FOUND,
            "index_not_found_exception",
            format!("there is no index {name:?}"),
        )
    }

    pub fn no_route(route: impl Display) -> Self {
        Self::new(
            StatusCode::NOT_FOUND,
            "no_handler_exception",
            format!("there is no route {route}"),
        )
    }

    pub fn name_taken(reason: impl Display) -> Self {
        Self::new(
            StatusCode::CONFLICT,
            "resource_already_exists_exception",
            reason,
        )
    }

    pub fn no_document(key: impl Display) -> Self {
        Self::new(
            StatusCode::NOT_FOUND,
            "document_missing_exception",
            format!("no document has the key {key}"),
        )
    }

    pub fn overload(what: &str) -> Self {
        let reason = format!("the server has too many {what} at once: try again");
        Self::new(
            StatusCode::TOO_MANY_REQUESTS,
            "es_rejected_execution_exception",
            reason,
        )
    }

    pub fn internal(reason: impl Display) -> Self {
        Self::new(
            StatusCode::INTERNAL_SERVER_ERROR,
            "internal_exception",
            reason,
        )
    }

    fn of_storage(cause: &io::Error, reason: impl Display) -> Self {
        let error = match cause.kind() {
            ErrorKind::StorageFull | ErrorKind::QuotaExceeded => Self::new(
                StatusCode::INSUFFICIENT_STORAGE,
                "disk_full_exception",
                reason,
            ),
            _ => Self::new(StatusCode::INTERNAL_SERVER_ERROR, "io_exception", reason),
        };
        Self {
            io_kind: Some(cause.kind()),
            ..error
        }
    }

    /// Whether the same request could succeed later. Such an error fails the whole request, and not
    /// just one item, so that the client tries again.
    pub fn is_transient(&self) -> bool {
        self.status.is_server_error() || self.status == StatusCode::TOO_MANY_REQUESTS
    }

    /// The JSON body of the response.
    pub fn body(&self) -> String {
        let error = json!({ "type": self.kind, "reason": self.reason, "root_cause": [self] });
        json!({ "error": error, "status": self.status.as_u16() }).to_string() + "\n"
    }
}

/// For `map_err`: turns the failure to do `action` to `path` into an [`Error`].
pub(crate) fn storage_error(action: &'static str, path: &Path) -> impl Fn(io::Error) -> Error {
    move |cause| {
        let reason = format!("cannot {action} {}: {cause}", path.display());
        Error::of_storage(&cause, reason)
    }
}

impl From<tillite::Error> for Error {
    fn from(error: tillite::Error) -> Self {
        use tillite::Error::*;
        match &error {
            Invalid { .. } | LimitExceeded { .. } | Syntax { .. } | SettingsDiffer { .. } => {
                Self::invalid(error)
            }
            Io { cause, .. } => Self::of_storage(cause, &error),
            Locked { .. } => Self::new(
                StatusCode::SERVICE_UNAVAILABLE,
                "index_locked_exception",
                error,
            ),
            TimedOut | Cancelled => {
                Self::new(StatusCode::GATEWAY_TIMEOUT, "timeout_exception", error)
            }
            Damaged { .. } => Self::new(
                StatusCode::INTERNAL_SERVER_ERROR,
                "corrupt_index_exception",
                error,
            ),
            _ => Self::internal(error),
        }
    }
}

impl IntoResponse for Error {
    fn into_response(self) -> Response {
        let headers = [(header::CONTENT_TYPE, "application/json")];
        let mut response = (self.status, headers, self.body()).into_response();
        if matches!(
            self.status,
            StatusCode::TOO_MANY_REQUESTS | StatusCode::SERVICE_UNAVAILABLE
        ) {
            let one_second = HeaderValue::from_static("1");
            response
                .headers_mut()
                .insert(header::RETRY_AFTER, one_second);
        }
        // The middleware finds the error here, and counts and logs it.
        response.extensions_mut().insert(self);
        response
    }
}
