//! The end of a segment: what it holds and where, under a checksum of its own.
//!
//! The last 20 bytes have the same form in every version, so that a newer format is told from
//! damage.

use crate::columns::arrival::StoredArrivals;
use crate::pages::{Extent, Pinned, read_exact, table_bytes};
use crate::varint::{self, Reader};
use crate::{Codec, CodecUse, Error, MAX_DOCS, Object, POSITION_BITS, Result};

const MAGIC: [u8; 8] = *b"TILLSEG\n";
pub(crate) const VERSION: u32 = 2;
/// The trailer is the footer's length, the version, a checksum of all before it from the footer's
/// start, and the magic.
const TRAILER_BYTES: u64 = 20;
/// The length and the version, which the checksum covers.
const CHECKED_TRAILER_BYTES: u64 = 8;

// The bits of the footer's byte of flags.
const TEXT_KEYS: u8 = 1 << 0;
const HAS_POSITIONS: u8 = 1 << 1;
const HAS_STORED: u8 = 1 << 2;
const KNOWN_FLAGS: u8 = TEXT_KEYS | HAS_POSITIONS | HAS_STORED;

/// The type of an index's keys.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum KeyKind {
    /// Signed 64-bit integers.
    Integer,
    /// Text, in the order of its bytes.
    Text,
}

/// What is fixed before a segment is written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Settings {
    /// Ties the segment to its name, so that a file in the wrong place is noticed.
    pub id: u128,
    /// The type of its keys.
    pub key_kind: KeyKind,
    /// Whether its lists have positions.
    pub has_positions: bool,
    /// Whether it keeps a record of stored fields for each document.
    pub has_stored: bool,
}

/// How many of a segment's bytes go to its larger sections. The rest are columns, rows and
/// checksums.
#[derive(Clone, Copy, Debug, Default)]
pub struct SectionSizes {
    /// The terms, without the lists that lie among them.
    pub dictionary_bytes: u64,
    /// Documents, term frequencies, skip pointers and score bounds, for each of [`Codec::ALL`].
    pub codecs: [CodecUse; Codec::ALL.len()],
    /// Positions.
    pub positions_bytes: u64,
    /// Keys, and their permutation.
    pub keys_bytes: u64,
    /// Stored fields.
    pub stored_bytes: u64,
}

/// Where the indexes and columns are. A section that a segment does not need is empty.
#[derive(Debug, Default)]
pub(crate) struct Sections {
    pub terms: Pinned,
    pub keys: Pinned,
    pub rank_of_doc: Pinned,
    pub doc_of_rank: Pinned,
    pub lengths: Pinned,
    pub row_ends: Pinned,
    pub stored: Pinned,
    pub arrivals: StoredArrivals,
    // These are empty in format 1.
    pub stored_offsets: Pinned,
    pub columns: Extent,
    pub peaks: Extent,
}

#[derive(Debug)]
pub(crate) struct Footer {
    pub version: u32,
    pub settings: Settings,
    pub data_bytes: u64,
    pub doc_count: u32,
    pub term_count: u64,
    pub total_length: u64,
    pub first_key: Vec<u8>,
    pub last_key: Vec<u8>,
    pub note: Vec<u8>,
    /// The row of each document whose stored row is empty.
    pub default_row: Vec<u8>,
    pub sections: Sections,
    pub sizes: SectionSizes,
}

/// The average length at which score bounds are stored.
pub(crate) fn average_length(total_length: u64, docs: u32) -> f32 {
    (total_length.max(1) as f64 / f64::from(docs.max(1))) as f32
}

impl Settings {
    fn encode(self, out: &mut Vec<u8>) {
        out.extend(self.id.to_le_bytes());
        let mut flags = 0;
        if self.key_kind == KeyKind::Text {
            flags |= TEXT_KEYS;
        }
        if self.has_positions {
            flags |= HAS_POSITIONS;
        }
        if self.has_stored {
            flags |= HAS_STORED;
        }
        out.push(flags);
    }

    fn decode(reader: &mut Reader<'_>) -> Option<Self> {
        let id = u128::from_le_bytes(reader.array()?);
        let flags = reader.byte()?;
        if flags & !KNOWN_FLAGS != 0 {
            return None;
        }
        let key_kind = if flags & TEXT_KEYS != 0 {
            KeyKind::Text
        } else {
            KeyKind::Integer
        };
        Some(Self {
            id,
            key_kind,
            has_positions: flags & HAS_POSITIONS != 0,
            has_stored: flags & HAS_STORED != 0,
        })
    }
}

impl Sections {
    /// Leaves out the sections that come at the end of the footer.
    fn encode(&self, out: &mut Vec<u8>) {
        for section in [
            &self.terms,
            &self.keys,
            &self.rank_of_doc,
            &self.doc_of_rank,
            &self.lengths,
            &self.row_ends,
            &self.stored,
        ] {
            section.extent.encode(out);
        }
    }

    fn decode(reader: &mut Reader<'_>) -> Option<Self> {
        let mut next_section = || Extent::decode(reader).map(Pinned::from);
        Some(Self {
            terms: next_section()?,
            keys: next_section()?,
            rank_of_doc: next_section()?,
            doc_of_rank: next_section()?,
            lengths: next_section()?,
            row_ends: next_section()?,
            stored: next_section()?,
            ..Self::default()
        })
    }
}

impl SectionSizes {
    fn encode(&self, out: &mut Vec<u8>) {
        varint::put(out, self.dictionary_bytes);
        varint::put(out, self.positions_bytes);
        varint::put(out, self.keys_bytes);
        varint::put(out, self.stored_bytes);
        for codec_use in &self.codecs {
            varint::put(out, codec_use.lists);
            varint::put(out, codec_use.bytes);
            varint::put(out, codec_use.docs_bytes);
            varint::put(out, codec_use.skips_bytes);
        }
    }

