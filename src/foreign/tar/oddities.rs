//! What is unusual about members, told once for each cause.

use crate::base::paths::to_path;
use crate::report::{Notice, Problem, Reporter};

/// Causes past this many are counted together.
const MOST_CAUSES: usize = 100;

/// What a tar file is opened for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Purpose {
    /// To list, check, compare or restore it. An absolute name is refused.
    Read,
    /// An absolute name loses its slash.
    Convert,
}

impl Purpose {
    /// `text`, which speaks of a conversion, as it suits this.
    pub(super) fn word(self, text: String) -> String {
        if self == Purpose::Read { text.replace("not converted", "left out") } else { text }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Oddity {
    /// Something is not carried over.
    Loss(String),
    Remark(String),
}

impl Oddity {
    pub fn loss(text: impl Into<String>) -> Oddity {
        Oddity::Loss(text.into())
    }
}

struct Cause {
    oddity: Oddity,
    first_path: Vec<u8>,
    others: u64,
}

#[derive(Default)]
pub(super) struct Oddities(Vec<Cause>);

impl Oddities {
    pub fn note(&mut self, path: &[u8], mut oddity: Oddity) {
        if self.0.len() >= MOST_CAUSES && self.0.iter().all(|cause| cause.oddity != oddity) {
            oddity = match oddity {
                Oddity::Loss(_) => Oddity::loss("more of its metadata was not converted"),
                Oddity::Remark(_) => Oddity::Remark("is unusual in more ways".into()),
            };
        }
        match self.0.iter_mut().find(|cause| cause.oddity == oddity) {
            Some(cause) => cause.others += u64::from(cause.first_path != path),
            None => self.0.push(Cause { oddity, first_path: path.to_vec(), others: 0 }),
        }
    }

    pub fn tell(self, purpose: Purpose, reporter: &dyn Reporter) {
        for Cause { oddity, first_path, others } in self.0 {
            let path = to_path(&first_path);
            let counted = |text| {
                let text = purpose.word(text);
                if others == 0 { text } else { format!("{text} (and {others} more like it)") }
            };
            match oddity {
                Oddity::Loss(text) => {
                    reporter.problem(Problem::Skipped { path, reason: counted(text) })
                }
                Oddity::Remark(text) => {
                    reporter.notice(Notice::OddMember { path, remark: counted(text) })
                }
            }
        }
    }
}
