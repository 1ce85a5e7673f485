//! SQL values that SQLite lends: arguments, and the columns of a row.

use std::any::Any;
use std::borrow::Cow;
use std::ffi::CStr;
use std::marker::PhantomData;
use std::rc::{Rc, Weak};

use super::api::{Api, Raw};
use super::count;
use crate::error::{Error, Result};
use crate::memory;

/// The tag of the pointer values that point to a `Weak<dyn Any>`. See
/// [`Context::set_handle`](super::Context::set_handle).
pub(super) const HANDLE_TAG: &CStr = c"tillite";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Type {
    Integer,
    Float,
    Text,
    Blob,
    Null,
}

impl Type {
    /// Converts `SQLITE_INTEGER` and the other type codes.
    fn of(code: i32) -> Self {
        match code {
            1 => Self::Integer,
            2 => Self::Float,
            3 => Self::Text,
            4 => Self::Blob,
            _ => Self::Null,
        }
    }
}

/// A borrowed `sqlite3_value`. Reading it as text may move its bytes, so read it as text or as a
/// blob, but never as both.
#[derive(Clone, Copy)]
pub(crate) struct Value<'a> {
    pub(super) api: Api,
    pub(super) raw: Raw,
    pub(super) life: PhantomData<&'a ()>,
}

impl<'a> Value<'a> {
    pub fn kind(self) -> Type {
        // SAFETY: the value lives, here and in all these methods.
        Type::of(unsafe { self.api.value_type(self.raw) })
    }

    /// As SQL would cast it.
    pub fn to_integer(self) -> i64 {
        // SAFETY: see above.
        unsafe { self.api.value_int64(self.raw) }
    }

    /// As SQL would cast it.
    pub fn to_float(self) -> f64 {
        // SAFETY: see above.
        unsafe { self.api.value_double(self.raw) }
    }

    /// Returns `None` unless the value is an integer, or text that spells an integer.
    pub fn integer(self) -> Option<i64> {
        // SAFETY: see above.
        let kind = Type::of(unsafe { self.api.value_numeric_type(self.raw) });
        (kind == Type::Integer).then(|| self.to_integer())
    }

    pub fn size_bytes(self) -> usize {
        // SAFETY: see above.
        count(unsafe { self.api.value_bytes(self.raw) })
    }

    /// The value cast to text, or `None` for NULL. SQLite does not promise that the text is UTF-8.
    pub fn text(self) -> Result<Option<&'a [u8]>> {
        // SAFETY: see above. The text has that size, and stays until the value changes.
        unsafe {
            match self.api.value_text(self.raw) {
                start if !start.is_null() => {
                    Ok(Some(std::slice::from_raw_parts(start, self.size_bytes())))
                }
                _ if self.kind() == Type::Null || self.size_bytes() == 0 => Ok(None),
                _ => Err(Error::out_of_memory()),
            }
        }
    }

    /// Like [`Self::text`], with NULL as empty text.
    pub fn text_or_empty(self) -> Result<&'a [u8]> {
        Ok(self.text()?.unwrap_or_default())
    }

    /// Like [`Self::text`], but leaves the value's type unchanged. [`Self::text`] turns a blob into
    /// text.
    pub fn copy_text(self) -> Result<Option<Vec<u8>>> {
        // SAFETY: see above. The copy is freed once it has been read.
        unsafe {
            let copy = Self {
                raw: self.api.value_dup(self.raw),
                ..self
            };
            if copy.raw.is_null() {
                return Err(Error::out_of_memory());
            }
            let text = copy.text().and_then(|text| {
                memory::require(text.map_or(0, <[u8]>::len))?;
                Ok(text.map(<[u8]>::to_vec))
            });
            self.api.value_free(copy.raw);
            text
        }
    }

    /// The value's bytes if it is a blob, and otherwise an empty slice.
    pub fn blob(self) -> &'a [u8] {
        if self.kind() != Type::Blob {
            return &[];
        }
        // SAFETY: see above. The blob has that size, and stays until the value changes.
        unsafe {
            let start = self.api.value_blob(self.raw);
            if start.is_null() {
                return &[];
            }
            std::slice::from_raw_parts(start, self.size_bytes())
        }
    }

    /// Whether the value stands for a column that an UPDATE does not set.
    pub fn is_unchanged(self) -> bool {
        // SAFETY: see above.
        unsafe { self.api.value_nochange(self.raw) != 0 }
    }

    /// The target of the handle that [`Context::set_handle`](super::Context::set_handle) stored.
    /// Returns `None` for any other value, or if the target is gone or is not a `T`.
    #[inline]
    pub fn handle<T: 'static>(self) -> Option<Rc<T>> {
        // SAFETY: see above. SQL cannot make a tagged pointer, and the value keeps the `Weak` that
        // it points to alive.
        let weak = unsafe {
            self.api
                .value_pointer(self.raw, HANDLE_TAG.as_ptr())
                .cast::<Weak<dyn Any>>()
                .as_ref()
        };
        weak?.upgrade()?.downcast().ok()
    }
}

/// The arguments of a callback.
#[derive(Clone, Copy)]
pub(crate) struct Values<'a> {
    api: Api,
    raw: &'a [Raw],
}

impl<'a> Values<'a> {
    /// # Safety
    /// `first` points to `len` values that outlive the result.
    pub(super) unsafe fn new(api: Api, len: i32, first: *const Raw) -> Self {
        let raw = if len > 0 {
            // SAFETY: see above.
            unsafe { std::slice::from_raw_parts(first, count(len)) }
        } else {
            &[]
        };
        Self { api, raw }
    }

    pub fn len(self) -> usize {
        self.raw.len()
    }

    pub fn get(self, index: usize) -> Value<'a> {
        Value {
            api: self.api,
            raw: self.raw[index],
            life: PhantomData,
        }
    }

    pub fn skip(self, count: usize) -> Self {
        Self {
            raw: self.raw.get(count..).unwrap_or_default(),
            ..self
        }
    }

    pub fn iter(self) -> impl Iterator<Item = Value<'a>> {
        (0..self.len()).map(move |index| self.get(index))
    }
}

/// Converts SQLite's text to a `str`. Each byte that is not UTF-8 becomes DEL, which separates
/// words and is one byte long, so offsets stay the same.
pub(crate) fn to_utf8_lossy(text: &[u8]) -> Cow<'_, str> {
    if let Ok(valid) = std::str::from_utf8(text) {
        return valid.into();
    }
    let pieces = text
        .utf8_chunks()
        .map(|chunk| chunk.valid().to_owned() + &"\x7f".repeat(chunk.invalid().len()));
    pieces.collect::<String>().into()
}
