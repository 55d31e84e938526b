//! What can go wrong with a request, and how often it is tried again. No error holds an address.

use std::io;
use std::time::Duration;

pub(super) const INVALID: &str = "it is no valid address, or leads to one that is not";

/// Failures in a row that end an attempt. The pauses between them double, and add up to 8 s.
const TRIES: u32 = 6;
const FIRST_PAUSE: Duration = Duration::from_millis(250);
const LONGEST_PAUSE: Duration = Duration::from_secs(30);

pub(super) enum Fault {
    /// It may go better next time, perhaps after the pause that the server asks for.
    Passing(io::Error, Option<Duration>),
    Lasting(io::Error),
}

pub(super) fn lasting(reason: impl Into<String>) -> Fault {
    Fault::Lasting(io::Error::other(reason.into()))
}

pub(super) fn passing(reason: impl Into<String>) -> Fault {
    Fault::Passing(io::Error::other(reason.into()), None)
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
            ConnectProxyFailed(_) | LargeResponseHeader(..) => lasting(error.to_string()),
            Http(_) | BadUri(_) => lasting(INVALID),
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
