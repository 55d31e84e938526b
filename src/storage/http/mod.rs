//! An archive on a web server. Only GET is used, because a presigned address allows no other method.

mod agent;
mod client;
mod fault;
mod remote;
mod route;
mod whole;

use std::io::{self, Read};
use std::sync::Arc;

use client::{Client, First};
use remote::Remote;
use whole::Whole;

use super::read_at::ReadAt;

pub(super) enum Resource {
    Ranged(Arc<dyn ReadAt>),
    /// The server sends all of it or nothing.
    Whole(Box<dyn Read + Send>),
}

pub(super) fn open(address: &str) -> io::Result<Resource> {
    Ok(match Client::open(address, remote::FIRST)? {
        (client, First::Part { start, len }) => {
            Resource::Ranged(Arc::new(Remote::new(client, start, len)))
        }
        (client, First::Whole(body)) => Resource::Whole(Box::new(Whole::new(client, body))),
    })
}
