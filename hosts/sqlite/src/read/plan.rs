//! Chooses which constraints and which order the index handles. SQLite carries the plan to the
//! cursor as a string, such as `match:2 rowid> by-rank`.
//!
//! A plan never handles a LIMIT. Rows are found as they are asked for, so SQLite's own limit ends
//! the work, whatever filters or joins lie between.

use crate::definition::{Content, Definition};
use crate::error::Result;
use crate::sqlite::{Constraint, Operator, Planning, ROWID, Recheck, SortTerm};

/// The cost of a plan with some constraints on the rowid. The numbers are FTS5's, so that joins
/// keep the order that they have with FTS5.
struct Costs {
    without_search: f64,
    with_search: f64,
}

const ONE_ROWID_COSTS: Costs = Costs {
    without_search: 10.0,
    with_search: 1e3,
};
const TWO_BOUNDS_COSTS: Costs = Costs {
    without_search: 2.5e5,
    with_search: 5e3,
};
const ONE_BOUND_COSTS: Costs = Costs {
    without_search: 7.5e5,
    with_search: 7.5e3,
};
const UNBOUNDED_COSTS: Costs = Costs {
    without_search: 1e6,
    with_search: 1e4,
};
/// Each search after the first multiplies the cost by this.
const FURTHER_SEARCH_FACTOR: f64 = 0.4;

/// The meaning of a value that SQLite passes to the cursor.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Argument {
    /// A query for a column. The hidden column with the table's name stands for all columns.
    Match(usize),
    Like(usize),
    Glob(usize),
    Rank,
    /// With [`Operator::Equal`], [`Operator::LowerBound`] or [`Operator::UpperBound`].
    Rowid(Operator),
}

impl Argument {
    /// Returns `None` if the index cannot use the constraint.
    fn for_constraint(definition: &Definition, constraint: Constraint) -> Option<Self> {
        let operator = constraint.operator();
        // The rowid has a negative column number.
        let Ok(column) = usize::try_from(constraint.column) else {
            return match operator {
                Operator::Equal | Operator::LowerBound | Operator::UpperBound => {
                    Some(Self::Rowid(operator))
                }
                _ => None,
            };
        };
        let is_indexed = definition
            .columns
            .get(column)
            .is_some_and(|column| column.is_indexed);
        let can_search_pattern = is_indexed && definition.tokenizer.patterns.contains(&operator);
        match operator {
            Operator::Match | Operator::Equal if column >= definition.rank_column() => {
                Some(Self::Rank)
            }
            Operator::Match => Some(Self::Match(column)),
            Operator::Equal if column == definition.table_column() => Some(Self::Match(column)),
            Operator::Like if can_search_pattern => Some(Self::Like(column)),
            Operator::Glob if can_search_pattern => Some(Self::Glob(column)),
            _ => None,
        }
    }

