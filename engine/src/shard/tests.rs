//! The shard against a map of its postings.

use std::collections::BTreeMap;

use tillite_segment_format::{Block, Buffer, DocId, KeyKind, POSITION_BITS, Postings};

use super::double_vbyte::{Code, Pair, decode, encode};
use super::*;
use crate::text::{Purpose, Tokens, analyzer};

#[test]
fn double_vbyte_folds_a_small_second_number_into_the_first() {
    assert_eq!(encode(10, 3, 4), Code { bytes: 39, len: 1 });
    assert_eq!(
        encode(40, 3, 4),
        Code {
            bytes: 0x01_9f,
            len: 2
        }
    );
    assert_eq!(
        encode(40, 5, 4),
        Code {
            bytes: 0x02_01_a0,
            len: 3
        }
    );
    let mut rng = fastrand::Rng::with_seed(1);
    for _ in 0..100_000 {
        let [large, small] = [(); 2].map(|()| 1 + (rng.u32(..(1 << 26) - 1) >> rng.u32(..26)));
        let fold = rng.u32(3..=4);
        let Code { bytes, len } = encode(large, small, fold);
        assert_ne!(bytes as u8, 0);
        assert_eq!(
            decode(bytes | rng.u64(..).unbounded_shl(8 * len), fold),
            Pair { large, small, len }
        );
    }
}

fn append(writer: &mut ShardWriter, key: u64, text: &str) {
    let (mut tokens, mut inverter) = (Tokens::default(), Inverter::new());
    tokens.fill(&*analyzer("standard").unwrap(), text, Purpose::Document);
    inverter.push_tokens(&tokens, 0).unwrap();
    let (key, entries) = (&key.to_be_bytes(), 0..inverter.end_document().unwrap());
    let document = NewDocument {
        key_kind: KeyKind::Integer,
        key,
        length: 0,
        row: &[],
        stored: &[],
        entries,
    };
    writer.append(&document, &inverter.inverted);
}

#[test]
fn a_reader_sees_exactly_its_documents_in_any_order() {
    for (seed, growth) in (1..=6).zip(
        [Growth::Const, Growth::Expon, Growth::Triangle]
            .into_iter()
            .cycle(),
    ) {
        let has_positions = seed % 2 == 1;
        let mut rng = fastrand::Rng::with_seed(seed);
        let terms: Vec<String> = (0..300)
            .map(|n| format!("{}{n}", "x".repeat(n * n % 251)))
            .collect();
        let mut writer = ShardWriter::new(has_positions, growth);
        let mut expected: BTreeMap<&str, BTreeMap<u32, Vec<u32>>> = BTreeMap::new();
        for doc in 0..600 {
            let words: Vec<&str> = (0..rng.usize(..2000) >> rng.u32(..9))
                .map(|_| &*terms[rng.usize(..300) >> rng.u32(..9)])
                .collect();
            for (position, word) in (0..).zip(&words) {
                expected
                    .entry(word)
                    .or_default()
                    .entry(doc)
                    .or_default()
                    .push(position);
            }
            append(&mut writer, doc.into(), &words.join(" "));
            if doc % 250 == 249 {
                writer.collate();
            }
        }
        let shard = &*writer.shard;
        let terms_of = |keys: &[TermKey]| {
            let mut term = Vec::new();
            Vec::from_iter(keys.iter().map(|key| {
                shard.read_term(key.head(), &mut term);
                String::from_utf8(term.clone()).unwrap()
            }))
        };
        let sorted = terms_of(&shard.sort_terms(writer.term_count()).unwrap());
        assert!(sorted.iter().eq(expected.keys()));
        for term_count in (0..writer.term_count()).step_by(3) {
            let runs = shard.sorted_runs(term_count).unwrap();
            let runs = runs.runs().map(terms_of);
            assert!(runs.iter().all(|run| run.is_sorted()));
            let mut listed = runs.concat();
            listed.sort();
            assert_eq!(listed, terms_of(&shard.sort_terms(term_count).unwrap()));
        }

        // Each term comes several times, so that its cached list is both extended and ahead.
        for (term, postings) in expected.iter().cycle().take(3 * expected.len()) {
            let limit = rng.u32(..=600);
            let chain = writer.shard.chain(term.as_bytes(), limit).unwrap();
            let visible: Vec<_> = postings
                .range(..limit)
                .map(|(&doc, at)| (doc, at.len() as u32))
                .collect();
            assert_eq!(chain.doc_count() as usize, visible.len());
            let mut scanned = Vec::new();
            let mut keep = |block: &mut Block| {
                scanned.extend(block.docs.iter().copied().zip(block.counts.iter().copied()));
                Ok(())
            };
            chain.scan(&mut Block::default(), &mut keep).unwrap();
            assert_eq!(scanned, visible);

            let doc_count = chain.doc_count();
            let average = [1.0, 2.0][rng.usize(..2)];
            let cached = shard.cached(chain, doc_count, average, rng.usize(..600_000));
            let mut cursor: Box<dyn Postings> = match &cached {
                Some(cached) => Box::new(cached.cursor(chain, doc_count)),
                None => Box::new(chain.cursor(doc_count)),
            };
            let mut listed = Buffer::default();
            cursor.collect(0..u32::MAX, &mut listed).unwrap();
            assert!(listed.iter().eq(visible.iter().map(|(doc, _)| doc)));
            for doc in (0..14).map(|_| rng.u32(..610)) {
                if cached.is_some() && doc >= limit {
                    continue;
                }
                let at = postings
                    .get(&doc)
                    .filter(|_| doc < limit)
                    .cloned()
                    .unwrap_or_default();
                let (mut count, mut positions) = ([9], Buffer::default());
                cursor.counts(&[doc], &mut count).unwrap();
                cursor
                    .positions(&[doc], 1 << POSITION_BITS, &mut positions)
                    .unwrap();
                assert_eq!(count[0] as usize, at.len());
                assert!(
                    !has_positions
                        || positions
                            .iter()
                            .map(|tagged| tagged - (1 << POSITION_BITS))
                            .eq(at)
                );
            }
        }
    }
}

#[test]
fn a_key_leads_to_its_last_document_at_any_time() {
    let keys = [1, 3, 5, 3, 2, 3, 9];
    let mut writer = ShardWriter::new(true, Growth::Const);
    keys.iter().for_each(|&key| append(&mut writer, key, ""));
    for (docs, key) in (0..=keys.len()).flat_map(|docs| (0..10u64).map(move |key| (docs, key))) {
        let expected = keys[..docs]
            .iter()
            .rposition(|&other| other == key)
            .map(|doc| DocId(doc as u32));
        assert_eq!(
            writer.shard.documents.find(&key.to_be_bytes(), docs as u32),
            expected
        );
    }
}

#[test]
fn blocks_grow_as_the_equations_say() {
    let units = |growth| {
        let chain = std::iter::successors(Some(growth::Extent::single(1)), move |extent| {
            Some(extent.next(1, growth))
        });
        chain.map(|extent| extent.units)
    };
    // One unit lasts while 4 + √(8n) or 4 + n / 10 is at most 64.
    assert!(
        units(Growth::Triangle)
            .take(10)
            .eq([1, 1, 1, 1, 1, 1, 1, 1, 2, 2])
    );
    assert!(
        units(Growth::Expon)
            .take(13)
            .eq([1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 2, 2])
    );
    assert_eq!(
        [Growth::Const, Growth::Expon].map(|growth| units(growth).nth(200)),
        [Some(1), Some(1024)]
    );
}
