//! Converts text between the database's encoding and UTF-8, which the engine uses.

use std::borrow::Cow;
use std::ffi::{CStr, c_int};

use pgrx::pg_sys::{self, Datum};

use crate::error::{Error, raise_on_error};
use crate::memory;

const UTF8: c_int = pg_sys::pg_enc::PG_UTF8 as c_int;

const SQL_ASCII: c_int = pg_sys::pg_enc::PG_SQL_ASCII as c_int;
/// PostgreSQL's values are shorter than this.
pub const TEXT_LIMIT_BYTES: usize = 1 << 30;

/// # Safety
/// `datum` is text, which outlives the result.
pub unsafe fn text<'a>(datum: Datum) -> Cow<'a, str> {
    // SAFETY: see above. A detoasted copy is freed only after its text has been copied.
    unsafe {
        let original = datum.cast_mut_ptr();
        let detoasted = pg_sys::pg_detoast_datum_packed(original);
        let text = from_server(pgrx::varlena_to_byte_slice(detoasted));
        if detoasted == original {
            return text;
        }
        raise_on_error(|| memory::require(text.len()));
        let text = text.into_owned();
        pg_sys::pfree(detoasted.cast());
        text.into()
    }
}

/// `convert` is one of PostgreSQL's conversions, which return their argument if nothing changes.
fn converted(
    bytes: &[u8],
    convert: unsafe fn(*const std::ffi::c_char, c_int, c_int) -> *mut std::ffi::c_char,
) -> Cow<'_, [u8]> {
    // SAFETY: a newly allocated result ends in a null.
    unsafe {
        // SQL_ASCII may hold any bytes, which a conversion would reject.
        if matches!(pg_sys::GetDatabaseEncoding(), UTF8 | SQL_ASCII) {
            return bytes.into();
        }
        let new = convert(bytes.as_ptr().cast(), bytes.len() as c_int, UTF8);
        if new.cast_const() == bytes.as_ptr().cast() {
            return bytes.into();
        }
        let bytes = CStr::from_ptr(new).to_bytes();
        raise_on_error(|| memory::require(bytes.len()));
        let bytes = bytes.to_vec();
        pg_sys::pfree(new.cast());
        bytes.into()
    }
}

pub fn from_server(bytes: &[u8]) -> Cow<'_, str> {
    match converted(bytes, pg_sys::pg_server_to_any) {
        Cow::Borrowed(bytes) => match str::from_utf8(bytes) {
            Ok(text) => text.into(),
            Err(_) => repaired(bytes).into(),
        },
        Cow::Owned(bytes) => match String::from_utf8(bytes) {
            Ok(text) => text.into(),
            Err(error) => repaired(error.as_bytes()).into(),
        },
    }
}

/// `bytes`, with a replacement character for whatever is not UTF-8.
fn repaired(bytes: &[u8]) -> String {
    // One byte can become three, in a string that grows by doubling.
    raise_on_error(|| memory::require(bytes.len() * 4));
    String::from_utf8_lossy(bytes).into_owned()
}

pub fn to_server(text: &str) -> Cow<'_, [u8]> {
    if text.len() >= TEXT_LIMIT_BYTES {
        Error::new(
            pgrx::PgSqlErrorCode::ERRCODE_PROGRAM_LIMIT_EXCEEDED,
            "the result is too long",
        )
        .raise();
    }
    converted(text.as_bytes(), pg_sys::pg_any_to_server)
}

pub fn text_datum(text: &str) -> Datum {
    let bytes = to_server(text);
    // SAFETY: it copies exactly `bytes`.
    unsafe { pg_sys::cstring_to_text_with_len(bytes.as_ptr().cast(), bytes.len() as c_int).into() }
}
