//! The files of an index: its folder, its segments, its lock and its reserve.

mod files;
mod folder;
mod location;
mod ownership;
mod reserve;
mod segment_file;
mod unreadable;

pub(crate) use files::Files;
pub(crate) use folder::{Entry, Folder, MANIFEST, ManifestHead, segment_name};
pub(crate) use location::Location;
pub(crate) use ownership::Ownership;
pub(crate) use reserve::{Needs, Reserve};
pub(crate) use unreadable::BadSectors;