    fn is_search(self) -> bool {
        matches!(self, Self::Match(_) | Self::Like(_) | Self::Glob(_))
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Plan {
    pub(super) arguments: Vec<Argument>,
    pub(super) is_by_rank: bool,
    pub(super) is_descending: bool,
    /// Whether a scan without a query takes its rowids from the index, and not from the content.
    pub(super) scans_index: bool,
}

impl Plan {
    /// Tells SQLite the plan. Returns `false` if there is no plan with the usable constraints.
    pub fn choose(definition: &Definition, planning: &mut Planning<'_>) -> Result<bool> {
        let mut plan = Self::default();
        for (number, constraint) in planning.constraints().into_iter().enumerate() {
            if constraint.column < 0 && constraint.operator() == Operator::Match {
                return Ok(false);
            }
            let Some(argument) = Argument::for_constraint(definition, constraint) else {
                continue;
            };
            // SQLite cannot evaluate MATCH or `rank =` itself, so a plan must handle them.
            let is_required = matches!(argument, Argument::Match(_) | Argument::Rank);
            if constraint.is_usable() {
                let recheck = if is_required {
                    Recheck::Never
                } else {
                    Recheck::EachRow
                };
                planning.pass_to_cursor(number, recheck);
                plan.arguments.push(argument);
            } else if is_required {
                return Ok(false);
            }
        }

        let order = planning.order();
        match order[..] {
            [term] if term.column == ROWID => {
                plan.is_descending = term.is_descending;
                planning.consume_order();
            }
            // A scan by rank breaks ties by ascending rowid.
            [term]
            | [
                term,
                SortTerm {
                    column: ROWID,
                    is_descending: false,
                },
            ] if term.column == definition.rank_column() as i32 && plan.search_count() > 0 => {
                plan.is_by_rank = true;
                plan.is_descending = term.is_descending;
                planning.consume_order();
            }
            _ => {}
        }

        plan.scans_index = match definition.content {
            // The index is faster if only rowids are needed, as for `count(*)`.
            Content::Own => {
                plan.arguments.is_empty() && order.is_empty() && !planning.reads_columns()
            }
            Content::External { .. } => false,
            Content::None { .. } => true,
        };
        if plan.constrains_rowid(Operator::Equal) && plan.search_count() == 0 {
            planning.promise_one_row_at_most();
        }
        planning.choose(&plan.describe(), plan.cost())?;
        Ok(true)
    }

    fn search_count(&self) -> usize {
        self.arguments
            .iter()
            .filter(|argument| argument.is_search())
            .count()
    }

    fn constrains_rowid(&self, operator: Operator) -> bool {
        self.arguments.contains(&Argument::Rowid(operator))
    }

    fn cost(&self) -> f64 {
        let has_lower_bound = self.constrains_rowid(Operator::LowerBound);
        let has_upper_bound = self.constrains_rowid(Operator::UpperBound);
        let costs = if self.constrains_rowid(Operator::Equal) {
            ONE_ROWID_COSTS
        } else if has_lower_bound && has_upper_bound {
            TWO_BOUNDS_COSTS
        } else if has_lower_bound || has_upper_bound {
            ONE_BOUND_COSTS
        } else {
            UNBOUNDED_COSTS
        };
        match self.search_count() {
            0 => costs.without_search,
            searches => costs.with_search * FURTHER_SEARCH_FACTOR.powi(searches as i32 - 1),
        }
    }

    fn describe(&self) -> String {
        let arguments = self.arguments.iter().map(|argument| match argument {
            Argument::Match(column) => format!("match:{column}"),
            Argument::Like(column) => format!("like:{column}"),
            Argument::Glob(column) => format!("glob:{column}"),
            Argument::Rank => "rank=".into(),
            Argument::Rowid(Operator::LowerBound) => "rowid>".into(),
            Argument::Rowid(Operator::UpperBound) => "rowid<".into(),
            Argument::Rowid(_) => "rowid=".into(),
        });
        let mut words: Vec<String> = arguments.collect();
        if self.is_by_rank {
            words.push("by-rank".into());
        }
        if self.is_descending {
            words.push("descending".into());
        }
        if self.scans_index {
            words.push("index".into());
        }
        words.join(" ")
    }

    /// Reads what [`Self::describe`] wrote.
    pub(super) fn parse(description: &str) -> Self {
        let mut plan = Self::default();
        for word in description.split_ascii_whitespace() {
            let (word, column) = match word.split_once(':') {
                Some((word, column)) => (word, column.parse().unwrap_or(0)),
                None => (word, 0),
            };
            match word {
                "by-rank" => plan.is_by_rank = true,
                "descending" => plan.is_descending = true,
                "index" => plan.scans_index = true,
                "match" => plan.arguments.push(Argument::Match(column)),
                "like" => plan.arguments.push(Argument::Like(column)),
                "glob" => plan.arguments.push(Argument::Glob(column)),
                "rank=" => plan.arguments.push(Argument::Rank),
                "rowid>" => plan.arguments.push(Argument::Rowid(Operator::LowerBound)),
                "rowid<" => plan.arguments.push(Argument::Rowid(Operator::UpperBound)),
                _ => plan.arguments.push(Argument::Rowid(Operator::Equal)),
            }
        }
        plan
    }
}
