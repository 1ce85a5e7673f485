//! The ways in which a list's documents are coded.

/// How one list's documents are coded. Counts and positions are always Elias-Fano.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Codec {
    /// Partitioned Elias-Fano, with bitmaps for dense partitions.
    #[default]
    EliasFano = 0,
    /// One bitmap over the whole segment.
    Bitmap = 1,
    /// Gaps in VByte, and runs of three or more by their length.
    HVByte = 2,
    /// Gaps in Simple-9's words, and runs by the 28.
    S18 = 3,
    /// Gaps in patched frames, and runs of 32 or more by their length.
    HPfd = 4,
}

impl Codec {
    /// All of them, by their stored numbers.
    pub const ALL: [Self; 5] = [
        Self::EliasFano,
        Self::Bitmap,
        Self::HVByte,
        Self::S18,
        Self::HPfd,
    ];
    pub(crate) const BITS: u32 = 3;

    /// What statistics call it.
    pub fn name(self) -> &'static str {
        ["elias-fano", "bitmap", "h-vbyte", "s18", "h-pfd"][self as usize]
    }

    /// Whether it codes gaps and runs.
    #[inline(always)]
    pub fn is_hybrid(self) -> bool {
        !matches!(self, Self::EliasFano | Self::Bitmap)
    }
}

/// How much of a segment one codec has.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct CodecUse {
    /// Its lists.
    pub lists: u64,
    /// Their size without positions.
    pub bytes: u64,
    /// The share of that which is documents.
    pub docs_bytes: u64,
    /// The share which is skip pointers or towers.
    pub skips_bytes: u64,
}
