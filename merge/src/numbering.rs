//! Numbers the documents of all inputs one input after another, deleted documents included.
//!
//! A reordering works with these *global* numbers. Its result is a list of them in their new order.

use tillite_segment_format::DocId;

use crate::Input;

/// A document of one input.
pub(crate) struct DocAddress {
    pub input: usize,
    pub doc: DocId,
}

pub(crate) struct GlobalNumbering {
    /// The global number of each input's first document, and then the number of all documents.
    starts: Vec<u32>,
}

impl GlobalNumbering {
    pub fn of(inputs: &[&dyn Input]) -> Self {
        let mut starts = vec![0];
        let mut end = 0u32;
        for input in inputs {
            end = end.saturating_add(input.doc_count());
            starts.push(end);
        }
        Self { starts }
    }

    /// How many documents there are. `u32::MAX` means that they are too many to number.
    pub fn doc_count(&self) -> u32 {
        self.starts[self.starts.len() - 1]
    }

    /// The global number of an input's first document.
    pub fn start_of(&self, input: usize) -> u32 {
        self.starts[input]
    }

    pub fn locate(&self, global: u32) -> DocAddress {
        let input = self.starts.partition_point(|&start| start <= global) - 1;
        DocAddress {
            input,
            doc: DocId(global - self.starts[input]),
        }
    }
}

/// Walks the live documents of all inputs in their new order. Between calls it borrows nothing.
pub(crate) struct DocSequence {
    numbering: GlobalNumbering,
    /// The global numbers in their new order. `None` if the documents keep their order.
    order: Option<Vec<u32>>,
    /// An index into `order`, or else a global number.
    next: u32,
}

impl DocSequence {
    pub fn new(inputs: &[&dyn Input], order: Option<Vec<u32>>) -> Self {
        Self {
            numbering: GlobalNumbering::of(inputs),
            order,
            next: 0,
        }
    }

    /// The same walk from its start.
    pub fn rewound(self) -> Self {
        Self { next: 0, ..self }
    }

    pub fn keeps_order(&self) -> bool {
        self.order.is_none()
    }

    /// The next document, if any is left.
    pub fn peek(&mut self, inputs: &[&dyn Input]) -> Option<DocAddress> {
        if let Some(order) = &self.order {
            return Some(self.numbering.locate(*order.get(self.next as usize)?));
        }
        while self.next < self.numbering.doc_count() {
            let address = self.numbering.locate(self.next);
            if !inputs[address.input].deletes().contains(address.doc) {
                return Some(address);
            }
            self.next += 1;
        }
        None
    }

    /// Moves past the document that was peeked at, and the `docs - 1` live ones right after it.
    pub fn advance(&mut self, docs: u32) {
        self.next += docs;
    }
}
