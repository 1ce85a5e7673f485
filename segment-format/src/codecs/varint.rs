//! Variable-length integers: seven bits a byte, lowest first. A set top bit means that more follow.

/// The top bit of a byte, which says that more bytes follow.
const MORE: u8 = 0x80;
const BITS_PER_BYTE: u32 = 7;

/// Appends `value`.
#[inline]
pub fn put(out: &mut Vec<u8>, value: impl Into<u64>) {
    let mut value = value.into();
    while value >= MORE.into() {
        out.push(value as u8 | MORE);
        value >>= BITS_PER_BYTE;
    }
    out.push(value as u8);
}

/// Appends `value` in zig-zag form, which maps 0, −1, 1, −2 to 0, 1, 2, 3, so that a small negative
/// number is short. The sign becomes the lowest bit, and a negative number's other bits are
/// inverted.
pub fn put_signed(out: &mut Vec<u8>, value: i64) {
    let ones_if_negative = value >> (i64::BITS - 1);
    put(out, ((value << 1) ^ ones_if_negative) as u64);
}

/// Appends the length of `bytes`, then `bytes`.
pub fn put_bytes(out: &mut Vec<u8>, bytes: &[u8]) {
    put(out, bytes.len() as u64);
    out.extend_from_slice(bytes);
}

/// Takes values off the front of a slice. Every method gives `None` for malformed or missing bytes.
#[derive(Clone, Copy, Debug)]
pub struct Reader<'a>(pub &'a [u8]);

impl<'a> Reader<'a> {
    /// One plain byte.
    #[inline(always)]
    pub fn byte(&mut self) -> Option<u8> {
        let (&byte, rest) = self.0.split_first()?;
        self.0 = rest;
        Some(byte)
    }

    /// One integer.
    #[inline(always)]
    pub fn u64(&mut self) -> Option<u64> {
        let first = self.byte()?;
        if first < MORE {
            return Some(first.into());
        }
        let mut value = u64::from(first & !MORE);
        let mut shift = BITS_PER_BYTE;
        while shift < u64::BITS {
            let byte = self.byte()?;
            value |= u64::from(byte & !MORE) << shift;
            if byte < MORE {
                return Some(value);
            }
            shift += BITS_PER_BYTE;
        }
        None
    }

    /// What [`put_signed`] wrote.
    #[inline]
    pub fn i64(&mut self) -> Option<i64> {
        let code = self.u64()?;
        let ones_if_negative = -(code as i64 & 1);
        Some((code >> 1) as i64 ^ ones_if_negative)
    }

    /// One integer that must fit 32 bits.
    #[inline(always)]
    pub fn u32(&mut self) -> Option<u32> {
        self.u64()?.try_into().ok()
    }

    /// The next `len` bytes.
    #[inline(always)]
    pub fn take(&mut self, len: usize) -> Option<&'a [u8]> {
        let (taken, rest) = self.0.split_at_checked(len)?;
        self.0 = rest;
        Some(taken)
    }

    /// The next `N` bytes.
    #[inline(always)]
    pub fn array<const N: usize>(&mut self) -> Option<[u8; N]> {
        self.take(N)?.try_into().ok()
    }

    /// What [`put_bytes`] wrote.
    #[inline]
    pub fn bytes(&mut self) -> Option<&'a [u8]> {
        let len = self.u32()?;
        self.take(len as usize)
    }

    /// What [`put_bytes`] wrote, which must be UTF-8.
    pub fn text(&mut self) -> Option<&'a str> {
        std::str::from_utf8(self.bytes()?).ok()
    }
}
