//! Infers the types of a table's columns from all of their cells.
//!
//! A *spelling* is one way to read cells, such as dates with the day first. Each column starts with
//! all spellings as candidates, and its cells rule some out. If two are left that read a cell
//! differently, the other columns decide, or else the user must.

use anyhow::{Result, anyhow};
use tillite::FieldType;
use tillite_common::input::record::Raw;
use tillite_common::input::types::{COMPACT_DATE_LEN, time_of_number};

use super::flags::{DateOrder, Decimal, Flags};
use super::rows::LineError;
use super::{dates, numbers};

/// What people put in a cell for no value. In a column of text these are text.
const BLANKS: [&str; 8] = ["", "-", "na", "n/a", "nan", "null", "none", "\\n"];
const SPREADSHEET_ERRORS: [&str; 7] = [
    "#n/a", "#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!",
];

/// A spelling is dropped once it has failed on this many cells, and on a fifth of all values. Until
/// then it is kept, so that a column which is text because of a few cells can be reported.
const FAILURES_TO_DROP: u64 = 10;
const VALUES_PER_FAILURE_TO_DROP: u64 = 5;
/// How much of an unreadable cell a warning quotes.
const QUOTED_CHARS: usize = 40;

fn is_blank(cell: &str) -> bool {
    BLANKS
        .iter()
        .chain(&SPREADSHEET_ERRORS)
        .any(|blank| blank.eq_ignore_ascii_case(cell))
}

/// One way to read cells.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Spelling {
    Text,
    Boolean,
    Number(Decimal),
    Date(DateOrder),
}

impl Spelling {
    /// The spellings that `flags` allow for a field of the type `wanted`, or of any type.
    fn candidates(wanted: Option<FieldType>, flags: &Flags) -> Vec<Self> {
        let numbers = [Decimal::Point, Decimal::Comma]
            .into_iter()
            .filter(|&mark| flags.decimal.is_none_or(|given| given == mark))
            .map(Self::Number);
        let dates = [DateOrder::DayFirst, DateOrder::MonthFirst]
            .into_iter()
            .filter(|&order| flags.dates.is_none_or(|given| given == order))
            .map(Self::Date);
        match wanted {
            None => numbers.chain(dates).chain([Self::Boolean]).collect(),
            Some(FieldType::Integer | FieldType::Float) => numbers.collect(),
            Some(FieldType::Timestamp) => dates.collect(),
            Some(_) => Vec::new(),
        }
    }

    /// The cell's value, or `None` if the cell is not spelled in this way.
    pub fn read(self, cell: &str) -> Option<Raw<&str>> {
        match self {
            Self::Text if cell.is_empty() => Some(Raw::Null),
            Self::Text => Some(Raw::String(cell)),
            _ if is_blank(cell) => Some(Raw::Null),
            Self::Boolean => ["true", "false"]
                .into_iter()
                .find(|word| word.eq_ignore_ascii_case(cell))
                .map(Raw::Label),
            Self::Number(mark) => numbers::parse(cell, mark),
            Self::Date(order) => dates::parse(cell, order).map(Raw::Time),
        }
    }
}

/// Reads a single value as an integer, a float or a timestamp, without a column to compare it with.
pub fn parse_as(text: &str, wanted: FieldType, flags: &Flags) -> Result<Raw<&'static str>> {
    let text = text.trim();
    // The value is treated as a column of one cell. The caller adds the line to any error.
    let unknown_line = 0;
    let assumes_decimal_point = true;
    let mut column = Column::new(Some(wanted), flags);
    column.observe(text, unknown_line);
    let spelling = column
        .choose_spelling(&[], assumes_decimal_point)
        .map_err(|ambiguity| ambiguity.error)?;
    match (spelling.read(text), wanted) {
        (Some(Raw::Null), _) => Ok(Raw::Null),
        (Some(Raw::Integer(number)), FieldType::Integer) => Ok(Raw::Integer(number)),
        (Some(Raw::Integer(number)), FieldType::Float) => Ok(Raw::Float(number as f64)),
        (Some(Raw::Float(number)), FieldType::Float) => Ok(Raw::Float(number)),
        (Some(Raw::Time(time)), _) => Ok(Raw::Time(time)),
        _ => parse_plainly(text, wanted),
    }
}

/// Reads what no spelling accepts, but what a declared type makes clear: a number with a leading
/// zero, or a time that is only digits.
fn parse_plainly(text: &str, wanted: FieldType) -> Result<Raw<&'static str>> {
    match wanted {
        FieldType::Integer => {
            let number = text
                .parse()
                .map_err(|_| anyhow!("{text:?} is not an integer"))?;
            Ok(Raw::Integer(number))
        }
        FieldType::Float => {
            let number = text
                .parse()
                .map_err(|_| anyhow!("{text:?} is not a number"))?;
            Ok(Raw::Float(number))
        }
        _ => {
            if let Ok(number) = text.parse::<f64>()
                && number.is_finite()
                && text.len() != COMPACT_DATE_LEN
            {
                return Ok(Raw::Time(time_of_number(number)?));
            }
            let time = text
                .parse()
                .map_err(|_| anyhow!("{text:?} is not a date or time"))?;
            Ok(Raw::Time(time))
        }
    }
}

