//! What the fuzz targets share.
#![allow(dead_code, reason = "each target uses a part of the tests' support")]

#[path = "../../support/forge.rs"]
mod forge;
#[path = "../../support/plain/mod.rs"]
pub mod plain;
#[path = "../../support/probes.rs"]
pub mod probes;

macro_rules! target {
    ($check:ident) => {
        #[cfg(fuzzing)]
        libfuzzer_sys::fuzz_target!(|data: &[u8]| $check(data));

        #[cfg(not(fuzzing))]
        fn main() {
            for path in std::env::args_os().skip(1) {
                $check(&std::fs::read(path).expect("a readable file"));
            }
        }
    };
}
pub(crate) use target;
