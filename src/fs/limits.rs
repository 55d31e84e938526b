//! What the limits on the process and the free space allow.

use std::io;

use rustix::process::{Resource, getrlimit};

use super::dirs::Dir;
use super::sys;

/// How many of `wanted` threads the limits on open files and on memory leave room for.
pub(crate) fn affordable_threads(wanted: usize) -> usize {
    let share = |resource, reserved: u64, each: u64| {
        getrlimit(resource).current.map_or(u64::MAX, |limit| limit.saturating_sub(reserved) / each)
    };
    let memory = [sys::MEMORY_LIMIT, Resource::Data].map(|resource| share(resource, 0, 512 << 20));
    let most = share(Resource::Nofile, 24, 5).min(memory[0]).min(memory[1]);
    (wanted as u64).min(most).max(1) as usize
}

/// Refuses a bomb before it fills the disk. A file system that does not tell its size is trusted.
pub(crate) fn check_room(dir: &Dir, len: u64) -> io::Result<()> {
    const WORTH_ASKING: u64 = 64 << 20;
    let space = (len >= WORTH_ASKING).then(|| rustix::fs::fstatvfs(dir).ok()).flatten();
    match space.filter(|it| it.f_blocks > 0).map(|it| it.f_bfree.saturating_mul(it.f_frsize)) {
        Some(free) if free < len => {
            let reason = format!("it is said to have {len} bytes, and only {free} are free");
            Err(io::Error::new(io::ErrorKind::StorageFull, reason))
        }
        _ => Ok(()),
    }
}
