//! The `stats` command, which describes an index as a table or as JSON.

use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::Result;
use bytesize::ByteSize;
use clap::Args;
use tillite::{SegmentStats, Snapshot};
use tillite_common::output::stats::{
    Size, codec_use, size_breakdown, stats_json, type_names, unflushed_documents,
};
use tillite_common::settings::mapping::one_shot_options;

use crate::output::{self, counted, printable};

#[derive(Args)]
pub struct Stats {
    /// The index's folder
    index: PathBuf,
    /// Print one line of JSON
    #[arg(long)]
    json: bool,
}

impl Stats {
    pub fn run(self) -> Result<()> {
        let reader = one_shot_options(&self.index).open_reader(&self.index)?;
        let snapshot = reader.snapshot();
        let stats = reader.stats()?;
        let mut out = output::stdout();
        if self.json {
            output::write_json(&mut out, &stats_json(&snapshot, &stats))?;
        } else {
            let segments = snapshot.segments();
            print_contents(&mut out, &snapshot, &segments)?;
            print_sizes(&mut out, &stats, &segments)?;
            print_segments(&mut out, &segments)?;
        }
        Ok(out.flush()?)
    }
}

fn print_contents(
    out: &mut impl Write,
    snapshot: &Snapshot,
    segments: &[SegmentStats],
) -> io::Result<()> {
    let documents = snapshot.documents();
    let unflushed = unflushed_documents(snapshot, segments);
    let fields: Vec<_> = snapshot
        .fields()
        .iter()
        .map(|field| format!("{} ({})", field.name(), type_names(field).join(", ")))
        .collect();
    writeln!(
        out,
        "documents     {documents} ({unflushed} only in the log)"
    )?;
    writeln!(out, "words         {}", snapshot.words())?;
    writeln!(out, "analyzer      {}", printable(snapshot.analyzer_name()))?;
    writeln!(out, "fields        {}", printable(&fields.join(", ")))
}

fn print_sizes(
    out: &mut impl Write,
    stats: &tillite::Stats,
    segments: &[SegmentStats],
) -> io::Result<()> {
    writeln!(out, "size          {}", ByteSize(stats.bytes))?;
    for Size { name, bytes } in size_breakdown(segments, stats) {
        writeln!(out, "  {name:<12}{}", ByteSize(bytes))?;
    }
    let codecs = codec_use(segments);
    if !codecs.is_empty() {
        writeln!(out, "codecs")?;
    }
    for (name, used) in codecs {
        let lists = counted(used.lists, "list");
        writeln!(out, "  {name:<12}{lists}, {}", ByteSize(used.bytes))?;
    }
    Ok(())
}

fn print_segments(out: &mut impl Write, segments: &[SegmentStats]) -> io::Result<()> {
    writeln!(out, "segments      {}", segments.len())?;
    if !segments.is_empty() {
        writeln!(
            out,
            "  level {:>12} {:>12} {:>12} {:>12}",
            "documents", "deleted", "terms", "size"
        )?;
    }
    for segment in segments {
        let size = ByteSize(segment.bytes).to_string();
        writeln!(
            out,
            "  {:>5} {:>12} {:>12} {:>12} {size:>12}",
            segment.level, segment.documents, segment.deleted, segment.terms
        )?;
    }
    Ok(())
}
