//! An archive as a read-only file system, for Linux's FUSE.

mod block;
mod cache;
mod inodes;
mod server;

pub(crate) use server::Server;
