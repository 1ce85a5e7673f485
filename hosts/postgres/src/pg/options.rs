//! `WITH (analyzer = …)`.

use std::ffi::{CStr, c_char, c_int};
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use pgrx::pg_guard;
use pgrx::pg_sys::{self, Datum};

use super::buffers::Relation;
use crate::error::raising;

pub const STANDARD: &str = "standard";

static KIND: AtomicU32 = AtomicU32::new(0);

#[repr(C)]
struct Options {
    size: i32,
    /// From the start of this to the name, or 0.
    analyzer_offset: c_int,
}

pub fn register() {
    #[pg_guard]
    unsafe extern "C-unwind" fn validate(name: *const c_char) {
        if !name.is_null() {
            // SAFETY: it is a string.
            let name = unsafe { CStr::from_ptr(name) }.to_string_lossy();
            raising(|| Ok(tillite::text::analyzer(&name)?));
        }
    }
    let (lock, about) = (
        pg_sys::AccessExclusiveLock as c_int,
        c"How text becomes terms",
    );
    // SAFETY: it copies the strings.
    unsafe {
        KIND.store(pg_sys::add_reloption_kind(), Relaxed);
        pg_sys::add_string_reloption(
            KIND.load(Relaxed),
            c"analyzer".as_ptr(),
            about.as_ptr(),
            std::ptr::null(),
            Some(validate),
            lock,
        );
    }
}

#[pg_guard]
pub unsafe extern "C-unwind" fn parse(options: Datum, validates: bool) -> *mut pg_sys::bytea {
    let analyzer = pg_sys::relopt_parse_elt {
        optname: c"analyzer".as_ptr(),
        opttype: pg_sys::relopt_type::RELOPT_TYPE_STRING,
        offset: std::mem::offset_of!(Options, analyzer_offset) as c_int,
    };
    // SAFETY: the table describes the structure.
    unsafe {
        pg_sys::build_reloptions(
            options,
            validates,
            KIND.load(Relaxed),
            size_of::<Options>(),
            &analyzer,
            1,
        )
        .cast()
    }
}

/// For one of our indexes.
pub fn analyzer_of(index: Relation) -> String {
    let options = index.raw().rd_options.cast::<Options>();
    // SAFETY: `parse` has made them.
    let name = unsafe {
        match options
            .as_ref()
            .map_or(0, |options| options.analyzer_offset)
        {
            0 => return STANDARD.into(),
            offset => {
                CStr::from_ptr(options.cast::<c_char>().add(offset as usize)).to_string_lossy()
            }
        }
    };
    tillite::text::analyzer(&name)
        .map_or_else(|_| name.to_string(), |analyzer| analyzer.name().into())
}
