//! Real text: scripts, accents, stems, long words and highlights.

use std::sync::Arc;

use tillite::text::{Analyzer, Purpose, Tokens};
use tillite::{Error, Index, Key, Options, Query};
use tillite_tests::{body, keys};

use crate::stages::{expect, in_every_stage};

#[test]
fn composed_and_decomposed_text_find_each_other() {
    let (composed, decomposed) = ("vi\u{1ec7}t", "vie\u{323}\u{302}t");
    expect(
        "standard",
        &[composed, decomposed],
        &[
            (composed, &[0, 1]),
            (decomposed, &[0, 1]),
            ("VIET", &[0, 1]),
        ],
    );
}

#[test]
fn text_without_spaces_is_found_down_to_one_character() {
    let texts = [
        "我用rust写代码",
        "東京タワーへ行く",
        "한국어를 배웁니다",
        "ฉันกินข้าว",
        "码头代表",
    ];
    let answers: [(_, &[i64]); 8] = [
        ("rust", &[0]),
        ("代码", &[0]),
        ("码", &[0, 4]),
        ("タワー", &[1]),
        ("한국어", &[2]),
        ("배", &[2]),
        ("ข้าว", &[3]),
        ("ขาว", &[]),
    ];
    expect("standard", &texts, &answers);
    expect("english", &texts, &answers);
}

#[test]
fn a_long_word_keeps_its_neighbours_and_its_identity() {
    for letter in ["x", "é", "ж"] {
        let [first, second] = ["a", "b"].map(|end| letter.repeat(300) + end);
        let (text, prefix) = (format!("hello {first} world"), letter.repeat(100) + "*");
        let answers: [(&str, &[i64]); 6] = [
            ("hello world", &[0]),
            ("\"hello world\"", &[]),
            (&first, &[0]),
            (&second, &[1]),
            (&prefix, &[0, 1]),
            (&format!("\"{text}\""), &[0]),
        ];
        expect("standard", &[&text, &second], &answers);
        expect("english", &[&text, &second], &answers);
    }
}

#[test]
fn long_keys_that_differ_at_the_end_stay_distinct() {
    let (dir, keys) = (
        tempfile::tempdir().unwrap(),
        ["a", "b"].map(|end| Key::from("k".repeat(4095) + end)),
    );
    let index = Index::open(&dir).unwrap();
    keys.iter()
        .rev()
        .for_each(|key| _ = index.put(key, body("granite")).unwrap());
    for _ in 0..2 {
        assert!(
            index
                .snapshot()
                .matches("granite")
                .unwrap()
                .map(Result::unwrap)
                .eq(keys.clone())
        );
        index.compact().unwrap();
    }
}

#[test]
fn every_prefix_of_a_stemmed_word_finds_it() {
    for word in ["organization", "dying", "happy", "theory"] {
        let prefixes: Vec<_> = (1..=word.len())
            .map(|len| format!("{}*", &word[..len]))
            .collect();
        expect(
            "english",
            &[word, "zinc"],
            &prefixes
                .iter()
                .map(|prefix| (&**prefix, &[0][..]))
                .collect::<Vec<_>>(),
        );
    }
    expect("english", &["organ"], &[("organizat*", &[])]);
}

#[test]
fn languages_stem_with_and_without_accents() {
    expect(
        "english",
        &["She runs daily", "The runner's shoes"],
        &[("running", &[0]), ("runners shoe", &[1]), ("the", &[])],
    );
    expect(
        "french",
        &["la générosité", "les écoles"],
        &[("généreux", &[]), ("generosite", &[0]), ("ecole", &[1])],
    );
    expect("german", &["die Häuser"], &[("haus", &[0])]);
    expect("russian", &["новые книги"], &[("книга новая", &[0])]);
    expect(
        "turkish",
        &["KİTAPLARI", "IŞIKLAR"],
        &[("kitap", &[0]), ("ışık", &[1])],
    );
}

#[test]
fn a_dropped_stop_word_keeps_its_place() {
    let texts = ["king of the hill", "king x y z hill", "king hill"];
    expect(
        "english",
        &texts,
        &[
            ("\"king of the hill\"", &[0]),
            ("\"the king hill\"", &[2]),
            ("the king of", &[0, 1, 2]),
        ],
    );
}

#[test]
fn a_stop_word_may_be_written_with_or_without_its_accents() {
    let answers: [(_, &[i64]); 4] = [
        ("tee fur alle", &[0, 1]),
        ("tee für alle", &[0, 1, 2]),
        ("\"tee fur\"", &[0, 1]),
        ("für", &[]),
    ];
    expect("german", &["Tee für alle", "Tee fur alle", "Tee"], &answers);
    expect(
        "spanish",
        &["vino más barato", "sería"],
        &[("vino mas barato", &[0]), ("serie", &[])],
    );
    expect("arabic", &["ذهب إلى البيت"], &[("ذهب الى البيت", &[0])]);
    expect(
        "swedish",
        &["han är här", "ett år"],
        &[("år", &[1]), ("ar", &[0, 1])],
    );
    let answers: [(_, &[i64]); 2] = [("mere și", &[0, 1, 2]), ("mere şi", &[0, 1, 2])];
    expect(
        "romanian",
        &["mere şi pere", "mere și pere", "mere"],
        &answers,
    );
}

#[test]
fn trigrams_find_any_substring() {
    let answers: [(_, &[i64]); 6] = [
        ("ranit", &[0]),
        ("\"e, g\"", &[0]),
        ("SS", &[0, 1]),
        ("s", &[0, 1]),
        ("ole", &[1]),
        ("tinar", &[]),
    ];
    expect("trigram", &["granite, gneiss", "Straße École"], &answers);
}

