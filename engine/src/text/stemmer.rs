//! The Snowball stemmers of version 1, made safe for any word.
//!
//! Two rules of the Greek stemmer in `rust-stemmers` 1.2.0 cut a word at an offset past its end,
//! which panics. Stored indexes depend on every stem that this release of the crate does give, so
//! it cannot be replaced. Instead, exactly the words that would reach those two faults are
//! recognized here, and get the stem that the rule aims at.

use std::borrow::Cow;
use std::panic::{AssertUnwindSafe, catch_unwind};

use rust_stemmers::Algorithm;

/// A stem of Latin letters, which no Greek rule matches. Stemming it with an ending attached shows
/// what the rules remove from an ordinary word.
const NEUTRAL_STEM: &str = "xxx";

/// The rule for the ending -ετε has two lists of exceptions: whole stems, and ends of stems. The
/// fault is reached by a word that consists of a whole stem, a stem end and -ετε. The rule then
/// applies both exceptions, and the second exception uses stale offsets.
const WHOLE_STEMS_BEFORE_ETE: [&str; 25] = [
    "αβαρ",
    "αβρ",
    "αδ",
    "αθ",
    "αν",
    "απλ",
    "βαρον",
    "βεν",
    "δ",
    "εμ",
    "εναρ",
    "θ",
    "θαρρ",
    "κοπ",
    "μπορ",
    "νιφ",
    "ντρ",
    "παγ",
    "παρακαλ",
    "σερπ",
    "σκ",
    "σκελ",
    "συρφ",
    "τοκ",
    "υ",
];
/// Only the stem ends of three letters or more reach the fault.
const STEM_ENDS_BEFORE_ETE: [&str; 27] = [
    "αιν",
    "αιρ",
    "αρκ",
    "βαρ",
    "βολ",
    "διαθ",
    "εκθ",
    "ενδ",
    "ενθ",
    "ευθ",
    "ευρ",
    "καθ",
    "νετ",
    "πον",
    "πυρ",
    "ραθ",
    "ροθ",
    "ρον",
    "συν",
    "συνδ",
    "συνθ",
    "ταθ",
    "τιθ",
    "υπερθ",
    "φορ",
    "χωρ",
    "ωφελ",
];

pub(super) struct Stemmer {
    algorithm: Algorithm,
    snowball: rust_stemmers::Stemmer,
}

impl Stemmer {
    pub fn new(algorithm: Algorithm) -> Self {
        Self {
            algorithm,
            snowball: rust_stemmers::Stemmer::create(algorithm),
        }
    }

    /// `word` is in lower case.
    pub fn stem<'w>(&self, word: &'w str) -> Cow<'w, str> {
        let stem = || match self.stem_of_faulty_word(word) {
            Some(stem) => Cow::Owned(stem),
            None => self.snowball.stem(word),
        };
        // No other fault is known. But SQLite and PostgreSQL log a row before they analyze it, so
        // every word must have a stem. After a panic, the word is its own stem.
        catch_unwind(AssertUnwindSafe(stem)).unwrap_or(word.into())
    }

    /// The stem of a word that would make Snowball panic, or `None` for any other word.
    fn stem_of_faulty_word(&self, word: &str) -> Option<String> {
        if self.algorithm != Algorithm::Greek {
            return None;
        }
        let word: String = word.chars().map(as_greek_rules_see_it).collect();
        self.stem_before_ete(&word)
            .or_else(|| self.stem_before_isa(&word))
    }

    /// For words such as `αντιθετε`.
    fn stem_before_ete(&self, word: &str) -> Option<String> {
        for whole_stem in WHOLE_STEMS_BEFORE_ETE {
            let Some(rest) = word.strip_prefix(whole_stem) else {
                continue;
            };
            for stem_end in STEM_ENDS_BEFORE_ETE {
                let Some(ending) = rest.strip_prefix(stem_end) else {
                    continue;
                };
                // Earlier rules may remove letters that follow -ετε. If the whole ending goes, then
                // the faulty rule is what removes -ετε.
                if ending.starts_with("ετε") && self.removes_whole(ending) {
                    return Some(format!("{whole_stem}{stem_end}ετ"));
                }
            }
        }
        None
    }

    /// For words such as `ισαισα`. The rule for -ισα, -ισε and similar endings fails if the stem
    /// that it leaves is `ισα`.
    fn stem_before_isa(&self, word: &str) -> Option<String> {
        let ending = word.strip_prefix("ισα")?;
        if !ending.starts_with("ισ") {
            return None;
        }
        // Several rules remove such an ending. Only the faulty rule keeps -ισ after the stem `ολο`,
        // so that stem serves as a test for it.
        let is_faulty =
            self.removes_whole(ending) && self.snowball.stem(&format!("ολο{ending}")) == "ολοισ";
        is_faulty.then(|| "ισαισ".into())
    }

    /// Whether the rules remove all of `ending` from an ordinary word.
    fn removes_whole(&self, ending: &str) -> bool {
        self.snowball.stem(&format!("{NEUTRAL_STEM}{ending}")) == NEUTRAL_STEM
    }
}

/// The Greek stemmer drops accents before it applies its rules. It also turns an iota with a
/// diaeresis into an eta, and this function has to do the same.
fn as_greek_rules_see_it(letter: char) -> char {
    match letter {
        'ά' => 'α',
        'έ' => 'ε',
        'ή' | 'ϊ' | 'ΐ' => 'η',
        'ί' => 'ι',
        'ό' => 'ο',
        'ύ' | 'ϋ' | 'ΰ' => 'υ',
        'ώ' => 'ω',
        'ς' => 'σ',
        _ => letter,
    }
}
