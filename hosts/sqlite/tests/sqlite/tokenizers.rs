//! Our versions of FTS5's tokenizers give the same terms as the real ones.

use fastrand::Rng;
use tillite_tests::fts5::{pick, several};
use tillite_tests::scale;

use crate::support::{Cell, Db, compare};

fn twins(tokenizer: &str) -> Db {
    let db = Db::memory();
    for (table, module) in [("t", "tillite"), ("f", "fts5")] {
        db.run(&format!(
            "CREATE VIRTUAL TABLE {table} USING {module}(body, tokenize = \"{tokenizer}\");
             CREATE VIRTUAL TABLE {table}_terms USING {module}vocab({table}, instance);"
        ));
    }
    db
}

fn require_same_terms(tokenizer: &str, texts: impl IntoIterator<Item = String>) -> Db {
    let (db, texts) = (twins(tokenizer), Vec::from_iter(texts));
    db.run("BEGIN");
    texts
        .iter()
        .for_each(|text| drop(compare(&db, "INSERT INTO $t VALUES (?)", [text])));
    let [ours, theirs] = ["t", "f"].map(|table| {
        let sql = format!(
            "SELECT doc, group_concat(offset || ':' || term, ' ') FROM {table}_terms GROUP BY doc"
        );
        db.rows(&sql, []).unwrap()
    });
    let differing = ours
        .iter()
        .zip(&theirs)
        .filter(|(a, b)| a != b)
        .map(|(a, b)| {
            let [Cell::Integer(doc), _] = a[..] else {
                unreachable!()
            };
            format!(
                "{}: {:?} here, and {:?}\n",
                texts[doc as usize - 1].escape_unicode(),
                a[1],
                b[1]
            )
        });
    assert_eq!(
        String::from_iter(differing.take(20)),
        "",
        "with {tokenizer}"
    );
    assert!(
        ours.len() == theirs.len() && ours.len() > texts.len() / 2,
        "with {tokenizer}"
    );
    db
}

/// All that Unicode has put to use, and samples of the rest.
fn characters() -> impl Iterator<Item = char> {
    let is_plain = |c| matches!(c, 0x3410..0x4da0 | 0x4e10..0x9fa0 | 0xac10..0xd790 | 0xe010..0xf8f0 | 0x2_0010..0xe_0000 | 0xe_0200..);
    let is_edge = |c| {
        matches!(c, 0x2_a6c0..0x2_a710 | 0x2_b720..0x2_b830 | 0x2_f7f0..0x2_fa30)
            || matches!(c % 0x1_0000, 0..4 | 0xfffc..)
    };
    (1..=0x10_ffff)
        .filter(move |&c| !is_plain(c) || is_edge(c) || c % 997 == 0)
        .filter_map(char::from_u32)
}

fn texts_of_every_character() -> Vec<String> {
    let characters: Vec<char> = characters().collect();
    characters
        .chunks(8)
        .map(|some| some.iter().map(|c| format!("q{c}q {c}q ")).collect())
        .collect()
}

#[test]
fn every_character_is_split_and_folded_alike() {
    for level in 0..3 {
        require_same_terms(
            &format!("unicode61 remove_diacritics {level}"),
            texts_of_every_character(),
        );
    }
}

/// Each category is in its own choice of these sets.
#[test]
fn every_character_is_in_the_same_category() {
    let names =
        "Cc Cf Cn Co Cs Lm Lo Lt Lu Mc Me Mn Nd Nl No Pc Pd Pe Pf Pi Po Ps Sc Sk Sm So Zl Zp Zs";
    for bit in 0..5 {
        let some = (1..)
            .zip(names.split(' '))
            .filter(|(number, _)| number >> bit & 1 == 1)
            .map(|(_, name)| name);
        let some = some.chain(["Ll"]).collect::<Vec<_>>().join(" ");
        require_same_terms(
            &format!("unicode61 remove_diacritics 0 categories '{some}'"),
            texts_of_every_character(),
        );
    }
}

