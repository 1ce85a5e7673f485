//! Writes the blocks of a hybrid list with their [towers](crate::postings::towers).

use crate::codecs::golomb::{self, Code};
use crate::postings::towers::{Entry, MAX_CLUSTERING, Model, entries};
use crate::varint;

/// The encoded blocks of a list. Both arrays have one more entry, for the list's end.
pub(in crate::postings) struct EncodedBlocks<'a> {
    pub doc_count: u32,
    pub block_partitions: u32,
    /// The least document that each block could hold.
    pub bases: &'a [u32],
    /// Where each block starts in `bytes`.
    pub starts: &'a [u32],
    pub bytes: &'a [u8],
}

impl EncodedBlocks<'_> {
    /// Appends the model, and then each block after its tower.
    pub fn write_with_towers(&self, out: &mut Vec<u8>) {
        let model = self.fit_model();
        out.push(model.shape_byte());
        varint::put(out, model.block_bytes);
        varint::put(out, model.bytes_modulus);

        // An entry's distance includes the towers that it skips, so the last tower is made first.
        let len = self.len();
        let mut tower_to_end_bytes = vec![0; len + 1];
        let mut towers = Vec::new();
        let mut tower_sizes = vec![0; len];
        let mut codes = Vec::new();
        for index in (0..len).rev() {
            let block_to_end_bytes = tower_to_end_bytes[index + 1] + self.size_bytes(index);
            let mut bytes_above = None;
            codes.clear();
            for entry in entries(index, len) {
                let skipped_bytes = block_to_end_bytes - tower_to_end_bytes[entry.target];
                codes.push(self.docs_code(model, entry));
                codes.push(model.predict_bytes(entry, bytes_above).code(skipped_bytes));
                bytes_above = Some(skipped_bytes);
            }
            let tower_start = towers.len();
            golomb::write(&codes, &mut towers);
            tower_sizes[index] = towers.len() - tower_start;
            tower_to_end_bytes[index] = block_to_end_bytes + tower_sizes[index] as u32;
        }
        for (index, tower_size) in tower_sizes.into_iter().enumerate() {
            out.extend(towers.drain(towers.len() - tower_size..));
            let block = self.starts[index] as usize..self.starts[index + 1] as usize;
            out.extend_from_slice(&self.bytes[block]);
        }
    }

    fn len(&self) -> usize {
        self.bases.len() - 1
    }

    fn size_bytes(&self, index: usize) -> u32 {
        self.starts[index + 1] - self.starts[index]
    }

    /// Tries each clustering, and takes the model that gives the shortest codes.
    fn fit_model(&self) -> Model {
        let len = self.len();
        let block_bytes = self.starts[len] / len as u32;
        let total_error: u32 = (0..len)
            .map(|index| self.size_bytes(index).abs_diff(block_bytes))
            .sum();
        let models = (0..=MAX_CLUSTERING).map(|clustering| Model {
            doc_count: self.doc_count,
            block_partitions: self.block_partitions,
            clustering,
            block_bytes,
            bytes_modulus: 1 + total_error / len as u32,
        });
        let total_bits = |&model: &Model| -> u64 {
            (0..len)
                .flat_map(|index| entries(index, len))
                .map(|entry| u64::from(self.docs_code(model, entry).len))
                .sum()
        };
        models.min_by_key(total_bits).unwrap_or_default()
    }

    /// The code for how many document numbers `entry` skips.
    #[inline]
    fn docs_code(&self, model: Model, entry: Entry) -> Code {
        let base = self.bases[entry.from];
        let prediction = model.predict_docs(entry, self.bases[entry.limit] - base);
        prediction.code(self.bases[entry.target] - base)
    }
}
