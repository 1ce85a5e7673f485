//! A disk that loses power, so that you can put your own code through the proof that Tillite's goes
//! through.
//!
//! Give a [`SimulatedDisk`] to [`Options::simulated_disk`](crate::Options::simulated_disk). The
//! index then starts no thread: flushes and merges advance by a few steps after each write, in an
//! order that the disk's seed decides. So one seed replays a whole run.
//!
//! This cuts the power at each call in turn, and checks that no acknowledged write is lost:
//!
//! ```
//! use tillite::testing::{Fault, SimulatedDisk};
//! use tillite::{Document, Options};
//!
//! for cut in 0..300 {
//!     let disk = SimulatedDisk::new(cut);
//!     // A tiny budget makes a few documents go through flushes and merges.
//!     let options = Options::new().simulated_disk(&disk).memory_budget_bytes(4096);
//!
//!     disk.fail_after(cut, Fault::Halt);
//!     let mut acknowledged = 0;
//!     if let Ok(index) = options.open("/index") {
//!         let put = |key: &i64| index.put(*key, Document::new().text("body", "granite")).is_ok();
//!         acknowledged = (0..100).take_while(put).count() as u64;
//!     }
//!     disk.lose_power();
//!
//!     let found = options.open("/index")?.snapshot().count("granite")?;
//!     // The write that was under way may have landed too.
//!     assert!(found == acknowledged || found == acknowledged + 1, "seed {cut}");
//! }
//! # Ok::<(), tillite::Error>(())
//! ```

#[doc(hidden)]
pub use tillite_vfs::Flaw;
pub use tillite_vfs::{Fault, SimulatedDisk};
