//! IBDA, the intersection-based assignment of Arroyuelo et al.
//!
//! It intersects the first lists for as long as enough documents are left, and numbers the documents of the
//! deepest intersection first, then the others of the one before, and so on. That makes a run in each of those
//! lists. What is left of them then takes its turn by length.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::lists::Lists;

/// The paper's M: an intersection is not worth a run below this size.
pub(super) const LEAST_SHARED: usize = 4;
const FIXED: u32 = u32::MAX;

/// A list's turn: its place among the named terms, or else its length when it was last looked at.
type Turn = (Reverse<usize>, usize, Reverse<usize>);

pub(super) struct Ibda {
    lists: Lists,
    least_shared: usize,
    queue: BinaryHeap<Turn>,
    /// For each document, how many of this round's lists have it, or [`FIXED`] once it is numbered.
    depths: Vec<u32>,
    /// Complete once [`Self::step`] says so.
    pub order: Vec<u32>,
}

impl Ibda {
    pub fn new(lists: Lists, docs: usize, least_shared: usize) -> Self {
        let mut turns: Vec<Turn> = lists
            .iter()
            .zip(0..)
            .map(|(docs, list)| (Reverse(usize::MAX), docs.len(), Reverse(list)))
            .collect();
        lists.named.iter().for_each(|&(place, list)| turns[list].0 = Reverse(place));
        Self { lists, least_shared, queue: turns.into(), depths: vec![0; docs], order: Vec::new() }
    }

    /// The next list and its length. Its documents that are not yet numbered are moved to its start.
    fn take(&mut self, budget: &mut u64) -> Option<Turn> {
        loop {
            let (place, before, Reverse(list)) = self.queue.pop()?;
            let (start, mut len) = (self.lists.range(list).start, 0);
            let docs = &mut self.lists.docs[start..start + before];
            for index in 0..before {
                docs[len] = docs[index];
                len += usize::from(self.depths[docs[index] as usize] != FIXED);
            }
            *budget = budget.saturating_sub(1 + before as u64 / 8);
            let turn = (place, len, Reverse(list));
            match self.queue.peek() {
                _ if len < 2 => {}
                Some(next) if turn < *next => self.queue.push(turn),
                _ => return Some(turn),
            }
        }
    }

    /// Says whether the order is complete.
    pub fn step(&mut self, budget: &mut u64) -> bool {
        while *budget > 0 {
            let (mut taken, first) = (Vec::new(), self.order.len());
            while let Some(turn @ (_, len, Reverse(list))) = self.take(budget) {
                let (docs, depth) =
                    (&self.lists.docs[self.lists.range(list).start..][..len], taken.len() as u32);
                let shared: Vec<u32> =
                    docs.iter().copied().filter(|&doc| self.depths[doc as usize] == depth).collect();
                if depth > 0 && shared.len() < self.least_shared {
                    self.queue.push(turn);
                    break;
                }
                shared.iter().for_each(|&doc| self.depths[doc as usize] += 1);
                self.order.extend(if depth == 0 { shared } else { Vec::new() });
                taken.push((Reverse(usize::MAX), len, Reverse(list)));
            }
            if taken.is_empty() {
                self.order.extend(
                    (0..).zip(&self.depths).filter(|(_, depth)| **depth != FIXED).map(|(doc, _)| doc),
                );
                return true;
            }
            self.order[first..].sort_unstable_by_key(|&doc| (Reverse(self.depths[doc as usize]), doc));
            self.order[first..].iter().for_each(|&doc| self.depths[doc as usize] = FIXED);
            self.queue.extend(taken);
        }
        false
    }
}
