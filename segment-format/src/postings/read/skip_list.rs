//! The compressed perfect embedded skip list of Boldi and Vigna, by which gap-coded lists are skipped.
//!
//! The quantum is a partition, and a list is one block. The tower before partition `k` has an entry for each
//! level `s` up to the lowest set bit of `k`, which leads `2^s` partitions on. Entries that lead to the end or
//! past it are left out. So is the top entry, which an earlier tower has: it is *inherited*. Each entry that is
//! left therefore splits a stretch whose ends are known, and is coded as its error from the even split.

use super::PARTITION_LEN;
use crate::codecs::golomb::{self, Guess};
use crate::varint::{self, Reader};

/// The best Golomb modulus for a normal distribution, in standard deviations.
const MODULUS_PER_DEVIATION: f64 = 1.106;
const MAX_CLUSTERING: u8 = 7;

/// What writer and reader predict entries with.
#[derive(Clone, Copy, Default)]
struct Model {
    docs: u32,
    /// Real words cluster, so their errors are 2 to this power times as large as chance would make them.
    clustering: u8,
    /// The average size of a partition, and the modulus for its error.
    partition_bytes: u32,
    bytes_modulus: u32,
}

/// The entries of the tower before partition `k` of `len`, from the top: each one's target, and the target
/// of the entry above it.
#[inline(always)]
fn entries(k: usize, len: usize) -> impl Iterator<Item = (usize, usize)> {
    let inherited = if k == 0 {
        len
    } else {
        len.min(k + (1 << k.trailing_zeros()))
    };
    let height = (inherited - k).next_power_of_two().ilog2();
    (0..height)
        .rev()
        .map(move |level| (k + (1 << level), inherited.min(k + (2 << level))))
}

impl Model {
    #[inline(always)]
    fn postings(self, from: usize, to: usize) -> u32 {
        self.docs.min(to as u32 * PARTITION_LEN) - from as u32 * PARTITION_LEN
    }

    /// How many documents an entry skips, given the `span` of the one above. This is the Bernoulli model at that
    /// span's own density, so within a run the error is sure to be 0.
    #[inline(always)]
    fn pointer_skip(self, k: usize, (target, above): (usize, usize), span: u32) -> Guess {
        let (skipped, all) = (self.postings(k, target), self.postings(k, above));
        let value = (u64::from(skipped) * u64::from(span) / u64::from(all)) as u32;
        let (share, all, span) = (
            f64::from(skipped) / f64::from(all),
            f64::from(all),
            f64::from(span),
        );
        let deviation = (share * (1.0 - share) / all * (span * (span - all))).sqrt();
        let modulus = deviation * (MODULUS_PER_DEVIATION * f64::from(1 << self.clustering));
        Guess {
            value,
            modulus: (modulus as u32).max(1),
        }
    }

    /// How many bytes lie between the tower's end and an entry's target, given those of the entry above.
    #[inline(always)]
    fn byte_skip(self, partitions: usize, above: Option<u32>) -> Guess {
        let value = above.map_or(
            self.partition_bytes.saturating_mul(partitions as u32),
            |bytes| bytes / 2,
        );
        Guess {
            value,
            modulus: self.bytes_modulus.saturating_mul(partitions as u32),
        }
    }
}

