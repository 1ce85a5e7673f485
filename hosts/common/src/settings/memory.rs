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
