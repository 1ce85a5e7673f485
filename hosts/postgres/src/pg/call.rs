//! Exports functions to SQL, and gives them access to their arguments.

use std::borrow::Cow;
use std::ffi::{CStr, CString};

use pgrx::PgMemoryContexts;
use pgrx::pg_sys::{self, Datum, Oid};

use super::text::text;

/// Exports a C function called `$name`, for `CREATE FUNCTION`. `$body` takes a [`Call`] and returns
/// a `Result<Datum>`, whose error is raised as an SQL error.
macro_rules! export {
    ($name:ident, $body:expr) => {
        const _: () = {
            #[unsafe(export_name = concat!("pg_finfo_", stringify!($name)))]
            extern "C" fn version() -> &'static pgrx::pg_sys::Pg_finfo_record {
                &pgrx::pg_sys::Pg_finfo_record { api_version: 1 }
            }

            #[unsafe(export_name = stringify!($name))]
            extern "C-unwind" fn function(
                info: pgrx::pg_sys::FunctionCallInfo,
            ) -> pgrx::pg_sys::Datum {
                let body: fn(
                    &mut $crate::pg::call::Call,
                ) -> $crate::error::Result<pgrx::pg_sys::Datum> = $body;
                // SAFETY: PostgreSQL calls it, with the arguments that tillite--1.sql declares.
                unsafe {
                    pgrx::pgrx_extern_c_guard(|| {
                        $crate::error::raise_on_error(|| {
                            body(&mut $crate::pg::call::Call::new(info))
                        })
                    })
                }
            }
        };
    };
}
pub(crate) use export;

/// A `float8`, which PostgreSQL passes by value.
pub fn float_datum(number: f64) -> Datum {
    number.to_bits().into()
}

/// The running call of an SQL function. Use an accessor only for an argument that is declared with
/// the accessor's type, and is not NULL.
pub struct Call(pg_sys::FunctionCallInfo);

impl Call {
    /// # Safety
    /// `info` is that of the running call.
    pub unsafe fn new(info: pg_sys::FunctionCallInfo) -> Self {
        Self(info)
    }

    fn arguments(&self) -> &[pg_sys::NullableDatum] {
        // SAFETY: the array has `nargs` elements.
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

    /// Marks the result as NULL, and gives the datum to return.
    pub fn return_null(&mut self) -> Datum {
        // SAFETY: the call is running.
        unsafe { (*self.0).isnull = true };
        Datum::null()
    }

    /// A value that this call site keeps from row to row. A function must always use the same `T`.
    pub fn call_site_cache<T: 'static>(&mut self) -> &mut Option<T> {
        // SAFETY: `fn_extra` is ours, and lives as long as `fn_mcxt`.
        unsafe {
            let function = &mut *(*self.0).flinfo;
            if function.fn_extra.is_null() {
                function.fn_extra = PgMemoryContexts::For(function.fn_mcxt)
                    .leak_and_drop_on_delete(None::<T>)
                    .cast();
            }
            &mut *function.fn_extra.cast()
        }
    }
}