/// A cell that a message may quote.
pub struct Cell {
    pub line: u64,
    pub text: String,
}

struct Candidate {
    spelling: Spelling,
    /// How many cells the spelling could not read.
    failures: u64,
}

/// What the cells of one column have shown so far.
pub struct Column {
    candidates: Vec<Candidate>,
    /// Whether the flags or the index give the column a type.
    is_declared: bool,
    /// How many cells were not blank.
    values: u64,
    /// The first cell that two spellings read differently.
    first_ambiguous: Option<Cell>,
    /// The first cell that no spelling could read.
    first_unreadable: Option<Cell>,
}

impl Column {
    pub fn new(wanted: Option<FieldType>, flags: &Flags) -> Self {
        let candidates = Spelling::candidates(wanted, flags)
            .into_iter()
            .map(|spelling| Candidate {
                spelling,
                failures: 0,
            })
            .collect();
        Self {
            candidates,
            is_declared: wanted.is_some(),
            values: 0,
            first_ambiguous: None,
            first_unreadable: None,
        }
    }

    pub fn observe(&mut self, cell: &str, line: u64) {
        if self.candidates.is_empty() || is_blank(cell) {
            return;
        }
        self.values += 1;
        let mut first_value = None;
        let mut is_ambiguous = false;
        for candidate in &mut self.candidates {
            let value = candidate.spelling.read(cell);
            if value.is_none() {
                candidate.failures += 1;
            } else if first_value.is_none() {
                first_value = value;
            } else if value != first_value {
                is_ambiguous = true;
            }
        }
        if is_ambiguous && self.first_ambiguous.is_none() {
            let text = cell.into();
            self.first_ambiguous = Some(Cell { line, text });
        }
        if first_value.is_none() && self.first_unreadable.is_none() {
            let text = cell.chars().take(QUOTED_CHARS).collect();
            self.first_unreadable = Some(Cell { line, text });
        }
        // Dropping hopeless spellings saves parsing every cell of a text column.
        if !self.is_declared {
            self.candidates.retain(|candidate| {
                candidate.failures < FAILURES_TO_DROP
                    || candidate.failures * VALUES_PER_FAILURE_TO_DROP < self.values
            });
        }
    }

    /// The spellings that read the most cells. In a column without a declared type, they must read
    /// every cell.
    fn best_spellings(&self) -> Vec<Spelling> {
        if self.values == 0 {
            return Vec::new();
        }
        let allowed_failures = if self.is_declared {
            let failures = self.candidates.iter().map(|candidate| candidate.failures);
            failures.min().unwrap_or(0)
        } else {
            0
        };
        self.candidates
            .iter()
            .filter(|candidate| candidate.failures == allowed_failures)
            .map(|candidate| candidate.spelling)
            .collect()
    }

    /// The spelling, if the column's own cells leave only one.
    pub fn certain_spelling(&self) -> Option<Spelling> {
        match self.best_spellings()[..] {
            [only] => Some(only),
            _ => None,
        }
    }

    /// A cell that makes the column text, although most of its cells have another type.
    pub fn outlier(&self) -> Option<&Cell> {
        let reads_most = |candidate: &Candidate| candidate.failures * 2 < self.values;
        if self.is_declared || !self.candidates.iter().any(reads_most) {
            return None;
        }
        self.first_unreadable.as_ref()
    }

    /// Decides how the column is read. `certain` has the spellings that the table's columns leave
    /// no doubt about. With `assumes_decimal_point`, an ambiguous `1.234` is a fraction.
    pub fn choose_spelling(
        &self,
        certain: &[Spelling],
        assumes_decimal_point: bool,
    ) -> Result<Spelling, LineError> {
        let best = self.best_spellings();
        let Cell { line, text } = match &self.first_ambiguous {
            Some(cell) if best.len() > 1 => cell,
            _ => return Ok(best.first().copied().unwrap_or(Spelling::Text)),
        };
        // A table is assumed to spell all its numbers alike, and all its dates alike.
        let supported: Vec<_> = best
            .iter()
            .filter(|spelling| certain.contains(spelling))
            .collect();
        if let [&only] = supported[..] {
            return Ok(only);
        }
        let error = if matches!(best[0], Spelling::Date(_)) {
            anyhow!(
                "{text:?} could have its day or its month first: \
                 say which with --dates day-first or --dates month-first"
            )
        } else if assumes_decimal_point && !text.contains(',') {
            return Ok(Spelling::Number(Decimal::Point));
        } else {
            anyhow!(
                "{text:?} could have a decimal mark or a thousands mark: \
                 say which with --decimal point or --decimal comma"
            )
        };
        Err(LineError { line: *line, error })
    }
}
