//! Finds the intact batches of a damaged log.

use tillite_vfs::{Access, Directory};

use crate::error::failed;
use crate::record::{FILE_HEADER_BYTES, HEADER_BYTES, Header, Kind, unchecked_salt};
use crate::{Result, Sequence, file_name, parse_file_name};

type Found = (Sequence, Vec<u8>);

/// The intact batches after `after`, in order, and the last batch of which there is any trace.
pub fn salvage(dir: &dyn Directory, after: Sequence) -> Result<(Vec<Found>, Sequence)> {
    let (mut batches, mut kept, mut traced) = (Vec::new(), after, after);
    let names = dir.list().map_err(failed("list", dir.path()))?;
    for first in names
        .iter()
        .filter_map(|name| parse_file_name(name))
        .filter(|&first| first > after && first.0 < 1 << 62)
    {
        let name = file_name(first);
        let read = dir
            .open(&name, Access::Read)
            .and_then(|file| file.read_all());
        let bytes = read.map_err(failed("read", &dir.path().join(name)))?;
        traced = traced.max(Sequence(first.0 - 1));
        let Some(salt) = unchecked_salt(&bytes) else {
            continue;
        };
        let mut offset = FILE_HEADER_BYTES;
        while offset < bytes.len() {
            let could_be_here = first.0..=first.0 + (offset / HEADER_BYTES) as u64;
            let header = Header::decode(&bytes[offset..], salt, offset as u64);
            let Some(header) = header.filter(|header| could_be_here.contains(&header.sequence.0))
            else {
                offset += 1;
                continue;
            };
            let start = offset + HEADER_BYTES;
            offset = start + header.payload_bytes as usize;
            traced = traced.max(Sequence(
                header
                    .sequence
                    .0
                    .saturating_sub((header.kind == Kind::Continued).into()),
            ));
            let payload = bytes
                .get(start..offset)
                .filter(|payload| crc32fast::hash(payload) == header.payload_crc);
            if let Some(payload) =
                payload.filter(|_| header.kind == Kind::Batch && header.sequence > kept)
            {
                batches.push((header.sequence, payload.to_vec()));
                kept = header.sequence;
            }
        }
    }
    Ok((batches, traced))
}
