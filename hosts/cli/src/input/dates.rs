//! Dates and times as people write them. A time without a zone is in UTC.
//!
//! The text is rewritten in ISO 8601, and the engine's parser then checks that the date exists.

use std::ops::Range;

use tillite::Timestamp;

use super::flags::DateOrder;

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
const WEEKDAYS: [&str; 7] = [
    "monday",
    "tuesday",
    "wednesday",
    "thursday",
    "friday",
    "saturday",
    "sunday",
];

const MAX_TEXT_BYTES: usize = 64;
const MIN_ABBREVIATION_LEN: usize = 3;
const HOURS_PER_HALF_DAY: u32 = 12;
/// As in POSIX, the two-digit years from 69 on are in the 1900s.
const FIRST_YEAR_OF_1900S: u32 = 69;
const NO_BREAK_SPACES: [char; 2] = ['\u{a0}', '\u{202f}'];

/// `order` decides dates such as 01/02/2024. With dots, the day comes first whenever it can.
pub fn parse(text: &str, order: DateOrder) -> Option<Timestamp> {
    let text = text.trim();
    if text.len() > MAX_TEXT_BYTES {
        return None;
    }
    let text = text.replace(NO_BREAK_SPACES, " ").to_ascii_lowercase();
    let DateAndTime { date, iso_time } = split_time(&text)?;
    let Date { year, month, day } = parse_date(&date, order)?;
    format!("{year:04}-{month:02}-{day:02}T{iso_time}")
        .parse()
        .ok()
}

struct DateAndTime {
    /// The text without its time of day.
    date: String,
    /// The time of day and its zone, in ISO 8601.
    iso_time: String,
}

/// Where the hour of a time of day is. It is the first one or two digits before a colon.
fn find_hour(text: &str) -> Option<Range<usize>> {
    for (colon, _) in text.match_indices(':') {
        let before = text[..colon].bytes().rev();
        let digits = before.take_while(u8::is_ascii_digit).count();
        if (1..=2).contains(&digits) {
            return Some(colon - digits..colon);
        }
    }
    None
}

fn split_time(text: &str) -> Option<DateAndTime> {
    let Some(hour_range) = find_hour(text) else {
        return Some(DateAndTime {
            date: text.into(),
            iso_time: "00:00Z".into(),
        });
    };
    let before = &text[..hour_range.start];
    let after_hour = &text[hour_range.end..];
    let mut hour: u32 = text[hour_range].parse().ok()?;
    let clock_len = after_hour
        .find(|c: char| !c.is_ascii_digit() && !":.,".contains(c))
        .unwrap_or(after_hour.len());
    let (minutes_and_seconds, suffixes) = after_hour.split_at(clock_len);

    // A `t`, a colon or a space separates the date from the time. But a `t` before a space is the
    // end of a word such as "oct" or "august", and is put back.
    let mut date = before.trim_end_matches(['t', ':', ' ']).to_owned();
    if before.ends_with("t ") {
        date.push('t');
    }

    let mut zone = "Z";
    for word in suffixes.split_whitespace() {
        let is_12_hour_clock = (1..=HOURS_PER_HALF_DAY).contains(&hour);
        match word.trim_start_matches("utc").trim_start_matches("gmt") {
            "am" | "a.m." if is_12_hour_clock => hour %= HOURS_PER_HALF_DAY,
            "pm" | "p.m." if is_12_hour_clock => {
                hour = hour % HOURS_PER_HALF_DAY + HOURS_PER_HALF_DAY;
            }
            "" | "z" => {}
            offset if offset.starts_with(['+', '-']) => zone = offset,
            // Unix's `date` prints the year after the time.
            year if year.len() == 4 && year.parse::<u32>().is_ok() => {
                date = format!("{date} {year}");
            }
            _ => return None,
        }
    }
    let minutes_and_seconds = minutes_and_seconds.trim_end_matches(',');
    Some(DateAndTime {
        date,
        iso_time: format!("{hour:02}{minutes_and_seconds}{zone}"),
    })
}

struct Date {
    year: u32,
    month: u32,
    day: u32,
}

/// A number in a date. How many digits it is written with tells a year from a day or month.
#[derive(Clone, Copy)]
struct Number {
    value: u32,
    digits: usize,
}

impl Number {
    fn is_full_year(self) -> bool {
        self.digits == 4
    }

    fn can_be_day_or_month(self) -> bool {
        self.digits <= 2
    }

