//! The flag for the memory budget of an index, or of all the server's indexes.

use clap::Args;

const MIN_BUDGET_BYTES: u64 = 16 << 20;
/// The minimum is enforced with 5% of slack, so that `16MB` is accepted as well as `16MiB`.
const MIN_ACCEPTED_BYTES: u64 = MIN_BUDGET_BYTES / 20 * 19;

#[derive(Args, Clone, Copy)]
pub struct Memory {
    /// The memory budget for writing, from 16MiB up
    #[arg(
        long = "memory",
        value_name = "SIZE",
        default_value = "256MiB",
        value_parser = parse_budget
    )]
    pub budget_bytes: u64,
}

impl Memory {
    /// Makes the allocator of this process give large blocks back at once, if the budget is small.
    ///
    /// glibc otherwise keeps freed blocks for each thread, which can take tens of megabytes.
    /// Getting memory anew is slower, so a large budget leaves that as it is.
    #[allow(unsafe_code)]
    pub fn tune_allocator(self) {
        #[cfg(all(target_os = "linux", target_env = "gnu"))]
        {
            const SMALL_BUDGET_BYTES: u64 = 192 << 20;
            const BUDGET_PER_KEPT_BLOCK: u64 = 128;
            if self.budget_bytes >= SMALL_BUDGET_BYTES {
                return;
            }
            let block_bytes = (self.budget_bytes / BUDGET_PER_KEPT_BLOCK) as libc::c_int;
            // SAFETY: these only set thresholds, and may be called at any time.
            unsafe {
                libc::mallopt(libc::M_MMAP_THRESHOLD, block_bytes);
                libc::mallopt(libc::M_TRIM_THRESHOLD, 2 * block_bytes);
            }
        }
    }
}

pub fn parse_size(text: &str) -> Result<u64, String> {
    let size = text
        .parse::<bytesize::ByteSize>()
        .map_err(|_| "give a size such as 256MiB or 2GiB")?;
    Ok(size.as_u64())
}

fn parse_budget(text: &str) -> Result<u64, String> {
    let bytes = parse_size(text)?;
    if bytes >= MIN_ACCEPTED_BYTES {
        Ok(bytes)
    } else {
        Err("the least budget is 16MiB".into())
    }
}
