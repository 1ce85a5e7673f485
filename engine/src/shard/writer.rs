//! Appends documents to a shard.

use std::ops::Range;
use std::sync::Arc;

use tillite_segment_format::{DocId, Isa, KeyKind};

use super::blocks::{BLOCK_BYTES, Block, Blocks, LINK_BYTES, Link};
use super::column::CAPACITY;
use super::documents::{Documents, DocumentsWriter};
use super::double_vbyte::{DOCUMENT_FOLD, WORD_FOLD, encode};
use super::inverted::Entry;
use super::vocabulary::VocabularyWriter;
use super::{Inverted, Shard};

/// How many terms have their memory fetched together.
const PREFETCHED: usize = 64;

/// A document on its way into a shard.
pub(crate) struct NewDocument<'a> {
    pub key_kind: KeyKind,
    pub key: &'a [u8],
    pub length: u32,
    pub row: &'a [u8],
    pub stored: &'a [u8],
    /// Its entries in the batch's [`Inverted`].
    pub entries: Range<usize>,
}

pub(crate) struct ShardWriter {
    pub shard: Arc<Shard>,
    vocabulary: VocabularyWriter,
    documents: DocumentsWriter,
    next_block: u32,
}

impl ShardWriter {
    pub fn new(has_positions: bool) -> Self {
        let (writer, vocabulary) = VocabularyWriter::new();
        let shard =
            Shard { blocks: Blocks::default(), vocabulary, documents: Documents::default(), has_positions };
        Self {
            shard: Arc::new(shard),
            vocabulary: writer,
            documents: DocumentsWriter::default(),
            next_block: 1,
        }
    }

    pub fn doc_count(&self) -> u32 {
        self.documents.len
    }

    /// How many more blocks and documents the shard can take, together.
    pub fn room(&self) -> usize {
        (CAPACITY - 1 - self.next_block.max(self.doc_count())) as usize
    }

    /// The memory that the shard takes.
    pub fn size_bytes(&self) -> u64 {
        self.size_without_vocabulary() + self.vocabulary.slots * 4
    }

    /// Nearly the same, but not dependent on the hash seed, so that flushes come at the same writes in
    /// every run.
    pub fn nominal_bytes(&self) -> u64 {
        self.size_without_vocabulary() + u64::from(self.vocabulary.terms) * 8
    }

    fn size_without_vocabulary(&self) -> u64 {
        u64::from(self.next_block - 1) * u64::from(BLOCK_BYTES) + self.documents.size_bytes
    }

    pub fn append(&mut self, document: &NewDocument<'_>, inverted: &Inverted) -> DocId {
        let shard = Arc::clone(&self.shard);
        let doc = self.documents.push(&shard.documents, document);
        let before = document.entries.start.checked_sub(1);
        let mut start = before.map_or(0, |index| inverted.entries[index].positions_end as usize);
        for entries in inverted.entries[document.entries.clone()].chunks(PREFETCHED) {
            // Each pass starts the loads that the next one needs, so that they overlap.
            entries.iter().for_each(|entry| self.vocabulary.prefetch(entry.hash));
            let mut heads = [shard.blocks.at(0); PREFETCHED];
            for (head, entry) in heads.iter_mut().zip(entries) {
                *head = shard.blocks.at(self.vocabulary.find(entry.hash, |_| true).unwrap_or(0));
                Isa::prefetch(*head);
            }
            let mut tails = heads;
            for ((head, tail), entry) in heads.iter_mut().zip(&mut tails).zip(entries) {
                if head.stub() != entry.stub || !inverted.rest(entry).is_empty() {
                    *head = self.find_or_add(&shard, entry, inverted.rest(entry));
                }
                *tail = shard.blocks.at(head.tail().0);
                Isa::prefetch(*tail);
            }
            for ((head, tail), entry) in heads.into_iter().zip(tails).zip(entries) {
                let end = entry.positions_end as usize;
                self.append_postings(&shard, head, tail, doc.0 + 1, &inverted.positions[start..end]);
                start = end;
            }
        }
        doc
    }

    fn find_or_add<'s>(&mut self, shard: &'s Shard, entry: &Entry, rest: &[u8]) -> &'s Block {
        let found = self.vocabulary.find(entry.hash, |head| shard.blocks.has_term(head, entry.stub, rest));
        shard.blocks.at(found.unwrap_or_else(|| {
            let head = self.next_block;
            self.next_block += shard.blocks.write_head(head, entry.stub, rest);
            self.vocabulary.insert(&shard.vocabulary, &shard.blocks, entry.hash, head);
            head
        }))
    }

    /// A posting never straddles blocks. The first in a block counts its document from the first of the
    /// block before, so that a reader can hop from block to block.
    #[inline(always)]
    fn append_postings<'s>(
        &mut self,
        shard: &'s Shard,
        head: &Block,
        mut tail: &'s Block,
        doc: u32,
        positions: &[u32],
    ) {
        let (last_doc, docs) = head.progress();
        let (mut tail_number, mut fill) = head.tail();
        let (mut doc_gap, mut next) = (doc - last_doc, 0);
        for &position in &positions[..if shard.has_positions { positions.len() } else { 1 }] {
            let code = |doc_gap: u32| match shard.has_positions {
                true => encode(position + 1 - next, doc_gap + 1, WORD_FOLD),
                false => encode(doc_gap, positions.len() as u32, DOCUMENT_FOLD),
            };
            let (bytes, len) = code(doc_gap);
            if fill + len <= BLOCK_BYTES {
                tail.write(fill, bytes);
                fill += len;
            } else {
                let Link::FirstDoc(first_doc) = tail.link() else { unreachable!("a tail has no next block") };
                let (bytes, len) = code(doc - first_doc);
                let fresh = shard.blocks.at(self.next_block);
                fresh.set_link(Link::FirstDoc(doc));
                fresh.write(LINK_BYTES, bytes);
                tail.set_link(Link::Next(self.next_block));
                (tail, tail_number, fill) = (fresh, self.next_block, LINK_BYTES + len);
                self.next_block += 1;
            }
            (doc_gap, next) = (0, position + 1);
        }
        head.set_tail(tail_number, fill);
        head.set_progress(doc, docs + 1);
    }
}
