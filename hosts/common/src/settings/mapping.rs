//! Whether segments are read through a memory mapping.
//!
//! With a mapping, a read error kills the process with SIGBUS. Without one, open segments take file
//! descriptors.

use std::fs;
use std::path::Path;

use clap::Args;
use tillite::Options;

/// File descriptors for the log, the lock, input files and new segments.
const SPARE_DESCRIPTORS: libc::rlim_t = 32;

/// The flag of the commands that run for long.
#[derive(Args, Clone, Copy)]
pub struct Mapping {
    /// Read segments without a memory mapping: slower, but a read error cannot kill the process
    #[arg(long)]
    no_mmap: bool,
}

impl Mapping {
    pub fn options(self) -> Options {
        if self.no_mmap {
            raise_descriptor_limit();
        }
        Options::new().memory_map(!self.no_mmap)
    }
}

/// The options for a command that uses `index` once. Segments are mapped only if the process would
/// otherwise run out of file descriptors.
pub fn one_shot_options(index: &Path) -> Options {
    // If the folder cannot be listed, the error is reported when the index is opened.
    let files = fs::read_dir(index).map_or(0, Iterator::count) as libc::rlim_t;
    // A merge opens its inputs a second time.
    let needed_descriptors = 2 * files + SPARE_DESCRIPTORS;
    let descriptor_limit = raise_descriptor_limit();
    Options::new().memory_map(needed_descriptors > descriptor_limit)
}

/// Raises the soft limit on open files to the hard limit, and gives the limit that then holds.
#[allow(unsafe_code)]
pub fn raise_descriptor_limit() -> libc::rlim_t {
    let mut limit = libc::rlimit {
        rlim_cur: 0,
        rlim_max: 0,
    };
    // SAFETY: the pointer is to a live `rlimit`.
    let status = unsafe { libc::getrlimit(libc::RLIMIT_NOFILE, &raw mut limit) };
    if status != 0 {
        return 0;
    }
    let raised = libc::rlimit {
        rlim_cur: limit.rlim_max,
        ..limit
    };
    // SAFETY: the pointer is to a live `rlimit`.
    let status = unsafe { libc::setrlimit(libc::RLIMIT_NOFILE, &raw const raised) };
    if status == 0 {
        raised.rlim_cur
    } else {
        limit.rlim_cur
    }
}
