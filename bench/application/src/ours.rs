//! Tillite, with its default options.

use std::hint::black_box;
use std::path::Path;
use std::sync::mpsc::sync_channel;
use std::time::Instant;

use anyhow::Result;
use tillite::{Batch, Document, Index, Order, Query, Search, Timestamp, Value};

use crate::engine::{
    Engine, Expansion, Filter, HITS, Item, Key, Outcome, PRICE_STEP, PRICES, Request, TAG, TAGS,
    TITLE_WEIGHT, Want,
};

const BATCH_ITEMS: usize = 4000;

pub struct Tillite(Index);

impl Tillite {
    pub fn create(folder: &Path) -> Result<Self> {
        Ok(Self(Index::open(folder)?))
    }
}

fn batch_of(items: &[Item<'_>]) -> Result<Batch> {
    let mut batch = Batch::new();
    let mut document = Document::new();
    for item in items {
        document.clear();
        document.push("title", Value::Text(item.title));
        document.push("body", Value::Text(item.body));
        document.push("tag", Value::Keyword(&item.tag));
        document.push("price", Value::Integer(item.price));
        document.push(
            "time",
            Value::Timestamp(Timestamp::from_micros(item.micros)),
        );
        match item.key {
            Key::Integer(key) => batch.put(*key, &document)?,
            Key::Uuid(key) => batch.put(&key[..], &document)?,
        }
    }
    Ok(batch)
}

impl Engine for Tillite {
    fn load(&mut self, items: &[Item<'_>]) -> Result<()> {
        let index = &self.0;
        std::thread::scope(|scope| -> Result<()> {
            let (sender, receiver) = sync_channel(1);
            scope.spawn(move || {
                for items in items.chunks(BATCH_ITEMS) {
                    let prepared =
                        batch_of(items).and_then(|batch| Ok(index.snapshot().prepare(batch)?));
                    if sender.send(prepared).is_err() {
                        return;
                    }
                }
            });
            for prepared in receiver {
                index.write_prepared(prepared?)?;
            }
            Ok(())
        })?;
        index.flush()?;
        self.wait_for_merges()
    }

    fn replace(&mut self, items: &[Item<'_>]) -> Result<()> {
        self.0.write(batch_of(items)?)?;
        Ok(())
    }

    fn wait_for_merges(&mut self) -> Result<()> {
        self.0.flush()?;
        Ok(self.0.wait_for_merges()?)
    }

    fn answer(&self, request: &Request<'_>) -> Result<Outcome> {
        let mut start = Instant::now();
        let snapshot = self.0.snapshot();
        let query = match request.expansion {
            Expansion::None => Query::web(request.query),
            Expansion::Prefix => Query::web(format!("{}*", request.query)),
            Expansion::Typo(edits) => Query::web(format!("{}~{edits}", request.query)),
        };
        let prices = Value::Integer(PRICES.start)..Value::Integer(PRICES.end);
        let search = Search::new(match request.filter {
            Filter::None => query,
            Filter::Keyword => Query::and([query, Query::equal("tag", Value::Keyword(TAG))]),
            Filter::Range => Query::and([query, Query::range("price", prices)]),
        });
        let search = search.limit(HITS);
        let hit_count = |search| anyhow::Ok(vec![snapshot.search(search)?.len() as u64]);
        let counts = match request.want {
            Want::Top => hit_count(search)?,
            Want::WeightedTop => hit_count(search.weight("title", TITLE_WEIGHT))?,
            Want::Cheapest => hit_count(search.sort_by("price", Order::Ascending))?,
            Want::Newest => hit_count(search.sort_by("time", Order::Descending))?,
            Want::Count => vec![snapshot.count(search)?],
            Want::Facet => {
                let answer = snapshot.answer(search.limit(0).facet("tag"))?;
                let top = answer.aggregations.facets()[0].top(TAGS as usize);
                top.into_iter().map(|(_, count)| count).collect()
            }
            Want::Histogram => {
                let answer = snapshot.answer(search.limit(0).histogram("price", PRICE_STEP))?;
                let buckets = answer.aggregations.histograms()[0].buckets();
                buckets.map(|(_, count)| count).collect()
            }
            Want::Documents => {
                let hits = snapshot.search(search)?;
                start = Instant::now();
                for hit in &hits {
                    black_box(snapshot.get(&hit.key)?);
                }
                vec![hits.len() as u64]
            }
        };
        let seconds = start.elapsed().as_secs_f64();
        Ok(Outcome { seconds, counts })
    }
}
