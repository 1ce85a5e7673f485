//! Works out what a table's columns hold, from all of their cells.

use anyhow::{Result, anyhow, bail};
use tillite::FieldType;
use tillite_common::input::record::Raw;
use tillite_common::input::types::time_of_number;

use super::flags::{DateOrder, Decimal, Flags};
use super::{dates, numbers};

/// What people put in a cell for no value. In a column of text these are text.
const BLANKS: [&str; 8] = ["", "-", "na", "n/a", "nan", "null", "none", "\\n"];
const SPREADSHEET_ERRORS: [&str; 7] = [
    "#n/a", "#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!",
];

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
    Truth,
    Number(Decimal),
    Date(DateOrder),
}

impl Spelling {
    /// The ways that `flags` leave open for a field of type `wanted`, or of any type.
    fn candidates(wanted: Option<FieldType>, flags: &Flags) -> Vec<Self> {
        let marks = [Decimal::Point, Decimal::Comma]
            .into_iter()
            .filter(|&mark| flags.decimal.is_none_or(|given| given == mark));
        let orders = [DateOrder::DayFirst, DateOrder::MonthFirst]
            .into_iter()
            .filter(|&o| flags.dates.is_none_or(|given| given == o));
        let (numbers, dates) = (marks.map(Self::Number), orders.map(Self::Date));
        match wanted {
            None => numbers.chain(dates).chain([Self::Truth]).collect(),
            Some(FieldType::Integer | FieldType::Float) => numbers.collect(),
            Some(FieldType::Timestamp) => dates.collect(),
            Some(_) => Vec::new(),
        }
    }

    pub fn read(self, cell: &str) -> Option<Raw<&str>> {
        match self {
            Self::Text => Some(if cell.is_empty() {
                Raw::Null
            } else {
                Raw::String(cell)
            }),
            _ if is_blank(cell) => Some(Raw::Null),
            Self::Truth => ["true", "false"]
                .into_iter()
                .find(|truth| truth.eq_ignore_ascii_case(cell))
                .map(Raw::Label),
            Self::Number(mark) => numbers::parse(cell, mark),
            Self::Date(order) => dates::parse(cell, order).map(Raw::Time),
        }
    }

    /// Reads a value whose type is declared, without a column to compare it with.
    pub fn read_alone(text: &str, wanted: FieldType, flags: &Flags) -> Result<Raw<&'static str>> {
        let (text, mut column) = (text.trim(), Column::new(Some(wanted), flags));
        column.see(text, 0);
        let spelling = column.settle(&[], true).map_err(|(_, error)| error)?;
        Ok(match (spelling.read(text), wanted) {
            (Some(Raw::Null), _) => Raw::Null,
            (Some(Raw::Integer(number)), FieldType::Integer) => Raw::Integer(number),
            (Some(Raw::Integer(number)), FieldType::Float) => Raw::Float(number as f64),
            (Some(Raw::Float(number)), FieldType::Float) => Raw::Float(number),
            (Some(Raw::Time(time)), _) => Raw::Time(time),
            // These say that a number with a needless zero, or digits alone, are meant as declared.
            (_, FieldType::Integer) => Raw::Integer(
                text.parse()
                    .map_err(|_| anyhow!("{text:?} is not an integer"))?,
            ),
            (_, FieldType::Float) => Raw::Float(
                text.parse()
                    .map_err(|_| anyhow!("{text:?} is not a number"))?,
            ),
            _ => Raw::Time(
                match text.parse::<f64>().ok().filter(|number| number.is_finite()) {
                    Some(number) if text.len() != 8 => time_of_number(number)?,
                    _ => text
                        .parse()
                        .map_err(|_| anyhow!("{text:?} is not a date or time"))?,
                },
            ),
        })
    }
}

/// What the cells of one column have shown so far.
pub struct Column {
    /// The spellings that are still in the running, each with how many cells it could not read.
    candidates: Vec<(Spelling, u64)>,
    is_declared: bool,
    values: u64,
    /// The first cell that two spellings read differently, and the first that none could read.
    ambiguous: Option<(u64, String)>,
    unreadable: Option<(u64, String)>,
}

impl Column {
    pub fn new(wanted: Option<FieldType>, flags: &Flags) -> Self {
        let candidates = Spelling::candidates(wanted, flags)
            .into_iter()
            .map(|spelling| (spelling, 0))
            .collect();
        Self {
            candidates,
            is_declared: wanted.is_some(),
            values: 0,
            ambiguous: None,
            unreadable: None,
        }
    }

    pub fn see(&mut self, cell: &str, line: u64) {
        if self.candidates.is_empty() || is_blank(cell) {
            return;
        }
        self.values += 1;
        let mut first = None;
        for (spelling, failures) in &mut self.candidates {
            let value = spelling.read(cell);
            *failures += u64::from(value.is_none());
            if value.is_some() && *first.get_or_insert(value) != value {
                self.ambiguous.get_or_insert_with(|| (line, cell.into()));
            }
        }
        if first.is_none() {
            self.unreadable
                .get_or_insert_with(|| (line, cell.chars().take(40).collect()));
        }
        let (values, is_declared) = (self.values, self.is_declared);
        self.candidates
            .retain(|&(_, failures)| is_declared || failures < 10 || failures * 5 < values);
    }

    /// The spellings that read the most cells. In a column without a declared type they must read
    /// all.
    fn best(&self) -> Vec<Spelling> {
        let least = self
            .candidates
            .iter()
            .map(|candidate| candidate.1)
            .min()
            .filter(|_| self.is_declared)
            .unwrap_or(0);
        self.candidates
            .iter()
            .filter(|candidate| candidate.1 == least && self.values > 0)
            .map(|candidate| candidate.0)
            .collect()
    }

    /// The spelling, if the column itself leaves no doubt.
    pub fn proven(&self) -> Option<Spelling> {
        <[_; 1]>::try_from(self.best()).ok().map(|[only]| only)
    }

    /// The line and start of a cell that alone keeps the column from being numbers or dates.
    pub fn odd_cell(&self) -> Option<&(u64, String)> {
        let is_mostly_typed = self
            .candidates
            .iter()
            .any(|&(_, failures)| failures * 2 < self.values);
        self.unreadable
            .as_ref()
            .filter(|_| is_mostly_typed && !self.is_declared)
    }

    /// `proven` is what the table's other columns show. `trusts_point` takes 1.234 as programs
    /// write it. An error comes with its line.
    pub fn settle(
        &self,
        proven: &[Spelling],
        trusts_point: bool,
    ) -> Result<Spelling, (u64, anyhow::Error)> {
        let best = self.best();
        let (Some((line, cell)), [_, _, ..]) = (&self.ambiguous, &best[..]) else {
            return Ok(best.first().copied().unwrap_or(Spelling::Text));
        };
        let settle = || match best
            .iter()
            .filter(|spelling| proven.contains(spelling))
            .collect::<Vec<_>>()[..]
        {
            [&only] => Ok(only),
            _ if matches!(best[0], Spelling::Date(_)) => {
                bail!(
                    "{cell:?} could have its day or its month first: say which with --dates day-first or --dates month-first"
                )
            }
            _ if trusts_point && !cell.contains(',') => Ok(Spelling::Number(Decimal::Point)),
            _ => bail!(
                "{cell:?} could have a decimal mark or a thousands mark: say which with --decimal point or --decimal comma"
            ),
        };
        settle().map_err(|error| (*line, error))
    }
}
