//! `sqlite3_api_routines`, the table of function pointers through which an extension calls SQLite.
//! A release of SQLite only ever appends to the table, so each routine has a fixed index.

use std::ffi::{c_char, c_int, c_void};
use std::mem::transmute;
use std::sync::OnceLock;

use crate::error::{Error, Result};

pub(super) type Raw = *mut c_void;
pub(super) type Destructor = Option<unsafe extern "C" fn(Raw)>;
pub(super) type RawFunction = unsafe extern "C" fn(Raw, c_int, *const Raw);

/// In place of a destructor, this makes SQLite take a copy.
pub(super) const TRANSIENT: isize = -1;
pub(super) const UTF8: u8 = 1;

/// SQLite encodes its version as major × 1,000,000 + minor × 1,000 + patch.
const OLDEST_VERSION: c_int = 3_040_000;
/// The index of `sqlite3_vtab_config`. It is variadic, so the macro below cannot declare it.
const VTAB_CONFIG_INDEX: usize = 177;

/// A process may have several copies of SQLite, as Python does with `sqlite3` and `apsw`.
pub(super) const MAX_LIBRARIES: usize = 4;
static LIBRARIES: [OnceLock<Api>; MAX_LIBRARIES] = [const { OnceLock::new() }; MAX_LIBRARIES];

/// One copy of SQLite.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Api(*const *const c_void);

// SAFETY: the table is constant.
unsafe impl Send for Api {}
// SAFETY: likewise.
unsafe impl Sync for Api {}

impl Api {
    /// # Safety
    /// `routines` is what SQLite passed to an entry point, and is not null.
    pub unsafe fn new(routines: *const c_void) -> Self {
        Self(routines.cast())
    }

    /// Fails unless all the routines below are there.
    pub fn require_version(self) -> Result<()> {
        // SAFETY: every version has this routine, and it takes no arguments.
        let version = unsafe { self.libversion_number() };
        if version >= OLDEST_VERSION {
            return Ok(());
        }
        let major = version / 1_000_000;
        let minor = version / 1000 % 1000;
        Err(Error::refusal(format_args!(
            "SQLite {major}.{minor} is too old: 3.40 is needed"
        )))
    }

    /// The number by which [`numbered`](Self::numbered) finds this copy of SQLite. The first call
    /// registers the copy in a free slot.
    pub fn number(self) -> Result<usize> {
        for (number, slot) in LIBRARIES.iter().enumerate() {
            let occupant = *slot.get_or_init(|| self);
            if occupant == self {
                return Ok(number);
            }
        }
        Err(Error::refusal("the process has too many copies of SQLite"))
    }

    #[inline(always)]
    pub fn numbered(number: usize) -> Option<Self> {
        LIBRARIES[number].get().copied()
    }

    /// A copy of `text` for SQLite to free, or null if there is no memory.
    pub fn string(self, text: &str) -> *mut c_char {
        let text = text.replace('\0', "\\0");
        // SAFETY: the allocation has room for the text and its terminator.
        unsafe {
            let copy = self.malloc64(text.len() as u64 + 1).cast::<u8>();
            if !copy.is_null() {
                copy.copy_from_nonoverlapping(text.as_ptr(), text.len());
                copy.add(text.len()).write(0);
            }
            copy.cast()
        }
    }

    /// # Safety
    /// `db` is connecting a virtual table, and `option` takes one integer or nothing.
    pub unsafe fn vtab_config(self, db: Raw, option: c_int, argument: c_int) -> c_int {
        type Variadic = unsafe extern "C" fn(Raw, c_int, ...) -> c_int;
        // SAFETY: that is the index and the type of this routine.
        unsafe {
            transmute::<*const c_void, Variadic>(*self.0.add(VTAB_CONFIG_INDEX))(
                db, option, argument,
            )
        }
    }
}

