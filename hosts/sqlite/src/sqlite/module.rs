//! The callbacks that lead from SQLite to a virtual table.

use std::ffi::{CStr, c_char, c_int};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::ptr::{null, null_mut};
use std::rc::Rc;

use super::api::{Api, Raw, RawFunction};
use super::function::callback;
use super::planning::RawPlanning;
use super::statement::terminated;
use super::{Context, Cursor, Db, Planning, Values, VirtualTable, WritableTable, count, guarded};
use crate::error::{Error, Result, code};

const CONSTRAINT_SUPPORT: c_int = 1;
const INNOCUOUS: c_int = 2;

/// `sqlite3_vtab`, and what we keep after it.
#[repr(C)]
struct RawTable<T> {
    module: *const RawModule,
    references: c_int,
    message: *mut c_char,
    api: Api,
    table: Rc<T>,
}

/// `sqlite3_vtab_cursor`, and what we keep after it.
#[repr(C)]
struct RawCursor<T: VirtualTable> {
    table: *mut RawTable<T>,
    has_row: bool,
    cursor: Rc<T::Cursor>,
}

type Connect = unsafe extern "C" fn(
    Raw,
    Raw,
    c_int,
    *const *const c_char,
    *mut Raw,
    *mut *mut c_char,
) -> c_int;
type Plain = unsafe extern "C" fn(Raw) -> c_int;
type Numbered = unsafe extern "C" fn(Raw, c_int) -> c_int;

/// `sqlite3_module`, version 4. An older SQLite reads as much of it as it knows.
#[repr(C)]
pub(super) struct RawModule {
    version: c_int,
    create: Connect,
    connect: Connect,
    best_index: unsafe extern "C" fn(Raw, *mut RawPlanning) -> c_int,
    disconnect: Plain,
    destroy: Plain,
    open: unsafe extern "C" fn(Raw, *mut Raw) -> c_int,
    close: Plain,
    filter: unsafe extern "C" fn(Raw, c_int, *const c_char, c_int, *const Raw) -> c_int,
    next: Plain,
    eof: Plain,
    column: unsafe extern "C" fn(Raw, Raw, c_int) -> c_int,
    rowid: unsafe extern "C" fn(Raw, *mut i64) -> c_int,
    update: Option<unsafe extern "C" fn(Raw, c_int, *const Raw, *mut i64) -> c_int>,
    begin: Option<Plain>,
    sync: Option<Plain>,
    commit: Option<Plain>,
    rollback: Option<Plain>,
    find_function: Option<
        unsafe extern "C" fn(Raw, c_int, *const c_char, *mut RawFunction, *mut Raw) -> c_int,
    >,
    rename: Option<unsafe extern "C" fn(Raw, *const c_char) -> c_int>,
    savepoint: Option<Numbered>,
    release: Option<Numbered>,
    rollback_to: Option<Numbered>,
    shadow_name: Option<unsafe extern "C" fn(*const c_char) -> c_int>,
    integrity: Option<
        unsafe extern "C" fn(Raw, *const c_char, *const c_char, c_int, *mut *mut c_char) -> c_int,
    >,
}

impl RawModule {
    const fn reading<T: VirtualTable>() -> Self {
        Self {
            version: 4,
            create: connect::<T, true>,
            connect: connect::<T, false>,
            best_index: best_index::<T>,
            disconnect: disconnect::<T>,
            destroy: destroy::<T>,
            open: open::<T>,
            close: release::<RawCursor<T>>,
            filter: filter::<T>,
            next: next::<T>,
            eof: eof::<T>,
            column: column::<T>,
            rowid: rowid::<T>,
            update: None,
            begin: None,
            sync: None,
            commit: None,
            rollback: None,
            find_function: None,
            rename: None,
            savepoint: None,
            release: None,
            rollback_to: None,
            shadow_name: None,
            integrity: None,
        }
    }

    const fn writing<T: WritableTable>() -> Self {
        // A table that is not told of a start is not told of the end either.
        extern "C" fn begin(_: Raw) -> c_int {
            code::OK
        }
        extern "C" fn savepoint(_: Raw, _: c_int) -> c_int {
            code::OK
        }
        Self {
            update: Some(update::<T>),
            begin: Some(begin),
            sync: Some(sync::<T>),
            rollback: Some(rollback::<T>),
            find_function: Some(find_function::<T>),
            rename: Some(rename::<T>),
            savepoint: Some(savepoint),
            rollback_to: Some(rollback_to::<T>),
            shadow_name: Some(shadow_name::<T>),
            integrity: Some(integrity::<T>),
            ..Self::reading::<T>()
        }
    }
}

impl Db {
    pub fn add_module<T: VirtualTable>(self, name: &CStr, shared: T::Shared) -> Result<()> {
        self.add_raw_module::<T>(name, const { &RawModule::reading::<T>() }, shared)
    }

