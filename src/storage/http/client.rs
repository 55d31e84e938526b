//! Requests for one version of one resource.

use std::io::{self, Read};
use std::ops::Range;

use ureq::http::{Response, StatusCode, header};
use ureq::{Body, BodyReader};

use super::fault::{Fault, Retries, lasting, passing};
use super::route::{Route, field};

/// A failure after fewer bytes than this counts with those before it, so a trickle has an end.
const PROGRESS: usize = 16 << 10;

fn changed() -> Fault {
    lasting("it changed on the server while it was read")
}

/// What tells one version from the next: the entity tag, or else the time of the last change.
type Version = Option<String>;

fn version_of(response: &Response<Body>) -> Version {
    field(response, header::ETAG).or_else(|| field(response, header::LAST_MODIFIED))
}

/// The bytes that a 206 holds, and the length of all, if the server knows it (RFC 9110, 14.4).
fn content_range(response: &Response<Body>) -> Result<(Range<u64>, Option<u64>), Fault> {
    let parse = || {
        let text = field(response, header::CONTENT_RANGE)?.to_ascii_lowercase();
        let (range, all) = text.strip_prefix("bytes ")?.split_once('/')?;
        let (first, last) = range.trim().split_once('-')?;
        let range = first.parse().ok()?..last.parse::<u64>().ok()?.checked_add(1)?;
        let all = if all == "*" { None } else { Some(all.parse::<i64>().ok()?.try_into().ok()?) };
        (!range.is_empty() && all.is_none_or(|all| range.end <= all)).then_some((range, all))
    };
    parse().ok_or_else(|| lasting("the server's Content-Range is not valid"))
}

pub(super) enum First {
    /// The first bytes, and the length of all.
    Part {
        start: Vec<u8>,
        len: u64,
    },
    Whole(BodyReader<'static>),
}

pub(super) struct Client {
    route: Route,
    version: Version,
    len: u64,
}

impl Client {
    /// Asks for the first `len` bytes. Not every store takes a range that counts from the end.
    pub fn open(address: &str, len: u64) -> io::Result<(Client, First)> {
        let mut client = Client { route: Route::new(address)?, version: None, len: 0 };
        let mut retries = Retries::default();
        loop {
            match client.first(len) {
                Ok(first) => return Ok((client, first)),
                // Nobody has answered yet, so it is more likely a wrong address than a bad moment.
                Err(Fault::Passing(error, _)) if is_unreachable(&error) => return Err(error),
                Err(fault) => retries.after(fault)?,
            }
        }
    }

    fn first(&mut self, wanted: u64) -> Result<First, Fault> {
        let response = self.route.get(Some(0..wanted))?;
        self.version = version_of(&response);
        let (got, len) = match (response.status(), response.body().content_length()) {
            (StatusCode::RANGE_NOT_SATISFIABLE, _) => {
                return Ok(First::Part { start: Vec::new(), len: 0 });
            }
            (StatusCode::PARTIAL_CONTENT, _) => match content_range(&response)? {
                (range, Some(len)) if range.start == 0 => (range.end.min(wanted), len),
                _ => return self.whole().map(First::Whole),
            },
            (_, Some(len)) if len <= wanted => (len, len),
            _ => return Ok(First::Whole(response.into_body().into_reader())),
        };
        let mut start = vec![0; got as usize];
        read_body(response, &mut start, &mut 0)?;
        self.len = len;
        Ok(First::Part { start, len })
    }

    /// Whether a second response can be told to be of the same version.
    pub fn knows_version(&self) -> bool {
        self.version.is_some()
    }

    pub fn whole(&self) -> Result<BodyReader<'static>, Fault> {
        match self.route.get(None)? {
            response if version_of(&response) != self.version => Err(changed()),
            response if matches!(response.status().as_u16(), 200 | 203) => {
                Ok(response.into_body().into_reader())
            }
            _ => Err(lasting("the server sends a range that was not asked for")),
        }
    }

    /// Fills `into` from `offset` on, and goes on from where a connection was lost.
    pub fn fetch(&self, into: &mut [u8], offset: u64) -> io::Result<()> {
        let (mut done, mut retries) = (0, Retries::default());
        while done < into.len() {
            let mut more = 0;
            let result = self.fetch_some(&mut into[done..], offset + done as u64, &mut more);
            done += more;
            if more >= PROGRESS {
                retries = Retries::default();
            }
            result.or_else(|fault| retries.after(fault))?;
        }
        Ok(())
    }

    /// A server may send less than the range (RFC 9110, 15.3.7).
    fn fetch_some(&self, into: &mut [u8], offset: u64, done: &mut usize) -> Result<(), Fault> {
        let response = self.route.get(Some(offset..offset + into.len() as u64))?;
        let status = response.status();
        // A 206 must repeat the entity tag, but may leave out the time.
        let is_other =
            version_of(&response).zip(self.version.as_ref()).is_some_and(|(a, b)| a != *b);
        if is_other || status == StatusCode::RANGE_NOT_SATISFIABLE {
            return Err(changed());
        } else if status != StatusCode::PARTIAL_CONTENT {
            return Err(passing("the server has stopped sending ranges"));
        }
        match content_range(&response)? {
            (_, Some(len)) if len != self.len => Err(changed()),
            (range, _) if range.start != offset => {
                Err(lasting("the server sends a range that was not asked for"))
            }
            (range, _) => {
                let len = (range.end - offset).min(into.len() as u64) as usize;
                read_body(response, &mut into[..len], done)
            }
        }
    }
}

/// An unknown host has no kind of error. If its words change, it is merely tried again.
fn is_unreachable(error: &io::Error) -> bool {
    use io::ErrorKind::*;
    matches!(error.kind(), ConnectionRefused | HostUnreachable | NetworkUnreachable)
        || error.to_string().contains("lookup")
}

fn read_body(response: Response<Body>, into: &mut [u8], done: &mut usize) -> Result<(), Fault> {
    let mut body = response.into_body().into_reader();
    while *done < into.len() {
        match body.read(&mut into[*done..])? {
            0 => return Err(io::Error::from(io::ErrorKind::UnexpectedEof).into()),
            len => *done += len,
        }
    }
    // Only a body that is read to its end frees its connection. If that fails, another is opened.
    let _ = body.read(&mut [0]);
    Ok(())
}
