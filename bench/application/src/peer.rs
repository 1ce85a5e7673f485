//! tantivy, with fast fields and its default document store.
//!
//! The corpora are already lower-case words, so it only splits at spaces. It reads no keys for its
//! hits. A word without a field is looked for in the title and in the body. It does not score
//! prefixes or typos.

use std::hint::black_box;
use std::ops::Bound;
use std::path::Path;
use std::time::Instant;

use anyhow::{Context, Result, bail};
use serde_json::json;
use tantivy::aggregation::AggregationCollector;
use tantivy::aggregation::agg_result::{AggregationResult, BucketEntries, BucketResult};
use tantivy::collector::TopDocs;
use tantivy::query::{BooleanQuery, FuzzyTermQuery, Query, QueryParser, RangeQuery, TermQuery};
use tantivy::schema::{
    FAST, Field, INDEXED, IndexRecordOption, STORED, STRING, Schema, TextFieldIndexing, TextOptions,
};
use tantivy::{Index, IndexReader, IndexWriter, Order, ReloadPolicy, TantivyDocument, Term};

use crate::engine::{
    Engine, Expansion, Filter, HITS, Item, Key, Outcome, PRICE_STEP, PRICES, Request, TAG,
    TITLE_WEIGHT, Want,
};

const THREADS: usize = 2;
/// Tillite's default budget.
const BUDGET_BYTES: usize = 256 << 20;

pub struct Tantivy {
    index: Index,
    writer: Option<IndexWriter>,
    reader: IndexReader,
    parser: QueryParser,
    weighted_parser: QueryParser,
    key: Field,
    title: Field,
    body: Field,
    tag: Field,
    price: Field,
    time: Field,
}

impl Tantivy {
    pub fn create(folder: &Path, has_uuids: bool) -> Result<Self> {
        let mut schema = Schema::builder();
        let indexing = TextFieldIndexing::default()
            .set_tokenizer("whitespace")
            .set_index_option(IndexRecordOption::WithFreqsAndPositions);
        let text = TextOptions::default().set_indexing_options(indexing) | STORED;
        let key = if has_uuids {
            schema.add_text_field("key", STRING | STORED)
        } else {
            schema.add_i64_field("key", INDEXED | STORED)
        };
        let title = schema.add_text_field("title", text.clone());
        let body = schema.add_text_field("body", text);
        let tag = schema.add_text_field("tag", STRING | FAST | STORED);
        let price = schema.add_i64_field("price", FAST | STORED);
        let time = schema.add_i64_field("time", FAST | STORED);
        let index = Index::create_in_dir(folder, schema.build())?;

        let mut parser = QueryParser::for_index(&index, vec![title, body]);
        parser.set_conjunction_by_default();
        let mut weighted_parser = parser.clone();
        weighted_parser.set_field_boost(title, TITLE_WEIGHT);
        Ok(Self {
            writer: Some(index.writer_with_num_threads(THREADS, BUDGET_BYTES)?),
            reader: (index.reader_builder().reload_policy(ReloadPolicy::Manual)).try_into()?,
            index,
            parser,
            weighted_parser,
            key,
            title,
            body,
            tag,
            price,
            time,
        })
    }

