//! A resource whose server sends no ranges. After a lost connection it is fetched again up to that place.

use std::io::{self, Read};

use ureq::BodyReader;

use super::client::Client;
use super::fault::{Fault, Retries};

pub(super) struct Whole {
    client: Client,
    /// `None` after a failure.
    body: Option<BodyReader<'static>>,
    offset: u64,
}

impl Whole {
    pub fn new(client: Client, body: BodyReader<'static>) -> Whole {
        Whole { client, body: Some(body), offset: 0 }
    }

    fn read_once(&mut self, into: &mut [u8]) -> Result<usize, Fault> {
        let mut body = match self.body.take() {
            Some(body) => body,
            None => {
                let mut known = self.client.whole()?.take(self.offset);
                if io::copy(&mut known, &mut io::sink())? < self.offset {
                    return Err(io::Error::from(io::ErrorKind::UnexpectedEof).into());
                }
                known.into_inner()
            }
        };
        let len = body.read(into)?;
        (self.body, self.offset) = (Some(body), self.offset + len as u64);
        Ok(len)
    }
}

impl Read for Whole {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        let mut retries = Retries::default();
        loop {
            match self.read_once(into) {
                Ok(len) => return Ok(len),
                Err(Fault::Passing(error, _)) if !self.client.knows_version() => return Err(error),
                Err(fault) => retries.after(fault)?,
            }
        }
    }
}
