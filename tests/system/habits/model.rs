//! The habits in random order, with random queries against the naive model.

use tillite::testing::{Fault, SimulatedDisk};
use tillite::{Batch, Error, Index, Options, Query, Reader, Timestamp, Value};
use tillite_tests::compare::check;
use tillite_tests::generate::Generator;
use tillite_tests::model::{Model, Scalar};
use tillite_tests::{LAYOUTS, layout, scale};

use super::PATH;

struct Operator {
    disk: SimulatedDisk,
    options: Options,
    index: Option<Index>,
    reader: Option<Reader>,
    generator: Generator,
    model: Model,
    /// How many queries have had hits.
    answered: usize,
    expired: u64,
}

impl Operator {
    fn new(seed: u64) -> Self {
        let disk = SimulatedDisk::new(seed);
        let generator = Generator::new(seed, 300);
        let options = Options::new()
            .simulated_disk(&disk)
            .positions(generator.has_positions)
            .memory_budget_bytes(60_000)
            .memory_map(seed % 4 != 3)
            .layout(layout(seed * 7));
        let index = Some(options.open(PATH).unwrap());
        Self {
            disk,
            options,
            index,
            reader: None,
            generator,
            model: Model::default(),
            answered: 0,
            expired: 0,
        }
    }

    fn index(&self) -> &Index {
        self.index.as_ref().unwrap()
    }

    fn step(&mut self) {
        match self.generator.rng.u8(..40) {
            0 => self.index().flush().unwrap(),
            1..3 => {
                let layout = layout(self.generator.rng.u64(..LAYOUTS));
                self.index().compact_with(&layout).unwrap();
            }
            3..5 => {
                self.index.take().unwrap().close().unwrap();
                self.index = Some(self.options.open(PATH).unwrap());
            }
            5..7 => self.kill_and_reopen(),
            7..9 => self.expire(),
            9 => self.work_on_full_disk(),
            10 => self.work_with_flaw(),
            11..14 => {
                self.answered += check(
                    &self.index().snapshot(),
                    &self.model,
                    &mut self.generator,
                    3,
                )
            }
            14..16 => {
                let reader = self
                    .reader
                    .get_or_insert_with(|| self.options.open_reader(PATH).unwrap());
                self.answered += check(
                    &reader.refresh().unwrap(),
                    &self.model,
                    &mut self.generator,
                    3,
                );
            }
            _ => self.try_write().unwrap(),
        }
    }

    /// The model changes only if the write succeeds.
    fn try_write(&mut self) -> Result<(), Error> {
        let mut after = self.model.clone();
        let len = self.generator.rng.usize(1..12);
        let batch = self.generator.batch(len, &mut after);
        self.index().write(batch)?;
        self.model = after;
        Ok(())
    }

    fn kill_and_reopen(&mut self) {
        self.disk.kill_process();
        self.reader = None;
        self.index = None;
        self.index = Some(self.options.open(PATH).unwrap());
    }

    fn expire(&mut self) {
        let before = self.model.docs.len();
        let expired = if self.generator.rng.bool() {
            self.expire_by_size()
        } else {
            self.expire_by_age()
        };
        assert_eq!(expired as usize, before - self.model.docs.len());
        assert_eq!(
            self.index().snapshot().documents() as usize,
            self.model.docs.len()
        );
        self.expired += expired;
    }

    /// However many documents go, they are the oldest.
    fn expire_by_size(&mut self) -> u64 {
        let size_bytes = self.index().stats().unwrap().bytes * self.generator.rng.u64(8..20) / 10;
        let expired = self.index().expire_oldest(size_bytes).unwrap();
        let mut arrivals: Vec<i64> = self.model.docs.values().map(|doc| doc.arrival).collect();
        arrivals.sort_unstable();
        let first_kept = arrivals.get(expired as usize).copied().unwrap_or(i64::MAX);
        self.model.docs.retain(|_, doc| doc.arrival >= first_kept);
        let snapshot = self.index().snapshot();
        assert!(
            self.model
                .docs
                .keys()
                .all(|key| snapshot.contains(key).unwrap())
        );
        expired
    }

    fn expire_by_age(&mut self) -> u64 {
        let newest = self
            .model
            .docs
            .values()
            .map(|doc| doc.arrival)
            .max()
            .unwrap_or(0);
        let cutoff = newest - self.generator.rng.i64(0..200);
        let is_old = |value: &(&str, Scalar)| matches!(value, ("time", Scalar::Time(time)) if *time < cutoff);
        self.model
            .docs
            .retain(|_, doc| !doc.scalars.iter().any(is_old));
        let query = Query::range("time", ..Value::Timestamp(Timestamp::from_micros(cutoff)));
        self.index().expire(query).unwrap()
    }

    fn work_on_full_disk(&mut self) {
        for _ in 0..4 {
            self.disk.set_capacity_bytes(Some(self.disk.used_bytes()));
            match self.generator.rng.u8(..4) {
                0 => self.expire(),
                1 => self.kill_and_reopen(),
                2 => {
                    let key = self.generator.key();
                    let mut batch = Batch::new();
                    batch.delete(&key).unwrap();
                    self.index().write(batch).unwrap();
                    self.model.docs.remove(&key);
                }
                _ => assert!(
                    self.try_write()
                        .err()
                        .is_none_or(|error| error.is_storage_full())
                ),
            }
        }
        self.disk.set_capacity_bytes(None);
        self.index().wait_for_merges().unwrap();
    }

    /// Whatever fails meanwhile, every later answer has to be right.
    fn work_with_flaw(&mut self) {
        let fault = if self.generator.rng.bool() {
            Fault::Rot
        } else {
            Fault::BadSector
        };
        self.disk.fail_after(self.generator.rng.u64(..60), fault);
        for _ in 0..6 {
            let _ = if self.generator.rng.u8(..3) == 0 {
                self.index().compact()
            } else {
                self.try_write()
            };
        }
        self.disk.remove_flaws();
        self.kill_and_reopen();
    }
}

#[test]
fn an_index_agrees_with_the_model_through_random_habits() {
    let mut answered = 0;
    let mut expired = 0;
    for seed in 0..12 * scale() {
        println!("seed {seed}");
        let mut operator = Operator::new(seed);
        // The first batch teaches the index every field.
        operator.try_write().unwrap();
        (0..120).for_each(|_| operator.step());
        operator.options.verify(PATH).unwrap();
        answered += operator.answered;
        expired += operator.expired;
    }
    assert!(
        answered > 200 && expired > 500,
        "{answered} queries had hits, and {expired} documents expired"
    );
}
