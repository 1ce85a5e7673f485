//! Porter's stemmer of 1980, with his later rules for `bli` and `logi`, as FTS5 has it. Snowball's
//! English is another algorithm. Every byte beyond ASCII counts as a consonant.

const STEMMED_BYTES: std::ops::RangeInclusive<usize> = 3..=64;

/// Endings and what takes their place. Only the first that a word has is tried.
type Rules = [(&'static str, &'static str)];

const PLURALS: &Rules = &[("sses", "ss"), ("ies", "i"), ("ss", "ss"), ("s", "")];

#[rustfmt::skip]
const DOUBLE_SUFFIXES: &Rules = &[
    ("ational", "ate"), ("tional", "tion"), ("enci", "ence"), ("anci", "ance"), ("izer", "ize"), ("logi", "log"),
    ("bli", "ble"), ("alli", "al"), ("entli", "ent"), ("eli", "e"), ("ousli", "ous"), ("ization", "ize"),
    ("ation", "ate"), ("ator", "ate"), ("alism", "al"), ("iveness", "ive"), ("fulness", "ful"), ("ousness", "ous"),
    ("aliti", "al"), ("iviti", "ive"), ("biliti", "ble"),
];

const SUFFIXES: &Rules = &[
    ("icate", "ic"),
    ("ative", ""),
    ("alize", "al"),
    ("iciti", "ic"),
    ("ical", "ic"),
    ("ful", ""),
    ("ness", ""),
];

#[rustfmt::skip]
const LAST_SUFFIXES: &Rules = &[
    ("al", ""), ("ance", ""), ("ence", ""), ("er", ""), ("ic", ""), ("able", ""), ("ible", ""), ("ant", ""),
    ("ement", ""), ("ment", ""), ("ent", ""), ("sion", "s"), ("tion", "t"), ("ou", ""), ("ism", ""), ("ate", ""),
    ("iti", ""), ("ous", ""), ("ive", ""), ("ize", ""),
];

/// One bit for each byte that is a vowel, the last one lowest.
fn vowels(stem: &[u8]) -> u64 {
    let is_vowel = |at, byte, before: u64| {
        b"aeiou".contains(&byte) || byte == b'y' && at > 0 && before & 1 == 0
    };
    stem.iter().enumerate().fold(0, |bits, (at, &byte)| {
        bits << 1 | u64::from(is_vowel(at, byte, bits))
    })
}

/// How often a consonant follows a vowel.
fn measure(stem: &[u8]) -> u32 {
    let vowels = vowels(stem);
    (vowels >> 1 & !vowels).count_ones()
}

fn has_vowel(stem: &[u8]) -> bool {
    stem.iter()
        .enumerate()
        .any(|(at, byte)| b"aeiou".contains(byte) || *byte == b'y' && at > 0)
}

/// Whether it is one syllable that ends as `hop` does.
fn is_short(stem: &[u8]) -> bool {
    matches!(stem, [_, _, .., last] if !b"wxy".contains(last))
        && vowels(stem) & 7 == 2
        && measure(stem) == 1
}

/// What comes before `ending`, if anything does.
#[inline(always)]
fn before<'a>(word: &'a str, ending: &str) -> Option<&'a [u8]> {
    word.as_bytes()
        .strip_suffix(ending.as_bytes())
        .filter(|stem| !stem.is_empty())
}

/// Applies a rule if the measure of what it leaves alone is at least `least`.
#[inline(always)]
fn apply(word: &mut String, rules: &Rules, least: u32) {
    let last = word.as_bytes().last();
    let mut candidates = rules
        .iter()
        .filter(|(ending, _)| ending.as_bytes().last() == last);
    if let Some((stem, ending, new)) =
        candidates.find_map(|&(ending, new)| Some((before(word, ending)?, ending, new)))
    {
        // The letter before `ion` is part of the stem.
        let len = stem.len() + usize::from(matches!(ending, "sion" | "tion"));
        if least == 0 || measure(&word.as_bytes()[..len]) >= least {
            word.truncate(stem.len());
            word.push_str(new);
        }
    }
}

/// Takes off `ed` or `ing`, and mends the end that is left.
fn remove_participle(word: &mut String) {
    if before(word, "eed").is_some() {
        return apply(word, &[("eed", "ee")], 1);
    }
    let Some(stem) = before(word, "ed")
        .or_else(|| before(word, "ing"))
        .filter(|stem| has_vowel(stem))
    else {
        return;
    };
    word.truncate(stem.len());
    if ["at", "bl", "iz"]
        .iter()
        .any(|ending| before(word, ending).is_some())
    {
        word.push('e');
    } else if matches!(word.as_bytes(), [.., a, b] if a == b && b.is_ascii() && !b"aeioulsz".contains(b))
    {
        word.pop();
    } else if is_short(word.as_bytes()) {
        word.push('e');
    }
}

pub(super) fn stem(word: &mut String) {
    if !STEMMED_BYTES.contains(&word.len()) {
        return;
    }
    apply(word, PLURALS, 0);
    remove_participle(word);
    if before(word, "y").is_some_and(has_vowel) {
        word.pop();
        word.push('i');
    }
    apply(word, DOUBLE_SUFFIXES, 1);
    apply(word, SUFFIXES, 1);
    apply(word, LAST_SUFFIXES, 2);
    if before(word, "e").is_some_and(|stem| measure(stem) > 0 && !is_short(stem)) {
        word.pop();
    }
    if before(word, "l").is_some_and(|stem| stem.ends_with(b"l") && measure(stem) > 1) {
        word.pop();
    }
}
