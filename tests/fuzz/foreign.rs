//! A fuzz target; `run.sh` builds and runs it. Built plainly, it replays the files that it is given.
#![cfg_attr(fuzzing, no_main)]

mod harness;

use harness::probes;

harness::target!(check);

/// The first byte picks a tar file to convert, or a zip or tar file to read in every way.
fn check(data: &[u8]) {
    match data {
        [b't', tar @ ..] => probes::tar(tar),
        [_, file @ ..] => _ = probes::foreign(&probes::repair_tar(file)),
        [] => {}
    }
}
