//! Tests an application's own code against power cuts, on a simulated disk.
//!
//! The code under test moves a ticket to a new key. Whenever the power fails, the ticket must be
//! there exactly once. The test shows that one batch does this, and that two writes do not.
//!
//! `cargo run --package tillite --features testing --example crash_test`

use tillite::testing::{Fault, SimulatedDisk};
use tillite::{Batch, Document, Index, Options, Result};

const PATH: &str = "/tickets";
/// The power is cut at each of this many calls to the disk in turn.
const CUTS: u64 = 100;

type MoveTicket = fn(&Index, i64) -> Result<u64>;

fn ticket() -> Document {
    Document::new().text("title", "printer jam")
}

fn move_in_one_batch(index: &Index, key: i64) -> Result<u64> {
    let mut batch = Batch::new();
    batch.delete(key)?;
    batch.put(key + 1, ticket())?;
    index.write(batch)
}

fn move_in_two_writes(index: &Index, key: i64) -> Result<u64> {
    index.delete(key)?;
    index.put(key + 1, ticket())
}

/// How many of the power cuts lose or duplicate the ticket.
fn count_failures(move_ticket: MoveTicket) -> Result<u64> {
    let mut failures = 0;
    for cut in 0..CUTS {
        // The seed decides which unsynced writes survive, so a failure can be replayed.
        let disk = SimulatedDisk::new(cut);
        let options = Options::new().simulated_disk(&disk);
        let index = options.open(PATH)?;
        index.put(0, ticket())?;

        disk.fail_after(cut, Fault::Halt);
        let mut key = 0;
        while move_ticket(&index, key).is_ok() {
            key += 1;
        }
        drop(index);
        disk.lose_power();

        if options.open(PATH)?.snapshot().count("printer")? != 1 {
            failures += 1;
        }
    }
    Ok(failures)
}

fn main() -> Result<()> {
    assert_eq!(count_failures(move_in_one_batch)?, 0);

    let failures = count_failures(move_in_two_writes)?;
    assert!(failures > 0);
    println!("Of {CUTS} power cuts, one batch survives all, and two writes fail {failures}");
    Ok(())
}
