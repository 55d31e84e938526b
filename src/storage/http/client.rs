//! Requests for one version of one resource, with retries. No error here holds an address.

use std::io::{self, Read};
use std::ops::Range;
use std::panic::AssertUnwindSafe;
use std::sync::Mutex;
use std::time::Duration;

use ureq::http::{HeaderName, Response, StatusCode, header};
use ureq::{Agent, Body, BodyReader, ResponseExt};

use super::agent::agent;
use crate::base::locks::lock;

/// Failures in a row that end an attempt. The pauses between them double, and add up to 8 s.
const TRIES: u32 = 6;
const FIRST_PAUSE: Duration = Duration::from_millis(250);
const LONGEST_PAUSE: Duration = Duration::from_secs(30);

pub(super) enum Fault {
    /// It may go better next time, perhaps after the pause that the server asks for.
    Passing(io::Error, Option<Duration>),
    Lasting(io::Error),
}

fn lasting(reason: impl Into<String>) -> Fault {
    Fault::Lasting(io::Error::other(reason.into()))
}

fn passing(reason: impl Into<String>) -> Fault {
    Fault::Passing(io::Error::other(reason.into()), None)
}

fn changed() -> Fault {
    lasting("it changed on the server while it was read")
}

impl From<ureq::Error> for Fault {
    fn from(error: ureq::Error) -> Fault {
        use ureq::Error::*;
        match error {
            Timeout(_) => Fault::Passing(
                io::Error::new(io::ErrorKind::TimedOut, "the server does not answer in time"),
                None,
            ),
            Io(error) if error.get_ref().is_some_and(|it| it.is::<rustls::Error>()) => {
                lasting(format!("TLS failed: {error}"))
            }
            Rustls(error) => lasting(format!("TLS failed: {error}")),
            Io(error) if error.kind() == io::ErrorKind::UnexpectedEof => {
                passing("the server closed the connection too soon")
            }
            Io(error) => Fault::Passing(error, None),
            HostNotFound | ConnectionFailed => passing(error.to_string()),
            TooManyRedirects | ConnectProxyFailed(_) | LargeResponseHeader(..) => {
                lasting(error.to_string())
            }
            RequireHttpsOnly(_) => lasting("the server redirects from https to http"),
            Http(_) | BadUri(_) => lasting("it is no valid address, or leads to one that is not"),
            _ => lasting("the server's answer is not valid HTTP"),
        }
    }
}

/// For a failure to read a body.
impl From<io::Error> for Fault {
    fn from(error: io::Error) -> Fault {
        ureq::Error::from(error).into()
    }
}

/// Counts the failures since the last progress.
#[derive(Default)]
pub(super) struct Retries(u32);

impl Retries {
    /// Waits for the next try, or gives up.
    pub fn after(&mut self, fault: Fault) -> io::Result<()> {
        let (error, asked) = match fault {
            Fault::Passing(error, asked) => (error, asked),
            Fault::Lasting(error) => return Err(error),
        };
        let pause = FIRST_PAUSE * (1 << self.0);
        // A time-out has been a long wait already.
        self.0 += if error.kind() == io::ErrorKind::TimedOut { 2 } else { 1 };
        if self.0 >= TRIES {
            return Err(io::Error::other(format!(
                "{}, again and again",
                crate::report::reason(&error)
            )));
        }
        std::thread::sleep(asked.unwrap_or_default().clamp(pause, LONGEST_PAUSE));
        Ok(())
    }
}

/// What tells one version from the next: the entity tag, or else the time of the last change.
type Version = Option<String>;

fn field(response: &Response<Body>, name: HeaderName) -> Option<String> {
    Some(String::from_utf8_lossy(response.headers().get(name)?.as_bytes()).trim().to_owned())
}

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
    /// Its pool of connections is behind a lock.
    agent: AssertUnwindSafe<Agent>,
    address: String,
    /// Where redirects led last time.
    shortcut: Mutex<Option<String>>,
    version: Version,
    len: u64,
}

impl Client {
    /// Asks for the first `len` bytes. Not every store takes a range that counts from the end.
    pub fn open(address: &str, len: u64) -> io::Result<(Client, First)> {
        let is_secure = address.get(..6).is_some_and(|it| it.eq_ignore_ascii_case("https:"));
        let (agent, address) = (AssertUnwindSafe(agent(is_secure)?), address.replace(' ', "%20"));
        let mut client =
            Client { agent, address, shortcut: Mutex::default(), version: None, len: 0 };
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
        let response = self.get(Some(0..wanted))?;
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

    /// A response with content, or with the status that says the range is past the end.
    fn get(&self, range: Option<Range<u64>>) -> Result<Response<Body>, Fault> {
        let shortcut = lock(&self.shortcut).clone();
        let mut request = self.agent.get(shortcut.as_ref().unwrap_or(&self.address));
        if let Some(range) = &range {
            request =
                request.header(header::RANGE, format!("bytes={}-{}", range.start, range.end - 1));
        }
        let response = request.call()?;
        let status = response.status();
        let refusal = || format!("the server answers {status}");
        match status.as_u16() {
            200 | 203 | 206 | 416 => {
                *lock(&self.shortcut) =
                    Some(response.get_uri().to_string()).filter(|it| *it != self.address);
                Ok(response)
            }
            408 | 429 | 500 | 502..=504 | 506.. => {
                let seconds = field(&response, header::RETRY_AFTER).and_then(|it| it.parse().ok());
                Err(Fault::Passing(io::Error::other(refusal()), seconds.map(Duration::from_secs)))
            }
            // A redirect often leads to a signed address, which expires.
            _ if shortcut.is_some() => {
                *lock(&self.shortcut) = None;
                Err(passing(refusal()))
            }
            _ => Err(lasting(refusal())),
        }
    }

    /// Whether a second response can be told to be of the same version.
    pub fn knows_version(&self) -> bool {
        self.version.is_some()
    }

    pub fn whole(&self) -> Result<BodyReader<'static>, Fault> {
        match self.get(None)? {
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
            if more > 0 {
                (done, retries) = (done + more, Retries::default());
            }
            result.or_else(|fault| retries.after(fault))?;
        }
        Ok(())
    }

    /// A server may send less than the range (RFC 9110, 15.3.7).
    fn fetch_some(&self, into: &mut [u8], offset: u64, done: &mut usize) -> Result<(), Fault> {
        let response = self.get(Some(offset..offset + into.len() as u64))?;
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
