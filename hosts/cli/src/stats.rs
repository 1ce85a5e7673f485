//! `stats`.

use std::collections::BTreeMap;
use std::io::Write;
use std::path::PathBuf;

use anyhow::Result;
use bytesize::ByteSize;
use clap::Args;
use serde_json::{Map, json};
use tillite::{Field, Reader, SegmentStats};

use crate::output::{self, counted, printable};

#[derive(Args)]
pub struct Stats {
    /// The index's folder
    index: PathBuf,
    /// Print one line of JSON
    #[arg(long)]
    json: bool,
}

/// The bytes of the segments, by what they hold.
fn parts(segments: &[SegmentStats]) -> Vec<(&'static str, u64)> {
    let total = |size: fn(&SegmentStats) -> u64| segments.iter().map(size).sum::<u64>();
    let mut parts = vec![
        ("dictionary", total(|segment| segment.dictionary_bytes)),
        ("postings", total(|segment| segment.postings_bytes)),
        ("positions", total(|segment| segment.positions_bytes)),
        ("keys", total(|segment| segment.keys_bytes)),
        ("stored", total(|segment| segment.stored_bytes)),
    ];
    parts.push((
        "other",
        total(|segment| segment.bytes).saturating_sub(parts.iter().map(|part| part.1).sum()),
    ));
    parts
}

/// How many lists and bytes each codec has in all segments.
fn codecs(segments: &[SegmentStats]) -> BTreeMap<&'static str, (u64, u64)> {
    let mut codecs = BTreeMap::new();
    for used in segments.iter().flat_map(|segment| &segment.codecs) {
        let (lists, bytes) = codecs.entry(used.name).or_insert((0, 0));
        (*lists, *bytes) = (*lists + used.lists, *bytes + used.bytes);
    }
    codecs
}

fn types(field: &Field) -> Vec<String> {
    field.types().map(|field_type| field_type.to_string()).collect()
}

impl Stats {
    pub fn run(self) -> Result<()> {
        let reader = Reader::open(&self.index)?;
        let (snapshot, stats, mut out) = (reader.snapshot(), reader.stats()?, output::stdout());
        let segments = snapshot.segments();
        let mut parts = parts(&segments);
        parts.push(("log", stats.log_bytes));
        let deleted: u64 = segments.iter().map(|segment| segment.deleted).sum();
        let unflushed = snapshot.documents() - segments.iter().map(|segment| segment.documents).sum::<u64>();

        if self.json {
            let describe = |s: &SegmentStats| json!({ "level": s.level, "documents": s.documents, "deleted": s.deleted, "terms": s.terms, "bytes": s.bytes });
            let fields = snapshot.fields().iter().map(|field| (field.name().into(), types(field).into()));
            let codecs = codecs(&segments).into_iter();
            let codecs =
                codecs.map(|(name, (lists, bytes))| (name.into(), json!({ "lists": lists, "bytes": bytes })));
            let json = json!({
                "documents": snapshot.documents(),
                "segments": segments.len(),
                "bytes": stats.bytes,
                "deleted": deleted,
                "unflushed": unflushed,
                "words": snapshot.words(),
                "batches": snapshot.sequence(),
                "analyzer": snapshot.analyzer_name(),
                "stored": snapshot.has_stored_fields(),
                "fields": fields.collect::<Map<_, _>>(),
                "bytes_by_part": parts.iter().map(|&(name, bytes)| (name.into(), bytes.into())).collect::<Map<_, _>>(),
                "codecs": codecs.collect::<Map<_, _>>(),
                "segment_list": segments.iter().map(describe).collect::<Vec<_>>(),
            });
            output::write_json(&mut out, &json)?;
            return Ok(out.flush()?);
        }

        let fields: Vec<_> =
            snapshot.fields().iter().map(|f| format!("{} ({})", f.name(), types(f).join(", "))).collect();
        writeln!(out, "documents     {} ({unflushed} only in the log)", snapshot.documents())?;
        writeln!(out, "words         {}", snapshot.words())?;
        writeln!(out, "analyzer      {}", printable(snapshot.analyzer_name()))?;
        writeln!(out, "fields        {}", printable(&fields.join(", ")))?;
        writeln!(out, "size          {}", ByteSize(stats.bytes))?;
        parts.iter().try_for_each(|&(name, bytes)| writeln!(out, "  {name:<12}{}", ByteSize(bytes)))?;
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
            writeln!(out, "  level {:>12} {:>12} {:>12} {:>12}", "documents", "deleted", "terms", "size")?;
        }
        for SegmentStats { level, documents, deleted, terms, bytes, .. } in segments {
            writeln!(
                out,
                "  {level:>5} {documents:>12} {deleted:>12} {terms:>12} {:>12}",
                ByteSize(bytes).to_string()
            )?;
        }
        Ok(out.flush()?)
    }
}
