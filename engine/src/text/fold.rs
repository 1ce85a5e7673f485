//! What each character is to a search: its form without case or accents, and its part in a word.
//!
//! Nothing here asks the standard library about characters outside ASCII, because its answers
//! change with the compiler.

use std::ops::Range;
use std::sync::OnceLock;

use caseless::Caseless;
use tillite_segment_format::memory;
use unicode_normalization::UnicodeNormalization;
use unicode_properties::{
    GeneralCategory as Category, GeneralCategoryGroup as Group, UnicodeEmoji,
    UnicodeGeneralCategory,
};

/// A character's part in a word.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Role {
    /// It is a letter, digit or mark of a word.
    Letter,
    /// It is a term by itself.
    Alone,
    /// It lies between words.
    Separator,
}

/// What the tables say of a character. Most are never used, so they are worked out a page at a
/// time.
#[derive(Clone, Copy)]
struct Facts {
    /// Whether it belongs to the character before it.
    attaches: bool,
    role: Role,
    /// Its folded form, if that is one character.
    folded: Option<char>,
}

const PAGE_CHARS: usize = 256;
/// The pages cover Unicode's first two planes. Facts about later characters are not cached.
const PAGE_COUNT: usize = 0x2_0000 / PAGE_CHARS;

const MODIFIER_APOSTROPHE: char = '\u{2bc}';
const ZERO_WIDTH_SPACE: char = '\u{200b}';
/// Symbols before this, such as `©`, are mostly not meant as emoji.
const FIRST_EMOJI: char = '\u{2600}';

fn facts(character: char) -> Facts {
    static PAGES: [OnceLock<Box<[Facts; PAGE_CHARS]>>; PAGE_COUNT] =
        [const { OnceLock::new() }; PAGE_COUNT];
    let page_index = character as usize / PAGE_CHARS;
    let Some(page) = PAGES.get(page_index) else {
        return compute_facts(character);
    };
    let facts_at = |offset: usize| {
        // Surrogates are no characters, and are never looked up.
        let code = (page_index * PAGE_CHARS + offset) as u32;
        compute_facts(char::from_u32(code).unwrap_or(' '))
    };
    page.get_or_init(|| Box::new(std::array::from_fn(facts_at)))[character as usize % PAGE_CHARS]
}

fn compute_facts(character: char) -> Facts {
    let is_mark = character.general_category_group() == Group::Mark;
    // Korean vowels and finals as separate letters, half-width voicing marks, and two Kirat Rai
    // vowels.
    let composes = matches!(
        character,
        '\u{1160}'..='\u{11ff}' | '\u{ff9e}' | '\u{ff9f}' | '\u{16d67}' | '\u{16d68}'
    );
    let role = match character.general_category_group() {
        Group::Letter | Group::Number | Group::Mark if is_unspaced(character) => Role::Alone,
        Group::Letter | Group::Number | Group::Mark if character != MODIFIER_APOSTROPHE => {
            Role::Letter
        }
        Group::Other if character.general_category() == Category::PrivateUse => Role::Letter,
        Group::Symbol
            if character >= FIRST_EMOJI
                && character.is_emoji_char()
                && !character.is_emoji_component() =>
        {
            Role::Alone
        }
        _ => Role::Separator,
    };
    let mut folded = String::new();
    fold_slowly(character.encode_utf8(&mut [0; 4]), &mut folded);
    let folded = folded
        .chars()
        .next()
        .filter(|first| first.len_utf8() == folded.len());
    Facts {
        attaches: is_mark || composes || is_invisible(character),
        role,
        folded,
    }
}

/// Scripts that are written without spaces, and Korean, whose words carry their particles.
fn is_unspaced(character: char) -> bool {
    let is_digit = character.general_category() == Category::DecimalNumber;
    !is_digit
        && matches!(character as u32,
            0x0e00..=0x0eff // Thai, Lao
            | 0x1000..=0x109f | 0xa9e0..=0xa9ff | 0xaa60..=0xaadf // Myanmar, Tai Viet
            | 0x1780..=0x17ff | 0x1950..=0x19ff | 0x1a20..=0x1aaf // Khmer, other Tai scripts
            | 0x1100..=0x11ff | 0xa960..=0xa97f | 0xac00..=0xd7ff // Hangul
            | 0x2e80..=0xa4cf | 0xf900..=0xfaff // Han, kana, Yi
            | 0x1b000..=0x1b2ff | 0x20000..=0x3ffff // More kana and Han
        )
}

/// Soft hyphens, joiners, direction marks and the like. The zero-width space is left out, since it
/// separates words.
fn is_invisible(character: char) -> bool {
    character.general_category() == Category::Format && character != ZERO_WIDTH_SPACE
}

