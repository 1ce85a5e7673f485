//! Characters as FTS5 knows them, which is by Unicode 6.1. That is worked out from today's tables,
//! and a test compares every character with FTS5.

use std::ops::RangeInclusive;
use std::sync::{LazyLock, OnceLock};

use caseless::Caseless;
use regex_syntax::hir::{Class, ClassUnicodeRange, HirKind};
use unicode_normalization::UnicodeNormalization;
use unicode_properties::GeneralCategory::{self, *};
use unicode_properties::UnicodeGeneralCategory;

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

/// The characters that FTS5 has in another category than today's.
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
    // Of the large blocks of ideographs, Hangul and private use, it knows only the first and the
    // last.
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

/// A set of general categories. A character that Unicode 6.1 does not have is in every set.
#[derive(Clone, Copy)]
pub(super) struct Categories(u32);

impl Categories {
    /// `names` are such as `Lu` and `N*`, with spaces between.
    pub fn parse(names: &str) -> Option<Self> {
        names
            .split_ascii_whitespace()
            .try_fold(Self(1 << Unassigned as u32), |set, name| {
                let named = CATEGORIES
                    .iter()
                    .filter(|(own, _)| own.starts_with(name.trim_end_matches('*')));
                let bits = named.fold(0, |bits, &(_, category)| bits | 1 << category as u32);
                (name.len() == 2 && name != "**" && (bits != 0 || name == "LC"))
                    .then_some(Self(set.0 | bits))
            })
    }

    #[inline]
    pub fn has(self, character: Character) -> bool {
        self.0 >> character.category as u32 & 1 == 1
    }
}

#[derive(Clone, Copy)]
pub(super) struct Character {
    category: GeneralCategory,
    /// Without case, at each level of `remove_diacritics`.
    folded: [Option<char>; 3],
}

impl Character {
    #[inline]
    pub fn of(c: char) -> Self {
        const PAGES: usize = char::MAX as usize / PAGE_LEN + 1;
        static KNOWN: [OnceLock<Box<[Character; PAGE_LEN]>>; PAGES] =
            [const { OnceLock::new() }; PAGES];
        let (page, place) = (c as usize / PAGE_LEN, c as usize % PAGE_LEN);
        let work_out =
            |place| Self::work_out(char::from_u32((page * PAGE_LEN + place) as u32).unwrap_or(c));
        KNOWN[page].get_or_init(|| Box::new(std::array::from_fn(work_out)))[place]
    }

    /// `None` if it is dropped.
    #[inline]
    pub fn folded(self, remove_diacritics: u8) -> Option<char> {
        self.folded[usize::from(remove_diacritics)]
    }

    fn work_out(c: char) -> Self {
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
        let category = reclassified.map_or_else(|| c.general_category(), |&(_, category)| category);
        let small = only([c].into_iter().default_case_fold()).or_else(|| only(c.to_lowercase()));
        let small = small.filter(|&small| is_in_unicode_6_1(small)).unwrap_or(c);
        Self {
            category,
            folded: [
                Some(small),
                without_marks(small, 1),
                without_marks(small, usize::MAX),
            ],
        }
    }
}

fn only(mut characters: impl Iterator<Item = char>) -> Option<char> {
    characters.next().filter(|_| characters.next().is_none())
}

/// A Latin letter loses its marks if it has no more than `most`. FTS5 overlooks `ǡ`.
fn without_marks(c: char, most: usize) -> Option<char> {
    let mut parts = [c].into_iter().nfd();
    let base = parts
        .next()
        .filter(|base| base.is_ascii_alphabetic() && c != 'ǡ' && parts.count() <= most);
    (!is_diacritic(c)).then(|| base.map_or(c, |base| base.to_ascii_lowercase()))
}

/// Whether it is one of the marks that Latin letters are composed with.
pub(super) fn is_diacritic(c: char) -> bool {
    matches!(u32::from(c), 0x300..=0x304 | 0x306..=0x30c | 0x30f | 0x311 | 0x31b | 0x323..=0x328 | 0x32d | 0x32e | 0x330 | 0x331)
}

fn is_in_unicode_6_1(c: char) -> bool {
    static RANGES: LazyLock<Vec<ClassUnicodeRange>> =
        LazyLock::new(|| {
            match regex_syntax::parse(r"\p{Age=6.1}").map(|class| class.into_kind()) {
                Ok(HirKind::Class(Class::Unicode(class))) => class.ranges().into(),
                _ => unreachable!("it is a class"),
            }
        });
    c <= '\u{ff}'
        || RANGES
            .get(RANGES.partition_point(|range| range.end() < c))
            .is_some_and(|range| range.start() <= c)
}
