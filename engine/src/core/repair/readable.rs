//! A merge input that skips the damaged posting lists, dictionary blocks and columns of a segment,
//! and notes which words and values are lost with them.

use std::cell::RefCell;
use std::sync::Arc;

use tillite_merge::{Input, SegmentInput, TermWalk};
use tillite_segment_format::{
    self as format, Arrivals, Block, ColumnId, Deletes, DocId, Rank, RowStripes, StoredCache,
    Stripe, StripeBuilder, Stripes,
};

use crate::document::Schema;
use crate::{Field, FieldType};

/// A segment, less its damaged lists, dictionary blocks and columns.
pub(super) struct Readable<'a> {
    input: SegmentInput<'a>,
    pub lost_words: RefCell<Vec<String>>,
    /// The names of the fields that lose values.
    pub lost_fields: Vec<String>,
    lost_columns: Vec<ColumnId>,
    /// Columns made from the rows of the documents that are kept. They serve in format 1, and if
    /// the list of the segment's own columns is damaged.
    row_stripes: Option<RowStripes>,
}

impl<'a> Readable<'a> {
    /// The rows and stored fields of the documents that `input` keeps are intact.
    pub fn new(input: SegmentInput<'a>, schema: &Schema) -> format::Result<Self> {
        let reader = input.reader;
        let mut readable = Self {
            input,
            lost_words: RefCell::default(),
            lost_fields: Vec::new(),
            lost_columns: Vec::new(),
            row_stripes: Some(RowStripes::new(reader.doc_count())),
        };
        if reader.format_version() == 1 {
            return Ok(readable);
        }
        let stripe = reader.stripe(0);
        if is_damage(&stripe) {
            let fields = schema.current_fields().iter();
            let with_values = fields.filter(|field| !field.types().eq([FieldType::Text]));
            readable.lost_fields = with_values.map(|field| field.name().into()).collect();
            return Ok(readable);
        }
        let stripe = stripe?;
        for id in stripe.column_ids() {
            let column = stripe.column(id);
            let outcome = column.and_then(|column| column.map_or(Ok(()), |column| column.verify()));
            if is_damage(&outcome) {
                let name = schema.fields.get(id.field).map_or("", Field::name);
                readable.lost_fields.push(name.into());
                readable.lost_columns.push(id);
            } else {
                outcome?;
            }
        }
        readable.lost_fields.dedup();
        readable.row_stripes = None;
        Ok(readable)
    }
}

impl Stripes for Readable<'_> {
    fn stripe_len(&self) -> u32 {
        match self.row_stripes {
            Some(_) => RowStripes::STRIPE_LEN,
            None => self.input.reader.stripe_len(),
        }
    }

    fn stripe_count(&self) -> usize {
        self.doc_count().div_ceil(self.stripe_len()) as usize
    }

    fn stripe(&self, index: usize) -> format::Result<Stripe<'_>> {
        let Some(stripes) = &self.row_stripes else {
            return self.input.reader.stripe(index);
        };
        stripes.get(index, |docs| {
            let mut builder = StripeBuilder::new(docs.start);
            let mut row = Vec::new();
            for doc in docs.map(DocId) {
                let mut length = 0;
                row.clear();
                if !self.deletes().contains(doc) {
                    length = self.doc(doc, &mut row)?;
                }
                if !builder.push_row(&row, length)? {
                    return Err(self.damaged("a document's row is malformed"));
                }
            }
            builder.finish().map(Arc::new)
        })
    }
}

impl Input for Readable<'_> {
    fn doc_count(&self) -> u32 {
        self.input.doc_count()
    }

    fn deletes(&self) -> &Deletes {
        self.input.deletes
    }

    fn arrivals(&self) -> format::Result<Arrivals<'_>> {
        let arrivals = self.input.arrivals();
        if is_damage(&arrivals) {
            Ok(Arrivals::Unknown)
        } else {
            arrivals
        }
    }

    fn doc(&self, doc: DocId, row: &mut Vec<u8>) -> format::Result<u32> {
        self.input.doc(doc, row)
    }

    /// A document whose key is damaged is among the dropped ones, so that key is not read.
    fn key(&self, rank: Rank, key: &mut Vec<u8>) -> format::Result<DocId> {
        let doc = self.input.reader.doc_at(rank)?;
        if self.deletes().contains(doc) {
            return Ok(doc);
        }
        self.input.key(rank, key)
    }

    fn stripes(&self) -> &dyn Stripes {
        self
    }

    fn keeps_column(&self, id: ColumnId) -> bool {
        !self.lost_columns.contains(&id)
    }

    fn stored<'s>(&'s self, doc: DocId, cache: &'s mut StoredCache) -> format::Result<&'s [u8]> {
        self.input.stored(doc, cache)
    }

    fn terms_from(&self, first: &[u8]) -> format::Result<Box<dyn TermWalk + '_>> {
        Ok(Box::new(ReadableTerms {
            walk: self.input.terms_from(first)?,
            lost_words: &self.lost_words,
        }))
    }

    fn damaged(&self, cause: &'static str) -> Box<format::Error> {
        self.input.damaged(cause)
    }
}

struct ReadableTerms<'a> {
    walk: Box<dyn TermWalk + 'a>,
    lost_words: &'a RefCell<Vec<String>>,
}

fn is_damage<T>(outcome: &format::Result<T>) -> bool {
    outcome
        .as_ref()
        .is_err_and(|error| matches!(**error, format::Error::Damaged { .. }))
}

impl TermWalk for ReadableTerms<'_> {
    /// An advance that meets a damaged dictionary block moves past that block, so it is just tried
    /// again.
    fn advance(&mut self) -> format::Result<bool> {
        let mut outcome = self.walk.advance();
        if !is_damage(&outcome) {
            return outcome;
        }
        let last_intact = String::from_utf8_lossy(self.term()).into_owned();
        while is_damage(&outcome) {
            outcome = self.walk.advance();
        }
        let next_intact = match outcome {
            Ok(true) => String::from_utf8_lossy(self.term()),
            _ => "the end".into(),
        };
        self.lost_words
            .borrow_mut()
            .push(format!("all after {last_intact} and before {next_intact}"));
        outcome
    }

    fn term(&self) -> &[u8] {
        self.walk.term()
    }

    fn doc_count(&self) -> u32 {
        self.walk.doc_count()
    }

    fn scan(
        &self,
        block: &mut Block,
        visit: &mut dyn FnMut(&mut Block) -> format::Result<()>,
    ) -> format::Result<()> {
        let outcome = self.walk.scan(block, visit);
        if !is_damage(&outcome) {
            return outcome;
        }
        self.lost_words
            .borrow_mut()
            .push(String::from_utf8_lossy(self.term()).into_owned());
        Ok(())
    }
}
