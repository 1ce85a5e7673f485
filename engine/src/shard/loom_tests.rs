//! Checks the lock-free publication with loom, which tries every interleaving of a writer and a
//! reader, and every stale value that the memory model lets a load return. `.ci/loom` runs this.

use std::sync::Arc;

use tillite_segment_format::{Block, Postings};

use super::{Growth, Shard, ShardWriter};

/// With this many bytes, the term leaves its head block 13 bytes for postings.
const TERM_BYTES: usize = 34;
const LATE_POSITION: u32 = 1000;
const MAX_PREEMPTIONS: usize = 3;

fn term() -> String {
    "t".repeat(TERM_BYTES)
}

/// The writer has added `earlier_docs`, and adds one more while a reader that may see only the
/// earlier ones runs `read`. Each document has the term once. The last has it far in, so that its
/// posting takes two bytes.
fn race(earlier_docs: u32, read: impl Fn(&Shard, u32) + Send + Sync + 'static) {
    let read = Arc::new(read);
    let mut model = loom::model::Builder::new();
    model.preemption_bound = Some(MAX_PREEMPTIONS);
    model.max_branches = 100_000;
    model.check(move || {
        let mut writer = ShardWriter::new(true, Growth::Const);
        // This allocates the arena's first chunk, which loom cannot see happen in a race.
        writer.shard.arena.at(0);
        for doc in 0..earlier_docs {
            append_at(&mut writer, doc, 0);
        }
        let shard = Arc::clone(&writer.shard);
        let read = Arc::clone(&read);
        let reader = loom::thread::spawn(move || read(&shard, earlier_docs));
        append_at(&mut writer, earlier_docs, LATE_POSITION);
        reader.join().unwrap();
    });
}

fn append_at(writer: &mut ShardWriter, key: u32, position: u32) {
    let mut tokens = crate::text::Tokens::default();
    tokens.fill(
        &*crate::text::standard(),
        &term(),
        crate::text::Purpose::Document,
    );
    let mut inverter = super::Inverter::new();
    inverter.push_tokens(&tokens, position).unwrap();
    let document = super::NewDocument {
        key_kind: crate::KeyKind::Integer,
        key: &u64::from(key).to_be_bytes(),
        length: 1,
        row: &[],
        stored: &[],
        entries: 0..inverter.end_document().unwrap(),
    };
    writer.append(&document, &inverter.inverted);
}

/// Every way of reading the chain gives exactly the reader's own documents.
fn assert_sees_its_documents(shard: &Shard, limit: u32) {
    let chain = shard.chain(term().as_bytes(), limit).unwrap();
    assert_eq!(chain.doc_count(), limit);
    let mut counts = [0];
    chain
        .cursor(limit)
        .counts(&[limit - 1], &mut counts)
        .unwrap();
    assert_eq!(counts, [1]);
}

/// Whatever a reader decodes beyond its limit is the whole posting that was written.
fn assert_sees_no_torn_posting(shard: &Shard, limit: u32) {
    let chain = shard.chain(term().as_bytes(), limit + 1).unwrap();
    let mut docs = Vec::new();
    let mut positions = Vec::new();
    let mut keep = |block: &mut Block| {
        docs.extend_from_slice(&block.docs);
        positions.extend_from_slice(&block.gaps);
        Ok(())
    };
    chain.scan(&mut Block::default(), &mut keep).unwrap();
    assert!(docs.iter().copied().eq(0..docs.len() as u32) && docs.len() >= limit as usize);
    assert!(matches!(positions[limit as usize..], [] | [LATE_POSITION]));
}

#[test]
fn a_posting_that_spans_two_words_is_seen_whole_or_not_at_all() {
    race(4, assert_sees_no_torn_posting);
}

#[test]
fn a_link_leads_only_to_a_block_that_has_its_first_posting() {
    race(12, assert_sees_no_torn_posting);
}

#[test]
fn a_new_term_is_found_only_with_its_head() {
    race(0, |shard, _| {
        if let Some(chain) = shard.chain(term().as_bytes(), 0) {
            assert_eq!(chain.doc_count(), 0);
        }
    });
}

#[test]
fn a_reader_counts_and_finds_only_its_own_documents() {
    race(4, assert_sees_its_documents);
    race(12, assert_sees_its_documents);
}
