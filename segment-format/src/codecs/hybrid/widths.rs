//! How many bits some gaps take. That bounds a codec's size without encoding anything.

/// A gap, less one, takes from none to this many bits.
pub(super) const VALUE_BITS: usize = u32::BITS as usize;
pub(super) const BITS_PER_VARINT_BYTE: usize = 7;

/// A histogram of the widths of some gaps, each less one. So a gap of 1 has width 0.
pub(crate) struct GapWidths {
    pub(super) gap_count: usize,
    /// For each width, how many gaps are wider.
    wider_than: [u32; VALUE_BITS + 1],
    pub(super) widest: usize,
}

impl GapWidths {
    #[inline]
    pub fn of(gaps: impl Iterator<Item = u32>) -> Self {
        let mut counts = [0; VALUE_BITS + 1];
        let mut used_bits = 0;
        for gap in gaps {
            counts[(u32::BITS - (gap - 1).leading_zeros()) as usize] += 1;
            used_bits |= gap - 1;
        }
        let widest = (u32::BITS - used_bits.leading_zeros()) as usize;
        let mut wider_than = [0; VALUE_BITS + 1];
        for width in (0..widest).rev() {
            wider_than[width] = wider_than[width + 1] + counts[width + 1];
        }
        Self {
            gap_count: (wider_than[0] + counts[0]) as usize,
            wider_than,
            widest,
        }
    }

    #[inline]
    pub(super) fn wider_than(&self, width: usize) -> usize {
        self.wider_than[width] as usize
    }

    /// The size of the bits above `width` as varints, for the gaps that have such bits.
    #[inline]
    pub(super) fn varint_bytes_above(&self, width: usize) -> usize {
        let widths = (width..self.widest).step_by(BITS_PER_VARINT_BYTE);
        widths.map(|width| self.wider_than(width)).sum()
    }
}
