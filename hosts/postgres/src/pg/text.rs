//! Text, between the database's encoding and UTF-8.

use std::borrow::Cow;
use std::ffi::{CStr, c_int};

use pgrx::pg_sys::{self, Datum};

use crate::error::{Error, raising};
use crate::memory;

const UTF8: c_int = pg_sys::pg_enc::PG_UTF8 as c_int;

/// # Safety
/// `datum` is text, which outlives the answer.
pub unsafe fn text<'a>(datum: Datum) -> Cow<'a, str> {
    // SAFETY: see above. A copy is freed once its text has been taken.
    unsafe {
        let (given, plain) = (
            datum.cast_mut_ptr(),
            pg_sys::pg_detoast_datum_packed(datum.cast_mut_ptr()),
        );
        let text = from_server(pgrx::varlena_to_byte_slice(plain));
        if plain == given {
            return text;
        }
        raising(|| memory::require(text.len()));
        let text = text.into_owned();
        pg_sys::pfree(plain.cast());
        text.into()
    }
}

/// `convert` is one of PostgreSQL's, which gives its argument back where there is nothing to do.
fn converted(
    bytes: &[u8],
    convert: unsafe fn(*const std::ffi::c_char, c_int, c_int) -> *mut std::ffi::c_char,
) -> Cow<'_, [u8]> {
    // SAFETY: what is new ends in a null.
    unsafe {
        // A database in SQL_ASCII may hold any bytes.
        if [UTF8, pg_sys::pg_enc::PG_SQL_ASCII as c_int].contains(&pg_sys::GetDatabaseEncoding()) {
            return bytes.into();
        }
        let new = convert(bytes.as_ptr().cast(), bytes.len() as c_int, UTF8);
        if new.cast_const() == bytes.as_ptr().cast() {
            return bytes.into();
        }
        let bytes = CStr::from_ptr(new).to_bytes();
        raising(|| memory::require(bytes.len()));
        let bytes = bytes.to_vec();
        pg_sys::pfree(new.cast());
        bytes.into()
    }
}

pub fn from_server(bytes: &[u8]) -> Cow<'_, str> {
    match converted(bytes, pg_sys::pg_server_to_any) {
        Cow::Borrowed(bytes) => {
            str::from_utf8(bytes).map_or_else(|_| repaired(bytes).into(), Cow::from)
        }
        Cow::Owned(bytes) => String::from_utf8(bytes)
            .unwrap_or_else(|error| repaired(error.as_bytes()))
            .into(),
    }
}

/// `bytes`, with a replacement character for whatever is not UTF-8.
fn repaired(bytes: &[u8]) -> String {
    // One byte can become three, in a string that doubles.
    raising(|| memory::require(bytes.len() * 4));
    String::from_utf8_lossy(bytes).into_owned()
}

pub fn to_server(text: &str) -> Cow<'_, [u8]> {
    if text.len() >= 1 << 30 {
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
    // SAFETY: it copies so many bytes.
    unsafe { pg_sys::cstring_to_text_with_len(bytes.as_ptr().cast(), bytes.len() as c_int).into() }
}
