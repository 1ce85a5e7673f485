//! Registers a virtual table module: the table of C functions through which SQLite calls us.

use std::ffi::{CStr, c_char, c_int};

use super::api::{Raw, RawFunction};
use super::planning::RawPlanning;
use super::table_methods::{self as methods, ModuleData, RawCursor};
use super::{Db, VirtualTable, WritableTable};
use crate::error::{Result, code};

/// The values of `IS_NEW` in [`methods::connect`].
const CREATE: bool = true;
const OPEN_EXISTING: bool = false;

type Connect = unsafe extern "C" fn(
    Raw,
    Raw,
    c_int,
    *const *const c_char,
    *mut Raw,
    *mut *mut c_char,
) -> c_int;
type Method = unsafe extern "C" fn(Raw) -> c_int;
type SavepointMethod = unsafe extern "C" fn(Raw, c_int) -> c_int;

/// `sqlite3_module`, version 4. An older SQLite reads as much of it as it knows.
#[repr(C)]
struct RawModule {
    version: c_int,
    create: Connect,
    connect: Connect,
    best_index: unsafe extern "C" fn(Raw, *mut RawPlanning) -> c_int,
    disconnect: Method,
    destroy: Method,
    open: unsafe extern "C" fn(Raw, *mut Raw) -> c_int,
    close: Method,
    filter: unsafe extern "C" fn(Raw, c_int, *const c_char, c_int, *const Raw) -> c_int,
    next: Method,
    eof: Method,
    column: unsafe extern "C" fn(Raw, Raw, c_int) -> c_int,
    rowid: unsafe extern "C" fn(Raw, *mut i64) -> c_int,
    update: Option<unsafe extern "C" fn(Raw, c_int, *const Raw, *mut i64) -> c_int>,
    begin: Option<Method>,
    sync: Option<Method>,
    commit: Option<Method>,
    rollback: Option<Method>,
    find_function: Option<
        unsafe extern "C" fn(Raw, c_int, *const c_char, *mut RawFunction, *mut Raw) -> c_int,
    >,
    rename: Option<unsafe extern "C" fn(Raw, *const c_char) -> c_int>,
    savepoint: Option<SavepointMethod>,
    release: Option<SavepointMethod>,
    rollback_to: Option<SavepointMethod>,
    shadow_name: Option<unsafe extern "C" fn(*const c_char) -> c_int>,
    integrity: Option<
        unsafe extern "C" fn(Raw, *const c_char, *const c_char, c_int, *mut *mut c_char) -> c_int,
    >,
}

impl RawModule {
    const fn read_only<T: VirtualTable>() -> Self {
        Self {
            version: 4,
            create: methods::connect::<T, CREATE>,
            connect: methods::connect::<T, OPEN_EXISTING>,
            best_index: methods::best_index::<T>,
            disconnect: methods::disconnect::<T>,
            destroy: methods::destroy::<T>,
            open: methods::open::<T>,
            close: methods::release::<RawCursor<T>>,
            filter: methods::filter::<T>,
            next: methods::next::<T>,
            eof: methods::eof::<T>,
            column: methods::column::<T>,
            rowid: methods::rowid::<T>,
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

    const fn writable<T: WritableTable>() -> Self {
        // These do nothing, but SQLite reports a commit or rollback only to a table that has them.
        extern "C" fn begin(_: Raw) -> c_int {
            code::OK
        }
        extern "C" fn savepoint(_: Raw, _: c_int) -> c_int {
            code::OK
        }
        Self {
            update: Some(methods::update::<T>),
            begin: Some(begin),
            sync: Some(methods::sync::<T>),
            rollback: Some(methods::rollback::<T>),
            find_function: Some(methods::find_function::<T>),
            rename: Some(methods::rename::<T>),
            savepoint: Some(savepoint),
            rollback_to: Some(methods::rollback_to::<T>),
            shadow_name: Some(methods::shadow_name::<T>),
            integrity: Some(methods::integrity::<T>),
            ..Self::read_only::<T>()
        }
    }
}

impl Db {
    pub fn add_module<T: VirtualTable>(self, name: &CStr, shared: T::Shared) -> Result<()> {
        self.add_raw_module::<T>(name, const { &RawModule::read_only::<T>() }, shared)
    }

    pub fn add_writable_module<T: WritableTable>(
        self,
        name: &CStr,
        shared: T::Shared,
    ) -> Result<()> {
        self.add_raw_module::<T>(name, const { &RawModule::writable::<T>() }, shared)
    }

    fn add_raw_module<T: VirtualTable>(
        self,
        name: &CStr,
        module: &'static RawModule,
        shared: T::Shared,
    ) -> Result<()> {
        unsafe extern "C" fn drop_data<S>(data: Raw) {
            // SAFETY: `data` is the box below. SQLite calls this once, even after a failure.
            unsafe { methods::release::<ModuleData<S>>(data) };
        }
        let api = self.api;
        let data = Box::into_raw(Box::new(ModuleData { api, shared })).cast();
        // SAFETY: the connection is open.
        self.check(unsafe {
            self.api.create_module_v2(
                self.raw,
                name.as_ptr(),
                std::ptr::from_ref(module).cast(),
                data,
                Some(drop_data::<T::Shared>),
            )
        })
    }
}
