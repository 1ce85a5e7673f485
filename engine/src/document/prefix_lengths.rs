//! Which prefixes an index gives posting lists of their own.

/// The longest prefix that can be indexed, in characters. Its term is never cut.
const MAX_INDEXED_PREFIX_CHARS: u32 = u32::BITS;

/// The lengths of the prefixes that have posting lists of their own. Bit 0 stands for one
/// character.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct PrefixLengths(pub u32);

impl PrefixLengths {
    /// Lengths that cannot be indexed are left out.
    pub fn of(lengths: impl IntoIterator<Item = u32>) -> Self {
        let is_valid = |length: &u32| (1..=MAX_INDEXED_PREFIX_CHARS).contains(length);
        let bits = lengths
            .into_iter()
            .filter(is_valid)
            .map(|length| 1 << (length - 1));
        Self(bits.fold(0, |all, bit| all | bit))
    }

    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    pub fn longest(self) -> u32 {
        u32::BITS - self.0.leading_zeros()
    }

    pub fn contains(self, length: u32) -> bool {
        self.0 >> (length - 1) & 1 == 1
    }
}
