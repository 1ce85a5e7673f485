//! Appends bit fields to a byte vector, lowest bit first.

pub(crate) struct BitWriter<'a> {
    out: &'a mut Vec<u8>,
    end: usize,
    /// The byte that is being filled, its contents so far, and how many bits those are.
    at: usize,
    pending: u64,
    pending_bits: u32,
}

impl<'a> BitWriter<'a> {
    /// Makes room for `bits` bits.
    #[inline(always)]
    pub fn new(out: &'a mut Vec<u8>, bits: usize) -> Self {
        let at = out.len();
        let end = at + bits.div_ceil(8);
        out.resize(end + 8, 0);
        Self {
            out,
            end,
            at,
            pending: 0,
            pending_bits: 0,
        }
    }

    /// `value` fits in `width` bits, which are at most 56.
    #[inline(always)]
    pub fn put(&mut self, value: u64, width: u32) {
        self.pending |= value << self.pending_bits;
        self.pending_bits += width;
        self.out[self.at..self.at + 8].copy_from_slice(&self.pending.to_le_bytes());
        self.at += self.pending_bits as usize / 8;
        self.pending >>= self.pending_bits & !7;
        self.pending_bits &= 7;
    }

    /// Writes `zeros` zeros and a one.
    #[inline(always)]
    pub fn put_unary(&mut self, mut zeros: u32) {
        while zeros >= 56 {
            self.put(0, 56);
            zeros -= 56;
        }
        self.put(1 << zeros, zeros + 1);
    }

    #[inline(always)]
    pub fn finish(self) {
        self.out.truncate(self.end);
    }
}
