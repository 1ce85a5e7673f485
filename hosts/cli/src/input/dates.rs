//! Dates and times as people write them. One without a zone is in UTC.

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

/// `order` settles dates such as 01/02/2024. With dots, the day always comes first unless it
/// cannot.
pub fn parse(text: &str, order: DateOrder) -> Option<Timestamp> {
    let text = text.trim();
    (text.len() <= 64).then_some(())?;
    let text = text
        .replace(['\u{a0}', '\u{202f}'], " ")
        .to_ascii_lowercase();
    let (date, time) = split_time(&text)?;
    let (year, month, day) = parse_date(&date, order)?;
    format!("{year:04}-{month:02}-{day:02}T{time}").parse().ok()
}

/// The text without its time of day, and that time as ISO 8601 has it.
fn split_time(text: &str) -> Option<(String, String)> {
    let digits_before = |at: usize| {
        text[..at]
            .bytes()
            .rev()
            .take_while(u8::is_ascii_digit)
            .count()
    };
    let Some(colon) = text
        .match_indices(':')
        .map(|(at, _)| at)
        .find(|&at| (1..=2).contains(&digits_before(at)))
    else {
        return Some((text.into(), "00:00Z".into()));
    };
    let start = colon - digits_before(colon);
    let len = text[colon..]
        .find(|c: char| !c.is_ascii_digit() && !":.,".contains(c))
        .unwrap_or(text.len() - colon);
    let (mut hour, minutes): (u32, _) =
        (text[start..colon].parse().ok()?, &text[colon..colon + len]);
    let (mut date, mut zone) = (
        text[..start].trim_end_matches(['t', ':', ' ']).to_owned(),
        "Z",
    );
    // That may have cut the end off "oct" or "august".
    date += if text[..start].ends_with("t ") {
        "t"
    } else {
        ""
    };
    for word in text[colon + len..].split_whitespace() {
        match word.trim_start_matches("utc").trim_start_matches("gmt") {
            half @ ("am" | "pm" | "a.m." | "p.m.") if (1..=12).contains(&hour) => {
                hour = hour % 12 + if half.starts_with('p') { 12 } else { 0 };
            }
            "" | "z" => {}
            offset if offset.starts_with(['+', '-']) => zone = offset,
            year if year.len() == 4 && year.parse::<u32>().is_ok() => {
                date = format!("{date} {year}")
            }
            _ => return None,
        }
    }
    Some((
        date,
        format!("{hour:02}{}{zone}", minutes.trim_end_matches(',')),
    ))
}

fn parse_date(text: &str, order: DateOrder) -> Option<(u32, u32, u32)> {
    let named = |names: &[&str], word: &str| {
        names
            .iter()
            .position(|name| word.len() >= 3 && name.starts_with(word))
    };
    let (mut numbers, mut month) = (Vec::new(), None);
    for word in text
        .split([' ', '-', '/', '.', ','])
        .filter(|word| !matches!(*word, "" | "at" | "of"))
    {
        let digits = ["st", "nd", "rd", "th"]
            .iter()
            .find_map(|ending| word.strip_suffix(ending))
            .unwrap_or(word);
        match (
            named(&MONTHS, word),
            digits.bytes().all(|byte| byte.is_ascii_digit()),
        ) {
            (Some(index), _) if month.is_none() => month = Some(index as u32 + 1),
            (None, true) => numbers.push((digits.parse::<u32>().ok()?, digits.len())),
            _ => drop(named(&WEEKDAYS, word)?),
        }
    }
    let full_year = |(year, digits): (u32, usize)| match digits {
        4 => Some(year),
        2 => Some(year + if year < 69 { 2000 } else { 1900 }),
        _ => None,
    };
    match (month, &numbers[..]) {
        (Some(month), &[(year, 4), (day, ..=2)]) => Some((year, month, day)),
        (Some(month), &[(day, ..=2), year]) => Some((full_year(year)?, month, day)),
        // Numbers that only spaces part are no date.
        (None, _) if text.matches(['-', '/', '.']).count() < 2 => None,
        (None, &[(year, 4), (month, ..=2), (day, ..=2)]) => Some((year, month, day)),
        // 1.2.10 is a version.
        (None, &[(_, 1), _, (_, 2)] | &[_, (_, 1), (_, 2)]) if text.contains('.') => None,
        (None, &[(first, ..=2), (second, ..=2), year]) => {
            let is_day_first = order == DateOrder::DayFirst || text.contains('.') && second <= 12;
            Some(if is_day_first {
                (full_year(year)?, second, first)
            } else {
                (full_year(year)?, first, second)
            })
        }
        _ => None,
    }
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