    pub fn add_writable_module<T: WritableTable>(
        self,
        name: &CStr,
        shared: T::Shared,
    ) -> Result<()> {
        self.add_raw_module::<T>(name, const { &RawModule::writing::<T>() }, shared)
    }

    fn add_raw_module<T: VirtualTable>(
        self,
        name: &CStr,
        module: &'static RawModule,
        shared: T::Shared,
    ) -> Result<()> {
        unsafe extern "C" fn end<S>(data: Raw) {
            // SAFETY: it is the box below, and SQLite ends it once, even after a failure.
            unsafe { release::<(Api, S)>(data) };
        }
        let data = Box::into_raw(Box::new((self.api, shared))).cast();
        // SAFETY: the connection is open.
        self.check(unsafe {
            self.api.create_module_v2(
                self.raw,
                name.as_ptr(),
                std::ptr::from_ref(module).cast(),
                data,
                Some(end::<T::Shared>),
            )
        })
    }
}

// What follows is called by SQLite alone, with the pointers that `connect` and `open` gave it and
// with others as it documents them. That is the reason for each `unsafe` block.

unsafe extern "C" fn release<B>(boxed: Raw) -> c_int {
    // SAFETY: see above.
    let boxed = unsafe { Box::from_raw(boxed.cast::<B>()) };
    catch_unwind(AssertUnwindSafe(move || drop(boxed))).map_or(code::INTERNAL, |()| code::OK)
}

/// Does `work`, and leaves any message in the table. The table is not borrowed meanwhile, as SQLite
/// writes to it.
#[inline(always)]
unsafe fn answer<T>(table: *mut RawTable<T>, work: impl FnOnce(Api) -> Result<c_int>) -> c_int {
    // SAFETY: see above.
    unsafe {
        let api = (*table).api;
        guarded(|| work(api)).unwrap_or_else(|error| {
            api.free((*table).message.cast());
            (*table).message = api.string(error.message());
            error.code()
        })
    }
}

#[inline(always)]
unsafe fn on_table<T>(raw: Raw, work: impl FnOnce(Api, &Rc<T>) -> Result<()>) -> c_int {
    let raw = raw.cast::<RawTable<T>>();
    // SAFETY: see above.
    unsafe { answer(raw, |api| work(api, &(*raw).table).map(|()| code::OK)) }
}

#[inline(always)]
unsafe fn on_cursor<T: VirtualTable>(
    raw: Raw,
    work: impl FnOnce(Api, &T::Cursor) -> Result<()>,
) -> c_int {
    let raw = raw.cast::<RawCursor<T>>();
    // SAFETY: see above.
    unsafe {
        answer((*raw).table, |api| {
            work(api, &(*raw).cursor).map(|()| code::OK)
        })
    }
}

unsafe fn string(text: *const c_char) -> Result<String> {
    // SAFETY: see above.
    let text = unsafe { CStr::from_ptr(text) };
    text.to_str()
        .map(Into::into)
        .map_err(|_| Error::refusal(format_args!("{text:?} is not UTF-8")))
}

