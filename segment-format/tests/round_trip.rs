//! Writes random segments, and compares all that a reader can ask with the plain data they came
//! from.

#![allow(clippy::unwrap_used)]

use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;
use tillite_segment_format::*;

/// Document to positions.
type PlainList = BTreeMap<u32, Vec<u32>>;

struct Plain {
    settings: Settings,
    codec: Option<Codec>,
    lengths: Vec<u32>,
    /// In key order.
    keys: Vec<(Vec<u8>, u32)>,
    lists: BTreeMap<Vec<u8>, PlainList>,
}

fn random_string(rng: &mut Rng) -> Vec<u8> {
    let mut string = vec![b'x'; [0, 0, 7, 40][rng.usize(..4)]];
    string.extend((0..rng.usize(1..20)).map(|_| b"\0ab\xff"[rng.usize(..4)]));
    string
}

fn random_list(rng: &mut Rng, docs: u32) -> PlainList {
    let mut list = PlainList::new();
    let mut doc = rng.u32(..docs);
    doc >>= rng.u32(..12);
    let max_count = 1 << rng.u32(..5);
    let max_step = 1 << rng.u32(..12);
    let mut max_gap = 1;
    let mut run_len = 1;
    while doc < docs {
        if list.len().is_multiple_of(300) {
            max_gap = 1 << rng.u32(..13);
            run_len = 1 << (rng.u32(..12) * rng.u32(..2));
        }
        let mut position = 0;
        let positions = (0..rng.u32(1..=max_count)).map(|_| {
            position += rng.u32(1..=max_step);
            position - 1
        });
        list.insert(doc, positions.collect());
        doc += if rng.u32(..run_len) > 0 {
            1
        } else {
            rng.u32(1..=max_gap)
        };
    }
    list
}

fn random_plain(codec: Option<Codec>, rng: &mut Rng) -> Plain {
    let docs = [1, 100, 3000, 20_000][rng.usize(..4)];
    let key_kind = if rng.bool() {
        KeyKind::Text
    } else {
        KeyKind::Integer
    };
    let mut keys = BTreeSet::new();
    let spread = rng.u32(..50);
    while keys.len() < docs as usize {
        keys.insert(match key_kind {
            KeyKind::Text => random_string(rng),
            KeyKind::Integer => (rng.u64(..) >> spread).to_be_bytes().to_vec(),
        });
    }
    let mut order: Vec<u32> = (0..docs).collect();
    rng.clone()
        .shuffle(&mut order[[0, docs / 2, docs][rng.usize(..3)] as usize..]);
    Plain {
        settings: Settings {
            id: 7,
            key_kind,
            has_positions: rng.u8(..4) > 0,
            has_stored: rng.bool(),
        },
        codec,
        lengths: (0..docs).map(|_| rng.u32(1..500)).collect(),
        keys: keys.into_iter().zip(order).collect(),
        lists: (0..70)
            .map(|_| (random_string(rng), random_list(rng, docs)))
            .collect(),
    }
}

fn row(doc: u32) -> Vec<u8> {
    vec![doc as u8; doc as usize % 3]
}

fn block_of(list: &PlainList, has_positions: bool) -> Block {
    let mut block = Block::default();
    for (&doc, positions) in list {
        block.docs.push(doc);
        block.counts.push(positions.len() as u32);
        if !has_positions {
            continue;
        }
        let mut next = 0;
        for &position in positions {
            block.gaps.push(position - next);
            next = position + 1;
        }
    }
    block
}

fn write(plain: &Plain) -> Vec<u8> {
    let mut writer = SegmentWriter::new(Vec::new(), "test".into(), plain.settings, plain.codec);
    for (doc, &length) in (0..).zip(&plain.lengths) {
        writer.push_doc(length, &row(doc)).unwrap();
    }
    for (key, doc) in &plain.keys {
        writer.push_key(key, DocId(*doc)).unwrap();
    }
    for (term, list) in &plain.lists {
        writer
            .push_postings(&block_of(list, plain.settings.has_positions))
            .unwrap();
        writer.end_term(term).unwrap();
    }
    if plain.settings.has_stored {
        let mut by_doc = Vec::from_iter(&plain.keys);
        by_doc.sort_by_key(|(_, doc)| *doc);
        for (key, _) in by_doc {
            writer.push_stored(&key.repeat(3), &ThisThread).unwrap();
        }
    }
    writer.finish(Vec::new()).unwrap()
}

