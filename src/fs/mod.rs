//! Everything that touches the file system.
//!
//! Files are reached through directory handles, never by a path that was checked earlier.

mod accounts;
pub(crate) mod acl;
mod attributes;
mod blocking;
mod compare;
mod dirs;
pub(crate) mod errno;
mod git;
mod lock;
mod metadata;
mod opened;
mod output;
mod permissions;
mod places;
mod restore;
mod scan;
mod sectors;
mod setters;
mod staged;
mod status;
mod sys;

pub(crate) use accounts::{Accounts, Ids};
pub(crate) use attributes::has_attribute;
pub(crate) use blocking::Blocking;
pub(crate) use compare::Comparer;
pub(crate) use dirs::{Cursor, Dir, Links, list_directory};
pub(crate) use lock::lock_archive;
pub(crate) use metadata::{Described, Gap, MetaReader, MetaRules, has_body};
pub(crate) use opened::{Opened, read_fully_at};
pub use output::Output;
pub(crate) use output::{Own, Sink};
pub(crate) use places::{Places, Reach};
pub(crate) use restore::{RestoreRules, Restorer, Strays, Target};
pub(crate) use scan::{Roots, ScanRules, Tree, Witness};
pub(crate) use sectors::{SectorReader, UNREADABLE, read_past_faults, seekable_len};
pub(crate) use setters::{make_node, set_mode, set_mode_at, set_time};
pub use staged::discard_temporary_files;
pub(crate) use staged::{IfExists, Staged, TempName};
pub(crate) use status::{FileId, Identity, Stamp, Status};
pub(crate) use sys::{Subject, widen_pipe};

use rustix::process::{Resource, getrlimit};

/// How many of `wanted` threads the limits on open files and on memory leave room for.
pub(crate) fn affordable_threads(wanted: usize) -> usize {
    let share = |resource, reserved: u64, each: u64| {
        getrlimit(resource).current.map_or(u64::MAX, |limit| limit.saturating_sub(reserved) / each)
    };
    let memory = [sys::MEMORY_LIMIT, Resource::Data].map(|resource| share(resource, 0, 256 << 20));
    let most = share(Resource::Nofile, 24, 5).min(memory[0]).min(memory[1]);
    (wanted as u64).min(most).max(1) as usize
}