#[test]
fn options_work_alike() {
    let mut rng = Rng::with_seed(1);
    let pieces = [
        "a", "B", "É", "ǟ", "e\u{301}", "\u{301}", " ", "-", "_", ".", "ß", "語", "—", "€", "1",
        "'", "😀", "🤔",
    ];
    let texts: Vec<_> = (0..300)
        .map(|_| several(&mut rng, 30, "", |rng| pick(rng, &pieces).into()))
        .collect();
    let mut tokenizers = vec![
        "",
        "ASCII",
        "ascii tokenchars '-_' separators 'a1é'",
        "unicode61 tokenchars '-—€''' separators '語Bß'",
        "unicode61 categories 'L* S*' separators '€' tokenchars '1'",
        "porter ascii",
        "porter unicode61 remove_diacritics 2",
        "trigram",
        "trigram case_sensitive 1",
    ];
    tokenizers
        .extend((rusqlite::version_number() >= 3_045_000).then_some("trigram remove_diacritics 1"));
    for tokenizer in tokenizers {
        let db = require_same_terms(tokenizer, texts.clone());
        if !tokenizer.starts_with("trigram") || rusqlite::version_number() >= 3_044_000 {
            compare(
                &db,
                "SELECT highlight($t, 0, '[', ']') FROM $t('b* OR é* OR \"é a\" OR \"a-b\"')",
                (),
            );
        }
    }
}

#[test]
fn porter_stems_alike() {
    let mut rng = Rng::with_seed(2);
    let pieces: Vec<_> = "a e i o u y y b c l ll s ss t tt w x z zz n p pp é at bl iz ed eed ing ies sses ational tional enci anci \
        izer logi bli alli entli eli ousli ization ation ator alism iveness fulness ousness aliti iviti biliti icate ative \
        alize iciti ical ful ness al ance ence er ic able ible ant ement ment ent ion sion tion ou ism ate iti ous ive ize"
        .split(' ')
        .collect();
    let word = |rng: &mut Rng| {
        let stem: String = (0..rng.usize(..6))
            .map(|_| pick(rng, &pieces[..23]))
            .collect();
        stem + &several(rng, 3, "", |rng| pick(rng, &pieces).into())
    };
    let texts = (0..8000 * scale()).map(|_| (0..5).map(|_| word(&mut rng) + " ").collect());
    require_same_terms(
        "porter",
        texts.chain([62, 63, 64, 65].map(|len| "ab".repeat(40)[..len - 3].to_owned() + "ing")),
    );
}

#[test]
fn tillites_analyzers_are_tokenizers() {
    let marked = |tokenizer: &str, text: &str, query: &str| {
        let db = Db::memory();
        db.run(&format!("CREATE VIRTUAL TABLE t USING tillite(body, tokenize = {tokenizer}); INSERT INTO t VALUES ('{text}')"));
        db.check();
        db.list(&format!(
            "SELECT highlight(t, 0, '[', ']') FROM t('{query}')"
        ))
    };
    assert_eq!(
        marked("standard", "我用rust写代码", "代码 rust"),
        "我用[rust]写[代码]"
    );
    assert_eq!(
        marked("english", "The kings of the hills", "\"king of a hill\""),
        "The [kings of the hills]"
    );
    assert_eq!(marked("German", "Die Häuser", "haus"), "Die [Häuser]");
    assert_eq!(marked("tillite_trigram", "Tillité", "llite"), "Ti[llité]");
}

#[test]
fn text_that_is_not_utf8_is_searched_and_comes_back_as_it_was() {
    let db = twins("unicode61");
    compare(
        &db,
        "INSERT INTO $t VALUES (CAST(x'636166e920ff6c616974' AS TEXT)), (x'6c61697400c328'), ('a' || char(0) || 'lait')",
        (),
    );
    assert_eq!(
        compare(
            &db,
            "SELECT hex(body), typeof(body), rank FROM $t('lait')",
            ()
        )
        .unwrap()
        .len(),
        3
    );
    compare(
        &db,
        "SELECT hex(highlight($t, 0, '[', ']')) FROM $t('caf lait')",
        (),
    );
    db.check();
}
