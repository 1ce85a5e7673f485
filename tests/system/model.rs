//! Random histories and queries against the naive model.

use tillite::embed::{Core, Rewrite, Settings};
use tillite::testing::SimulatedDisk;
use tillite::{Batch, Durability, Options};
use tillite_tests::compare::check;
use tillite_tests::generate::Generator;
use tillite_tests::model::{CLIPPED_FIELD, Model};
use tillite_tests::pages::Pages;
use tillite_tests::{golden, growth, layout, scale};

#[test]
fn an_index_agrees_with_the_model_through_flushes_merges_and_reopenings() {
    let (mut answered, mut merges) = (0, 0);
    for seed in 0..16 * scale() {
        println!("seed {seed}");
        let (dir, mut generator, mut model) = (
            tempfile::tempdir().unwrap(),
            Generator::new(seed, 300),
            Model::default(),
        );
        model.has_clipped_field = seed % 4 == 3;
        let options = (Options::new()
            .field(CLIPPED_FIELD, model.clipped_field_options())
            .positions(generator.has_positions)
            .store(seed % 5 > 0))
        .memory_budget_bytes(60_000)
        .layout(layout(seed * 7))
        .background_threads(seed % 3 > 0)
        .durability(Durability::Os);
        let mut index = options.open(&dir).unwrap();
        let reader = options.open_reader(&dir).unwrap();
        for step in 0..100 {
            let len = generator.rng.usize(1..12);
            index.write(generator.batch(len, &mut model)).unwrap();
            match generator.rng.u8(..40) {
                0 => index.flush().unwrap(),
                1 if step % 2 == 0 => index.compact().unwrap(),
                2..4 => {
                    merges += index.stats().unwrap().merges;
                    index.close().unwrap();
                    index = options.open(&dir).unwrap();
                }
                4..10 => answered += check(&index.snapshot(), &model, &mut generator, 5),
                10..12 => answered += check(&reader.refresh().unwrap(), &model, &mut generator, 3),
                _ => {}
            }
        }
        options.verify(&dir).unwrap();
    }
    assert!(
        answered > 500 && merges > 30,
        "{answered} queries had hits, after {merges} merges"
    );
}

/// A host such as a database: it keeps the log and manifest itself, and interleaves jobs with
/// writes.
struct Host {
    storage: Pages,
    settings: Settings,
    core: Core<<Pages as tillite::embed::Storage>::Object>,
    manifest: Vec<u8>,
    log: Vec<Vec<u8>>,
    running: Vec<Rewrite<Pages>>,
}

impl Host {
    fn new(settings: Settings) -> Self {
        let core = Core::create(&settings);
        Self {
            storage: Pages::default(),
            settings,
            manifest: core.manifest(),
            core,
            log: Vec::new(),
            running: Vec::new(),
        }
    }

    fn write(&mut self, batch: Batch) {
        self.log.push(batch.as_bytes().into());
        assert_eq!(self.core.apply(batch).unwrap(), self.log.len() as u64);
        if self.core.is_full() {
            self.core.freeze();
        }
        while let Some(job) = self.core.plan_flush().or_else(|| self.core.plan_merge()) {
            self.running.push(job.start(&self.storage).unwrap());
        }
    }

    fn work(&mut self, number: usize, postings: u64) {
        if self
            .running
            .get_mut(number)
            .is_some_and(|rewrite| rewrite.step(postings).unwrap())
        {
            self.core
                .install(self.running.remove(number).finish(&self.storage).unwrap())
                .unwrap();
            self.manifest = self.core.manifest();
            self.storage
                .objects
                .borrow_mut()
                .retain(|id, _| self.core.objects().any(|named| named == *id));
        }
    }

    fn reopen(&mut self) {
        self.running.clear();
        self.core = Core::open(&self.manifest, &self.storage, &self.settings).unwrap();
        for bytes in &self.log[self.core.flushed_sequence() as usize..] {
            self.core
                .apply(Batch::from_bytes(bytes.clone()).unwrap())
                .unwrap();
        }
    }
}

