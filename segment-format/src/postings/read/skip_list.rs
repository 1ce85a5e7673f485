//! Finds the blocks of a long hybrid list through their [towers](crate::postings::towers).

use crate::postings::towers::{Model, entries};
use crate::varint::Reader;

/// An offset that is not known yet. No tower or block starts at 0, where the list's header is.
const UNKNOWN: u32 = 0;

/// What is known of one block. It is *reached* once an entry that leads to it has been read.
#[derive(Clone, Copy, Default)]
struct Node {
    /// The least document that the block could hold. It is known once the node is reached.
    base: u32,
    /// The offset of its tower. It is known once the node is reached.
    tower_start: u32,
    /// The offset of its documents. It is known once its own tower has been read.
    docs_start: u32,
}

/// Where a block is. Its documents lie in `base..end`.
#[derive(Clone, Copy)]
pub(super) struct Location {
    pub base: u32,
    pub end: u32,
    pub docs_start: u32,
}

/// Reads towers when they are needed, and keeps every entry that it has seen. So it inherits
/// entries as the paper's reader does, and can also go back.
#[derive(Default)]
pub(super) struct SkipList {
    model: Model,
    /// A node for each block, and one more for the list's end.
    nodes: Vec<Node>,
}

impl SkipList {
    /// The model starts at `offset` in `bytes`, and that offset is not 0.
    #[inline(always)]
    pub fn open(bytes: &[u8], offset: usize, doc_count: u32, last_doc: u32) -> Option<Self> {
        let mut reader = Reader(bytes.get(offset..)?);
        let shape_byte = reader.byte()?;
        let model = Model {
            doc_count,
            block_bytes: reader.u32()?,
            bytes_modulus: reader.u32()?.max(1),
            ..Model::default()
        }
        .with_shape_byte(shape_byte);
        let block_count = doc_count.div_ceil(model.block_postings()) as usize;
        let mut nodes = vec![Node::default(); block_count + 1];
        nodes[0].tower_start = (bytes.len() - reader.0.len()) as u32;
        nodes[block_count] = Node {
            base: last_doc + 1,
            tower_start: u32::MAX,
            docs_start: u32::MAX,
        };
        Some(Self { model, nodes })
    }

    /// How many partitions make a block.
    #[inline(always)]
    pub fn block_partitions(&self) -> usize {
        self.model.block_partitions as usize
    }

    #[inline(always)]
    fn block_count(&self) -> usize {
        self.nodes.len() - 1
    }

    /// Reads the tower of block `index`, which has been reached. That reaches its targets.
    #[inline(always)]
    fn read_tower(&mut self, bytes: &[u8], index: usize) -> Option<()> {
        let model = self.model;
        let Node {
            base, tower_start, ..
        } = self.nodes[index];
        let mut bit = tower_start as usize * 8;
        let mut bytes_above = None;
        for entry in entries(index, self.block_count()) {
            let span = self.nodes[entry.limit].base - base;
            // Each side of the split needs a document number for each of its postings.
            let min_docs = model.postings(index, entry.target);
            let max_docs = span - model.postings(entry.target, entry.limit);
            let skipped_docs = model.predict_docs(entry, span).read(bytes, &mut bit)?;
            if !(min_docs..=max_docs).contains(&skipped_docs) {
                return None;
            }
            let skipped_bytes = model
                .predict_bytes(entry, bytes_above)
                .read(bytes, &mut bit)?;
            let target = &mut self.nodes[entry.target];
            target.base = base + skipped_docs;
            // The distance counts from the tower's end, which is not known yet. It waits here.
            target.docs_start = skipped_bytes;
            bytes_above = Some(skipped_bytes);
        }
        let tower_end = u32::try_from(bit.div_ceil(8)).ok()?;
        for entry in entries(index, self.block_count()) {
            let target = &mut self.nodes[entry.target];
            target.tower_start = tower_end.saturating_add(target.docs_start);
            target.docs_start = UNKNOWN;
        }
        self.nodes[index].docs_start = tower_end;
        Some(())
    }

    /// The usual search of a skip list. It goes down from the top level, and follows each entry
    /// whose target `should_follow` accepts. Gives the block that it ends on.
    #[inline(always)]
    fn descend(
        &mut self,
        bytes: &[u8],
        should_follow: impl Fn(usize, &Node) -> bool,
    ) -> Option<usize> {
        let mut index = 0;
        let height = self.block_count().next_power_of_two().ilog2();
        for level in (0..height).rev() {
            let target = index + (1 << level);
            if target < self.block_count() {
                if self.nodes[target].tower_start == UNKNOWN {
                    self.read_tower(bytes, index)?;
                }
                index = if should_follow(target, &self.nodes[target]) {
                    target
                } else {
                    index
                };
            }
        }
        Some(index)
    }

