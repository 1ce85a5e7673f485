//! The C functions through which SQLite calls a virtual table and its cursors. `module` lists them.
//!
//! Each function converts its arguments, calls the table's safe method, and turns an error or a
//! panic into a result code.
//!
//! Only SQLite calls these functions. It passes the table and cursor pointers that [`connect`] and
//! [`open`] gave it, and other pointers as its documentation promises. Every `unsafe` block here
//! relies on that.

use std::ffi::{CStr, c_char, c_int, c_void};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::ptr::{null, null_mut};
use std::rc::Rc;

use super::api::{Api, Raw, RawFunction};
use super::function::callback;
use super::planning::RawPlanning;
use super::statement::c_string;
use super::{
    Context, Cursor, Db, Planning, TableArguments, Values, VirtualTable, WritableTable,
    catch_panic, count,
};
use crate::error::{Error, Result, code};

/// Options of `sqlite3_vtab_config`.
const CONSTRAINT_SUPPORT: c_int = 1;
const INNOCUOUS: c_int = 2;

/// The data that is registered with a module, and that SQLite passes to [`connect`].
pub(super) struct ModuleData<S> {
    pub api: Api,
    pub shared: S,
}

/// `sqlite3_vtab`, and then our own fields.
#[repr(C)]
struct RawTable<T> {
    module: *const c_void,
    references: c_int,
    message: *mut c_char,
    api: Api,
    table: Rc<T>,
}

/// `sqlite3_vtab_cursor`, and then our own fields.
#[repr(C)]
pub(super) struct RawCursor<T: VirtualTable> {
    table: *mut RawTable<T>,
    has_row: bool,
    cursor: Rc<T::Cursor>,
}

/// Drops a `Box<B>` that SQLite has held for us.
pub(super) unsafe extern "C" fn release<B>(boxed: Raw) -> c_int {
    // SAFETY: see the module's comment.
    let boxed = unsafe { Box::from_raw(boxed.cast::<B>()) };
    match catch_unwind(AssertUnwindSafe(move || drop(boxed))) {
        Ok(()) => code::OK,
        Err(_) => code::INTERNAL,
    }
}

/// Runs `work`, and stores any error's message in the table, where SQLite looks for it. The table
/// is not borrowed while `work` runs, because SQLite may write to the table.
#[inline(always)]
unsafe fn report_to_table<T>(
    table: *mut RawTable<T>,
    work: impl FnOnce(Api) -> Result<c_int>,
) -> c_int {
    // SAFETY: see the module's comment.
    unsafe {
        let api = (*table).api;
        catch_panic(|| work(api)).unwrap_or_else(|error| {
            api.free((*table).message.cast());
            (*table).message = api.string(error.message());
            error.code()
        })
    }
}

#[inline(always)]
unsafe fn on_table<T>(raw: Raw, work: impl FnOnce(Api, &Rc<T>) -> Result<()>) -> c_int {
    let raw = raw.cast::<RawTable<T>>();
    // SAFETY: see the module's comment.
    unsafe { report_to_table(raw, |api| work(api, &(*raw).table).map(|()| code::OK)) }
}

#[inline(always)]
unsafe fn on_cursor<T: VirtualTable>(
    raw: Raw,
    work: impl FnOnce(Api, &T::Cursor) -> Result<()>,
) -> c_int {
    let raw = raw.cast::<RawCursor<T>>();
    // SAFETY: see the module's comment.
    unsafe {
        report_to_table((*raw).table, |api| {
            work(api, &(*raw).cursor).map(|()| code::OK)
        })
    }
}

unsafe fn read_string(text: *const c_char) -> Result<String> {
    // SAFETY: see the module's comment.
    let text = unsafe { CStr::from_ptr(text) };
    text.to_str()
        .map(Into::into)
        .map_err(|_| Error::refusal(format_args!("{text:?} is not UTF-8")))
}

