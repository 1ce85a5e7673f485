//! SQL functions, and the place where a function or a column puts its result.

use std::any::Any;
use std::ffi::{CStr, c_int};
use std::ptr::null_mut;
use std::rc::{Rc, Weak};

use super::api::{Api, MAX_LIBRARIES, Raw, RawFunction, TRANSIENT, UTF8};
use super::value::HANDLE_TAG;
use super::{Db, Value, Values, guarded};
use crate::error::Result;

const DETERMINISTIC: c_int = 0x800;
pub(super) const DIRECT_ONLY: c_int = 0x8_0000;
const INNOCUOUS: c_int = 0x20_0000;

pub(crate) type Function = fn(&Context, Values<'_>) -> Result<()>;

/// The result is NULL until it is set.
pub(crate) struct Context {
    pub(super) api: Api,
    pub(super) raw: Raw,
}

impl Context {
    pub fn set_integer(&self, number: i64) {
        // SAFETY: the context lives, here and in all these methods.
        unsafe { self.api.result_int64(self.raw, number) }
    }

    pub fn set_float(&self, number: f64) {
        // SAFETY: see above.
        unsafe { self.api.result_double(self.raw, number) }
    }

    pub fn set_text(&self, text: &[u8]) {
        // SAFETY: see above. SQLite copies the text.
        unsafe {
            self.api
                .result_text64(self.raw, text.as_ptr(), text.len() as u64, TRANSIENT, UTF8)
        }
    }

    pub fn set_value(&self, value: Value<'_>) {
        // SAFETY: see above. SQLite copies the value.
        unsafe { self.api.result_value(self.raw, value.raw) }
    }

    /// Sets a value that is NULL to SQL, and from which [`Value::handle`] gets the target of
    /// `handle`.
    #[inline]
    pub fn set_handle(&self, handle: &Rc<Weak<dyn Any>>) {
        unsafe extern "C" fn release(handle: Raw) {
            // SAFETY: it is from `into_raw` below, and is released once.
            drop(unsafe { Rc::from_raw(handle.cast::<Weak<dyn Any>>()) });
        }
        let handle = Rc::into_raw(Rc::clone(handle)).cast_mut().cast();
        // SAFETY: see above.
        unsafe {
            self.api
                .result_pointer(self.raw, handle, HANDLE_TAG.as_ptr(), Some(release))
        }
    }

    /// Whether the column is asked for only by an UPDATE that does not set it.
    pub fn is_unchanged(&self) -> bool {
        // SAFETY: see above.
        unsafe { self.api.vtab_nochange(self.raw) != 0 }
    }
}

/// SQLite passes a function nothing that tells which copy of SQLite is calling, so each has its own
/// callback.
unsafe extern "C" fn call<const LIBRARY: usize>(context: Raw, len: c_int, values: *const Raw) {
    let Some(api) = Api::numbered(LIBRARY) else {
        return;
    };
    // SAFETY: SQLite is the caller, and the data is what `callback` gave it.
    unsafe {
        let function = std::mem::transmute::<Raw, Function>(api.user_data(context));
        if let Err(error) = guarded(|| {
            function(
                &Context { api, raw: context },
                Values::new(api, len, values),
            )
        }) {
            api.result_error(
                context,
                error.message().as_ptr(),
                error.message().len().min(1 << 20) as c_int,
            );
            api.result_error_code(context, error.code());
        }
    }
}

/// The callback and the data that make SQLite call `function`.
pub(super) fn callback(api: Api, function: Function) -> Result<(RawFunction, Raw)> {
    const CALLS: [RawFunction; MAX_LIBRARIES] = [call::<0>, call::<1>, call::<2>, call::<3>];
    Ok((CALLS[api.number()?], function as Raw))
}

impl Db {
    /// Adds a function whose result depends only on its arguments.
    pub fn add_function(self, name: &CStr, arguments: c_int, function: Function) -> Result<()> {
        self.add_function_with_flags(name, arguments, DETERMINISTIC | INNOCUOUS, function)
    }

    pub(super) fn add_function_with_flags(
        self,
        name: &CStr,
        arguments: c_int,
        flags: c_int,
        function: Function,
    ) -> Result<()> {
        let (call, data) = callback(self.api, function)?;
        let flags = flags | c_int::from(UTF8);
        let name = name.as_ptr();
        let none = null_mut();
        // SAFETY: the connection is open.
        self.check(unsafe {
            self.api.create_function_v2(
                self.raw, name, arguments, flags, data, call, none, none, None,
            )
        })
    }

    /// Makes sure that SQL knows the name, so that a virtual table can give it a meaning.
    pub fn allow_overloading(self, name: &CStr) -> Result<()> {
        // SAFETY: the connection is open.
        self.check(unsafe { self.api.overload_function(self.raw, name.as_ptr(), -1) })
    }
}
