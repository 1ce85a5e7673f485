//! A followed file, and the files beside it that it has been rotated to.

use std::fs::{self, File, Metadata};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{DirEntryExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use super::content::Content;

/// While this is the same, so is a file's content.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Stamp {
    pub inode: u64,
    pub len: u64,
    pub modified: SystemTime,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kin {
    /// The followed file itself.
    Live,
    Rotated,
    Zipped,
    /// It has another name, and an inode that has been followed.
    Renamed,
}

pub struct Found {
    pub path: PathBuf,
    pub stamp: Stamp,
    pub kin: Kin,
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

impl Found {
    /// Fails with `NotFound` if it has moved on.
    pub fn open(&self) -> io::Result<Content> {
        let named = |error: io::Error| {
            io::Error::new(error.kind(), format!("{}: {error}", self.path.display()))
        };
        let file = File::open(&self.path).map_err(named)?;
        let is_same = file.metadata()?.ino() == self.stamp.inode;
        is_same
            .then(|| Content::new(file, self.kin == Kin::Zipped))
            .ok_or(ErrorKind::NotFound.into())
    }
}

/// For `app.log`, these are rotated: `app.log.1`, `app.log-20240229.gz`, `app.log.old` and
/// `app-2024-02-29.log`. `app-2.log` is not, since it may be another program's.
pub fn kin(live: &str, name: &str) -> Option<Kin> {
    let is_mark = |mark: &str, least_digits| {
        let digits = mark.bytes().filter(u8::is_ascii_digit).count();
        mark.starts_with(['.', '-', '_'])
            && digits >= least_digits
            && mark
                .chars()
                .all(|c| c.is_ascii_digit() || ".-_:TZ".contains(c))
    };
    let (plain, (stem, ending)) = (
        name.trim_end_matches(".gz"),
        live.split_at(live.rfind('.').unwrap_or(live.len())),
    );
    let is_rotated = plain
        .strip_prefix(live)
        .is_some_and(|mark| matches!(mark, "" | ".old") || is_mark(mark, 1))
        || plain
            .strip_prefix(stem)
            .and_then(|rest| rest.strip_suffix(ending))
            .is_some_and(|mark| is_mark(mark, 8));
    is_rotated.then_some(match () {
        () if name == live => Kin::Live,
        () if name == plain => Kin::Rotated,
        () => Kin::Zipped,
    })
}

/// The family of `path`, and any file there with one of `inodes`. Fails with `NotFound` while a
/// rotation is under way, since a file that is renamed during a listing may be missing from it.
pub fn list(path: &Path, inodes: &[u64]) -> io::Result<Vec<Found>> {
    let path = path.canonicalize().unwrap_or_else(|_| path.into());
    let (folder, live) = (
        path.parent().unwrap_or(&path),
        path.file_name().unwrap_or_default().to_string_lossy(),
    );
    let once = || {
        let mut family = Vec::new();
        for entry in fs::read_dir(folder)? {
            let entry = entry?;
            let kin = kin(&live, &entry.file_name().to_string_lossy());
            let Some(kin) = kin.or(inodes.contains(&entry.ino()).then_some(Kin::Renamed)) else {
                continue;
            };
            let metadata = entry.metadata()?;
            if metadata.is_file() {
                family.push(Found {
                    path: entry.path(),
                    stamp: Stamp::of(&metadata)?,
                    kin,
                });
            }
        }
        family.sort_by(|a, b| (a.kin, &a.path).cmp(&(b.kin, &b.path)));
        Ok::<_, io::Error>(family)
    };
    let (first, second) = (once()?, once()?);
    let identity = |found: &Found| (found.path.clone(), found.stamp.inode);
    if first.iter().map(identity).eq(second.iter().map(identity)) {
        Ok(second)
    } else {
        Err(ErrorKind::NotFound.into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rotated_files_are_told_from_other_logs() {
        let rotated = "app.log.1 app.log.12.gz app.log.gz app.log-20240229 app.log.old app-2024-02-29T12-00-00.000.log.gz";
        assert!(
            rotated
                .split(' ')
                .all(|name| kin("app.log", name).is_some_and(|kin| kin != Kin::Live))
        );
        let others =
            "app-2.log app.log.lock app.log.1.xz app.logs app.log2 myapp.log.1 app.err app.log.";
        assert!(others.split(' ').all(|name| kin("app.log", name).is_none()));
        assert!(
            kin("syslog", "syslog") == Some(Kin::Live)
                && kin("syslog", "syslog.2.gz") == Some(Kin::Zipped)
        );
    }
}
