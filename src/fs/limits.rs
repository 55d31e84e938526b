//! What the limits on the process allow.

use rustix::process::{Resource, getrlimit};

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
