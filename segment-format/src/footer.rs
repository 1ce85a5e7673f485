//! The end of a segment: what it holds and where, under a checksum of its own.
//!
//! The last 20 bytes have the same form in every version, so that a newer format is told from damage.

use crate::columns::arrival::StoredArrivals;
use crate::pages::{Extent, Pinned, read_exact, table_bytes};
use crate::varint::{self, Reader};
use crate::{Codec, CodecUse, Error, MAX_DOCS, Object, Result};

const MAGIC: [u8; 8] = *b"TILLSEG\n";
const VERSION: u32 = 1;
/// The footer's length, the version, a checksum of the footer and those two, and the magic.
const TRAILER_BYTES: u64 = 20;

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

/// How many of a segment's bytes go to its larger parts. The rest are lengths, rows and checksums.
#[derive(Clone, Copy, Debug, Default)]
pub struct SectionSizes {
    /// The terms, without the lists that lie among them.
    pub dictionary_bytes: u64,
    /// Documents, counts, skip pointers and score bounds, for each of [`Codec::ALL`].
    pub codecs: [CodecUse; Codec::ALL.len()],
    /// Positions.
    pub positions_bytes: u64,
    /// Keys, and their permutation.
    pub keys_bytes: u64,
    /// Stored fields.
    pub stored_bytes: u64,
}

/// Where the indexes and columns are. One that a segment does not need is empty.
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
}

#[derive(Debug)]
pub(crate) struct Footer {
    pub settings: Settings,
    pub data_bytes: u64,
    pub docs: u32,
    pub terms: u64,
    pub total_length: u64,
    pub first_key: Vec<u8>,
    pub last_key: Vec<u8>,
    pub note: Vec<u8>,
    pub sections: Sections,
    pub sizes: SectionSizes,
}

/// The average at which score bounds are stored.
pub(crate) fn average_length(total_length: u64, docs: u32) -> f32 {
    (total_length.max(1) as f64 / f64::from(docs.max(1))) as f32
}

impl Footer {
    pub fn encode(&self) -> Vec<u8> {
        let Self {
            settings,
            sections: p,
            sizes: s,
            ..
        } = self;
        let mut out = settings.id.to_le_bytes().to_vec();
        let is_text = settings.key_kind == KeyKind::Text;
        out.push(
            u8::from(is_text)
                | u8::from(settings.has_positions) << 1
                | u8::from(settings.has_stored) << 2,
        );
        for number in [
            self.data_bytes,
            self.docs.into(),
            self.terms,
            self.total_length,
        ] {
            varint::put(&mut out, number);
        }
        varint::put_bytes(&mut out, &self.first_key);
        varint::put_bytes(&mut out, &self.last_key);
        varint::put_bytes(&mut out, &self.note);
        for part in [
            &p.terms,
            &p.keys,
            &p.rank_of_doc,
            &p.doc_of_rank,
            &p.lengths,
            &p.row_ends,
            &p.stored,
        ] {
            varint::put(&mut out, part.extent.offset);
            varint::put(&mut out, part.extent.len);
        }
        let by_codec = s
            .codecs
            .iter()
            .flat_map(|used| [used.lists, used.bytes, used.docs_bytes, used.skips_bytes]);
        for size in [
            s.dictionary_bytes,
            s.positions_bytes,
            s.keys_bytes,
            s.stored_bytes,
        ]
        .into_iter()
        .chain(by_codec)
        {
            varint::put(&mut out, size);
        }
        p.arrivals.encode(&mut out);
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
        let end = size
            .checked_sub(TRAILER_BYTES)
            .ok_or_else(|| damaged(size, "it is too short for a segment"))?;
        let trailer = read_exact(object, end..size)?;
        let [len, version, crc] =
            std::array::from_fn(|i| u32::from_le_bytes(trailer.as_chunks().0[i]));
        let start = (end
            .checked_sub(len.into())
            .filter(|_| trailer.ends_with(&MAGIC)))
        .ok_or_else(|| {
            damaged(
                end,
                "it does not end as a segment does, so it may be cut short",
            )
        })?;
        let covered = read_exact(object, start..end + 8)?;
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
        Self::decode(Reader(&covered[..len as usize]))
            .filter(|footer| {
                footer.data_bytes <= start
                    && footer.data_bytes + table_bytes(footer.data_bytes) == start
            })
            .ok_or_else(|| damaged(start, "the footer does not fit the segment"))
    }

    fn decode(mut reader: Reader<'_>) -> Option<Self> {
        let id = u128::from_le_bytes(reader.array()?);
        let flags = reader.byte().filter(|&flags| flags < 8)?;
        let key_kind = if flags & 1 == 1 {
            KeyKind::Text
        } else {
            KeyKind::Integer
        };
        let settings = Settings {
            id,
            key_kind,
            has_positions: flags & 2 != 0,
            has_stored: flags & 4 != 0,
        };
        let (data_bytes, docs, terms, total_length) =
            (reader.u64()?, reader.u32()?, reader.u64()?, reader.u64()?);
        let (first_key, last_key) = (reader.bytes()?.to_vec(), reader.bytes()?.to_vec());
        let note = reader.bytes()?.to_vec();
        let mut part = || {
            Some(Pinned::from(Extent {
                offset: reader.u64()?,
                len: reader.u64()?,
            }))
        };
        let mut sections = Sections {
            terms: part()?,
            keys: part()?,
            rank_of_doc: part()?,
            doc_of_rank: part()?,
            lengths: part()?,
            row_ends: part()?,
            stored: part()?,
            arrivals: StoredArrivals::Unknown,
        };
        let mut size = || reader.u64().filter(|&size| size <= data_bytes);
        let mut sizes = SectionSizes {
            dictionary_bytes: size()?,
            positions_bytes: size()?,
            keys_bytes: size()?,
            stored_bytes: size()?,
            codecs: Default::default(),
        };
        for used in &mut sizes.codecs {
            *used = CodecUse {
                lists: size()?,
                bytes: size()?,
                docs_bytes: size()?,
                skips_bytes: size()?,
            };
        }
        sections.arrivals = StoredArrivals::decode(&mut reader)?;
        // The keys take at least a bit for each document, which bounds what a reader allocates.
        let is_sane = docs <= MAX_DOCS
            && u64::from(docs / 8) <= data_bytes
            && total_length >> 24 <= docs.into()
            && (key_kind == KeyKind::Text
                || docs == 0
                || first_key.len() == 8 && last_key.len() == 8);
        is_sane.then_some(Self {
            settings,
            data_bytes,
            docs,
            terms,
            total_length,
            first_key,
            last_key,
            note,
            sections,
            sizes,
        })
    }
}
