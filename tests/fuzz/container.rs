//! A fuzz target; `run.sh` builds and runs it. Built plainly, it replays the files that it is given.
#![cfg_attr(fuzzing, no_main)]

mod harness;

use harness::probes;

harness::target!(check);

/// The first byte picks an archive as it is, or one with its CRCs repaired. Its lowest
/// bits pick one of the checks, so that a case does little and the fuzzer learns which one counts.
fn check(data: &[u8]) {
    let Some((&first, rest)) = data.split_first() else { return };
    let archive = match first {
        b'a'..=b'h' => rest.to_vec(),
        _ => probes::repair(rest),
    };
    if let Some(case) = probes::Case::new(&archive) {
        probes::Case::CHECKS[usize::from(first) % probes::Case::CHECKS.len()](&case);
    }
}