    #[inline(never)]
    fn reach(&mut self, bytes: &[u8], index: usize) -> Option<usize> {
        self.descend(bytes, |target, _| target <= index)
    }

    #[inline(always)]
    pub fn locate(&mut self, bytes: &[u8], index: usize) -> Option<Location> {
        if self.nodes[index].tower_start == UNKNOWN {
            self.reach(bytes, index)?;
        }
        if self.nodes[index].docs_start == UNKNOWN {
            self.read_tower(bytes, index)?;
        }
        Some(Location {
            base: self.nodes[index].base,
            end: self.nodes[index + 1].base,
            docs_start: self.nodes[index].docs_start,
        })
    }

    /// The block whose range holds `doc`. It is quickest if that block is `near`.
    #[inline(always)]
    pub fn find(&mut self, bytes: &[u8], near: usize, doc: u32) -> Option<usize> {
        if let [node, next, ..] = self.nodes[near..]
            && node.docs_start != UNKNOWN
            && (node.base..next.base).contains(&doc)
        {
            return Some(near);
        }
        self.descend(bytes, |_, node| node.base <= doc)
    }

    /// The end of the longest run that the tower of block `index` shows, if it shows any. An
    /// entry shows a run if it skips as many document numbers as postings.
    #[inline(always)]
    pub fn run_end(&self, index: usize) -> Option<u32> {
        let top_level = index.trailing_zeros().min(self.block_count().ilog2() + 1);
        let mut end = None;
        for level in 0..=top_level {
            let target = self.block_count().min(index + (1 << level));
            let node = self.nodes[target];
            let is_run = node.tower_start != UNKNOWN
                && node.base - self.nodes[index].base == self.model.postings(index, target);
            if !is_run {
                break;
            }
            end = Some(node.base);
        }
        end
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::postings::towers::MODULUS_PER_DEVIATION;
    use crate::postings::write::skip_list::EncodedBlocks;

    /// The errors of a Bernoulli list have the deviation that the model says, and a jump reads few
    /// towers.
    #[test]
    fn the_model_fits_a_random_list() {
        let mut rng = fastrand::Rng::with_seed(1);
        let len = 2000;
        let doc_count = len as u32 * 128;
        let last_docs = (0u32..)
            .filter(|_| rng.u8(..20) == 0)
            .skip(127)
            .step_by(128)
            .take(len);
        let bases: Vec<u32> = [0]
            .into_iter()
            .chain(last_docs.map(|last| last + 1))
            .collect();
        // Each block is one byte: its own number.
        let blocks = EncodedBlocks {
            doc_count,
            block_partitions: 1,
            bases: &bases,
            starts: &Vec::from_iter(0..=len as u32),
            bytes: &Vec::from_iter((0..len).map(|index| index as u8)),
        };
        let mut bytes = vec![0];
        blocks.write_with_towers(&mut bytes);
        bytes.extend([0; 8]);

        let mut list = SkipList::open(&bytes, 1, doc_count, bases[len] - 1).unwrap();
        assert_eq!(list.find(&bytes, 0, bases[1365] + 5), Some(1365));
        let towers_read = list.nodes.iter().filter(|node| node.docs_start != UNKNOWN);
        assert!(towers_read.count() <= 14);

        let mut squares = 0.0;
        for index in (0..len).map(|index| index * 7 % len) {
            let location = list.locate(&bytes, index).unwrap();
            assert_eq!(location.base..location.end, bases[index]..bases[index + 1]);
            assert_eq!(bytes[location.docs_start as usize], index as u8);
            for entry in entries(index, len) {
                let prediction = list
                    .model
                    .predict_docs(entry, bases[entry.limit] - bases[index]);
                let error =
                    f64::from(bases[entry.target] - bases[index]) - f64::from(prediction.value);
                squares += (error * MODULUS_PER_DEVIATION / f64::from(prediction.modulus)).powi(2);
            }
        }
        assert_eq!(list.model.clustering, 0);
        assert!((squares / len as f64 - 1.0).abs() < 0.1, "{squares}");
    }
}
