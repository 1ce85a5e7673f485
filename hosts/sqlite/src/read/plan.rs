//! Which constraints and orders the index takes on. A plan travels to the cursor as words, as in
//! `match:2 rowid> by-rank`.
//!
//! A LIMIT is never taken. Rows are found as they are asked for, so SQLite's own limit ends the
//! work, whatever filters or joins lie between.

use crate::definition::{Content, Definition};
use crate::error::Result;
use crate::sqlite::{Operator, Planning, ROWID};

/// What a value that the cursor is given means.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Argument {
    /// A query for a column. That which has the table's name stands for all.
    Match(usize),
    Like(usize),
    Glob(usize),
    Rank,
    /// With [`Operator::Equal`], [`Operator::From`] or [`Operator::UpTo`].
    Rowid(Operator),
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Plan {
    pub(super) arguments: Vec<Argument>,
    pub(super) is_by_rank: bool,
    pub(super) is_descending: bool,
    /// Whether the index is the quicker way to list all rows.
    pub(super) scans_index: bool,
}

impl Plan {
    /// Says whether there is a plan. The costs are FTS5's, so that joins keep their order.
    pub fn choose(definition: &Definition, planning: &mut Planning<'_>) -> Result<bool> {
        let (all, mut plan) = (definition.columns.len(), Self::default());
        for (number, constraint) in planning.constraints().into_iter().enumerate() {
            let (column, operator) = (
                usize::try_from(constraint.column).ok(),
                constraint.operator(),
            );
            let is_indexed = |column: usize| {
                definition
                    .columns
                    .get(column)
                    .is_some_and(|column| column.is_indexed)
            };
            let narrows =
                |column| is_indexed(column) && definition.tokenizer.patterns.contains(&operator);
            let argument = match (column, operator) {
                (None, Operator::Match) => return Ok(false),
                (None, Operator::Equal | Operator::From | Operator::UpTo) => {
                    Argument::Rowid(operator)
                }
                (Some(column), Operator::Match | Operator::Equal) if column > all => Argument::Rank,
                (Some(column), Operator::Match) => Argument::Match(column),
                (Some(column), Operator::Equal) if column == all => Argument::Match(column),
                (Some(column), Operator::Like) if narrows(column) => Argument::Like(column),
                (Some(column), Operator::Glob) if narrows(column) => Argument::Glob(column),
                _ => continue,
            };
            let is_ours_alone = matches!(argument, Argument::Match(_) | Argument::Rank);
            if constraint.is_usable() {
                planning.take(number, is_ours_alone);
                plan.arguments.push(argument);
            } else if is_ours_alone {
                return Ok(false);
            }
        }
        let searches = plan
            .arguments
            .iter()
            .filter(|a| !matches!(a, Argument::Rank | Argument::Rowid(_)))
            .count();
        let (rank, order) = (all as i32 + 1, planning.order());
        match order[..] {
            [(ROWID, is_descending)] => plan.is_descending = is_descending,
            [(column, is_descending)] | [(column, is_descending), (ROWID, false)]
                if column == rank && searches > 0 =>
            {
                (plan.is_by_rank, plan.is_descending) = (true, is_descending);
            }
            _ => {}
        }
        if plan.is_by_rank || matches!(order[..], [(ROWID, _)]) {
            planning.consume_order();
        }
        plan.scans_index = match definition.content {
            Content::Own => {
                plan.arguments.is_empty() && order.is_empty() && !planning.reads_columns()
            }
            Content::External { .. } => false,
            Content::None { .. } => true,
        };
        let has = |operator| plan.arguments.contains(&Argument::Rowid(operator));
        let (scanning, searching) = match (
            has(Operator::Equal),
            has(Operator::From),
            has(Operator::UpTo),
        ) {
            (true, ..) => (10.0, 1e3),
            (_, true, true) => (2.5e5, 5e3),
            (_, false, false) => (1e6, 1e4),
            _ => (7.5e5, 7.5e3),
        };
        if has(Operator::Equal) && searches == 0 {
            planning.promise_one_row_at_most();
        }
        let cost = if searches == 0 {
            scanning
        } else {
            searching * 0.4f64.powi(searches as i32 - 1)
        };
        planning.choose(&plan.describe(), cost).map(|()| true)
    }

    fn describe(&self) -> String {
        let arguments = self.arguments.iter().map(|argument| match argument {
            Argument::Match(column) => format!("match:{column}"),
            Argument::Like(column) => format!("like:{column}"),
            Argument::Glob(column) => format!("glob:{column}"),
            Argument::Rank => "rank=".into(),
            Argument::Rowid(Operator::From) => "rowid>".into(),
            Argument::Rowid(Operator::UpTo) => "rowid<".into(),
            Argument::Rowid(_) => "rowid=".into(),
        });
        let flags = [
            (self.is_by_rank, "by-rank"),
            (self.is_descending, "descending"),
            (self.scans_index, "index"),
        ];
        let flags = flags
            .into_iter()
            .filter(|(is_set, _)| *is_set)
            .map(|(_, word)| word.to_owned());
        arguments.chain(flags).collect::<Vec<_>>().join(" ")
    }

    /// Reads what [`Self::describe`] wrote.
    pub(super) fn parse(description: &str) -> Self {
        let mut plan = Self::default();
        for word in description.split_ascii_whitespace() {
            let (word, column) = word
                .split_once(':')
                .map_or((word, 0), |(w, column)| (w, column.parse().unwrap_or(0)));
            match word {
                "by-rank" => plan.is_by_rank = true,
                "descending" => plan.is_descending = true,
                "index" => plan.scans_index = true,
                "match" => plan.arguments.push(Argument::Match(column)),
                "like" => plan.arguments.push(Argument::Like(column)),
                "glob" => plan.arguments.push(Argument::Glob(column)),
                "rank=" => plan.arguments.push(Argument::Rank),
                "rowid>" => plan.arguments.push(Argument::Rowid(Operator::From)),
                "rowid<" => plan.arguments.push(Argument::Rowid(Operator::UpTo)),
                _ => plan.arguments.push(Argument::Rowid(Operator::Equal)),
            }
        }
        plan
    }
}
