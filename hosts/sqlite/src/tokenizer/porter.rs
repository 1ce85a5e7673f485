//! Porter's stemmer of 1980, with his later rules for `bli` and `logi`, as FTS5 has it. Snowball's
//! English is another algorithm. Every byte beyond ASCII counts as a consonant.

/// A word of any other length is left unchanged. The upper limit lets [`vowels`] use a `u64`.
const STEMMED_BYTES: std::ops::RangeInclusive<usize> = 3..=64;

/// Suffixes and their replacements. Only the first suffix that a word has is tried.
type Rules = [(&'static str, &'static str)];

/// Porter's step 1a.
const PLURALS: &Rules = &[("sses", "ss"), ("ies", "i"), ("ss", "ss"), ("s", "")];

/// Step 2.
#[rustfmt::skip]
const DOUBLE_SUFFIXES: &Rules = &[
    ("ational", "ate"), ("tional", "tion"), ("enci", "ence"), ("anci", "ance"), ("izer", "ize"),
    ("logi", "log"), ("bli", "ble"), ("alli", "al"), ("entli", "ent"), ("eli", "e"),
    ("ousli", "ous"), ("ization", "ize"), ("ation", "ate"), ("ator", "ate"), ("alism", "al"),
    ("iveness", "ive"), ("fulness", "ful"), ("ousness", "ous"), ("aliti", "al"), ("iviti", "ive"),
    ("biliti", "ble"),
];

/// Step 3.
const SUFFIXES: &Rules = &[
    ("icate", "ic"),
    ("ative", ""),
    ("alize", "al"),
    ("iciti", "ic"),
    ("ical", "ic"),
    ("ful", ""),
    ("ness", ""),
];

/// Step 4.
#[rustfmt::skip]
const LAST_SUFFIXES: &Rules = &[
    ("al", ""), ("ance", ""), ("ence", ""), ("er", ""), ("ic", ""), ("able", ""), ("ible", ""),
    ("ant", ""), ("ement", ""), ("ment", ""), ("ent", ""), ("sion", "s"), ("tion", "t"),
    ("ou", ""), ("ism", ""), ("ate", ""), ("iti", ""), ("ous", ""), ("ive", ""), ("ize", ""),
];

/// A mask with a 1 for each vowel. The stem's last byte is the lowest bit. `y` counts as a vowel
/// after a consonant.
fn vowels(stem: &[u8]) -> u64 {
    let mut mask = 0;
    for (index, &byte) in stem.iter().enumerate() {
        let follows_consonant = index > 0 && mask & 1 == 0;
        let is_vowel = b"aeiou".contains(&byte) || (byte == b'y' && follows_consonant);
        mask = (mask << 1) | u64::from(is_vowel);
    }
    mask
}

/// Porter's *m*: how many times a consonant follows a vowel.
fn measure(stem: &[u8]) -> u32 {
    let vowels = vowels(stem);
    let follows_vowel = vowels >> 1;
    (follows_vowel & !vowels).count_ones()
}

fn has_vowel(stem: &[u8]) -> bool {
    stem.iter()
        .enumerate()
        .any(|(index, byte)| b"aeiou".contains(byte) || (*byte == b'y' && index > 0))
}

/// Whether the stem is one syllable that ends as `hop` does: with a consonant, a vowel, and a
/// consonant other than `w`, `x` or `y`.
fn is_short(stem: &[u8]) -> bool {
    const LAST_THREE: u64 = 0b111;
    const CONSONANT_VOWEL_CONSONANT: u64 = 0b010;
    matches!(stem, [_, _, .., last] if !b"wxy".contains(last))
        && vowels(stem) & LAST_THREE == CONSONANT_VOWEL_CONSONANT
        && measure(stem) == 1
}

/// The stem that is left without `suffix`. Returns `None` if the word does not have the suffix, or
/// has nothing else.
#[inline(always)]
fn stem_before<'a>(word: &'a str, suffix: &str) -> Option<&'a [u8]> {
    word.as_bytes()
        .strip_suffix(suffix.as_bytes())
        .filter(|stem| !stem.is_empty())
}

/// Finds the first rule whose suffix the word has, and applies that rule if the stem's measure is
/// at least `min_measure`.
#[inline(always)]
fn replace_suffix(word: &mut String, rules: &Rules, min_measure: u32) {
    let last_byte = word.as_bytes().last();
    for &(suffix, replacement) in rules {
        // Comparing one byte rules out most suffixes cheaply.
        if suffix.as_bytes().last() != last_byte {
            continue;
        }
        let Some(stem) = stem_before(word, suffix) else {
            continue;
        };
        // Porter's rule is for `ion` after `s` or `t`, so that letter is measured with the stem.
        let measured_len = stem.len() + usize::from(matches!(suffix, "sion" | "tion"));
        if min_measure == 0 || measure(&word.as_bytes()[..measured_len]) >= min_measure {
            word.truncate(stem.len());
            word.push_str(replacement);
        }
        return;
    }
}

/// Whether the word ends with a doubled consonant other than `l`, `s` or `z`.
fn ends_with_double_consonant(word: &str) -> bool {
    let [.., previous, last] = word.as_bytes() else {
        return false;
    };
    previous == last && last.is_ascii() && !b"aeioulsz".contains(last)
}

/// Step 1b: removes `ed` or `ing`, and repairs the end of the stem.
fn remove_participle(word: &mut String) {
    if stem_before(word, "eed").is_some() {
        return replace_suffix(word, &[("eed", "ee")], 1);
    }
    let Some(stem) = stem_before(word, "ed").or_else(|| stem_before(word, "ing")) else {
        return;
    };
    if !has_vowel(stem) {
        return;
    }
    word.truncate(stem.len());
    let has_lost_e = ["at", "bl", "iz"]
        .iter()
        .any(|suffix| stem_before(word, suffix).is_some());
    if has_lost_e {
        word.push('e');
    } else if ends_with_double_consonant(word) {
        word.pop();
    } else if is_short(word.as_bytes()) {
        word.push('e');
    }
}

pub(super) fn stem(word: &mut String) {
    if !STEMMED_BYTES.contains(&word.len()) {
        return;
    }
    replace_suffix(word, PLURALS, 0);
    remove_participle(word);
    // Step 1c.
    if stem_before(word, "y").is_some_and(has_vowel) {
        word.pop();
        word.push('i');
    }
    replace_suffix(word, DOUBLE_SUFFIXES, 1);
    replace_suffix(word, SUFFIXES, 1);
    replace_suffix(word, LAST_SUFFIXES, 2);
    // Step 5 removes a final `e`, and makes a final `ll` single.
    if stem_before(word, "e").is_some_and(|stem| measure(stem) > 0 && !is_short(stem)) {
        word.pop();
    }
    if stem_before(word, "l").is_some_and(|stem| stem.ends_with(b"l") && measure(stem) > 1) {
        word.pop();
    }
}
