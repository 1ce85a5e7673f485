use unicode_normalization::UnicodeNormalization;

use super::*;

/// The terms, with `|` between positions and `/` before a variant.
fn terms(name: &str, text: &str, purpose: Purpose) -> String {
    let mut tokens = Tokens::default();
    tokens.fill(&*analyzer(name).unwrap(), text, purpose);
    let mut slots = vec![Vec::new(); tokens.next_position as usize];
    for token in &tokens.tokens {
        slots[token.position as usize].push(String::from_utf8_lossy(tokens.term(token)));
    }
    slots
        .iter()
        .map(|slot| slot.join("/"))
        .collect::<Vec<_>>()
        .join("|")
}

fn standard(text: &str) -> String {
    terms("standard", text, Purpose::Document)
}

#[test]
fn case_accents_and_compatibility_forms_fold() {
    assert_eq!(
        standard("Straße ÉCOLE ﬁn Ｒｕｓｔ Łódź İstanbul ΟΔΌΣ"),
        "strasse|ecole|fin|rust|lodz|istanbul|οδοσ"
    );
    assert_eq!(
        standard("co\u{ad}operate Java™ a\u{200b}b сім’ї ёж"),
        "cooperate|java|a|b|сім|ї|еж"
    );
    assert_eq!(standard("كِتَــاب שָׁלוֹם"), "كتاب|שלום");
}

#[test]
fn marks_that_are_letters_stay() {
    for (a, b) in [
        ("мой", "мои"),
        ("が", "か"),
        ("काम", "कम"),
        ("ไม้", "ไม่"),
        ("பல்", "பல"),
    ] {
        assert_ne!(standard(a), standard(b));
    }
}

#[test]
fn unspaced_scripts_give_a_term_for_each_character() {
    assert_eq!(
        standard("我用rust写ｶﾞ한글 ไม้👍🏽"),
        "我|用|rust|写|ガ|한|글|ไ|ม|้|👍"
    );
}

#[test]
fn every_character_gives_the_same_terms_composed_and_decomposed() {
    for c in ('\0'..='\u{2ffff}').filter(|&c| [c].into_iter().nfd().ne([c])) {
        let text = format!("a{c}b {c}");
        assert_eq!(
            standard(&text),
            standard(&text.nfd().collect::<String>()),
            "{c:?}"
        );
    }
}

#[test]
fn the_ascii_path_agrees_with_the_slow_one() {
    let mut rng = fastrand::Rng::with_seed(1);
    for _ in 0..2000 {
        let letters = [2, 20, 2000][rng.usize(..3)];
        let text: String = (0..rng.usize(..700))
            .map(|_| match rng.u32(..letters * 4) {
                0 => ['é', '\u{301}', '—', '我'][rng.usize(..4)],
                1..4 => Some(rng.char('\0'..='\x7f'))
                    .filter(|&c| c != '\x1b')
                    .unwrap_or(' '),
                _ => rng.alphanumeric(),
            })
            .collect();
        let (mut fast, mut slow) = (Tokens::default(), Tokens::default());
        fast.fill(&standard::Standard, &text, Purpose::Document);
        standard::analyze_slowly(&text, 0..text.len(), &mut slow);
        let listed = |tokens: &Tokens| -> Vec<_> {
            tokens
                .tokens
                .iter()
                .map(|token| (tokens.term(token).to_vec(), token.position, token.source))
                .collect()
        };
        assert_eq!(listed(&fast), listed(&slow), "{text:?}");
    }
}

#[test]
fn a_language_stems_and_leaves_gaps_for_stop_words() {
    assert_eq!(
        terms("english", "The king's running", Purpose::Document),
        "|king||run/running"
    );
    assert_eq!(
        terms("english", "running the", Purpose::Partial),
        "run/running|the"
    );
    assert_eq!(
        terms("french", "la générosité", Purpose::Document),
        "|generos/generosit/generosite"
    );
}

#[test]
fn trigrams_start_at_every_character() {
    assert_eq!(terms("trigram", "Ab\né", Purpose::Document), "ab |b e| e|e");
    assert_eq!(terms("trigram", "Ab\né", Purpose::Query), "ab |b e");
}

/// Stored indexes rely on this. If it fails, keep the old behaviour as version 1 and add a version
/// 2.
#[test]
fn version_1_of_each_analyzer_gives_the_terms_that_it_always_gave() {
    let every_character: String = ('\0'..='\u{323ff}').flat_map(|c| [c, 'a', ' ']).collect();
    let words = "the running organizations la générosité die Häuser los niños говорили ο άνθρωποι kitapları \
        taloissa والمكتبات மரங்கள் och husen könyvek și copiii le ragazze não meninas het lopende \
                 für más și naţiunile națiunile için إلى";
    let mut all = standard(&every_character);
    analyzer_names().for_each(|name| all += &terms(name, words, Purpose::Document));
    assert_eq!(crc32fast::hash(all.as_bytes()), 2_672_212_430);
}

#[test]
fn a_snippet_shows_the_most_parts_of_the_query_and_escapes_html() {
    let text = format!(
        "tea tea tea {} <b>tea</b> & milk {}",
        "é ".repeat(50),
        "ü ".repeat(50)
    );
    let mut found: Vec<_> = (["tea", "milk"].into_iter().enumerate())
        .flat_map(|(pattern_id, word)| {
            text.match_indices(word).map(move |(at, _)| TextMatch {
                bytes: at..at + word.len(),
                pattern_id,
            })
        })
        .collect();
    found.sort_by_key(|found| found.bytes.start);
    assert_eq!(
        Snippet::best(&text, &found, 24).unwrap().to_html(),
        "…&lt;b&gt;<mark>tea</mark>&lt;/b&gt; &amp; <mark>milk</mark> ü ü ü…"
    );
    for max_chars in 0..250 {
        let range = Snippet::best(&text, &found, max_chars).unwrap().range();
        assert!(text[range].chars().count() <= max_chars);
    }
}