    fn as_year(self) -> Option<u32> {
        match self.digits {
            4 => Some(self.value),
            2 if self.value < FIRST_YEAR_OF_1900S => Some(2000 + self.value),
            2 => Some(1900 + self.value),
            _ => None,
        }
    }
}

/// The position of the name that `word` spells out or abbreviates.
fn find_name(names: &[&str], word: &str) -> Option<usize> {
    if word.len() < MIN_ABBREVIATION_LEN {
        return None;
    }
    names.iter().position(|name| name.starts_with(word))
}

fn without_ordinal_suffix(word: &str) -> &str {
    ["st", "nd", "rd", "th"]
        .iter()
        .find_map(|suffix| word.strip_suffix(suffix))
        .unwrap_or(word)
}

fn parse_date(text: &str, order: DateOrder) -> Option<Date> {
    let mut numbers = Vec::new();
    let mut named_month = None;
    for word in text.split([' ', '-', '/', '.', ',']) {
        if matches!(word, "" | "at" | "of") {
            continue;
        }
        let digits = without_ordinal_suffix(word);
        if named_month.is_none()
            && let Some(index) = find_name(&MONTHS, word)
        {
            named_month = Some(index as u32 + 1);
        } else if digits.bytes().all(|byte| byte.is_ascii_digit()) {
            numbers.push(Number {
                value: digits.parse().ok()?,
                digits: digits.len(),
            });
        } else if find_name(&WEEKDAYS, word).is_none() {
            return None;
        }
    }
    match (named_month, &numbers[..]) {
        (Some(month), &[first, second]) => date_with_named_month(month, first, second),
        (None, &[first, second, third]) => numeric_date(text, [first, second, third], order),
        _ => None,
    }
}

fn date_with_named_month(month: u32, first: Number, second: Number) -> Option<Date> {
    let (year, day) = if first.is_full_year() {
        (first, second)
    } else {
        (second, first)
    };
    if !day.can_be_day_or_month() {
        return None;
    }
    Some(Date {
        year: year.as_year()?,
        month,
        day: day.value,
    })
}

fn numeric_date(text: &str, [first, second, third]: [Number; 3], order: DateOrder) -> Option<Date> {
    // Numbers with only spaces between them are not a date.
    if text.matches(['-', '/', '.']).count() < 2 {
        return None;
    }
    let has_dots = text.contains('.');
    // 1.2.10 is more likely a version.
    let has_short_year = !first.is_full_year() && third.digits == 2;
    if has_dots && has_short_year && (first.digits == 1 || second.digits == 1) {
        return None;
    }
    let can_second_be_month = second.value as usize <= MONTHS.len();
    let (year, month, day) = if first.is_full_year() {
        (first, second, third)
    } else if order == DateOrder::DayFirst || (has_dots && can_second_be_month) {
        (third, second, first)
    } else {
        (third, first, second)
    };
    if !month.can_be_day_or_month() || !day.can_be_day_or_month() {
        return None;
    }
    Some(Date {
        year: year.as_year()?,
        month: month.value,
        day: day.value,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn usual_spellings_are_read_and_lookalikes_are_not() {
        let read = |text| parse(text, DateOrder::MonthFirst).map(|time| time.to_string());
        for text in [
            "2024-10-03",
            "2024/10/3",
            "10/3/24",
            "03.10.2024",
            "3 Oct 2024",
            "Thursday, October 3rd, 2024",
            "3-Oct-24",
        ] {
            assert_eq!(
                read(text).as_deref(),
                Some("2024-10-03T00:00:00Z"),
                "{text}"
            );
        }
        for text in [
            "2024-10-03T15:04:05Z",
            "2024-10-03 17:04:05.000+02:00",
            "10/3/2024 3:04:05 PM",
            "Thu, 03 Oct 2024 15:04:05 GMT",
            "03/Oct/2024:08:04:05 -0700",
            "Thu Oct 3 15:04:05 UTC 2024",
        ] {
            assert_eq!(
                read(text).as_deref(),
                Some("2024-10-03T15:04:05Z"),
                "{text}"
            );
        }
        for text in [
            "1.2.10",
            "2024-02-30",
            "13/13/2024",
            "10 11 12",
            "555-123-4567",
            "12:30",
            "May",
            "10/3/2024 3:04 EST",
        ] {
            assert_eq!(read(text), None, "{text}");
        }
    }
}