/// Appends the model, then each partition after its tower. `bases` has the least document that each partition
/// could hold and `starts` where it lies in `partitions`, and both have one more entry for the end.
pub(crate) fn write(
    docs: u32,
    bases: &[u32],
    starts: &[u32],
    partitions: &[u8],
    out: &mut Vec<u8>,
) {
    let len = bases.len() - 1;
    let size = |k: usize| starts[k + 1] - starts[k];
    let partition_bytes = starts[len] / len as u32;
    let errors: u32 = (0..len).map(|k| size(k).abs_diff(partition_bytes)).sum();
    let model = |clustering| Model {
        docs,
        clustering,
        partition_bytes,
        bytes_modulus: 1 + errors / len as u32,
    };
    let pointer = |model: Model, k: usize, entry: (usize, usize)| {
        model
            .pointer_skip(k, entry, bases[entry.1] - bases[k])
            .code(bases[entry.0] - bases[k])
    };
    let bits = |&model: &Model| {
        (0..len)
            .flat_map(|k| entries(k, len).map(move |entry| u64::from(pointer(model, k, entry).1)))
            .sum::<u64>()
    };
    let model = (0..=MAX_CLUSTERING)
        .map(model)
        .min_by_key(bits)
        .unwrap_or_default();
    out.push(model.clustering);
    varint::put(out, model.partition_bytes);
    varint::put(out, model.bytes_modulus);

    // A tower skips the later ones, so they are made from the end.
    let (mut to_end, mut towers, mut sizes) = (vec![0; len + 1], Vec::new(), vec![0; len]);
    let mut codes = Vec::new();
    for k in (0..len).rev() {
        let (after_tower, mut above) = (to_end[k + 1] + size(k), None);
        codes.clear();
        for entry in entries(k, len) {
            let skip = after_tower - to_end[entry.0];
            codes.extend([
                pointer(model, k, entry),
                model.byte_skip(entry.0 - k, above.replace(skip)).code(skip),
            ]);
        }
        let before = towers.len();
        golomb::write(&codes, &mut towers);
        sizes[k] = towers.len() - before;
        to_end[k] = after_tower + sizes[k] as u32;
    }
    for (k, size) in sizes.into_iter().enumerate() {
        out.extend(towers.drain(towers.len() - size..));
        out.extend_from_slice(&partitions[starts[k] as usize..starts[k + 1] as usize]);
    }
}

/// What is known of a partition. An offset of 0 is not known yet.
#[derive(Clone, Copy, Default)]
pub(super) struct Item {
    pub base: u32,
    tower: u32,
    pub start: u32,
}

/// Reads towers when they are needed, and keeps every entry that it has seen. So it inherits as the paper's
/// reader does, and can also go back.
#[derive(Default)]
pub(super) struct SkipList {
    model: Model,
    /// One for each partition, and one for the end.
    items: Vec<Item>,
}

impl SkipList {
    /// The model starts at `offset` in `bytes`, which is not 0.
    #[inline(always)]
    pub fn open(bytes: &[u8], offset: usize, docs: u32, last_doc: u32) -> Option<Self> {
        let mut reader = Reader(bytes.get(offset..)?);
        let clustering = reader
            .byte()
            .filter(|&clustering| clustering <= MAX_CLUSTERING)?;
        let (partition_bytes, bytes_modulus) = (reader.u32()?, reader.u32()?.max(1));
        let len = docs.div_ceil(PARTITION_LEN) as usize;
        let mut items = vec![Item::default(); len + 1];
        items[0].tower = (bytes.len() - reader.0.len()) as u32;
        items[len] = Item {
            base: last_doc + 1,
            tower: u32::MAX,
            start: u32::MAX,
        };
        Some(Self {
            model: Model {
                docs,
                clustering,
                partition_bytes,
                bytes_modulus,
            },
            items,
        })
    }

    #[inline(always)]
    fn len(&self) -> usize {
        self.items.len() - 1
    }

    /// Partition `k` has been reached, so the entry that it inherits is known.
    #[inline(always)]
    fn read_tower(&mut self, bytes: &[u8], k: usize) -> Option<()> {
        let (Item { base, tower, .. }, model) = (self.items[k], self.model);
        let (mut bit, mut skip) = (tower as usize * 8, None);
        for entry @ (target, above) in entries(k, self.len()) {
            let span = self.items[above].base - base;
            let fair = model.postings(k, target)..=span - model.postings(target, above);
            let skipped = model
                .pointer_skip(k, entry, span)
                .read(bytes, &mut bit)
                .filter(|n| fair.contains(n))?;
            let bytes = model.byte_skip(target - k, skip).read(bytes, &mut bit)?;
            (self.items[target].base, self.items[target].start, skip) =
                (base + skipped, bytes, Some(bytes));
        }
        let start = u32::try_from(bit.div_ceil(8)).ok()?;
        for (target, _) in entries(k, self.len()) {
            let item = &mut self.items[target];
            item.tower = start.saturating_add(std::mem::take(&mut item.start));
        }
        self.items[k].start = start;
        Some(())
    }

