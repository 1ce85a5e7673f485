//! The index option `WITH (analyzer = …)`.

use std::ffi::{CStr, c_char, c_int};
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use pgrx::pg_guard;
use pgrx::pg_sys::{self, Datum};

use super::buffers::Relation;
use crate::error::raise_on_error;

pub const DEFAULT_ANALYZER: &str = "standard";

/// The `relopt_kind` that PostgreSQL has assigned to our options.
static KIND: AtomicU32 = AtomicU32::new(0);

/// The layout of an index's `rd_options`.
#[repr(C)]
struct Options {
    size: i32,
    /// The offset of the analyzer's name from the start of this structure, or 0 if it is not set.
    analyzer_offset: c_int,
}

pub fn register() {
    #[pg_guard]
    unsafe extern "C-unwind" fn validate(name: *const c_char) {
        if !name.is_null() {
            // SAFETY: `name` is a C string.
            let name = unsafe { CStr::from_ptr(name) }.to_string_lossy();
            raise_on_error(|| Ok(tillite::text::analyzer(&name)?));
        }
    }
    let lock = pg_sys::AccessExclusiveLock as c_int;
    let description = c"How text becomes terms";
    // SAFETY: PostgreSQL copies the strings.
    unsafe {
        KIND.store(pg_sys::add_reloption_kind(), Relaxed);
        pg_sys::add_string_reloption(
            KIND.load(Relaxed),
            c"analyzer".as_ptr(),
            description.as_ptr(),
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

/// The canonical name of the analyzer that a Tillite index is set to.
pub fn analyzer_of(index: Relation) -> String {
    let options = index.raw().rd_options.cast::<Options>();
    // SAFETY: the options are null, or `parse` has made them.
    let name = unsafe {
        if options.is_null() || (*options).analyzer_offset == 0 {
            return DEFAULT_ANALYZER.into();
        }
        let offset = (*options).analyzer_offset as usize;
        CStr::from_ptr(options.cast::<c_char>().add(offset)).to_string_lossy()
    };
    match tillite::text::analyzer(&name) {
        Ok(analyzer) => analyzer.name().into(),
        // An unknown name is reported when the analyzer is used.
        Err(_) => name.to_string(),
    }
}
