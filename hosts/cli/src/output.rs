//! What all commands print with: safe text, JSON and progress bars.

use std::io::{self, BufWriter, StdoutLock, Write};
use std::time::Duration;

use anyhow::{Result, anyhow};
use crossbeam::channel::{RecvTimeoutError, bounded};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use serde_json::Value as Json;
use tillite::{Index, Key};

pub fn stdout() -> BufWriter<StdoutLock<'static>> {
    BufWriter::new(io::stdout().lock())
}

/// Whether a terminal would act on `c`, or reorder the text around it.
fn is_command(c: char) -> bool {
    c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// `text` on one line, with escapes in place of anything that a terminal would act on.
pub fn printable(text: &str) -> String {
    let mut out = String::with_capacity(text.len());
    for c in text.chars() {
        if is_command(c) {
            out.extend(c.escape_default())
        } else {
            out.push(c)
        }
    }
    out
}

/// One line of JSON. It escapes more than JSON must, since it may go to a terminal too.
pub fn write_json(out: &mut impl Write, json: &Json) -> io::Result<()> {
    let mut line = String::new();
    for c in json.to_string().chars() {
        if is_command(c) {
            line += &format!("\\u{:04x}", c as u32)
        } else {
            line.push(c)
        }
    }
    writeln!(out, "{line}")
}

/// A bar on standard error, if that is a terminal. It vanishes when it is dropped.
pub fn progress(template: &str) -> ProgressBar {
    let style = ProgressStyle::with_template(template).expect("the templates are ours");
    let bar = ProgressBar::no_length()
        .with_style(style)
        .with_finish(ProgressFinish::AndClear);
    if !bar.is_hidden() {
        bar.enable_steady_tick(Duration::from_millis(150));
    }
    bar
}

pub fn spinner(activity: &'static str) -> ProgressBar {
    progress("{spinner} {msg} ({elapsed})").with_message(activity)
}

/// `number` and `noun`, in the plural unless the number is 1.
pub fn counted(number: u64, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

pub fn acknowledge(last_key: &Key) -> Result<()> {
    let printed = io::stdout().write_all((printable(&last_key.to_string()) + "\n").as_bytes());
    printed.map_err(|error| anyhow!("cannot acknowledge a batch: {error}"))
}

/// Does `work`, and shows how far the index's merges are meanwhile.
pub fn with_merge_progress(
    index: &Index,
    work: impl FnOnce() -> tillite::Result<()>,
) -> tillite::Result<()> {
    let bar = progress("merging {wide_bar} {percent}% ({elapsed})");
    bar.set_length(1000);
    let (working, finished) = bounded::<()>(0);
    std::thread::scope(|scope| {
        scope.spawn(|| {
            while !bar.is_hidden()
                && finished.recv_timeout(Duration::from_millis(100))
                    == Err(RecvTimeoutError::Timeout)
            {
                let least_done = index
                    .stats()
                    .ok()
                    .and_then(|stats| stats.running_merges.into_iter().reduce(f32::min));
                bar.set_position((least_done.unwrap_or(0.0) * 1000.0) as u64);
            }
        });
        let _working = working;
        work()
    })
}
