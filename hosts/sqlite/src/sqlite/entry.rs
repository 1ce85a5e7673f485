//! The entry points: loading the shared library, and registering with a SQLite that is linked in.

use std::ffi::{c_char, c_int, c_void};
use std::io;

use super::api::{Api, Raw};
use super::{Db, catch_panic};
use crate::error::code;

type Entry = unsafe extern "C" fn(Raw, *mut *mut c_char, *const c_void) -> c_int;

/// # Safety
/// The arguments are those that SQLite gives an entry point.
unsafe extern "C" fn install(db: Raw, message: *mut *mut c_char, routines: *const c_void) -> c_int {
    // A SQLite that is built without extensions has no routines to give.
    if routines.is_null() {
        return code::ERROR;
    }
    // SAFETY: see above.
    let api = unsafe { Api::new(routines) };
    let outcome = catch_panic(|| {
        api.require_version()?;
        crate::install(Db { api, raw: db })
    });
    let Err(error) = outcome else {
        return code::OK;
    };
    // SAFETY: `message` is null, or a place for a message.
    if let Some(message) = unsafe { message.as_mut() } {
        *message = api.string(error.message());
    }
    error.code()
}

/// Keeps the library loaded when the connection closes, since threads may still have its
/// destructors to run.
///
/// Returning `SQLITE_OK_LOAD_PERMANENTLY` would do that too, but `sqlite3_auto_extension` takes it
/// for a failure.
#[cfg(unix)]
fn keep_library_loaded() {
    static ONCE: std::sync::Once = std::sync::Once::new();
    ONCE.call_once(|| {
        // SAFETY: zeros are a valid `Dl_info`, and `dladdr` gives a terminated name when it
        // succeeds.
        unsafe {
            let mut library: libc::Dl_info = std::mem::zeroed();
            let is_found = libc::dladdr(keep_library_loaded as *const c_void, &mut library) != 0;
            if is_found {
                // This fails only if the code is part of the program itself, which stays anyway.
                libc::dlopen(
                    library.dli_fname,
                    libc::RTLD_LAZY | libc::RTLD_NOLOAD | libc::RTLD_NODELETE,
                );
            }
        }
    });
}

/// The entry point that SQLite looks for in a file called `libtillite_sqlite`.
#[unsafe(no_mangle)]
unsafe extern "C" fn sqlite3_tillitesqlite_init(
    db: Raw,
    message: *mut *mut c_char,
    api: *const c_void,
) -> c_int {
    keep_library_loaded();
    // SAFETY: SQLite is the caller.
    unsafe { install(db, message, api) }
}

/// The entry point for a file that was renamed to `tillite`.
#[unsafe(no_mangle)]
unsafe extern "C" fn sqlite3_tillite_init(
    db: Raw,
    message: *mut *mut c_char,
    api: *const c_void,
) -> c_int {
    // SAFETY: SQLite is the caller.
    unsafe { sqlite3_tillitesqlite_init(db, message, api) }
}

/// Gives Tillite to every connection that is opened from now on, by the SQLite that the program
/// links. It works with any version of rusqlite or sqlx, and calling it again does no harm.
// Inlining keeps the reference to SQLite out of the shared library, which links none.
#[inline]
pub fn register() -> io::Result<()> {
    unsafe extern "C" {
        fn sqlite3_auto_extension(entry: Entry) -> c_int;
    }
    // SAFETY: `install` is an entry point.
    match unsafe { sqlite3_auto_extension(install) } {
        code::OK => Ok(()),
        failure => Err(io::Error::other(format!(
            "SQLite refused the extension with code {failure}"
        ))),
    }
}
