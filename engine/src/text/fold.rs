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

fn facts(c: char) -> Facts {
    static PAGES: [OnceLock<Box<[Facts; 256]>>; 0x200] = [const { OnceLock::new() }; 0x200];
    let Some(page) = PAGES.get(c as usize >> 8) else {
        return work_out(c);
    };
    let of_page =
        |low: usize| work_out(char::from_u32(c as u32 & !0xff | low as u32).unwrap_or(' '));
    page.get_or_init(|| Box::new(std::array::from_fn(of_page)))[c as usize & 0xff]
}

fn work_out(c: char) -> Facts {
    let is_mark = c.general_category_group() == Group::Mark;
    // Korean vowels and finals as separate letters, half-width voicing marks, and two Kirat Rai
    // vowels.
    let composes = matches!(
        c,
        '\u{1160}'..='\u{11ff}' | '\u{ff9e}' | '\u{ff9f}' | '\u{16d67}' | '\u{16d68}'
    );
    let role = match c.general_category_group() {
        Group::Letter | Group::Number | Group::Mark if is_unspaced(c) => Role::Alone,
        Group::Letter | Group::Number | Group::Mark if c != '\u{2bc}' => Role::Letter,
        Group::Other if c.general_category() == Category::PrivateUse => Role::Letter,
        Group::Symbol if c >= '\u{2600}' && c.is_emoji_char() && !c.is_emoji_component() => {
            Role::Alone
        }
        _ => Role::Separator,
    };
    let mut folded = String::new();
    fold_slowly(c.encode_utf8(&mut [0; 4]), &mut folded);
    let folded = folded
        .chars()
        .next()
        .filter(|first| first.len_utf8() == folded.len());
    Facts {
        attaches: is_mark || composes || is_invisible(c),
        role,
        folded,
    }
}

/// Scripts that are written without spaces, and Korean, whose words carry their particles.
fn is_unspaced(c: char) -> bool {
    let is_digit = c.general_category() == Category::DecimalNumber;
    !is_digit
        && matches!(c as u32,
            0x0e00..=0x0eff // Thai, Lao
            | 0x1000..=0x109f | 0xa9e0..=0xa9ff | 0xaa60..=0xaadf // Myanmar, Tai Viet
            | 0x1780..=0x17ff | 0x1950..=0x19ff | 0x1a20..=0x1aaf // Khmer, other Tai scripts
            | 0x1100..=0x11ff | 0xa960..=0xa97f | 0xac00..=0xd7ff // Hangul
            | 0x2e80..=0xa4cf | 0xf900..=0xfaff | 0x1b000..=0x1b2ff | 0x20000..=0x3ffff // Han, kana, Yi
        )
}

/// Soft hyphens, joiners, direction marks and the like. The zero-width space does part words.
fn is_invisible(c: char) -> bool {
    c.general_category() == Category::Format && c != '\u{200b}'
}

/// Marks that writers freely leave out. The others, such as the vowels of Indic scripts and the
/// voicing marks of kana, are letters to their readers.
pub(super) fn is_accent(c: char) -> bool {
    matches!(c as u32,
        0x0300..=0x036f | 0x1ab0..=0x1aff | 0x1dc0..=0x1dff | 0x20d0..=0x20ff | 0xfe20..=0xfe2f
        | 0x0591..=0x05bd | 0x05bf | 0x05c1 | 0x05c2 | 0x05c4 | 0x05c5 | 0x05c7 // Hebrew points
        | 0x0610..=0x061a | 0x0640 | 0x064b..=0x065f | 0x0670 | 0x06d6..=0x06dc // Arabic vowels, tatweel
        | 0x180b..=0x180d | 0xfe00..=0xfe0f | 0xe0100..=0xe01ef // Variation selectors
    )
}

/// Compatibility-decomposed and without case, but still with accents.
pub(super) fn without_case(text: &str) -> impl Iterator<Item = char> {
    text.nfkd()
        .default_case_fold()
        .nfkd()
        .filter(|&c| !is_invisible(c))
}

fn fold_slowly(cluster: &str, out: &mut String) {
    let mut plain = String::new();
    for c in without_case(cluster) {
        let is_own_letter = matches!(
            (plain.chars().next_back(), c),
            (Some('и' | 'у'), '\u{306}') | (Some('і'), '\u{308}') | (Some('г' | 'к'), '\u{301}')
        );
        match c {
            _ if is_accent(c) && !is_own_letter => {}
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
            '٠'..='٩' | '۰'..='۹' => plain.push(char::from(b'0' + (c as u32 & 0xf) as u8)),
            _ => plain.push(c),
        }
    }
    out.extend(plain.nfc());
}

/// Whether `c` belongs to the character before it, as a mark does.
pub(super) fn attaches(c: char) -> bool {
    !c.is_ascii() && facts(c).attaches
}

/// Whether there is memory to fold `text`. Normalization holds a character with all its marks,
/// however many.
#[inline]
pub(super) fn has_memory_to_fold(text: &str) -> bool {
    const SHORT_TEXT_BYTES: usize = 16 << 10;
    const BYTES_PER_MARK: usize = 96;
    let most_marks = || {
        text.split(|c| !attaches(c))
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
    while let Some(c) = chars.next() {
        let (
            start,
            Facts {
                role,
                folded: simple,
                ..
            },
        ) = (end, facts(c));
        end += c.len_utf8();
        if role == Role::Separator {
            // Marks on a symbol vanish, as they do from its composed form.
            while let Some(mark) =
                chars.next_if(|&next| attaches(next) && facts(next).role == Role::Letter)
            {
                end += mark.len_utf8();
            }
            if !is_invisible(c) {
                visit(c, role, start..end);
            }
            continue;
        }
        while let Some(mark) = chars.next_if(|&next| attaches(next)) {
            end += mark.len_utf8();
        }
        match simple.filter(|_| end - start == c.len_utf8()) {
            Some(c) => visit(c, facts(c).role, start..end),
            None => {
                folded.clear();
                fold_slowly(&text[start..end], &mut folded);
                folded
                    .chars()
                    .for_each(|c| visit(c, facts(c).role, start..end));
            }
        }
    }
}
