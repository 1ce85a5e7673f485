//! The terms of several inputs, in order.

use tillite_segment_format::Result;

use crate::{Input, TermWalk};

pub(crate) struct TermMerge<'a> {
    /// The walks that have terms left, each with its input's index.
    walks: Vec<(usize, Box<dyn TermWalk + 'a>)>,
    /// The indexes of those that stand on the least term.
    holders: Vec<usize>,
}

impl<'a> TermMerge<'a> {
    /// Stands on the least term from `first` on.
    pub fn new(inputs: &[&'a dyn Input], first: &[u8]) -> Result<Self> {
        let walks = inputs.iter().enumerate().map(|(index, input)| Ok((index, input.terms_from(first)?)));
        let mut merge = Self { walks: walks.collect::<Result<_>>()?, holders: (0..inputs.len()).collect() };
        merge.advance().map(|()| merge)
    }

    pub fn term(&self) -> Option<&[u8]> {
        self.holders.first().map(|&index| self.walks[index].1.term())
    }

    /// The inputs that have the term, in order.
    pub fn holders(&self) -> impl Iterator<Item = (usize, &dyn TermWalk)> {
        self.holders.iter().map(|&index| (self.walks[index].0, &*self.walks[index].1 as _))
    }

    pub fn advance(&mut self) -> Result<()> {
        for index in self.holders.drain(..).rev() {
            if !self.walks[index].1.advance()? {
                self.walks.remove(index);
            }
        }
        let mut least = self.walks.first().map_or(&[][..], |(_, walk)| walk.term());
        self.holders.extend(self.walks.first().map(|_| 0));
        for (index, (_, walk)) in self.walks.iter().enumerate().skip(1) {
            let order = walk.term().cmp(least);
            if order.is_lt() {
                least = walk.term();
                self.holders.clear();
            }
            if order.is_le() {
                self.holders.push(index);
            }
        }
        Ok(())
    }
}
