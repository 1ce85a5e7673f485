//! `stats`.

use std::io::Write;
use std::path::PathBuf;

use anyhow::Result;
use bytesize::ByteSize;
use clap::Args;
use tillite::SegmentStats;
use tillite_common::output::show::{codecs, parts, stats_json, types, unflushed};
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
        let (snapshot, stats, mut out) = (reader.snapshot(), reader.stats()?, output::stdout());
        if self.json {
            output::write_json(&mut out, &stats_json(&snapshot, &stats))?;
            return Ok(out.flush()?);
        }

        let segments = snapshot.segments();
        let (parts, unflushed) = (parts(&segments, &stats), unflushed(&snapshot, &segments));
        let fields: Vec<_> = snapshot
            .fields()
            .iter()
            .map(|f| format!("{} ({})", f.name(), types(f).join(", ")))
            .collect();
        writeln!(
            out,
            "documents     {} ({unflushed} only in the log)",
            snapshot.documents()
        )?;
        writeln!(out, "words         {}", snapshot.words())?;
        writeln!(out, "analyzer      {}", printable(snapshot.analyzer_name()))?;
        writeln!(out, "fields        {}", printable(&fields.join(", ")))?;
        writeln!(out, "size          {}", ByteSize(stats.bytes))?;
        parts
            .iter()
            .try_for_each(|&(name, bytes)| writeln!(out, "  {name:<12}{}", ByteSize(bytes)))?;
        for (number, (name, (lists, bytes))) in codecs(&segments).into_iter().enumerate() {
            writeln!(
                out,
                "{}  {name:<12}{}, {}",
                if number == 0 { "codecs\n" } else { "" },
                counted(lists, "list"),
                ByteSize(bytes)
            )?;
        }
        writeln!(out, "segments      {}", segments.len())?;
        if !segments.is_empty() {
            writeln!(
                out,
                "  level {:>12} {:>12} {:>12} {:>12}",
                "documents", "deleted", "terms", "size"
            )?;
        }
        for SegmentStats {
            level,
            documents,
            deleted,
            terms,
            bytes,
            ..
        } in segments
        {
            writeln!(
                out,
                "  {level:>5} {documents:>12} {deleted:>12} {terms:>12} {:>12}",
                ByteSize(bytes).to_string()
            )?;
        }
        Ok(out.flush()?)
    }
}
