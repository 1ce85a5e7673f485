//! The hybrid codecs of Arroyuelo et al., "Hybrid compression of inverted lists for reordered document
//! collections". They code gaps, which are at least 1, and give a run of ones by its length.

mod h_pfd;
mod h_vbyte;
mod s18;
#[cfg(test)]
mod tests;

use crate::Codec;
use crate::codecs::PARTITION_LEN;
use crate::varint::Reader;

const MAX_RUNS: usize = PARTITION_LEN as usize;

/// Appends `gaps`, which are fewer than a partition's postings.
pub(crate) fn encode(codec: Codec, gaps: &[u32], out: &mut Vec<u8>) {
    match codec {
        Codec::S18 => s18::encode(gaps, out),
        Codec::HPfd => h_pfd::encode(gaps, out),
        _ => h_vbyte::encode(gaps, out),
    }
}

/// How many of `gaps` at their start are ones.
#[inline(always)]
fn leading_ones(gaps: &[u32]) -> usize {
    gaps.iter().take_while(|&&gap| gap == 1).count()
}

/// The documents of one partition, as runs of consecutive numbers. Decoding never expands them.
pub(crate) struct Runs {
    len: usize,
    starts: [u32; MAX_RUNS + 1],
    /// How many documents come before each run, and after those the number of all.
    ranks: [u32; MAX_RUNS + 1],
}

impl Default for Runs {
    fn default() -> Self {
        Self {
            len: 0,
            starts: [0; MAX_RUNS + 1],
            ranks: [0; MAX_RUNS + 1],
        }
    }
}

impl Runs {
    /// Reads the gaps between `docs` documents, which lie in `base..=last` and end with `last`.
    #[inline(always)]
    pub fn decode(
        &mut self,
        codec: Codec,
        reader: &mut Reader<'_>,
        docs: u32,
        base: u32,
        last: u32,
    ) -> Option<()> {
        self.starts[0] = 0;
        let mut sink = Sink {
            runs: self,
            len: 1,
            rank: 1,
            docs,
            offset: 0,
        };
        match codec {
            Codec::S18 => s18::decode(reader, &mut sink),
            Codec::HPfd => h_pfd::decode(reader, &mut sink),
            _ => h_vbyte::decode(reader, &mut sink),
        }?;
        let Sink { len, offset, .. } = sink;
        let first = u64::from(last)
            .checked_sub(offset)
            .filter(|&first| first >= base.into())? as u32;
        self.starts
            .get_mut(..len)?
            .iter_mut()
            .for_each(|start| *start += first);
        (self.len, self.ranks[len]) = (len, docs);
        Some(())
    }

    #[inline(always)]
    pub fn starts(&self) -> &[u32] {
        &self.starts[..self.len]
    }

    #[inline(always)]
    pub fn ranks(&self) -> &[u32] {
        &self.ranks[..=self.len]
    }
}

/// Takes what a decoder reads. Documents count from the first, which has no gap.
struct Sink<'r> {
    runs: &'r mut Runs,
    len: usize,
    rank: u32,
    docs: u32,
    offset: u64,
}

impl Sink<'_> {
    /// How many gaps are still to come.
    #[inline(always)]
    fn left(&self) -> u32 {
        self.docs - self.rank
    }

    /// One more gap is to come, and this is one less than it. No branch depends on whether it starts a run.
    #[inline(always)]
    fn skip(&mut self, missing: u32) {
        self.offset += u64::from(missing) + 1;
        let index = self.len % MAX_RUNS;
        (self.runs.starts[index], self.runs.ranks[index]) = (self.offset as u32, self.rank);
        self.len += usize::from(missing != 0);
        self.rank += 1;
    }

    #[inline(always)]
    fn ones(&mut self, ones: u32) -> Option<()> {
        (ones <= self.left())
            .then(|| (self.offset, self.rank) = (self.offset + u64::from(ones), self.rank + ones))
    }
}