#[test]
fn a_core_on_pages_agrees_with_the_model_while_jobs_run_in_steps() {
    let mut answered = 0;
    for seed in 100..100 + 16 * scale() {
        println!("seed {seed}");
        let (mut generator, mut model) = (Generator::new(seed, 200), Model::default());
        let mut host = Host::new(
            Settings::new()
                .positions(generator.has_positions)
                .shard_bytes(5000)
                .layout(layout(seed * 7)),
        );
        let mut earlier = (host.core.snapshot(), model.clone());
        for _ in 0..150 {
            let len = generator.rng.usize(1..8);
            host.write(generator.batch(len, &mut model));
            (0..3)
                .rev()
                .for_each(|number| host.work(number, generator.rng.u64(..4000)));
            match generator.rng.u8(..50) {
                0 => host.reopen(),
                1 => drop(host.running.pop()),
                2..6 => answered += check(&host.core.snapshot(), &model, &mut generator, 5),
                6..8 => {
                    let (snapshot, model) =
                        std::mem::replace(&mut earlier, (host.core.snapshot(), model.clone()));
                    answered += check(&snapshot, &model, &mut generator, 3);
                }
                _ => {}
            }
        }
        host.core.snapshot().verify().unwrap();
    }
    assert!(answered > 500, "{answered}");
}

#[test]
fn an_index_of_format_1_agrees_with_the_model_as_it_becomes_format_2() {
    for seed in (0..2 * scale()).map(|round| round * 56 + 1) {
        println!("seed {seed}");
        let disk = SimulatedDisk::new(seed);
        golden::install("format-1-fields", &disk, "/index");
        let options = Options::new()
            .simulated_disk(&disk)
            .layout(layout(seed + 2));
        let files = disk.files();
        let read_only = options.open_reader("/index").unwrap().snapshot();
        let mut model = golden::model_of(&read_only);
        let mut generator = Generator::new(seed, 1500);
        let mut answered = check(&read_only, &model, &mut generator, 25);
        assert!(disk.files() == files);

        let index = options.open("/index").unwrap();
        let formats = || {
            let segments = index.snapshot().segments();
            Vec::from_iter(segments.iter().map(|segment| segment.format_version))
        };
        index.write(generator.batch(100, &mut model)).unwrap();
        index.flush().unwrap();
        index.write(generator.batch(30, &mut model)).unwrap();
        assert_eq!(formats(), [1, 1, 2]);
        answered += check(&index.snapshot(), &model, &mut generator, 25);
        index.compact().unwrap();
        assert_eq!(formats(), [2]);
        answered += check(&index.snapshot(), &model, &mut generator, 25);
        options.verify("/index").unwrap();
        assert!(answered > 30, "{answered}");
    }
}

/// Large enough for bitmaps, and for both levels of bounds in lists and columns.
#[test]
fn long_lists_agree_with_the_model() {
    for seed in (0..3 * scale()).map(|round| [4, 5, 3][round as usize % 3] + round / 3 * 8) {
        println!("seed {seed}");
        let (dir, mut generator, mut model) = (
            tempfile::tempdir().unwrap(),
            Generator::new(seed, 20_000),
            Model::default(),
        );
        let index = Options::new()
            .positions(generator.has_positions)
            .layout(layout(seed * 5))
            .shard_growth(growth(seed))
            .open(&dir)
            .unwrap();
        index.write(generator.batch(9000, &mut model)).unwrap();
        index.flush().unwrap();
        let mut answered = check(&index.snapshot(), &model, &mut generator, 30);
        for len in [1500, 20] {
            index.collate();
            index.write(generator.batch(len, &mut model)).unwrap();
            answered += check(&index.snapshot(), &model, &mut generator, 25);
        }
        assert!(answered > 30, "{answered}");
    }
}