#[test]
fn marks_are_bytes_of_the_original_text() {
    in_every_stage("standard", &[body("la École")], |snapshot| {
        let marks = |query, text| {
            snapshot
                .highlighter(query)
                .unwrap()
                .highlight("body", text)
                .marks()
                .to_vec()
        };
        assert_eq!(
            marks("ecole", "la École").as_slice(),
            std::slice::from_ref(&(3..9))
        );
        assert_eq!(
            marks("ecole -la", "la E\u{301}cole, écoles, ECOLE"),
            [3..10, 21..26]
        );
        assert_eq!(marks("代码 rus*", "我用rust写代码"), [6..10, 13..19]);
        assert_eq!(
            marks("\"a c\"~1 grante~1", "a b c granite"),
            [0..1, 4..5, 6..13]
        );
    });
}

#[test]
fn overlapping_matches_are_one_mark_and_repeat_no_text() {
    in_every_stage("standard", &[body("one")], |snapshot| {
        let highlighter = snapshot
            .highlighter("\"one two\" \"two three\" two")
            .unwrap();
        let html = highlighter
            .highlight("body", "<i>one two three</i> & 'four'")
            .to_html();
        assert_eq!(
            html,
            "&lt;i&gt;<mark>one two three</mark>&lt;/i&gt; &amp; &#39;four&#39;"
        );
        let near = snapshot.highlighter(Query::near(["a", "b"], 1)).unwrap();
        assert_eq!(
            near.highlight("body", "a x x a x b").marks(),
            [6..7, 10..11]
        );
    });
}

#[test]
fn snippets_are_cut_between_characters() {
    let text = format!(
        "{}École{}",
        "é\u{301}🙂我".repeat(20),
        "我🙂e\u{301}".repeat(20)
    );
    in_every_stage("standard", &[body(&text)], |snapshot| {
        for max_chars in 5..100 {
            let snippet = snapshot
                .highlighter("ecole")
                .unwrap()
                .snippet("body", &text, max_chars);
            let (shown, after) = (&text[snippet.range()], &text[snippet.range().end..]);
            assert!(
                shown.contains("École")
                    && !shown.starts_with('\u{301}')
                    && !after.starts_with('\u{301}'),
                "{shown}"
            );
        }
    });
}

struct Letters(u32);

impl Analyzer for Letters {
    fn name(&self) -> &str {
        "letters"
    }

    fn version(&self) -> u32 {
        self.0
    }

    fn analyze(&self, text: &str, _: Purpose, tokens: &mut Tokens) {
        for (at, letter) in text.char_indices() {
            // The offsets are wrong on purpose, and the variant repeats the term.
            tokens.push(&letter.to_string(), at + 1..at + 99);
            tokens.push_variant(&letter.to_string());
        }
    }
}

#[test]
fn an_index_opens_only_with_the_analyzer_that_it_recorded() {
    let dir = tempfile::tempdir().unwrap();
    let with = |version| Options::new().analyzer(Arc::new(Letters(version)));
    with(1).open(&dir).unwrap().put(1, body("éab")).unwrap();
    let standard = Options::new().analyzer(tillite::text::analyzer("standard").unwrap());
    for options in [
        with(2),
        Options::new(),
        standard,
        with(1).store(false),
        with(1).positions(false),
    ] {
        assert!(matches!(
            options.open(&dir),
            Err(Error::SettingsDiffer { .. })
        ));
    }
    let index = with(1).open(&dir).unwrap();
    index.flush().unwrap();
    assert_eq!(
        (keys(&index.snapshot(), "ab"), keys(&index.snapshot(), "ba")),
        (vec![1], vec![])
    );
    assert_eq!(
        index
            .snapshot()
            .highlighter("é")
            .unwrap()
            .highlight("body", "éab")
            .to_html(),
        "éab"
    );
}

#[test]
fn colour_codes_do_not_stick_to_words() {
    let texts = ["\x1b[1;31merror\x1b[0m: disk", "\x1b[31"];
    expect(
        "standard",
        &texts,
        &[("\"error disk\"", &[0]), ("0m", &[]), ("31", &[1])],
    );
}

#[test]
fn a_prefix_of_any_length_finds_a_long_word() {
    let dir = tempfile::tempdir().unwrap();
    let index = tillite::Index::open(&dir).unwrap();
    // The second word is cut in the middle of a letter.
    let words = [
        "x".repeat(400),
        format!("x{}", "ж".repeat(200)),
        "y".repeat(250),
    ];
    for (key, word) in (0..).zip(&words) {
        index.put(key, body(&format!("before {word}"))).unwrap();
    }
    for _ in ["in the shard", "in a segment"] {
        let snapshot = index.snapshot();
        for (key, word) in (0..).zip(&words) {
            for prefix in [237, 238, 239, 249, 255, 256, 257, 399]
                .into_iter()
                .filter_map(|len| word.get(..len))
            {
                let queries = [
                    Query::prefix(format!("before {prefix}")),
                    Query::web(format!("{prefix}*")),
                    Query::fts5(&format!("{prefix}*")).unwrap(),
                ];
                for query in queries {
                    assert_eq!(keys(&snapshot, &query), [key], "{} bytes", prefix.len());
                }
                let highlighter = snapshot.highlighter(Query::prefix(prefix)).unwrap();
                assert_eq!(highlighter.highlight("body", word).marks().len(), 1);
            }
        }
        // A word that is stored whole is compared whole.
        assert_eq!(
            snapshot
                .count(Query::prefix("y".repeat(245) + "z"))
                .unwrap(),
            0
        );
        assert_eq!(snapshot.count(Query::prefix("y".repeat(300))).unwrap(), 0);
        index.flush().unwrap();
    }
}
