//! Indexes each message of a queue exactly once, even if the consumer is restarted.
//!
//! The consumer's offset is written in the same atomic batch as the documents. After a crash the
//! index has both or neither, so the offset says exactly where to go on.
//!
//! `cargo run --package tillite --example queue_consumer`

use std::error::Error;
use std::path::Path;

use tillite::{Batch, Document, Index};

const OFFSET_NAME: &str = "queue offset";
const BATCH_MESSAGES: usize = 100;

/// Indexes the messages that are new since the last call, and says how many there were.
fn consume(folder: &Path, queue: &[String]) -> Result<usize, Box<dyn Error>> {
    let index = Index::open(folder)?;
    let start = match index.snapshot().metadata(OFFSET_NAME) {
        Some(bytes) => str::from_utf8(bytes)?.parse()?,
        None => 0,
    };

    let mut offset = start;
    for messages in queue[start..].chunks(BATCH_MESSAGES) {
        let mut batch = Batch::new();
        for message in messages {
            let key = i64::try_from(offset)?;
            batch.put(key, Document::new().text("message", message))?;
            offset += 1;
        }
        batch.set_metadata(OFFSET_NAME, offset.to_string())?;
        index.write(batch)?;
    }
    index.close()?;
    Ok(offset - start)
}

fn main() -> Result<(), Box<dyn Error>> {
    let folder = tempfile::tempdir()?;
    let queue: Vec<String> = (0..1000).map(|n| format!("order {n} shipped")).collect();

    assert_eq!(consume(folder.path(), &queue[..250])?, 250);
    assert_eq!(consume(folder.path(), &queue)?, 750);

    let shipped = Index::open(&folder)?.snapshot().count("shipped")?;
    assert_eq!(shipped, 1000);
    println!("{shipped} messages were indexed in two runs");
    Ok(())
}