    fn write(&mut self, items: &[Item<'_>], replaces: bool) -> Result<()> {
        let writer = self.writer.as_mut().context("the writer has failed")?;
        for item in items {
            let mut document = TantivyDocument::new();
            match item.key {
                Key::Integer(key) => document.add_i64(self.key, *key),
                Key::Uuid(key) => document.add_text(self.key, key),
            }
            document.add_text(self.title, item.title);
            document.add_text(self.body, item.body);
            document.add_text(self.tag, &item.tag);
            document.add_i64(self.price, item.price);
            document.add_i64(self.time, item.micros);
            if replaces {
                writer.delete_term(match item.key {
                    Key::Integer(key) => Term::from_field_i64(self.key, *key),
                    Key::Uuid(key) => Term::from_field_text(self.key, key),
                });
            }
            writer.add_document(document)?;
        }
        writer.commit()?;
        Ok(self.reader.reload()?)
    }

    fn query(&self, request: &Request<'_>) -> Result<Box<dyn Query>> {
        let parser = match request.want {
            Want::WeightedTop => &self.weighted_parser,
            _ => &self.parser,
        };
        let in_both_fields = |query_for: &dyn Fn(Term) -> FuzzyTermQuery| -> Box<dyn Query> {
            let queries = [self.title, self.body].map(|field| {
                Box::new(query_for(Term::from_field_text(field, request.query))) as Box<dyn Query>
            });
            Box::new(BooleanQuery::union(queries.into()))
        };
        let swap_is_one_edit = true;
        let query = match request.expansion {
            Expansion::None => parser.parse_query(request.query)?,
            Expansion::Prefix => {
                in_both_fields(&|term| FuzzyTermQuery::new_prefix(term, 0, swap_is_one_edit))
            }
            Expansion::Typo(edits) => {
                in_both_fields(&|term| FuzzyTermQuery::new(term, edits, swap_is_one_edit))
            }
        };
        let price = |price| Term::from_field_i64(self.price, price);
        let filter: Box<dyn Query> = match request.filter {
            Filter::None => return Ok(query),
            Filter::Keyword => {
                let term = Term::from_field_text(self.tag, TAG);
                Box::new(TermQuery::new(term, IndexRecordOption::Basic))
            }
            Filter::Range => Box::new(RangeQuery::new(
                Bound::Included(price(PRICES.start)),
                Bound::Excluded(price(PRICES.end)),
            )),
        };
        Ok(Box::new(BooleanQuery::intersection(vec![query, filter])))
    }

    /// The counts of the buckets that are not empty.
    fn aggregate(&self, query: &dyn Query, aggregation: serde_json::Value) -> Result<Vec<u64>> {
        let request = serde_json::from_value(json!({ "only": aggregation }))?;
        let collector = AggregationCollector::from_aggs(request, Default::default());
        let mut results = self.reader.searcher().search(query, &collector)?;
        let buckets = match results.0.remove("only") {
            Some(AggregationResult::BucketResult(
                BucketResult::Terms { buckets, .. }
                | BucketResult::Histogram {
                    buckets: BucketEntries::Vec(buckets),
                },
            )) => buckets,
            other => bail!("unexpected result: {other:?}"),
        };
        let counts = buckets.iter().map(|bucket| bucket.doc_count);
        Ok(counts.filter(|&count| count > 0).collect())
    }
}

impl Engine for Tantivy {
    fn load(&mut self, items: &[Item<'_>]) -> Result<()> {
        let replaces = false;
        self.write(items, replaces)?;
        self.wait_for_merges()
    }

    fn replace(&mut self, items: &[Item<'_>]) -> Result<()> {
        let replaces = true;
        self.write(items, replaces)
    }

    fn wait_for_merges(&mut self) -> Result<()> {
        if let Some(writer) = self.writer.take() {
            writer.wait_merging_threads()?;
        }
        // Small commits need only one thread, and then make fewer segments.
        self.writer = Some(self.index.writer_with_num_threads(1, BUDGET_BYTES)?);
        Ok(self.reader.reload()?)
    }

    fn answer(&self, request: &Request<'_>) -> Result<Outcome> {
        let mut start = Instant::now();
        let searcher = self.reader.searcher();
        let query = self.query(request)?;
        let top = || searcher.search(&query, &TopDocs::with_limit(HITS).order_by_score());
        let sorted = |field, order| {
            let collector = TopDocs::with_limit(HITS).order_by_fast_field::<i64>(field, order);
            anyhow::Ok(vec![searcher.search(&query, &collector)?.len() as u64])
        };
        let counts = match request.want {
            Want::Top | Want::WeightedTop => vec![top()?.len() as u64],
            Want::Cheapest => sorted("price", Order::Asc)?,
            Want::Newest => sorted("time", Order::Desc)?,
            Want::Count => vec![query.count(&searcher)? as u64],
            Want::Facet => self.aggregate(&query, json!({ "terms": { "field": "tag" } }))?,
            Want::Histogram => {
                let histogram = json!({ "field": "price", "interval": PRICE_STEP });
                self.aggregate(&query, json!({ "histogram": histogram }))?
            }
            Want::Documents => {
                let hits = top()?;
                start = Instant::now();
                for &(_, address) in &hits {
                    black_box(searcher.doc::<TantivyDocument>(address)?);
                }
                vec![hits.len() as u64]
            }
        };
        let seconds = start.elapsed().as_secs_f64();
        Ok(Outcome { seconds, counts })
    }
}