fn for_each_segment(check: impl Fn(&Plain, SegmentReader<'_>, &mut Rng)) {
    let codecs = [
        None,
        Some(Codec::EliasFano),
        Some(Codec::HVByte),
        Some(Codec::S18),
        Some(Codec::HPfd),
    ];
    let mut skips_bytes = [0; Codec::ALL.len()];
    for (seed, codec) in (0..50).zip(codecs.into_iter().cycle()) {
        let mut rng = Rng::with_seed(seed);
        let plain = random_plain(codec, &mut rng);
        let segment = Segment::open(write(&plain)).unwrap();
        check(&plain, segment.reader(), &mut rng);
        let uses = segment.reader().section_sizes().codecs;
        for (sum, used) in skips_bytes.iter_mut().zip(uses) {
            *sum += used.skips_bytes;
        }
    }
    assert!(
        skips_bytes.iter().all(|&bytes| bytes > 1000),
        "some codec has few long lists: {skips_bytes:?}"
    );
}

#[test]
fn documents_and_keys_come_back() {
    for_each_segment(|plain, reader, rng| {
        let mut key = Vec::new();
        let mut cache = StoredCache::default();
        for (rank, (expected, doc)) in (0..)
            .map(Rank)
            .zip(&plain.keys)
            .filter(|_| rng.u8(..4) == 0)
        {
            reader.key(rank, &mut key).unwrap();
            assert_eq!(&key, expected);
            assert_eq!(reader.seek_key(&key).unwrap().found(), Some(rank));
            assert_eq!(reader.doc_at(rank).unwrap(), DocId(*doc));
            assert_eq!(reader.rank_of(DocId(*doc)).unwrap(), rank);
            assert_eq!(
                reader.lengths().unwrap().get(*doc),
                plain.lengths[*doc as usize]
            );
            let some = Vec::from_iter((doc.saturating_sub(5)..=*doc).step_by(2));
            let mut rows = Vec::new();
            reader
                .for_each_row(&some, &mut |row| rows.push(row.to_vec()))
                .unwrap();
            assert!(rows.into_iter().eq(some.into_iter().map(row)));
            assert_eq!(
                reader.stored(DocId(*doc), &mut cache).unwrap(),
                key.repeat(3 * usize::from(plain.settings.has_stored))
            );

            *key.last_mut().unwrap() ^= 1;
            let place = plain.keys.binary_search_by(|(other, _)| other.cmp(&key));
            let expected = (Rank(place.unwrap_or_else(|at| at) as u32), place.is_ok());
            let place = reader.seek_key(&key).unwrap();
            assert_eq!((place.rank, place.is_found), expected);
        }
    });
}

#[test]
fn a_scan_from_any_term_returns_the_lists() {
    for_each_segment(|plain, reader, rng| {
        let first = random_string(rng);
        assert_eq!(
            reader.list(&first).unwrap().is_some(),
            plain.lists.contains_key(&first)
        );
        let mut terms = reader.terms_from(&first).unwrap();
        for (term, list) in plain.lists.range(first..) {
            assert!(terms.advance().unwrap());
            assert_eq!(terms.term(), term);
            let mut all = Block::default();
            let mut keep = |block: &mut Block| {
                all.docs.append(&block.docs);
                all.counts.append(&block.counts);
                all.gaps.append(&block.gaps);
                Ok(())
            };
            terms
                .list()
                .scan(Isa::best(), true, &mut Block::default(), &mut keep)
                .unwrap();
            let expected = block_of(list, plain.settings.has_positions);
            assert_eq!(
                (&*all.docs, &*all.counts, &*all.gaps),
                (&*expected.docs, &*expected.counts, &*expected.gaps)
            );
        }
        assert!(!terms.advance().unwrap());
    });
}

#[test]
fn cursors_answer_in_any_order_in_every_codec_on_every_kernel() {
    for_each_segment(|plain, reader, rng| {
        for (term, list) in &plain.lists {
            for isa in [Isa::PORTABLE, Isa::best()] {
                let mut cursor = reader.list(term).unwrap().unwrap().cursor(isa).unwrap();
                for _ in 0..4 {
                    check_range(plain, reader, list, &mut *cursor, rng);
                    check_candidates(plain, list, &mut *cursor, rng);
                    check_runs(plain, list, &mut *cursor, rng);
                }
            }
        }
    });
}

fn check_range(
    plain: &Plain,
    reader: SegmentReader<'_>,
    list: &PlainList,
    cursor: &mut dyn Postings,
    rng: &mut Rng,
) {
    let base = rng.u32(..reader.doc_count()) & !63;
    let mut bits = vec![0; rng.usize(1..200)];
    cursor.mark(base, &mut bits).unwrap();
    let span = bits.len() as u32 * 64;
    let marked = (0..span).filter(|bit| bits[*bit as usize / 64] >> (bit % 64) & 1 == 1);
    assert!(marked.eq(list.range(base..base + span).map(|(doc, _)| doc - base)));

    let range = base + rng.u32(..64)..base + 64 + rng.u32(..span);
    let mut docs = Buffer::default();
    let mut counts = Buffer::default();
    cursor
        .collect_counted(range.clone(), Cutoff::NONE, &mut docs, &mut counts)
        .unwrap();
    assert!(
        docs.iter()
            .eq(list.range(range.clone()).map(|(doc, _)| doc))
    );
    assert!(
        counts.iter().copied().eq(list
            .range(range.clone())
            .map(|(_, positions)| positions.len() as u32))
    );

    let norm_ratio = |(&doc, positions): (&u32, &Vec<u32>)| {
        (0.25 + 0.75 * plain.lengths[doc as usize] as f32 / reader.average_length())
            / positions.len() as f32
    };
    let least = cursor.min_norm_ratio(range.clone()).unwrap();
    assert!(
        list.range(range.clone())
            .all(|posting| least <= norm_ratio(posting) * 1.000_001)
    );
    let cut = Cutoff {
        min_count: rng.u32(..4),
        max_norm_ratio: rng.f32() / 4.0,
    };
    docs = Buffer::default();
    counts = Buffer::default();
    cursor
        .collect_counted(range.clone(), cut, &mut docs, &mut counts)
        .unwrap();
    assert!(
        docs.iter()
            .zip(&*counts)
            .all(|(doc, &count)| list[doc].len() == count as usize)
    );
    let mut needed = list.range(range).filter(|&(doc, at)| {
        at.len() as u32 >= cut.min_count && norm_ratio((doc, at)) < cut.max_norm_ratio
    });
    assert!(needed.all(|(doc, _)| docs.binary_search(doc).is_ok()));

    if let Some(bounds) = cursor.bounds() {
        let index = rng.usize(..bounds.partitions.len());
        let assured = Bounds::guaranteed_norm_ratio(Bounds::impact(bounds.partitions[index]));
        let least = list
            .range(cursor.partition(index).unwrap())
            .map(norm_ratio)
            .fold(f32::MAX, f32::min);
        assert!((assured * 0.998..=assured * 1.000_001).contains(&least));
    }
}

fn check_candidates(plain: &Plain, list: &PlainList, cursor: &mut dyn Postings, rng: &mut Rng) {
    let mut docs = Buffer::default();
    let max_gap = 1 << rng.u32(..12);
    let mut doc = rng.u32(..plain.lengths.len() as u32);
    while (doc as usize) < plain.lengths.len() && docs.len() < 256 {
        docs.push(doc);
        doc += rng.u32(1..=max_gap);
        doc = list
            .range(doc..)
            .next()
            .filter(|_| rng.bool())
            .map_or(doc, |(&present, _)| present);
    }
    let positions_of = |doc| list.get(doc).map_or(&[][..], Vec::as_slice);

    let mut counts = vec![9; docs.len()];
    cursor.counts(&docs, &mut counts).unwrap();
    assert!(
        counts
            .into_iter()
            .eq(docs.iter().map(|doc| positions_of(doc).len() as u32))
    );
    if plain.settings.has_positions {
        let mut found = Buffer::default();
        cursor.positions(&docs, 3, &mut found).unwrap();
        let tagged = |(i, doc)| {
            positions_of(doc)
                .iter()
                .map(move |position| (i << POSITION_BITS) + position + 3)
        };
        assert!(
            found
                .iter()
                .copied()
                .eq((0u32..).zip(docs.iter()).flat_map(tagged))
        );
    }
    for present in [true, false] {
        let mut kept = docs.clone();
        cursor.retain(&mut kept, present).unwrap();
        assert!(
            kept.iter()
                .eq(docs.iter().filter(|doc| list.contains_key(doc) == present))
        );
    }
}

fn check_runs(plain: &Plain, list: &PlainList, cursor: &mut dyn Postings, rng: &mut Rng) {
    let expanded = |runs: &[Run]| {
        assert!(runs.iter().all(|run| run.start < run.end));
        runs.iter().flat_map(|run| run.docs()).collect::<Vec<_>>()
    };
    let mut runs = Buffer::default();
    let mut start = rng.u32(..plain.lengths.len() as u32);
    let range = start..start + rng.u32(..5000);
    cursor.collect_runs(range.clone(), &mut runs).unwrap();
    assert!(
        expanded(&runs)
            .iter()
            .eq(list.range(range).map(|(doc, _)| doc))
    );

    runs.clear();
    let [longest, furthest] = [(); 2].map(|()| 1 << rng.u32(..10));
    while (start as usize) < plain.lengths.len() && runs.len() < 40 {
        let end = (start + rng.u32(1..=longest)).min(plain.lengths.len() as u32);
        runs.push(Run { start, end });
        start = end + rng.u32(..furthest);
    }
    for present in [true, false] {
        let mut kept = runs.clone();
        let mut expected = expanded(&runs);
        cursor.retain_runs(&mut kept, present).unwrap();
        expected.retain(|doc| list.contains_key(doc) == present);
        assert_eq!(expanded(&kept), expected);
    }
}

#[test]
fn each_list_gets_the_codec_that_suits_it() {
    let mut rng = Rng::with_seed(1);
    let mut plain = random_plain(None, &mut rng);
    plain.settings.key_kind = KeyKind::Integer;
    (plain.lengths, plain.keys) = (0..50_000u32)
        .map(|doc| (9, (u64::from(doc).to_be_bytes().into(), doc)))
        .unzip();
    let mut codec = |has: &mut dyn FnMut(u32) -> bool| {
        plain.lists = [(
            vec![1],
            (0..50_000)
                .filter(|&doc| has(doc))
                .map(|doc| (doc, vec![0]))
                .collect(),
        )]
        .into();
        let uses = Segment::open(write(&plain))
            .unwrap()
            .reader()
            .section_sizes()
            .codecs;
        Codec::ALL[uses.iter().position(|used| used.lists == 1).unwrap()]
    };
    assert_eq!(codec(&mut |_| rng.u8(..50) == 0), Codec::EliasFano);
    assert_eq!(codec(&mut |_| rng.bool()), Codec::Bitmap);
    assert_eq!(codec(&mut |doc| doc % 300 < 20), Codec::HVByte);
    assert!(codec(&mut |doc| doc > 1000).is_hybrid());
    assert_eq!(
        codec(&mut |doc| (40_000..40_250).contains(&doc) && rng.u8(..3) == 0),
        Codec::S18
    );
}
