//! Why a request, or one item of it, has failed. All routes answer with Elasticsearch's shape of an
//! error.

use std::fmt::Display;
use std::io::{self, ErrorKind};

use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use serde_json::json;

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Clone, Debug, Serialize)]
pub(crate) struct Error {
    #[serde(skip)]
    pub status: StatusCode,
    #[serde(rename = "type")]
    pub kind: &'static str,
    pub reason: String,
    /// What the operating system has reported, if the storage has failed.
    #[serde(skip)]
    pub io_kind: Option<ErrorKind>,
}

/// A reason may quote what the client sent.
const REASON_CHARS: usize = 1000;

impl Error {
    pub fn new(status: StatusCode, kind: &'static str, reason: impl Display) -> Self {
        Self {
            status,
            kind,
            reason: format!("{reason:#}").chars().take(REASON_CHARS).collect(),
            io_kind: None,
        }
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

    pub fn taken(reason: impl Display) -> Self {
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

    pub fn of_storage(cause: &io::Error, reason: impl Display) -> Self {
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

    /// Whether the same request could work later. Then it fails as a whole, so that its sender
    /// tries again.
    pub fn is_passing(&self) -> bool {
        self.status.is_server_error() || self.status == StatusCode::TOO_MANY_REQUESTS
    }

    pub fn body(&self) -> String {
        let error = json!({ "type": self.kind, "reason": self.reason, "root_cause": [self] });
        json!({ "error": error, "status": self.status.as_u16() }).to_string() + "\n"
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
        let mut response = (
            self.status,
            [(header::CONTENT_TYPE, "application/json")],
            self.body(),
        )
            .into_response();
        if [
            StatusCode::TOO_MANY_REQUESTS,
            StatusCode::SERVICE_UNAVAILABLE,
        ]
        .contains(&self.status)
        {
            response
                .headers_mut()
                .insert(header::RETRY_AFTER, HeaderValue::from_static("1"));
        }
        response.extensions_mut().insert(self);
        response
    }
}
