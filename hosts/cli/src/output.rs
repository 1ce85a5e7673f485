//! What all commands print with: safe text, JSON and progress bars.
//!
//! Text from an index or a file may have terminal control characters, so it is always escaped.

use std::io::{self, BufWriter, StdoutLock, Write};
use std::time::Duration;

use anyhow::{Result, anyhow};
use crossbeam::channel::{Receiver, RecvTimeoutError, bounded};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use serde_json::Value as Json;
use tillite::{Index, Key};

const REDRAW_INTERVAL: Duration = Duration::from_millis(150);
const MERGE_POLL_INTERVAL: Duration = Duration::from_millis(100);
/// The resolution of the progress bar for merges.
const MERGE_STEPS: u16 = 1000;

pub fn stdout() -> BufWriter<StdoutLock<'static>> {
    BufWriter::new(io::stdout().lock())
}

/// Whether a terminal would act on `c`, or reorder the text around it.
fn is_terminal_control(c: char) -> bool {
    c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// `text` on one line, with escapes in place of anything that a terminal would act on.
pub fn printable(text: &str) -> String {
    let mut out = String::with_capacity(text.len());
    for c in text.chars() {
        if is_terminal_control(c) {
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
        if is_terminal_control(c) {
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
        bar.enable_steady_tick(REDRAW_INTERVAL);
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

/// Prints the last key of a batch that is durable.
pub fn acknowledge(last_key: &Key) -> Result<()> {
    let line = printable(&last_key.to_string()) + "\n";
    // The `io::Error` is not passed on, because `main` would take a broken pipe for a normal end.
    io::stdout()
        .write_all(line.as_bytes())
        .map_err(|error| anyhow!("cannot acknowledge a batch: {error}"))
}

/// Does `work`, and meanwhile shows how far the index's merges are.
pub fn with_merge_progress(
    index: &Index,
    work: impl FnOnce() -> tillite::Result<()>,
) -> tillite::Result<()> {
    let bar = progress("merging {wide_bar} {percent}% ({elapsed})");
    bar.set_length(MERGE_STEPS.into());
    let (stop_sender, stop_receiver) = bounded::<()>(0);
    std::thread::scope(|scope| {
        scope.spawn(|| show_merge_progress(index, &bar, &stop_receiver));
        // Dropping the sender stops the thread, also after a panic.
        let _stop_on_drop = stop_sender;
        work()
    })
}

/// Shows the progress of the merge that is least advanced, until the sender of `stop` is dropped.
fn show_merge_progress(index: &Index, bar: &ProgressBar, stop: &Receiver<()>) {
    if bar.is_hidden() {
        return;
    }
    while let Err(RecvTimeoutError::Timeout) = stop.recv_timeout(MERGE_POLL_INTERVAL) {
        let merges = index
            .stats()
            .map(|stats| stats.running_merges)
            .unwrap_or_default();
        let fraction = merges.into_iter().reduce(f32::min).unwrap_or(0.0);
        bar.set_position((fraction * f32::from(MERGE_STEPS)) as u64);
    }
}
