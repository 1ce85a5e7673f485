//! Lists a followed file, and the files in its folder that it has been rotated to.

use std::fs::{self, File, Metadata};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{DirEntryExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use super::content::Content;

/// A number between a log's name and its extension needs the digits of a date. With fewer, as in
/// `app-2.log`, the file may be another program's log.
const MIN_INFIX_DIGITS: usize = 8;
const MIN_SUFFIX_DIGITS: usize = 1;

/// While a file's stamp stays the same, its content is taken to be unchanged.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Stamp {
    pub inode: u64,
    pub len: u64,
    pub modified: SystemTime,
}

/// What a file is to the followed log.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Role {
    /// The followed file itself, to which the program writes.
    Live,
    Rotated,
    /// Rotated and compressed.
    Gzipped,
    /// Its name is unrelated, but its inode has been followed.
    Renamed,
}

/// A file as a listing has found it.
pub struct LogFile {
    pub path: PathBuf,
    pub stamp: Stamp,
    pub role: Role,
}

impl Stamp {
    pub fn of(metadata: &Metadata) -> io::Result<Self> {
        Ok(Self {
            inode: metadata.ino(),
            len: metadata.len(),
            modified: metadata.modified()?,
        })
    }
}

impl LogFile {
    /// Fails with `NotFound` if the file has been moved since the listing.
    pub fn open(&self) -> io::Result<Content> {
        let with_path = |error: io::Error| {
            io::Error::new(error.kind(), format!("{}: {error}", self.path.display()))
        };
        let file = File::open(&self.path).map_err(with_path)?;
        if file.metadata()?.ino() != self.stamp.inode {
            return Err(ErrorKind::NotFound.into());
        }
        Ok(match self.role {
            Role::Gzipped => Content::gzipped(file),
            _ => Content::plain(file),
        })
    }
}

/// The role of the file `name` in the log `live_name`, or `None` if it is not a part of that log.
///
/// For `app.log`, these are rotations: `app.log.1`, `app.log-20240229.gz`, `app.log.old` and
/// `app-2024-02-29.log`.
pub fn role_of(live_name: &str, name: &str) -> Option<Role> {
    let uncompressed = name.trim_end_matches(".gz");
    if !has_rotation_suffix(live_name, uncompressed) && !has_rotation_infix(live_name, uncompressed)
    {
        return None;
    }
    if name == live_name {
        Some(Role::Live)
    } else if name == uncompressed {
        Some(Role::Rotated)
    } else {
        Some(Role::Gzipped)
    }
}

/// Whether `name` is `live_name` itself, or is like `app.log.1`.
fn has_rotation_suffix(live_name: &str, name: &str) -> bool {
    match name.strip_prefix(live_name) {
        Some("" | ".old") => true,
        Some(suffix) => is_counter_or_date(suffix, MIN_SUFFIX_DIGITS),
        None => false,
    }
}

/// Whether `name` is like `app-2024-02-29.log`.
fn has_rotation_infix(live_name: &str, name: &str) -> bool {
    let (stem, extension) = live_name.split_at(live_name.rfind('.').unwrap_or(live_name.len()));
    let infix = name
        .strip_prefix(stem)
        .and_then(|rest| rest.strip_suffix(extension));
    infix.is_some_and(|infix| is_counter_or_date(infix, MIN_INFIX_DIGITS))
}

/// `text` includes the separator before it.
fn is_counter_or_date(text: &str, min_digits: usize) -> bool {
    let digits = text.bytes().filter(u8::is_ascii_digit).count();
    text.starts_with(['.', '-', '_'])
        && digits >= min_digits
        && text
            .chars()
            .all(|c| c.is_ascii_digit() || ".-_:TZ".contains(c))
}

/// The files of the log at `path`, and any other file in its folder that has one of `inodes`. Fails
/// with `NotFound` while a rotation is under way.
pub fn list(path: &Path, inodes: &[u64]) -> io::Result<Vec<LogFile>> {
    let path = path.canonicalize().unwrap_or_else(|_| path.into());
    let folder = path.parent().unwrap_or(&path);
    let live_name = path.file_name().unwrap_or_default().to_string_lossy();
    // A file that is renamed during a listing may be missing from it. So a listing is trusted only
    // if a second listing agrees.
    let first = list_once(folder, &live_name, inodes)?;
    let second = list_once(folder, &live_name, inodes)?;
    let is_same = |(a, b): (&LogFile, &LogFile)| a.path == b.path && a.stamp.inode == b.stamp.inode;
    if first.len() == second.len() && first.iter().zip(&second).all(is_same) {
        Ok(second)
    } else {
        Err(ErrorKind::NotFound.into())
    }
}

/// The files are sorted by role, and then by path.
fn list_once(folder: &Path, live_name: &str, inodes: &[u64]) -> io::Result<Vec<LogFile>> {
    let mut files = Vec::new();
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        let role = match role_of(live_name, &entry.file_name().to_string_lossy()) {
            Some(role) => role,
            None if inodes.contains(&entry.ino()) => Role::Renamed,
            None => continue,
        };
        let metadata = entry.metadata()?;
        if metadata.is_file() {
            files.push(LogFile {
                path: entry.path(),
                stamp: Stamp::of(&metadata)?,
                role,
            });
        }
    }
    files.sort_by(|a, b| (a.role, &a.path).cmp(&(b.role, &b.path)));
    Ok(files)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rotated_files_are_told_from_other_logs() {
        let rotated = "app.log.1 app.log.12.gz app.log.gz app.log-20240229 app.log.old \
            app-2024-02-29T12-00-00.000.log.gz";
        assert!(
            rotated
                .split(' ')
                .all(|name| role_of("app.log", name).is_some_and(|role| role != Role::Live))
        );
        let others =
            "app-2.log app.log.lock app.log.1.xz app.logs app.log2 myapp.log.1 app.err app.log.";
        assert!(
            others
                .split(' ')
                .all(|name| role_of("app.log", name).is_none())
        );
        assert!(
            role_of("syslog", "syslog") == Some(Role::Live)
                && role_of("syslog", "syslog.2.gz") == Some(Role::Gzipped)
        );
    }
}
