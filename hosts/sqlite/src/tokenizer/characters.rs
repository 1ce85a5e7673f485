//! Classifies and folds characters as FTS5 does, which is by Unicode 6.1. The answers are derived
//! from current Unicode tables, and a test compares every character with FTS5.

use std::ops::RangeInclusive;
use std::sync::{LazyLock, OnceLock};

use caseless::Caseless;
use regex_syntax::hir::{Class, ClassUnicodeRange, HirKind};
use unicode_normalization::UnicodeNormalization;
use unicode_properties::GeneralCategory::{self, *};
use unicode_properties::UnicodeGeneralCategory;

/// Characters are computed on first use, in pages of this many code points.
const PAGE_LEN: usize = 256;

const CATEGORIES: [(&str, GeneralCategory); 30] = [
    ("Cc", Control),
    ("Cf", Format),
    ("Cn", Unassigned),
    ("Co", PrivateUse),
    ("Cs", Surrogate),
    ("Ll", LowercaseLetter),
    ("Lm", ModifierLetter),
    ("Lo", OtherLetter),
    ("Lt", TitlecaseLetter),
    ("Lu", UppercaseLetter),
    ("Mc", SpacingMark),
    ("Me", EnclosingMark),
    ("Mn", NonspacingMark),
    ("Nd", DecimalNumber),
    ("Nl", LetterNumber),
    ("No", OtherNumber),
    ("Pc", ConnectorPunctuation),
    ("Pd", DashPunctuation),
    ("Pe", ClosePunctuation),
    ("Pf", FinalPunctuation),
    ("Pi", InitialPunctuation),
    ("Po", OtherPunctuation),
    ("Ps", OpenPunctuation),
    ("Sc", CurrencySymbol),
    ("Sk", ModifierSymbol),
    ("Sm", MathSymbol),
    ("So", OtherSymbol),
    ("Zl", LineSeparator),
    ("Zp", ParagraphSeparator),
    ("Zs", SpaceSeparator),
];

/// The characters whose category in FTS5 differs from their category in current Unicode.
const RECLASSIFIED: &[(RangeInclusive<u32>, GeneralCategory)] = &[
    (0x295..=0x295, LowercaseLetter),
    (0x10d0..=0x10fa, OtherLetter),
    (0x10fd..=0x10ff, OtherLetter),
    (0x13a0..=0x13f4, OtherLetter),
    (0x166d..=0x166d, OtherPunctuation),
    (0x1734..=0x1734, NonspacingMark),
    (0x180e..=0x180e, SpaceSeparator),
    (0x1885..=0x1886, OtherLetter),
    (0x19b0..=0x19c0, SpacingMark),
    (0x19c8..=0x19c9, SpacingMark),
    (0x1a1b..=0x1a1b, SpacingMark),
    (0x1bac..=0x1bad, SpacingMark),
    (0x1cf2..=0x1cf3, SpacingMark),
    (0x2308..=0x230b, MathSymbol),
    (0xa9bd..=0xa9bd, SpacingMark),
    (0xfd3e..=0xfd3e, OpenPunctuation),
    (0xfd3f..=0xfd3f, ClosePunctuation),
    // Of the large blocks of ideographs, Hangul and private use, FTS5 knows only the first and
    // the last character.
    (0x3401..=0x4db4, Unassigned),
    (0x4e01..=0x9fcb, Unassigned),
    (0xac01..=0xd7a2, Unassigned),
    (0xe001..=0xf8fe, Unassigned),
    (0x20001..=0x2a6d5, Unassigned),
    (0x2a701..=0x2b733, Unassigned),
    (0x2b741..=0x2b81c, Unassigned),
    (0xf0001..=0xffffc, Unassigned),
    (0x100000..=0x10ffff, Unassigned),
];

/// The levels of the option `remove_diacritics`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Diacritics {
    Keep = 0,
    /// A letter loses its diacritic, unless the letter has several.
    RemoveSingle = 1,
    RemoveAll = 2,
}

/// A set of general categories, with one bit for each. It always has `Unassigned`, so a character
/// that Unicode 6.1 does not have is in every set.
#[derive(Clone, Copy)]
pub(super) struct Categories(u32);

fn bit_of(category: GeneralCategory) -> u32 {
    1 << category as u32
}

impl Categories {
    /// `names` are separated by spaces. Each is a category such as `Lu`, or a group such as `N*`.
    pub fn parse(names: &str) -> Option<Self> {
        let mut bits = bit_of(Unassigned);
        for name in names.split_ascii_whitespace() {
            if name.len() != 2 || name == "**" {
                return None;
            }
            let prefix = name.trim_end_matches('*');
            let mut named_bits = 0;
            for (abbreviation, category) in CATEGORIES {
                if abbreviation.starts_with(prefix) {
                    named_bits |= bit_of(category);
                }
            }
            // FTS5 accepts `LC`, but puts no character in that category.
            if named_bits == 0 && name != "LC" {
                return None;
            }
            bits |= named_bits;
        }
        Some(Self(bits))
    }

