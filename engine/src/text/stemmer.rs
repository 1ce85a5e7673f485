//! The Snowball stemmers of version 1, made safe for any word.
//!
//! Two rules of the Greek stemmer in `rust-stemmers` 1.2.0 cut a word at an offset past its end,
//! which panics. Stored indexes depend on every stem that this release of the crate does give, so
//! it cannot be replaced. Instead, exactly the words that would reach those two faults are
//! recognized here, and get the stem that the rule aims at.

use std::borrow::Cow;
use std::panic::{AssertUnwindSafe, catch_unwind};

use rust_stemmers::Algorithm;

/// Latin letters, which no Greek rule matches. Put before an ending, it shows what the rules remove
/// from any word.
const NEUTRAL_STEM: &str = "xxx";

/// The rule for the ending -ετε has two lists of exceptions. A word that is one from the first
/// list, then one of three letters or more from the second, and then -ετε, is treated as both, and
/// the second time with stale offsets.
const WHOLE_STEMS_BEFORE_ETE: &str = "αβαρ αβρ αδ αθ αν απλ βαρον βεν δ εμ εναρ θ θαρρ κοπ μπορ νιφ ντρ παγ παρακαλ σερπ σκ σκελ συρφ τοκ υ";
const STEM_ENDS_BEFORE_ETE: &str = "αιν αιρ αρκ βαρ βολ διαθ εκθ ενδ ενθ ευθ ευρ καθ νετ πον πυρ ραθ ροθ ρον συν \
    συνδ συνθ ταθ τιθ υπερθ φορ χωρ ωφελ";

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
        let stem = || {
            self.stem_of_faulty_word(word)
                .map_or_else(|| self.snowball.stem(word), Cow::from)
        };
        // No other fault is known. But SQLite and PostgreSQL log a row before they analyze it, so
        // every word must have a stem.
        catch_unwind(AssertUnwindSafe(stem)).unwrap_or(word.into())
    }

    /// `None` if Snowball can stem `word`.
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
        let after_first = WHOLE_STEMS_BEFORE_ETE
            .split(' ')
            .filter_map(|stem| word.strip_prefix(stem));
        let mut endings = after_first.flat_map(|rest| {
            STEM_ENDS_BEFORE_ETE
                .split(' ')
                .filter_map(|end| rest.strip_prefix(end))
        });
        // Earlier rules may remove more after -ετε. The faulty rule is reached if it is the one
        // that removes -ετε.
        let ending =
            endings.find(|ending| ending.starts_with("ετε") && self.removes_whole(ending))?;
        Some(format!("{}ετ", &word[..word.len() - ending.len()]))
    }

    /// For words such as `ισαισα`: the rule for -ισα, -ισε and the like fails if `ισα` is all that
    /// it leaves.
    fn stem_before_isa(&self, word: &str) -> Option<String> {
        let ending = word
            .strip_prefix("ισα")
            .filter(|ending| ending.starts_with("ισ"))?;
        // Of the rules that remove such an ending whole, only the faulty one leaves -ισ after
        // `ολο`.
        let is_faulty =
            self.removes_whole(ending) && self.snowball.stem(&format!("ολο{ending}")) == "ολοισ";
        is_faulty.then(|| "ισαισ".into())
    }

    fn removes_whole(&self, ending: &str) -> bool {
        self.snowball.stem(&format!("{NEUTRAL_STEM}{ending}")) == NEUTRAL_STEM
    }
}

/// The Greek stemmer drops accents before it applies its rules. It does take an iota with a
/// diaeresis for an eta.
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
