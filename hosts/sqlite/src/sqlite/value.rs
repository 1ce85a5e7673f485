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

/// Marks the pointers that are a `Weak<dyn Any>`'s home. See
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

/// Reading one as text may move its bytes, so it is read as text or as a blob, and never as both.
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

    /// Its number, if it is an integer or text that spells one.
    pub fn integer(self) -> Option<i64> {
        // SAFETY: see above.
        let kind = Type::of(unsafe { self.api.value_numeric_type(self.raw) });
        (kind == Type::Integer).then(|| self.to_integer())
    }

    pub fn size_bytes(self) -> usize {
        // SAFETY: see above.
        count(unsafe { self.api.value_bytes(self.raw) })
    }

    /// As SQL would cast it, unless it is NULL. SQLite does not promise that it is UTF-8.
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

    /// The same, with the value's type left as it is. Reading a blob as text would make it text.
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

    /// Its bytes if it is a blob, and otherwise none.
    pub fn blob(self) -> &'a [u8] {
        // SAFETY: as for text.
        unsafe {
            match (self.kind() == Type::Blob).then(|| self.api.value_blob(self.raw)) {
                Some(start) if !start.is_null() => {
                    std::slice::from_raw_parts(start, self.size_bytes())
                }
                _ => &[],
            }
        }
    }

    /// Whether it stands for a column that an UPDATE does not set.
    pub fn is_unchanged(self) -> bool {
        // SAFETY: see above.
        unsafe { self.api.value_nochange(self.raw) != 0 }
    }

    /// What [`Context::set_handle`](super::Context::set_handle) was given, if this came from there
    /// and that lives.
    #[inline]
    pub fn handle<T: 'static>(self) -> Option<Rc<T>> {
        // SAFETY: see above. SQL cannot make a tagged pointer, and the value keeps this one's
        // target alive.
        let home = unsafe {
            self.api
                .value_pointer(self.raw, HANDLE_TAG.as_ptr())
                .cast::<Weak<dyn Any>>()
                .as_ref()
        };
        home?.upgrade()?.downcast().ok()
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

/// SQLite's text, with a separator for each byte that is not UTF-8, so that offsets stay the same.
pub(crate) fn legible(text: &[u8]) -> Cow<'_, str> {
    std::str::from_utf8(text)
        .map(Cow::from)
        .unwrap_or_else(|_| {
            let pieces = text
                .utf8_chunks()
                .map(|chunk| chunk.valid().to_owned() + &"\x7f".repeat(chunk.invalid().len()));
            pieces.collect::<String>().into()
        })
}