    #[inline]
    pub fn has(self, character: Character) -> bool {
        self.0 & bit_of(character.category) != 0
    }
}

#[derive(Clone, Copy)]
pub(super) struct Character {
    category: GeneralCategory,
    /// The case-folded character, for each level of [`Diacritics`].
    folded: [Option<char>; 3],
}

impl Character {
    #[inline]
    pub fn of(c: char) -> Self {
        const PAGE_COUNT: usize = char::MAX as usize / PAGE_LEN + 1;
        static PAGES: [OnceLock<Box<[Character; PAGE_LEN]>>; PAGE_COUNT] =
            [const { OnceLock::new() }; PAGE_COUNT];
        let page_number = c as usize / PAGE_LEN;
        let page = PAGES[page_number].get_or_init(|| {
            Box::new(std::array::from_fn(|index| {
                let code_point = (page_number * PAGE_LEN + index) as u32;
                Self::compute(char::from_u32(code_point).unwrap_or(c))
            }))
        });
        page[c as usize % PAGE_LEN]
    }

    /// Returns `None` if the character is dropped.
    #[inline]
    pub fn folded(self, diacritics: Diacritics) -> Option<char> {
        self.folded[diacritics as usize]
    }

    fn compute(c: char) -> Self {
        // SQLite's UTF-8 decoder replaces these two noncharacters.
        let c = if matches!(c, '\u{fffe}' | '\u{ffff}') {
            char::REPLACEMENT_CHARACTER
        } else {
            c
        };
        if !is_in_unicode_6_1(c) {
            return Self {
                category: Unassigned,
                folded: [Some(c); 3],
            };
        }
        let reclassified = RECLASSIFIED
            .iter()
            .find(|(range, _)| range.contains(&c.into()));
        let category = match reclassified {
            Some(&(_, category)) => category,
            None => c.general_category(),
        };
        let folded = fold_case(c);
        Self {
            category,
            folded: [
                Some(folded),
                without_diacritics(folded, 1),
                without_diacritics(folded, usize::MAX),
            ],
        }
    }
}

/// FTS5 folds a character only to a single character that Unicode 6.1 has.
fn fold_case(c: char) -> char {
    let folded = single([c].into_iter().default_case_fold()).or_else(|| single(c.to_lowercase()));
    match folded {
        Some(folded) if is_in_unicode_6_1(folded) => folded,
        _ => c,
    }
}

/// Returns `None` unless there is exactly one character.
fn single(mut characters: impl Iterator<Item = char>) -> Option<char> {
    let first = characters.next()?;
    let second = characters.next();
    second.is_none().then_some(first)
}

/// Reduces a Latin letter with up to `max_diacritics` to its base letter. Returns `None` if `c` is
/// itself a combining diacritic.
fn without_diacritics(c: char, max_diacritics: usize) -> Option<char> {
    if is_diacritic(c) {
        return None;
    }
    // FTS5's table leaves out this letter.
    if c == 'ǡ' {
        return Some(c);
    }
    let mut decomposed = [c].into_iter().nfd();
    let base = decomposed.next().unwrap_or(c);
    let diacritic_count = decomposed.count();
    if base.is_ascii_alphabetic() && diacritic_count <= max_diacritics {
        Some(base.to_ascii_lowercase())
    } else {
        Some(c)
    }
}

/// Whether `c` is one of the combining marks that Latin letters are composed with.
pub(super) fn is_diacritic(c: char) -> bool {
    matches!(
        u32::from(c),
        0x300..=0x304
            | 0x306..=0x30c
            | 0x30f
            | 0x311
            | 0x31b
            | 0x323..=0x328
            | 0x32d
            | 0x32e
            | 0x330
            | 0x331
    )
}

fn is_in_unicode_6_1(c: char) -> bool {
    static RANGES: LazyLock<Vec<ClassUnicodeRange>> = LazyLock::new(unicode_6_1_ranges);
    // Latin-1 text never needs the table to be built.
    if c <= '\u{ff}' {
        return true;
    }
    let index = RANGES.partition_point(|range| range.end() < c);
    RANGES.get(index).is_some_and(|range| range.start() <= c)
}

/// The regular expression parser is used only for its table of the characters' ages.
fn unicode_6_1_ranges() -> Vec<ClassUnicodeRange> {
    match regex_syntax::parse(r"\p{Age=6.1}").map(|class| class.into_kind()) {
        Ok(HirKind::Class(Class::Unicode(class))) => class.ranges().into(),
        _ => unreachable!("it is a class"),
    }
}
