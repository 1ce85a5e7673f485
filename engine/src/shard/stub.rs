//! The start of a term as two words, so that most terms are compared without a loop.

/// How many bytes of a term its stub holds. The bytes after them are the term's *rest*.
pub(super) const STUB_TERM_BYTES: usize = 15;

/// Byte 0 is the term's length. Its first bytes follow, and then zeros. So a term of up to
/// [`STUB_TERM_BYTES`] is identified by its stub alone.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Stub(pub [u64; 2]);

impl Stub {
    /// `bytes` has the stub's layout, but may have anything after the term.
    #[inline(always)]
    pub fn masked(bytes: u128) -> Self {
        let len = usize::from(bytes as u8).min(STUB_TERM_BYTES);
        let unused_bits = 8 * (STUB_TERM_BYTES - len);
        let kept = bytes & (u128::MAX >> unused_bits);
        Self([kept as u64, (kept >> u64::BITS) as u64])
    }

    /// For a term of `len` bytes that `padded` starts with.
    #[inline(always)]
    pub fn of_padded(padded: [u8; 16], len: u8) -> Self {
        Self::masked(u128::from_le_bytes(padded) << 8 | u128::from(len))
    }

    pub fn of(term: &[u8]) -> Self {
        let padded = std::array::from_fn(|index| term.get(index).copied().unwrap_or(0));
        Self::of_padded(padded, term.len() as u8)
    }

    #[inline(always)]
    pub fn term_len(self) -> usize {
        usize::from(self.0[0] as u8)
    }

    #[inline(always)]
    pub fn bits(self) -> u128 {
        u128::from(self.0[0]) | u128::from(self.0[1]) << u64::BITS
    }
}

/// The bytes of `term` that its stub does not hold.
pub(super) fn rest_of(term: &[u8]) -> &[u8] {
    term.get(STUB_TERM_BYTES..).unwrap_or_default()
}
