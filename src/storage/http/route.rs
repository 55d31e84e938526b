//! Where a request goes. Redirects are followed here, so that each step gets its own proxy, and a
//! password only if it is for that server.

use std::io;
use std::ops::Range;
use std::panic::AssertUnwindSafe;
use std::sync::Mutex;
use std::time::Duration;

use base64::prelude::{BASE64_STANDARD, Engine};
use percent_encoding::percent_decode_str;
use ureq::http::{HeaderName, Response, header};
use ureq::{Agent, Body};
use url::{Position, Url};

use super::agent::agent;
use super::fault::{Fault, INVALID, lasting, passing};
use crate::base::locks::lock;

const MOST_REDIRECTS: usize = 10;

pub(super) struct Route {
    address: Url,
    /// Where redirects led last time.
    shortcut: Mutex<Option<Url>>,
    /// For `http` and for `https`, once one is needed. Their connections are behind locks.
    agents: AssertUnwindSafe<Mutex<[Option<Agent>; 2]>>,
}

pub(super) fn field(response: &Response<Body>, name: HeaderName) -> Option<String> {
    Some(String::from_utf8_lossy(response.headers().get(name)?.as_bytes()).trim().to_owned())
}

fn is_web(address: &Url) -> bool {
    matches!(address.scheme(), "http" | "https")
}

/// For the name and the password in `address` (RFC 7617).
fn authorization(address: &Url) -> Option<String> {
    let pair = format!("{}:{}", address.username(), address.password().unwrap_or_default());
    let bytes: Vec<_> = percent_decode_str(&pair).collect();
    (pair != ":").then(|| format!("Basic {}", BASE64_STANDARD.encode(bytes)))
}

impl Route {
    pub fn new(address: &str) -> io::Result<Route> {
        let address = Url::parse(address).ok().filter(is_web);
        let address = address.ok_or_else(|| io::Error::other(INVALID))?;
        Ok(Route { address, shortcut: Mutex::default(), agents: Default::default() })
    }

    fn agent(&self, is_secure: bool) -> io::Result<Agent> {
        match &mut lock(&self.agents)[usize::from(is_secure)] {
            Some(agent) => Ok(agent.clone()),
            none => Ok(none.insert(agent(is_secure)?).clone()),
        }
    }

    fn ask(&self, at: &Url, range: Option<&Range<u64>>) -> Result<Response<Body>, Fault> {
        let agent = self.agent(at.scheme() == "https").map_err(Fault::Lasting)?;
        let bare = &at[Position::BeforeHost..Position::AfterQuery];
        let mut request = agent.get(format!("{}://{bare}", at.scheme()));
        let first =
            || authorization(&self.address).filter(|_| at.origin() == self.address.origin());
        if let Some(authorization) = authorization(at).or_else(first) {
            request = request.header(header::AUTHORIZATION, authorization);
        }
        if let Some(Range { start, end }) = range {
            request = request.header(header::RANGE, format!("bytes={start}-{}", end - 1));
        }
        Ok(request.call()?)
    }

    /// Follows redirects from `at`, which ends as the address that answered.
    fn follow(&self, at: &mut Url, range: Option<&Range<u64>>) -> Result<Response<Body>, Fault> {
        for _ in 0..=MOST_REDIRECTS {
            let response = self.ask(at, range)?;
            let is_moved = matches!(response.status().as_u16(), 300..=303 | 307 | 308);
            let Some(location) = field(&response, header::LOCATION).filter(|_| is_moved) else {
                return Ok(response);
            };
            let next = at.join(&location).ok().filter(is_web).ok_or_else(|| lasting(INVALID))?;
            if (at.scheme(), next.scheme()) == ("https", "http") {
                return Err(lasting("the server redirects from https to http"));
            }
            *at = next;
        }
        Err(lasting("too many redirects"))
    }

    /// A response with content, or with the status that says the range is past the end.
    pub fn get(&self, range: Option<Range<u64>>) -> Result<Response<Body>, Fault> {
        let shortcut = lock(&self.shortcut).clone();
        let mut at = shortcut.as_ref().unwrap_or(&self.address).clone();
        let response = self.follow(&mut at, range.as_ref());
        let has_content = |it: &Response<_>| matches!(it.status().as_u16(), 200 | 203 | 206 | 416);
        let is_good = response.as_ref().is_ok_and(has_content);
        // A redirect often leads to a signed address, which expires, or to one mirror of several.
        *lock(&self.shortcut) = Some(at).filter(|at| is_good && *at != self.address);

        let response = response?;
        let refusal = format!("the server answers {}", response.status());
        match response.status().as_u16() {
            _ if is_good => Ok(response),
            408 | 429 | 500 | 502..=504 | 506.. => {
                let seconds = field(&response, header::RETRY_AFTER).and_then(|it| it.parse().ok());
                Err(Fault::Passing(io::Error::other(refusal), seconds.map(Duration::from_secs)))
            }
            _ if shortcut.is_some() => Err(passing(refusal)),
            _ => Err(lasting(refusal)),
        }
    }
}