pub(super) unsafe extern "C" fn connect<T: VirtualTable, const IS_NEW: bool>(
    db: Raw,
    data: Raw,
    len: c_int,
    arguments: *const *const c_char,
    out: *mut Raw,
    message: *mut *mut c_char,
) -> c_int {
    // SAFETY: see the module's comment.
    unsafe {
        let ModuleData { api, ref shared } = *data.cast::<ModuleData<T::Shared>>();
        let db = Db { api, raw: db };
        let outcome = catch_panic(|| {
            let mut strings = Vec::new();
            for index in 0..count(len) {
                strings.push(read_string(*arguments.add(index))?);
            }
            let (table, columns) = T::connect(db, shared, TableArguments::new(&strings), IS_NEW)?;
            let declaration = c_string(&format!("CREATE TABLE x({columns})"))?;
            db.check(api.declare_vtab(db.raw, declaration.as_ptr()))?;
            // The table handles ON CONFLICT itself, and is safe to use in triggers and views.
            db.check(api.vtab_config(db.raw, CONSTRAINT_SUPPORT, 1))?;
            db.check(api.vtab_config(db.raw, INNOCUOUS, 0))?;
            let table = RawTable {
                module: null(),
                references: 0,
                message: null_mut(),
                api,
                table,
            };
            *out = Box::into_raw(Box::new(table)).cast();
            Ok(code::OK)
        });
        outcome.unwrap_or_else(|error| {
            *message = api.string(error.message());
            error.code()
        })
    }
}

pub(super) unsafe extern "C" fn best_index<T: VirtualTable>(
    raw: Raw,
    planning: *mut RawPlanning,
) -> c_int {
    let raw = raw.cast::<RawTable<T>>();
    // SAFETY: see the module's comment.
    unsafe {
        report_to_table(raw, |api| {
            let mut planning = Planning::new(api, &mut *planning);
            let has_plan = (*raw).table.plan(&mut planning)?;
            // `SQLITE_CONSTRAINT` makes SQLite try another set of usable constraints.
            Ok(if has_plan { code::OK } else { code::CONSTRAINT })
        })
    }
}

pub(super) unsafe extern "C" fn disconnect<T>(raw: Raw) -> c_int {
    let table = raw.cast::<RawTable<T>>();
    // SAFETY: see the module's comment.
    unsafe {
        (*table).api.free((*table).message.cast());
        release::<RawTable<T>>(raw)
    }
}

pub(super) unsafe extern "C" fn destroy<T: VirtualTable>(raw: Raw) -> c_int {
    // SAFETY: see the module's comment. After a failure, SQLite keeps the table.
    unsafe {
        let outcome = on_table::<T>(raw, |_, table| table.destroy());
        if outcome == code::OK {
            disconnect::<T>(raw);
        }
        outcome
    }
}

pub(super) unsafe extern "C" fn open<T: VirtualTable>(raw: Raw, out: *mut Raw) -> c_int {
    // SAFETY: see the module's comment.
    unsafe {
        on_table::<T>(raw, |_, table| {
            let cursor = RawCursor::<T> {
                table: raw.cast(),
                has_row: false,
                cursor: Rc::clone(table).open(),
            };
            *out = Box::into_raw(Box::new(cursor)).cast();
            Ok(())
        })
    }
}

/// Runs `work`, which moves the cursor, and records for [`eof`] whether there is a row.
#[inline(always)]
unsafe fn move_cursor<T: VirtualTable>(
    raw: Raw,
    work: impl FnOnce(Api, &T::Cursor) -> Result<bool>,
) -> c_int {
    let mut has_row = false;
    // SAFETY: see the module's comment.
    unsafe {
        let outcome = on_cursor::<T>(raw, |api, cursor| {
            has_row = work(api, cursor)?;
            Ok(())
        });
        (*raw.cast::<RawCursor<T>>()).has_row = has_row;
        outcome
    }
}

pub(super) unsafe extern "C" fn filter<T: VirtualTable>(
    raw: Raw,
    _: c_int,
    plan: *const c_char,
    len: c_int,
    values: *const Raw,
) -> c_int {
    // SAFETY: see the module's comment. Every plan has a description.
    unsafe {
        move_cursor::<T>(raw, |api, cursor| {
            cursor.start(&read_string(plan)?, Values::new(api, len, values))
        })
    }
}

pub(super) unsafe extern "C" fn next<T: VirtualTable>(raw: Raw) -> c_int {
    // SAFETY: see the module's comment.
    unsafe { move_cursor::<T>(raw, |_, cursor| cursor.advance()) }
}

