//! Lets a host log the terms of a text in place of the text.
//!
//! Hosts store what [`Tokens::save`] writes, so its layout is fixed. SPEC.md has it, under "In
//! SQLite".

use foldhash::{HashMap, HashMapExt};
use tillite_segment_format::memory;
use tillite_segment_format::varint::{self, Reader};

use super::tokens::{Source, Token, Tokens};
use crate::{Error, Result};

/// The low bit of an occurrence. It is set if a *step* follows: the distance from the previous
/// occurrence's position. Otherwise the step is 1.
const HAS_STEP: u32 = 1;
/// The table of distinct terms starts with room for at most this many.
const MAX_RESERVED_TERMS: usize = 1 << 12;
/// Two varints.
const MAX_OCCURRENCE_BYTES: usize = 10;

impl Tokens {
    /// Appends the terms and their positions to `out`. As in an index, each distinct term is there
    /// once, and the terms are not in the order of the text. Their places in the text are left out.
    /// It fails only for want of memory.
    pub fn save(&self, out: &mut Vec<u8>) -> Result<()> {
        // Each term gets an id when it is first seen, and then a number in the order of the hash
        // table.
        let mut ids = HashMap::with_capacity(self.tokens.len().min(MAX_RESERVED_TERMS));
        let mut token_ids = Vec::new();
        memory::reserve(&mut token_ids, self.tokens.len())?;
        for token in &self.tokens {
            ids.try_reserve(1).map_err(|_| Error::OutOfMemory)?;
            let next_id = ids.len() as u32;
            token_ids.push(*ids.entry(self.term(token)).or_insert(next_id));
        }

        varint::put(out, self.next_position);
        varint::put(out, ids.len() as u32);
        memory::require(ids.len() * size_of::<u32>())?;
        let mut numbers = vec![0; ids.len()];
        for (number, (term, id)) in (0u32..).zip(ids) {
            numbers[id as usize] = number;
            memory::reserve(out, 1 + term.len())?;
            out.push(term.len() as u8);
            out.extend_from_slice(term);
        }

        let mut previous_end = 0;
        for (token, id) in self.tokens.iter().zip(token_ids) {
            // A variant has the position of the token before it, and so a step of 0.
            let step = token.position + 1 - previous_end;
            let number = numbers[id as usize];
            memory::reserve(out, MAX_OCCURRENCE_BYTES)?;
            if step == 1 {
                varint::put(out, number << 1);
            } else {
                varint::put(out, number << 1 | HAS_STEP);
                varint::put(out, step);
            }
            previous_end = token.position + 1;
        }
        Ok(())
    }

    /// Replaces the contents with what [`save`](Self::save) wrote, for an analyzer that is given to
    /// [`Core::apply_with`](crate::embed::Core::apply_with). After an error there are no terms.
    pub fn restore(&mut self, saved: &[u8]) -> Result<()> {
        self.clear();
        if self.read_saved(Reader(saved)).is_none() {
            let is_out_of_memory = self.is_out_of_memory;
            self.clear();
            if is_out_of_memory {
                // The analyzer's caller learns of it too.
                self.is_out_of_memory = true;
                return Err(Error::OutOfMemory);
            }
            return Err(Error::invalid("the saved terms are malformed"));
        }
        Ok(())
    }

    fn read_saved(&mut self, mut reader: Reader<'_>) -> Option<()> {
        self.next_position = reader.u32()?;
        let term_count = reader.u32()? as usize;
        let mut terms = Vec::new();
        if memory::reserve(&mut terms, term_count.min(reader.0.len())).is_err() {
            self.is_out_of_memory = true;
            return None;
        }
        for _ in 0..term_count {
            let term_len = reader.byte().filter(|&len| len > 0)?;
            let term_start = self.bytes.len().try_into().ok()?;
            self.reserve(0, term_len.into()).ok()?;
            self.bytes.extend_from_slice(reader.take(term_len.into())?);
            terms.push(Token {
                term_start,
                term_len,
                is_variant: false,
                position: 0,
                source: Source::default(),
            });
        }

        let mut end = 0u32;
        while !reader.0.is_empty() {
            let occurrence = reader.u32()?;
            let step = if occurrence & HAS_STEP == 0 {
                1
            } else {
                reader.u32()?
            };
            end = end
                .checked_add(step)
                .filter(|&end| end <= self.next_position)?;
            let term = terms.get((occurrence >> 1) as usize)?;
            self.reserve(1, 0).ok()?;
            self.tokens.push(Token {
                is_variant: step == 0,
                position: end.checked_sub(1)?,
                ..*term
            });
        }
        Some(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::text::{Purpose, analyzer};

    fn occurrences(tokens: &Tokens) -> Vec<(&[u8], u32, bool)> {
        tokens
            .tokens
            .iter()
            .map(|token| (tokens.term(token), token.position, token.is_variant))
            .collect()
    }

    #[test]
    fn saved_terms_are_restored_and_altered_ones_do_not_panic() {
        let text = format!(
            "The running dogs of the {} dogs ran to the",
            "é".repeat(300)
        );
        let mut tokens = Tokens::default();
        tokens.fill(&*analyzer("english").unwrap(), &text, Purpose::Document);
        let mut saved = Vec::new();
        tokens.save(&mut saved).unwrap();

        let mut restored = Tokens::default();
        restored.restore(&saved).unwrap();
        assert_eq!(occurrences(&restored), occurrences(&tokens));
        assert_eq!(restored.next_position, tokens.next_position);

        for (index, byte) in
            (0..saved.len()).flat_map(|index| [0, 1, 0x7f, 0xff].map(|byte| (index, byte)))
        {
            let mut altered = saved.clone();
            altered[index] = byte;
            let is_restored = restored.restore(&altered).is_ok();
            assert!(is_restored || occurrences(&restored).is_empty());
            assert!(occurrences(&restored).is_sorted_by_key(|&(_, position, _)| position));
        }
    }
}
