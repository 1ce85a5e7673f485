//! SQL functions, and the place where a function or a column puts its result.

use std::any::Any;
use std::ffi::{CStr, c_int};
use std::ptr::null_mut;
use std::rc::{Rc, Weak};

use super::api::{Api, MAX_LIBRARIES, Raw, RawFunction, TRANSIENT, UTF8};
use super::value::HANDLE_TAG;
use super::{Db, Value, Values, catch_panic};
use crate::error::Result;

const DETERMINISTIC: c_int = 0x800;
pub(super) const DIRECT_ONLY: c_int = 0x8_0000;
const INNOCUOUS: c_int = 0x20_0000;
/// A longer error message is cut off, so that its length fits in a C `int`.
const MAX_MESSAGE_BYTES: usize = 1 << 20;
/// In place of a number of arguments, this means any number.
const ANY_ARGUMENT_COUNT: c_int = -1;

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

    /// Sets the result to a pointer value. SQL sees NULL, but [`Value::handle`] recovers the target
    /// of `handle`.
    #[inline]
    pub fn set_handle(&self, handle: &Rc<Weak<dyn Any>>) {
        unsafe extern "C" fn release(handle: Raw) {
            // SAFETY: the pointer is from `into_raw` below, and is released once.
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

/// Calls the [`Function`] that is the SQL function's user data. The arguments do not tell which
/// copy of SQLite is calling, so each copy gets its own instance, numbered `LIBRARY`.
unsafe extern "C" fn call<const LIBRARY: usize>(context: Raw, len: c_int, values: *const Raw) {
    let Some(api) = Api::numbered(LIBRARY) else {
        return;
    };
    // SAFETY: SQLite is the caller, and the data is what `callback` gave it.
    unsafe {
        let function = std::mem::transmute::<Raw, Function>(api.user_data(context));
        let result = Context { api, raw: context };
        let outcome = catch_panic(|| function(&result, Values::new(api, len, values)));
        if let Err(error) = outcome {
            let message = error.message();
            let message_len = message.len().min(MAX_MESSAGE_BYTES) as c_int;
            api.result_error(context, message.as_ptr(), message_len);
            api.result_error_code(context, error.code());
        }
    }
}

/// What SQLite needs in order to call a [`Function`].
pub(super) struct FunctionCallback {
    pub call: RawFunction,
    pub data: Raw,
}

pub(super) fn callback(api: Api, function: Function) -> Result<FunctionCallback> {
    const CALLS: [RawFunction; MAX_LIBRARIES] = [call::<0>, call::<1>, call::<2>, call::<3>];
    Ok(FunctionCallback {
        call: CALLS[api.number()?],
        data: function as Raw,
    })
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
        let FunctionCallback { call, data } = callback(self.api, function)?;
        let flags = flags | c_int::from(UTF8);
        let name = name.as_ptr();
        // A scalar function has none of an aggregate's callbacks.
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
        self.check(unsafe {
            self.api
                .overload_function(self.raw, name.as_ptr(), ANY_ARGUMENT_COUNT)
        })
    }
}
