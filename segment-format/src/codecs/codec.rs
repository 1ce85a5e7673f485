//! The ways in which a list's documents are coded.

/// How one list's documents are coded. Term frequencies and positions are always Elias-Fano.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Codec {
    /// Partitioned Elias-Fano, with bitmaps for dense partitions.
    #[default]
    EliasFano = 0,
    /// One bitmap over the whole segment.
    Bitmap = 1,
    /// Gaps in VByte, and runs of three or more by their length.
    HVByte = 2,
    /// Gaps in Simple-9's words, and runs in multiples of 28.
    S18 = 3,
    /// Gaps in patched frames, and runs of 32 or more by their length.
    HPfd = 4,
}

impl Codec {
    /// All codecs, in the order of their stored numbers.
    pub const ALL: [Self; 5] = [
        Self::EliasFano,
        Self::Bitmap,
        Self::HVByte,
        Self::S18,
        Self::HPfd,
    ];
    /// The width of a codec's number in a dictionary entry.
    pub(crate) const BITS: u32 = 3;

    /// What statistics call it.
    pub fn name(self) -> &'static str {
        match self {
            Self::EliasFano => "elias-fano",
            Self::Bitmap => "bitmap",
            Self::HVByte => "h-vbyte",
            Self::S18 => "s18",
            Self::HPfd => "h-pfd",
        }
    }

    /// Whether it codes gaps and runs.
    #[inline(always)]
    pub fn is_hybrid(self) -> bool {
        !matches!(self, Self::EliasFano | Self::Bitmap)
    }
}

/// How much of a segment is stored in one codec.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct CodecUse {
    /// The number of posting lists.
    pub lists: u64,
    /// Their size without positions.
    pub bytes: u64,
    /// How many of those bytes hold documents.
    pub docs_bytes: u64,
    /// How many of those bytes hold skip pointers or towers.
    pub skips_bytes: u64,
}
