//! The flags of `tillite serve`.

use std::net::{Ipv4Addr, SocketAddr, ToSocketAddrs};
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::time::Duration;

use clap::Args;
use tillite_common::output::search::parse_timeout;
use tillite_common::settings::mapping::Mapping;
use tillite_common::settings::memory::{Memory, parse_size};
use tillite_common::settings::retention::Retention;

const MIN_BODY_LIMIT_BYTES: u64 = 1000;
const MAX_BODY_LIMIT_BYTES: u64 = tillite::limits::BATCH_BYTES as u64;

/// What to serve, and within which limits.
#[derive(Args)]
pub struct Serve {
    /// The folder that has a folder for each index. It is created if it does not exist
    pub(crate) root: PathBuf,
    /// Where to listen. An address that other machines can reach needs a token
    #[arg(
        long,
        value_name = "ADDR",
        default_value = "127.0.0.1:9200",
        value_parser = parse_address
    )]
    pub(crate) listen: SocketAddr,
    /// A file with the token that clients must send [default: the variable TILLITE_TOKEN, if it is
    /// set]
    #[arg(long, value_name = "FILE")]
    pub(crate) token_file: Option<PathBuf>,
    /// Names by which clients may call this machine, beside localhost and its addresses
    #[arg(long, value_name = "NAMES", value_delimiter = ',')]
    pub(crate) allow_host: Vec<String>,

    /// The largest body of a request, also once it is unzipped
    #[arg(
        long = "max-body",
        value_name = "SIZE",
        default_value = "64MiB",
        value_parser = parse_body_limit,
        help_heading = "Limits"
    )]
    pub(crate) max_body_bytes: usize,
    /// How many connections may be open
    #[arg(long, value_name = "N", default_value = "512", help_heading = "Limits")]
    pub(crate) max_connections: NonZeroUsize,
    /// How many indexes may be open. To make room, the one that has been idle longest is closed
    #[arg(long, value_name = "N", default_value = "32", help_heading = "Limits")]
    pub(crate) max_open_indexes: NonZeroUsize,
    /// Give up on a search after this long
    #[arg(
        long,
        value_name = "SECONDS",
        default_value = "10",
        value_parser = parse_timeout,
        help_heading = "Limits"
    )]
    pub(crate) timeout: Duration,
    #[command(flatten)]
    pub(crate) memory: Memory,
    #[command(flatten)]
    pub(crate) mapping: Mapping,
    #[command(flatten)]
    pub(crate) retention: Retention,
}

/// Reads an address with a port, a host name with a port, or a port alone.
fn parse_address(text: &str) -> Result<SocketAddr, &'static str> {
    const HINT: &str = "give an address and a port, such as 127.0.0.1:9200";
    if let Ok(port) = text.parse::<u16>() {
        return Ok((Ipv4Addr::LOCALHOST, port).into());
    }
    let addresses = text.to_socket_addrs().map_err(|_| HINT)?;
    // If a name has both kinds of address, IPv4 is preferred.
    addresses.min_by_key(SocketAddr::is_ipv6).ok_or(HINT)
}

fn parse_body_limit(text: &str) -> Result<usize, String> {
    match parse_size(text)? {
        bytes @ MIN_BODY_LIMIT_BYTES..=MAX_BODY_LIMIT_BYTES => Ok(bytes as usize),
        _ => Err("give a size from 1kB to 1GiB".into()),
    }
}
