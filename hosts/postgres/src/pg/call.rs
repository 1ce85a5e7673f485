//! A call from SQL, and text in both directions.

use std::borrow::Cow;
use std::ffi::{CStr, CString, c_int};

use pgrx::PgMemoryContexts;
use pgrx::pg_sys::{self, Datum, Oid};

use crate::error::{Error, Result};
use crate::query::QueryValue;

const UTF8: c_int = pg_sys::pg_enc::PG_UTF8 as c_int;

/// Makes a function that SQL can be given by this name. Its body gets a [`Call`], and gives a `Result<Datum>`.
macro_rules! export {
    ($name:ident, $body:expr) => {
        const _: () = {
            #[unsafe(export_name = concat!("pg_finfo_", stringify!($name)))]
            extern "C" fn version() -> &'static pgrx::pg_sys::Pg_finfo_record {
                &pgrx::pg_sys::Pg_finfo_record { api_version: 1 }
            }

            #[unsafe(export_name = stringify!($name))]
            extern "C-unwind" fn function(info: pgrx::pg_sys::FunctionCallInfo) -> pgrx::pg_sys::Datum {
                let body: fn(&mut $crate::pg::call::Call) -> $crate::error::Result<pgrx::pg_sys::Datum> =
                    $body;
                // SAFETY: PostgreSQL calls it, with the arguments that tillite--1.sql declares.
                unsafe {
                    pgrx::pgrx_extern_c_guard(|| {
                        $crate::error::raising(|| body(&mut $crate::pg::call::Call::new(info)))
                    })
                }
            }
        };
    };
}
pub(crate) use export;

/// Each accessor is for an argument that is declared with its type, and is not null.
pub struct Call(pg_sys::FunctionCallInfo);

impl Call {
    /// # Safety
    /// `info` is that of the running call.
    pub unsafe fn new(info: pg_sys::FunctionCallInfo) -> Self {
        Self(info)
    }

    fn arguments(&self) -> &[pg_sys::NullableDatum] {
        // SAFETY: so many follow.
        unsafe { (*self.0).args.as_slice((*self.0).nargs as usize) }
    }

    pub fn len(&self) -> usize {
        self.arguments().len()
    }

    pub fn is_null(&self, index: usize) -> bool {
        self.arguments()[index].isnull
    }

    pub fn datum(&self, index: usize) -> Datum {
        self.arguments()[index].value
    }

    pub fn oid(&self, index: usize) -> Oid {
        (self.datum(index).value() as u32).into()
    }

    pub fn name(&self, index: usize) -> CString {
        // SAFETY: a name ends in a null.
        unsafe { CStr::from_ptr(self.datum(index).cast_mut_ptr()).into() }
    }

    pub fn text(&self, index: usize) -> Cow<'_, str> {
        // SAFETY: see the type's comment.
        unsafe { text(self.datum(index)) }
    }

    pub fn query(&self, index: usize) -> Result<QueryValue> {
        QueryValue::parse(&self.text(index))
    }

    pub fn null(&mut self) -> Datum {
        // SAFETY: the call is running.
        unsafe { (*self.0).isnull = true };
        Datum::null()
    }

    /// What this place in a statement keeps from row to row. A function always asks for the same type.
    pub fn memo<T: 'static>(&mut self) -> &mut Option<T> {
        // SAFETY: `fn_extra` is ours, and lives as long as `fn_mcxt`.
        unsafe {
            let function = &mut *(*self.0).flinfo;
            if function.fn_extra.is_null() {
                function.fn_extra =
                    PgMemoryContexts::For(function.fn_mcxt).leak_and_drop_on_delete(None::<T>).cast();
            }
            &mut *function.fn_extra.cast()
        }
    }
}

/// # Safety
/// `datum` is text, which outlives the answer.
pub unsafe fn text<'a>(datum: Datum) -> Cow<'a, str> {
    // SAFETY: see above. A copy is freed once its text has been taken.
    unsafe {
        let (given, plain) = (datum.cast_mut_ptr(), pg_sys::pg_detoast_datum_packed(datum.cast_mut_ptr()));
        let text = from_server(pgrx::varlena_to_byte_slice(plain));
        if plain == given {
            return text;
        }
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
        let bytes = CStr::from_ptr(new).to_bytes().to_vec();
        pg_sys::pfree(new.cast());
        bytes.into()
    }
}

pub fn from_server(bytes: &[u8]) -> Cow<'_, str> {
    match converted(bytes, pg_sys::pg_server_to_any) {
        Cow::Borrowed(bytes) => {
            str::from_utf8(bytes).map_or_else(|_| String::from_utf8_lossy(bytes), Cow::from)
        }
        Cow::Owned(bytes) => String::from_utf8_lossy(&bytes).into_owned().into(),
    }
}

pub fn to_server(text: &str) -> Cow<'_, [u8]> {
    if text.len() >= 1 << 30 {
        Error::new(pgrx::PgSqlErrorCode::ERRCODE_PROGRAM_LIMIT_EXCEEDED, "the result is too long").raise();
    }
    converted(text.as_bytes(), pg_sys::pg_any_to_server)
}

pub fn text_datum(text: &str) -> Datum {
    let bytes = to_server(text);
    // SAFETY: it copies so many bytes.
    unsafe { pg_sys::cstring_to_text_with_len(bytes.as_ptr().cast(), bytes.len() as c_int).into() }
}
