//! Appends bit fields to a byte vector, lowest bit first.

/// With up to seven pending bits, a field this wide still fits a word.
pub(crate) const MAX_WIDTH: u32 = 56;

/// Each field stores a whole word, so that no branch asks whether a byte is full. The vector has a
/// spare word for that, until [`Self::finish`] takes it off.
pub(crate) struct BitWriter<'a> {
    out: &'a mut Vec<u8>,
    end: usize,
    /// The offset of the byte that is being filled.
    offset: usize,
    /// The contents of that byte so far.
    pending: u64,
    pending_bits: u32,
}

impl<'a> BitWriter<'a> {
    /// Makes room for `bits` bits.
    #[inline(always)]
    pub fn new(out: &'a mut Vec<u8>, bits: usize) -> Self {
        let offset = out.len();
        let end = offset + bits.div_ceil(8);
        out.resize(end + 8, 0);
        Self {
            out,
            end,
            offset,
            pending: 0,
            pending_bits: 0,
        }
    }

    /// `value` fits in `width` bits, which are at most [`MAX_WIDTH`].
    #[inline(always)]
    pub fn put(&mut self, value: u64, width: u32) {
        self.pending |= value << self.pending_bits;
        self.pending_bits += width;
        self.out[self.offset..self.offset + 8].copy_from_slice(&self.pending.to_le_bytes());
        // Move past the bytes that are full, and keep the bits of the byte that is not.
        self.offset += self.pending_bits as usize / 8;
        self.pending >>= self.pending_bits & !7;
        self.pending_bits &= 7;
    }

    /// Like [`Self::put`], for a width of up to 64 bits.
    #[inline(always)]
    pub fn put_wide(&mut self, value: u64, width: u32) {
        self.put(value & u64::from(u32::MAX), width.min(u32::BITS));
        self.put(value >> u32::BITS, width.saturating_sub(u32::BITS));
    }

    /// Writes `zeros` zeros and a one.
    #[inline(always)]
    pub fn put_unary(&mut self, mut zeros: u32) {
        while zeros >= MAX_WIDTH {
            self.put(0, MAX_WIDTH);
            zeros -= MAX_WIDTH;
        }
        self.put(1 << zeros, zeros + 1);
    }

    #[inline(always)]
    pub fn finish(self) {
        self.out.truncate(self.end);
    }
}