/// Marks that writers freely leave out. The others, such as the vowels of Indic scripts and the
/// voicing marks of kana, are letters to their readers.
pub(super) fn is_accent(character: char) -> bool {
    matches!(character as u32,
        0x0300..=0x036f | 0x1ab0..=0x1aff | 0x1dc0..=0x1dff | 0x20d0..=0x20ff | 0xfe20..=0xfe2f
        | 0x0591..=0x05bd | 0x05bf | 0x05c1 | 0x05c2 | 0x05c4 | 0x05c5 | 0x05c7 // Hebrew points
        | 0x0640 // Arabic tatweel
        | 0x0610..=0x061a | 0x064b..=0x065f | 0x0670 | 0x06d6..=0x06dc // Arabic vowels
        | 0x180b..=0x180d | 0xfe00..=0xfe0f | 0xe0100..=0xe01ef // Variation selectors
    )
}

/// Compatibility-decomposed and without case, but still with accents.
pub(super) fn without_case(text: &str) -> impl Iterator<Item = char> {
    text.nfkd()
        .default_case_fold()
        .nfkd()
        .filter(|&character| !is_invisible(character))
}

fn fold_slowly(cluster: &str, out: &mut String) {
    let mut plain = String::new();
    for character in without_case(cluster) {
        // The Cyrillic й, ў, ї, ѓ and ќ are letters of their own, and keep their marks.
        let is_own_letter = matches!(
            (plain.chars().next_back(), character),
            (Some('и' | 'у'), '\u{306}') | (Some('і'), '\u{308}') | (Some('г' | 'к'), '\u{301}')
        );
        match character {
            _ if is_accent(character) && !is_own_letter => {}
            'æ' => plain.push_str("ae"),
            'œ' => plain.push_str("oe"),
            'þ' => plain.push_str("th"),
            'ø' => plain.push('o'),
            'đ' | 'ð' => plain.push('d'),
            'ħ' => plain.push('h'),
            'ı' => plain.push('i'),
            'ł' => plain.push('l'),
            'ŧ' => plain.push('t'),
            // Persian keyboards and Arabic ones differ in these, and in their digits.
            'ی' | 'ى' => plain.push('ي'),
            'ک' => plain.push('ك'),
            // In both ranges, the low four bits are the digit.
            '٠'..='٩' | '۰'..='۹' => {
                plain.push(char::from(b'0' + (character as u32 & 0xf) as u8))
            }
            _ => plain.push(character),
        }
    }
    out.extend(plain.nfc());
}

/// Whether `character` belongs to the character before it, as a mark does.
pub(super) fn attaches(character: char) -> bool {
    !character.is_ascii() && facts(character).attaches
}

/// Whether there is memory to fold `text`. Normalization holds a character with all its marks,
/// however many.
#[inline]
pub(super) fn has_memory_to_fold(text: &str) -> bool {
    const SHORT_TEXT_BYTES: usize = 16 << 10;
    const BYTES_PER_MARK: usize = 96;
    let most_marks = || {
        text.split(|character| !attaches(character))
            .map(|marks| marks.chars().count())
            .max()
            .unwrap_or(0)
    };
    text.len() <= SHORT_TEXT_BYTES || memory::require(most_marks() * BYTES_PER_MARK).is_ok()
}

/// Calls `visit` with each folded character of `text[range]`, its role, and the bytes of the
/// character and marks that it came from. Separators are not folded, so that `™` does not become
/// letters.
pub(super) fn for_each_folded(
    text: &str,
    range: Range<usize>,
    mut visit: impl FnMut(char, Role, Range<usize>),
) {
    let mut folded = String::new();
    let mut chars = text[range.clone()].chars().peekable();
    let mut end = range.start;
    while let Some(character) = chars.next() {
        let start = end;
        let Facts {
            role,
            folded: folded_alone,
            ..
        } = facts(character);
        end += character.len_utf8();
        if role == Role::Separator {
            // Marks on a symbol vanish, as they do from its composed form.
            while let Some(mark) =
                chars.next_if(|&next| attaches(next) && facts(next).role == Role::Letter)
            {
                end += mark.len_utf8();
            }
            if !is_invisible(character) {
                visit(character, role, start..end);
            }
            continue;
        }
        while let Some(mark) = chars.next_if(|&next| attaches(next)) {
            end += mark.len_utf8();
        }
        let has_no_marks = end - start == character.len_utf8();
        if has_no_marks && let Some(character) = folded_alone {
            visit(character, facts(character).role, start..end);
            continue;
        }
        folded.clear();
        fold_slowly(&text[start..end], &mut folded);
        for character in folded.chars() {
            visit(character, facts(character).role, start..end);
        }
    }
}
