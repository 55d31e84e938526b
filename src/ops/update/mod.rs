//! A tree into an archive that exists.

mod changes;
mod copies;
mod fates;
mod plan;

pub(crate) use plan::update;
