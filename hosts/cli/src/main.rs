//! The `tillite` command. This file parses the arguments, and turns a subcommand's outcome into a
//! message and an exit code.

mod add;
mod compact;
mod export;
mod follow;
mod input;
mod maintain;
mod output;
mod plain;
mod search;
mod stats;

use std::io::{self, Write};
use std::process::ExitCode;

use clap::builder::PossibleValuesParser;
use clap::{Parser, Subcommand};

/// A full-text index that is durable at every write, and searchable at once.
#[derive(Parser)]
#[command(name = "tillite", version, max_term_width = 100)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Put the documents of some files into an index, creating the index if it does not exist
    Add(add::Add),
    /// Delete documents by key
    Delete(maintain::Delete),
    /// Print the best hits for a query
    Search(search::Search),
    /// Write the stored documents as JSON Lines, in key order
    Export(export::Export),
    /// Show an index's documents, fields, segments and sizes
    Stats(stats::Stats),
    /// Merge everything into one segment, which leaves no trace of deleted documents
    Compact(compact::Compact),
    /// Check every stored byte and structure
    Verify(maintain::Verify),
    /// Make a consistent copy, also while another process writes
    Backup(maintain::Backup),
    /// Save what is intact of a damaged index, and say what is lost
    Repair(maintain::Repair),
    /// Serve the indexes in a folder over HTTP, to programs, log shippers and browsers
    Serve(tillite_server::Serve),
}

fn analyzer_names() -> PossibleValuesParser {
    PossibleValuesParser::new(tillite::text::analyzer_names())
}

/// Sends the log to standard error. The variable `TILLITE_LOG` sets the levels.
fn init_logging() {
    let filter = env_logger::Env::new().filter_or("TILLITE_LOG", "warn,tillite_server=info");
    env_logger::Builder::from_env(filter)
        .format(|out, record| {
            let label = match record.level() {
                log::Level::Error | log::Level::Warn => "warning",
                _ => "note",
            };
            let message = output::printable(&record.args().to_string());
            writeln!(out, "tillite: {label}: {message}")
        })
        .init();
}

fn is_broken_pipe(error: &anyhow::Error) -> bool {
    error
        .downcast_ref::<io::Error>()
        .is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe)
}

fn main() -> ExitCode {
    init_logging();
    let outcome = match Arguments::parse().command {
        Command::Add(command) => command.run(),
        Command::Delete(command) => command.run(),
        Command::Search(command) => command.run(),
        Command::Export(command) => command.run(),
        Command::Stats(command) => command.run(),
        Command::Compact(command) => command.run(),
        Command::Verify(command) => command.run(),
        Command::Backup(command) => command.run(),
        Command::Repair(command) => command.run(),
        Command::Serve(command) => command.run(),
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        // The program that reads our output has seen enough, as `head` does.
        Err(error) if is_broken_pipe(&error) => ExitCode::SUCCESS,
        Err(error) => {
            let message = output::printable(&format!("{error:#}"));
            let _ = writeln!(io::stderr(), "tillite: {message}");
            ExitCode::FAILURE
        }
    }
}
