//! The product as its users meet it: the real binary, on real files.
#![cfg(target_os = "linux")]

#[path = "../support"]
mod support {
    pub mod forge;
    pub mod plain;
    pub mod probes;
    pub mod random;
    pub mod restrict;
    pub mod sandbox;
}

mod change;
mod convert;
mod create;
mod damage;
mod diff;
mod docs;
mod exact;
mod explain;
mod extract;
mod faults;
mod gitignore;
mod golden;
mod hostile;
mod levels;
mod list;
mod live;
mod pipes;
mod properties;
mod select;
mod shell;
mod tar_dialects;
