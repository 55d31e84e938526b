//! What `create` and `update` are given.

mod find;
mod options;

pub(crate) use find::{Inputs, Scanned};
pub use options::CreateOptions;