unsafe extern "C" fn connect<T: VirtualTable, const IS_NEW: bool>(
    db: Raw,
    data: Raw,
    len: c_int,
    arguments: *const *const c_char,
    out: *mut Raw,
    message: *mut *mut c_char,
) -> c_int {
    // SAFETY: see above.
    unsafe {
        let (api, ref shared) = *data.cast::<(Api, T::Shared)>();
        let outcome = guarded(|| {
            let arguments = (0..count(len)).map(|index| string(*arguments.add(index)));
            let (db, arguments) = (Db { api, raw: db }, arguments.collect::<Result<Vec<_>>>()?);
            let (table, columns) = T::connect(db, shared, &arguments, IS_NEW)?;
            db.check(api.declare_vtab(
                db.raw,
                terminated(&format!("CREATE TABLE x({columns})"))?.as_ptr(),
            ))?;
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

unsafe extern "C" fn best_index<T: VirtualTable>(raw: Raw, planning: *mut RawPlanning) -> c_int {
    let raw = raw.cast::<RawTable<T>>();
    // SAFETY: see above.
    unsafe {
        answer(raw, |api| {
            let is_possible = (*raw).table.plan(&mut Planning {
                api,
                raw: &mut *planning,
                arguments: 0,
            })?;
            Ok(if is_possible {
                code::OK
            } else {
                code::CONSTRAINT
            })
        })
    }
}

unsafe extern "C" fn disconnect<T>(raw: Raw) -> c_int {
    let table = raw.cast::<RawTable<T>>();
    // SAFETY: see above.
    unsafe {
        (*table).api.free((*table).message.cast());
        release::<RawTable<T>>(raw)
    }
}

unsafe extern "C" fn destroy<T: VirtualTable>(raw: Raw) -> c_int {
    // SAFETY: see above. After a failure, SQLite keeps the table.
    unsafe {
        let outcome = on_table::<T>(raw, |_, table| table.destroy());
        if outcome == code::OK {
            disconnect::<T>(raw);
        }
        outcome
    }
}

unsafe extern "C" fn open<T: VirtualTable>(raw: Raw, out: *mut Raw) -> c_int {
    // SAFETY: see above.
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

#[inline(always)]
unsafe fn step<T: VirtualTable>(
    raw: Raw,
    work: impl FnOnce(Api, &T::Cursor) -> Result<bool>,
) -> c_int {
    let mut has_row = false;
    // SAFETY: see above.
    unsafe {
        let outcome = on_cursor::<T>(raw, |api, cursor| {
            work(api, cursor).map(|found| has_row = found)
        });
        (*raw.cast::<RawCursor<T>>()).has_row = has_row;
        outcome
    }
}

unsafe extern "C" fn filter<T: VirtualTable>(
    raw: Raw,
    _: c_int,
    plan: *const c_char,
    len: c_int,
    values: *const Raw,
) -> c_int {
    // SAFETY: see above. Every plan has a description.
    unsafe {
        step::<T>(raw, |api, cursor| {
            cursor.start(&string(plan)?, Values::new(api, len, values))
        })
    }
}

unsafe extern "C" fn next<T: VirtualTable>(raw: Raw) -> c_int {
    // SAFETY: see above.
    unsafe { step::<T>(raw, |_, cursor| cursor.advance()) }
}

unsafe extern "C" fn eof<T: VirtualTable>(raw: Raw) -> c_int {
    // SAFETY: see above.
    unsafe { (!(*raw.cast::<RawCursor<T>>()).has_row).into() }
}

unsafe extern "C" fn column<T: VirtualTable>(raw: Raw, context: Raw, index: c_int) -> c_int {
    // SAFETY: see above.
    unsafe {
        on_cursor::<T>(raw, |api, cursor| {
            cursor.column(count(index), &Context { api, raw: context })
        })
    }
}

unsafe extern "C" fn rowid<T: VirtualTable>(raw: Raw, out: *mut i64) -> c_int {
    // SAFETY: see above.
    unsafe { on_cursor::<T>(raw, |_, cursor| cursor.rowid().map(|rowid| *out = rowid)) }
}

unsafe extern "C" fn update<T: WritableTable>(
    raw: Raw,
    len: c_int,
    values: *const Raw,
    out: *mut i64,
) -> c_int {
    // SAFETY: see above.
    unsafe {
        on_table::<T>(raw, |api, table| {
            table
                .update(Values::new(api, len, values))
                .map(|id| *out = id)
        })
    }
}

unsafe extern "C" fn sync<T: WritableTable>(raw: Raw) -> c_int {
    // SAFETY: see above.
    unsafe { on_table::<T>(raw, |_, table| table.sync()) }
}

unsafe extern "C" fn rollback<T: WritableTable>(raw: Raw) -> c_int {
    // SAFETY: see above.
    unsafe {
        on_table::<T>(raw, |_, table| {
            table.undone();
            Ok(())
        })
    }
}

unsafe extern "C" fn rollback_to<T: WritableTable>(raw: Raw, _: c_int) -> c_int {
    // SAFETY: see above.
    unsafe { rollback::<T>(raw) }
}

unsafe extern "C" fn find_function<T: WritableTable>(
    raw: Raw,
    _: c_int,
    name: *const c_char,
    call: *mut RawFunction,
    data: *mut Raw,
) -> c_int {
    // SAFETY: see above.
    unsafe {
        let (api, name) = (
            (*raw.cast::<RawTable<T>>()).api,
            CStr::from_ptr(name).to_bytes(),
        );
        let found = T::OVERLOADS
            .iter()
            .find(|(own, _)| own.to_bytes().eq_ignore_ascii_case(name));
        let found = found.and_then(|&(_, function)| callback(api, function).ok());
        found
            .inspect(|&found| (*call, *data) = found)
            .is_some()
            .into()
    }
}

unsafe extern "C" fn rename<T: WritableTable>(raw: Raw, name: *const c_char) -> c_int {
    // SAFETY: see above.
    unsafe { on_table::<T>(raw, |_, table| table.rename(&string(name)?)) }
}

unsafe extern "C" fn shadow_name<T: WritableTable>(suffix: *const c_char) -> c_int {
    // SAFETY: see above.
    let suffix = unsafe { CStr::from_ptr(suffix) }.to_bytes();
    T::SHADOWS
        .iter()
        .any(|own| own.as_bytes().eq_ignore_ascii_case(suffix))
        .into()
}

unsafe extern "C" fn integrity<T: WritableTable>(
    raw: Raw,
    _schema: *const c_char,
    _name: *const c_char,
    is_quick: c_int,
    finding: *mut *mut c_char,
) -> c_int {
    // SAFETY: see above.
    unsafe {
        on_table::<T>(raw, |api, table| match table.check(is_quick != 0) {
            Err(error) if error.code() == code::CORRUPT_VTAB => {
                *finding = api.string(error.message());
                Ok(())
            }
            other => other,
        })
    }
}