/// Declares routines, each by its index in `sqlite3_api_routines`. Each routine has the safety
/// requirements of the `sqlite3_` function with the same name.
macro_rules! routines {
    ($($index:literal $name:ident($($argument:ident: $type:ty),*) $(-> $result:ty)?;)*) => {
        #[allow(clippy::too_many_arguments)]
        impl Api {$(
            #[inline(always)]
            pub unsafe fn $name(self, $($argument: $type),*) $(-> $result)? {
                type Routine = unsafe extern "C" fn($($type),*) $(-> $result)?;
                // SAFETY: that is the index and the type of this routine. The rest is up to the
                // caller.
                unsafe { transmute::<*const c_void, Routine>(*self.0.add($index))($($argument),*) }
            }
        )*}
    };
}

routines! {
    5 bind_int64(statement: Raw, place: c_int, number: i64) -> c_int;
    12 bind_value(statement: Raw, place: c_int, value: Raw) -> c_int;
    22 column_count(statement: Raw) -> c_int;
    39 column_value(statement: Raw, column: c_int) -> Raw;
    50 declare_vtab(db: Raw, sql: *const c_char) -> c_int;
    53 errmsg(db: Raw) -> *const c_char;
    55 exec(db: Raw, sql: *const c_char, callback: Raw, argument: Raw, message: Raw) -> c_int;
    57 finalize(statement: Raw) -> c_int;
    58 free(memory: Raw);
    65 last_insert_rowid(db: Raw) -> i64;
    67 libversion_number() -> c_int;
    77 reset(statement: Raw) -> c_int;
    79 result_double(context: Raw, number: f64);
    80 result_error(context: Raw, message: *const u8, len: c_int);
    83 result_int64(context: Raw, number: i64);
    89 result_value(context: Raw, value: Raw);
    94 step(statement: Raw) -> c_int;
    101 user_data(context: Raw) -> Raw;
    102 value_blob(value: Raw) -> *const u8;
    103 value_bytes(value: Raw) -> c_int;
    105 value_double(value: Raw) -> f64;
    107 value_int64(value: Raw) -> i64;
    108 value_numeric_type(value: Raw) -> c_int;
    109 value_text(value: Raw) -> *const u8;
    113 value_type(value: Raw) -> c_int;
    115 overload_function(db: Raw, name: *const c_char, arguments: c_int) -> c_int;
    118 clear_bindings(statement: Raw) -> c_int;
    119 create_module_v2(
        db: Raw, name: *const c_char, module: *const c_void, data: Raw, end: Destructor
    ) -> c_int;
    146 result_error_code(context: Raw, code: c_int);
    162 create_function_v2(
        db: Raw, name: *const c_char, arguments: c_int, flags: c_int, data: Raw,
        call: RawFunction, step: Raw, last: Raw, end: Destructor
    ) -> c_int;
    166 extended_errcode(db: Raw) -> c_int;
    178 vtab_on_conflict(db: Raw) -> c_int;
    193 bind_blob64(statement: Raw, place: c_int, bytes: *const u8, len: u64, end: isize) -> c_int;
    194 bind_text64(
        statement: Raw, place: c_int, bytes: *const u8, len: u64, end: isize, encoding: u8
    ) -> c_int;
    197 malloc64(len: u64) -> Raw;
    202 result_text64(context: Raw, bytes: *const u8, len: u64, end: isize, encoding: u8);
    204 value_dup(value: Raw) -> Raw;
    205 value_free(value: Raw);
    216 set_last_insert_rowid(db: Raw, rowid: i64);
    217 prepare_v3(
        db: Raw, sql: *const c_char, len: c_int, flags: u32, statement: *mut Raw, rest: Raw
    ) -> c_int;
    219 bind_pointer(
        statement: Raw, place: c_int, pointer: Raw, tag: *const c_char, end: Destructor
    ) -> c_int;
    220 result_pointer(context: Raw, pointer: Raw, tag: *const c_char, end: Destructor);
    221 value_pointer(value: Raw, tag: *const c_char) -> Raw;
    222 vtab_nochange(context: Raw) -> c_int;
    223 value_nochange(value: Raw) -> c_int;
    224 vtab_collation(planning: Raw, constraint: c_int) -> *const c_char;
}
