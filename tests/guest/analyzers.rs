//! No built-in analyzer panics, and the panic of any other is an error that leaves the index whole.

use std::cell::Cell;
use std::sync::{Arc, Once};

use tillite::text::{Analyzer, Purpose, Tokens};
use tillite::{Options, Result};
use tillite_tests::{body, fuzz, keys, scale};

thread_local! {
    static PANICS: Cell<usize> = const { Cell::new(0) };
}

/// Fails even on a panic that is caught, since that still prints, and aborts a program built with
/// `panic = "abort"`.
fn assert_no_panic(what: impl std::fmt::Debug, work: impl FnOnce()) {
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        let print = std::panic::take_hook();
        std::panic::set_hook(Box::new(move |panic| {
            PANICS.set(PANICS.get() + 1);
            print(panic);
        }));
    });
    let before = PANICS.get();
    work();
    assert_eq!(PANICS.get(), before, "{what:?}");
}

fn greek_stem(word: &str) -> String {
    let mut tokens = Tokens::default();
    let greek = tillite::text::analyzer("greek").unwrap();
    assert_no_panic(word, || tokens.fill(&*greek, word, Purpose::Query));
    String::from_utf8(tokens.iter().next().unwrap().0.into()).unwrap()
}

#[test]
fn greek_words_that_snowball_cannot_stem_get_a_stem() {
    for word in ["αντίθετε", "ΑΝΤΙΘΕΤΕ", "αντιθετειζα", "αντιθετεησετε"]
    {
        assert_eq!(greek_stem(word), "αντιθετ");
    }
    assert_eq!(greek_stem("παρακαλφορετε"), "παρακαλφορετ");
    for word in ["ίσαισα", "ισαισαμε", "ισαισειζα"] {
        assert_eq!(greek_stem(word), "ισαισ");
    }
}

#[test]
fn greek_words_that_resemble_those_keep_their_stems() {
    let stems = [
        "αντίθετες",
        "αντιθέτων",
        "διατίθετε",
        "ισαισμός",
        "ισαιστός",
    ]
    .map(greek_stem);
    assert_eq!(stems, ["αντιθετ", "αντιθετ", "διατιθετ", "ισα", "ισα"]);
}

#[test]
fn no_analyzer_panics_on_jumbled_words_of_its_language() {
    for choice in 0..tillite::text::analyzer_names().count() as u8 {
        let mut rng = fastrand::Rng::with_seed(choice.into());
        for _ in 0..6000 * scale() {
            let mut data = vec![choice];
            data.extend((0..rng.usize(1..6)).map(|_| rng.u8(..)));
            assert_no_panic(&data, || fuzz::analyzer(&data));
        }
    }
}

/// Takes a whole text as one term, and panics on one.
struct PanicsOn(&'static str);

impl Analyzer for PanicsOn {
    fn name(&self) -> &str {
        "fragile"
    }

    fn version(&self) -> u32 {
        1
    }

    fn analyze(&self, text: &str, _: Purpose, tokens: &mut Tokens) {
        tokens.push(text, 0..text.len());
        assert!(text != self.0, "cannot take {text}");
    }
}

fn options(fatal_text: &'static str) -> Options {
    Options::new().analyzer(Arc::new(PanicsOn(fatal_text)))
}

#[track_caller]
fn assert_reports_panic<T: std::fmt::Debug>(outcome: Result<T>) {
    assert_eq!(
        outcome.unwrap_err().to_string(),
        "the analyzer \"fragile\" panicked: cannot take poison"
    );
}

#[test]
fn a_panic_of_a_users_analyzer_is_an_error_and_logs_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let index = options("poison").open(&folder).unwrap();
    index.put(1, body("granite")).unwrap();
    assert_reports_panic(index.put(2, body("poison")));
    index.put(3, body("granite")).unwrap();

    assert_reports_panic(index.snapshot().search("granite OR poison"));
    let highlighter = index.snapshot().highlighter("granite").unwrap();
    assert_reports_panic(highlighter.try_snippet("body", "poison", 10));
    assert_eq!(highlighter.highlight("body", "poison").to_html(), "poison");

    index.close().unwrap();
    assert_eq!(
        keys(&options("poison").open(&folder).unwrap().snapshot(), "*"),
        [1, 3]
    );
}

#[test]
fn a_panic_during_replay_is_an_error_and_loses_nothing() {
    let disk = tillite::testing::SimulatedDisk::new(0);
    let options = |fatal_text| options(fatal_text).simulated_disk(&disk);
    let index = options("").open("/index").unwrap();
    index.put(1, body("poison")).unwrap();
    disk.kill_process();
    drop(index);

    assert_reports_panic(options("poison").open("/index"));
    assert_reports_panic(options("poison").open_reader("/index"));
    // A repair must not take the batch for damage.
    drop(options("poison").repair("/index"));
    assert_eq!(
        keys(&options("").open("/index").unwrap().snapshot(), "poison"),
        [1]
    );
}