    /// No size can exceed `data_bytes`.
    fn decode(reader: &mut Reader<'_>, data_bytes: u64) -> Option<Self> {
        let mut next_size = || reader.u64().filter(|&size| size <= data_bytes);
        let mut sizes = Self {
            dictionary_bytes: next_size()?,
            positions_bytes: next_size()?,
            keys_bytes: next_size()?,
            stored_bytes: next_size()?,
            codecs: Default::default(),
        };
        for codec_use in &mut sizes.codecs {
            *codec_use = CodecUse {
                lists: next_size()?,
                bytes: next_size()?,
                docs_bytes: next_size()?,
                skips_bytes: next_size()?,
            };
        }
        Some(sizes)
    }
}

impl Footer {
    /// The footer with its trailer.
    pub fn encode(&self) -> Vec<u8> {
        let mut out = Vec::new();
        self.settings.encode(&mut out);
        varint::put(&mut out, self.data_bytes);
        varint::put(&mut out, self.doc_count);
        varint::put(&mut out, self.term_count);
        varint::put(&mut out, self.total_length);
        varint::put_bytes(&mut out, &self.first_key);
        varint::put_bytes(&mut out, &self.last_key);
        varint::put_bytes(&mut out, &self.note);
        self.sections.encode(&mut out);
        self.sizes.encode(&mut out);
        self.sections.arrivals.encode(&mut out);
        self.sections.stored_offsets.extent.encode(&mut out);
        self.sections.columns.encode(&mut out);
        self.sections.peaks.encode(&mut out);
        varint::put_bytes(&mut out, &self.default_row);

        out.extend((out.len() as u32).to_le_bytes());
        out.extend(VERSION.to_le_bytes());
        out.extend(crc32fast::hash(&out).to_le_bytes());
        out.extend(MAGIC);
        out
    }

    pub fn read(object: &dyn Object) -> Result<Self> {
        let damaged = |offset, cause| {
            Box::new(Error::Damaged {
                object: object.name(),
                offset,
                cause,
            })
        };
        let size = object.size_bytes();
        let Some(end) = size.checked_sub(TRAILER_BYTES) else {
            return Err(damaged(size, "it is too short for a segment"));
        };
        let trailer = read_exact(object, end..size)?;
        let [len, version, crc] =
            std::array::from_fn(|field| u32::from_le_bytes(trailer.as_chunks().0[field]));
        if !trailer.ends_with(&MAGIC) || u64::from(len) > end {
            let cause = "it does not end as a segment does, so it may be cut short";
            return Err(damaged(end, cause));
        }
        let start = end - u64::from(len);

        // The checksum comes first, so that a damaged version is not taken for a newer format.
        let covered = read_exact(object, start..end + CHECKED_TRAILER_BYTES)?;
        if crc32fast::hash(&covered) != crc {
            return Err(damaged(start, "the footer fails its checksum"));
        }
        if version > VERSION {
            return Err(Box::new(Error::NewerFormat {
                object: object.name(),
                found: version,
                supported: VERSION,
            }));
        }
        match Self::decode(Reader(&covered[..len as usize]), version) {
            Some(footer) if footer.is_plausible(start) => Ok(footer),
            _ => Err(damaged(start, "the footer does not fit the segment")),
        }
    }

    fn decode(mut reader: Reader<'_>, version: u32) -> Option<Self> {
        let settings = Settings::decode(&mut reader)?;
        let data_bytes = reader.u64()?;
        // The fields are read in the order in which they stand here.
        let mut footer = Self {
            version,
            settings,
            data_bytes,
            doc_count: reader.u32()?,
            term_count: reader.u64()?,
            total_length: reader.u64()?,
            first_key: reader.bytes()?.to_vec(),
            last_key: reader.bytes()?.to_vec(),
            note: reader.bytes()?.to_vec(),
            default_row: Vec::new(),
            sections: Sections::decode(&mut reader)?,
            sizes: SectionSizes::decode(&mut reader, data_bytes)?,
        };
        footer.sections.arrivals = StoredArrivals::decode(&mut reader)?;
        if !footer.is_format_1() {
            footer.sections.stored_offsets = Extent::decode(&mut reader)?.into();
            footer.sections.columns = Extent::decode(&mut reader)?;
            footer.sections.peaks = Extent::decode(&mut reader)?;
            footer.default_row = reader.bytes()?.to_vec();
        }
        Some(footer)
    }

    /// Whether values are in rows and not in columns, and stored fields are in key order.
    pub fn is_format_1(&self) -> bool {
        self.version <= 1
    }

    /// Whether a writer could have written this footer at offset `start`.
    fn is_plausible(&self, start: u64) -> bool {
        let follows_data =
            self.data_bytes <= start && self.data_bytes + table_bytes(self.data_bytes) == start;
        // The keys take at least a bit for each document, which bounds what a reader allocates.
        let docs_fit =
            self.doc_count <= MAX_DOCS && u64::from(self.doc_count / 8) <= self.data_bytes;
        let lengths_fit = self.total_length >> POSITION_BITS <= self.doc_count.into();
        let keys_fit = self.settings.key_kind == KeyKind::Text
            || self.doc_count == 0
            || (self.first_key.len() == size_of::<u64>()
                && self.last_key.len() == size_of::<u64>());
        follows_data && docs_fit && lengths_fit && keys_fit
    }
}