    /// Goes down from the top, and takes each entry whose target `is_ahead`. Gives the partition that it ends on.
    #[inline(always)]
    fn descend(&mut self, bytes: &[u8], is_ahead: impl Fn(usize, &Item) -> bool) -> Option<usize> {
        let mut k = 0;
        for level in (0..self.len().next_power_of_two().ilog2()).rev() {
            let target = k + (1 << level);
            if target < self.len() {
                if self.items[target].tower == 0 {
                    self.read_tower(bytes, k)?;
                }
                k = if is_ahead(target, &self.items[target]) {
                    target
                } else {
                    k
                };
            }
        }
        Some(k)
    }

    #[inline(never)]
    fn reach(&mut self, bytes: &[u8], k: usize) -> Option<usize> {
        self.descend(bytes, |target, _| target <= k)
    }

    /// Partition `k`, and the least document that the next could hold.
    #[inline(always)]
    pub fn get(&mut self, bytes: &[u8], k: usize) -> Option<(Item, u32)> {
        if self.items[k].tower == 0 {
            self.reach(bytes, k)?;
        }
        if self.items[k].start == 0 {
            self.read_tower(bytes, k)?;
        }
        Some((self.items[k], self.items[k + 1].base))
    }

    /// The partition whose range holds `doc`. It is quickest if that is `near`.
    #[inline(always)]
    pub fn find(&mut self, bytes: &[u8], near: usize, doc: u32) -> Option<usize> {
        if let [this, next, ..] = self.items[near..]
            && this.start != 0
            && (this.base..next.base).contains(&doc)
        {
            return Some(near);
        }
        self.descend(bytes, |_, item| item.base <= doc)
    }

    /// Where the run ends that the furthest known entry of partition `k` skips, if any skips no missing document.
    #[inline(always)]
    pub fn run_end(&self, k: usize) -> Option<u32> {
        let end = |level: u32| {
            let target = self.len().min(k + (1 << level));
            let Item { base, tower, .. } = self.items[target];
            (tower != 0 && base - self.items[k].base == self.model.postings(k, target))
                .then_some(base)
        };
        (0..=k.trailing_zeros().min(self.len().ilog2() + 1))
            .map_while(end)
            .last()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn inheriting_leaves_one_entry_for_each_partition_but_the_first() {
        for len in 1..200 {
            let mut targets: Vec<_> = (0..len)
                .flat_map(|k| entries(k, len))
                .map(|entry| entry.0)
                .collect();
            targets.sort_unstable();
            assert!(targets.into_iter().eq(1..len));
        }
        assert!(
            entries(8, 100).eq([(12, 16), (10, 12), (9, 10)])
                && entries(8, 11).eq([(10, 11), (9, 10)])
        );
    }

    /// The errors of a Bernoulli list have the deviation that the model says, and a jump reads few towers.
    #[test]
    fn the_model_fits_a_random_list() {
        let (mut rng, len) = (fastrand::Rng::with_seed(1), 2000);
        let docs = (0u32..)
            .filter(|_| rng.u8(..20) == 0)
            .skip(127)
            .step_by(128)
            .take(len);
        let bases: Vec<u32> = [0].into_iter().chain(docs.map(|last| last + 1)).collect();
        let (starts, mut bytes) = ((0..=len as u32).collect::<Vec<_>>(), vec![0]);
        write(
            len as u32 * 128,
            &bases,
            &starts,
            &(0..len).map(|k| k as u8).collect::<Vec<_>>(),
            &mut bytes,
        );
        bytes.extend([0; 8]);

        let mut list = SkipList::open(&bytes, 1, len as u32 * 128, bases[len] - 1).unwrap();
        assert_eq!(list.find(&bytes, 0, bases[1365] + 5), Some(1365));
        assert!(list.items.iter().filter(|item| item.start != 0).count() <= 14);
        let mut squares = 0.0;
        for k in (0..len).map(|k| k * 7 % len) {
            let (item, end) = list.get(&bytes, k).unwrap();
            assert_eq!(
                (item.base, end, bytes[item.start as usize]),
                (bases[k], bases[k + 1], k as u8)
            );
            for entry in entries(k, len) {
                let guess = list.model.pointer_skip(k, entry, bases[entry.1] - bases[k]);
                let error = f64::from(bases[entry.0] - bases[k]) - f64::from(guess.value);
                squares += (error * MODULUS_PER_DEVIATION / f64::from(guess.modulus)).powi(2);
            }
        }
        assert!(
            list.model.clustering == 0 && (squares / len as f64 - 1.0).abs() < 0.1,
            "{squares}"
        );
    }
}