pub(super) unsafe extern "C" fn eof<T: VirtualTable>(raw: Raw) -> c_int {
    // SAFETY: see the module's comment.
    unsafe { (!(*raw.cast::<RawCursor<T>>()).has_row).into() }
}

pub(super) unsafe extern "C" fn column<T: VirtualTable>(
    raw: Raw,
    context: Raw,
    index: c_int,
) -> c_int {
    // SAFETY: see the module's comment.
    unsafe {
        on_cursor::<T>(raw, |api, cursor| {
            cursor.column(count(index), &Context { api, raw: context })
        })
    }
}

pub(super) unsafe extern "C" fn rowid<T: VirtualTable>(raw: Raw, out: *mut i64) -> c_int {
    // SAFETY: see the module's comment.
    unsafe {
        on_cursor::<T>(raw, |_, cursor| {
            *out = cursor.rowid()?;
            Ok(())
        })
    }
}

pub(super) unsafe extern "C" fn update<T: WritableTable>(
    raw: Raw,
    len: c_int,
    values: *const Raw,
    out: *mut i64,
) -> c_int {
    // SAFETY: see the module's comment.
    unsafe {
        on_table::<T>(raw, |api, table| {
            *out = table.update(Values::new(api, len, values))?;
            Ok(())
        })
    }
}

pub(super) unsafe extern "C" fn sync<T: WritableTable>(raw: Raw) -> c_int {
    // SAFETY: see the module's comment.
    unsafe { on_table::<T>(raw, |_, table| table.sync()) }
}

pub(super) unsafe extern "C" fn rollback<T: WritableTable>(raw: Raw) -> c_int {
    // SAFETY: see the module's comment.
    unsafe {
        on_table::<T>(raw, |_, table| {
            table.rolled_back();
            Ok(())
        })
    }
}

pub(super) unsafe extern "C" fn rollback_to<T: WritableTable>(raw: Raw, _: c_int) -> c_int {
    // SAFETY: see the module's comment.
    unsafe { rollback::<T>(raw) }
}

/// Returns 1 and sets `call` and `data` if the table overloads the function `name`, and otherwise
/// 0.
pub(super) unsafe extern "C" fn find_function<T: WritableTable>(
    raw: Raw,
    _: c_int,
    name: *const c_char,
    call: *mut RawFunction,
    data: *mut Raw,
) -> c_int {
    // SAFETY: see the module's comment.
    unsafe {
        let api = (*raw.cast::<RawTable<T>>()).api;
        let name = CStr::from_ptr(name).to_bytes();
        let overload = T::OVERLOADS
            .iter()
            .find(|(overloaded, _)| overloaded.to_bytes().eq_ignore_ascii_case(name));
        let Some(&(_, function)) = overload else {
            return 0;
        };
        let Ok(found) = callback(api, function) else {
            return 0;
        };
        *call = found.call;
        *data = found.data;
        1
    }
}

pub(super) unsafe extern "C" fn rename<T: WritableTable>(raw: Raw, name: *const c_char) -> c_int {
    // SAFETY: see the module's comment.
    unsafe { on_table::<T>(raw, |_, table| table.rename(&read_string(name)?)) }
}

pub(super) unsafe extern "C" fn shadow_name<T: WritableTable>(suffix: *const c_char) -> c_int {
    // SAFETY: see the module's comment.
    let suffix = unsafe { CStr::from_ptr(suffix) }.to_bytes();
    T::SHADOW_SUFFIXES
        .iter()
        .any(|own| own.as_bytes().eq_ignore_ascii_case(suffix))
        .into()
}

pub(super) unsafe extern "C" fn integrity<T: WritableTable>(
    raw: Raw,
    _schema: *const c_char,
    _name: *const c_char,
    is_quick: c_int,
    finding: *mut *mut c_char,
) -> c_int {
    // SAFETY: see the module's comment.
    unsafe {
        on_table::<T>(raw, |api, table| match table.check(is_quick != 0) {
            // Damage is the check's result, and not a failure to run the check.
            Err(error) if error.code() == code::CORRUPT_VTAB => {
                *finding = api.string(error.message());
                Ok(())
            }
            other => other,
        })
    }
}
