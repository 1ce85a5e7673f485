//! The `compact` command, which merges an index into one segment.

use std::path::PathBuf;

use anyhow::Result;
use clap::{Args, ValueEnum};
use tillite::Layout;
use tillite_common::settings::mapping::one_shot_options;
use tillite_common::settings::memory::Memory;

use crate::input;
use crate::output::with_merge_progress;

#[derive(Clone, Copy, ValueEnum)]
enum Reorder {
    /// bp, in a large index where it pays
    Auto,
    /// Keep the order
    None,
    /// By key, which suits URLs and paths
    Key,
    /// By graph bisection, for the smallest gaps
    Bp,
    /// By intersections of lists, for long runs
    Ibda,
}

#[derive(Clone, Copy, ValueEnum)]
enum Codec {
    /// For each list, Elias-Fano, unless a run-length codec makes it smaller
    Auto,
    EliasFano,
    HVbyte,
    S18,
    HPfd,
}

#[derive(Args)]
pub struct Compact {
    /// The index's folder
    index: PathBuf,
    /// The order of the documents. With this or --codec, even a lone segment is rewritten [default:
    /// auto]
    #[arg(
        long,
        value_enum,
        value_name = "ORDER",
        default_value_if("queries", clap::builder::ArgPredicate::IsPresent, "ibda")
    )]
    reorder: Option<Reorder>,
    /// How lists are coded [default: auto]
    #[arg(long, value_enum)]
    codec: Option<Codec>,
    /// A log of queries, one a line, whose words ibda starts with
    #[arg(long, value_name = "FILE")]
    queries: Option<PathBuf>,
    #[command(flatten)]
    memory: Memory,
}

impl Compact {
    /// `None` if no flag asks for a layout. A lone segment may then be left as it is.
    fn layout(&self) -> Result<Option<Layout>> {
        let reorder = match self.reorder {
            None if self.codec.is_none() => return Ok(None),
            None | Some(Reorder::Auto) => tillite::Reorder::Auto,
            Some(Reorder::None) => tillite::Reorder::None,
            Some(Reorder::Key) => tillite::Reorder::Key,
            Some(Reorder::Bp) => tillite::Reorder::Bp,
            Some(Reorder::Ibda) => tillite::Reorder::Ibda,
        };
        let codec = match self.codec {
            None | Some(Codec::Auto) => tillite::Codec::Auto,
            Some(Codec::EliasFano) => tillite::Codec::EliasFano,
            Some(Codec::HVbyte) => tillite::Codec::HVByte,
            Some(Codec::S18) => tillite::Codec::S18,
            Some(Codec::HPfd) => tillite::Codec::HPfd,
        };
        if self.queries.is_some() && reorder != tillite::Reorder::Ibda {
            log::warn!("--queries is used only by --reorder ibda");
        }
        let queries = match &self.queries {
            Some(path) => input::read_lines(path)?,
            None => Vec::new(),
        };
        let layout = Layout::new().reorder(reorder).codec(codec).queries(queries);
        Ok(Some(layout))
    }

    pub fn run(self) -> Result<()> {
        let layout = self.layout()?;
        let index = one_shot_options(&self.index)
            .create(false)
            .memory_budget_bytes(self.memory.budget_bytes)
            .open(&self.index)?;
        with_merge_progress(&index, || match &layout {
            Some(layout) => index.compact_with(layout),
            None => index.compact(),
        })?;
        Ok(index.close()?)
    }
}
