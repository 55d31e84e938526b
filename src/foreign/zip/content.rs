//! Decodes a member, and holds it to its size and its checksum.

use std::io::Read;

use super::local::ZipMember;
use super::window::Window;
use crate::base::bytes::{Corrupt, require};
use crate::base::reads::read_fully;
use crate::foreign::decode::{Decoder, Fault, SIGNATURE_LEN};
use crate::foreign::lookahead::Lookahead;
use crate::report::Result;
use crate::storage::{UNREADABLE, is_bad_sector};

type Packed = Box<dyn Read + Send>;

pub(super) struct Content {
    decoder: Decoder<Packed>,
    pub left: u64,
    crc: crc32fast::Hasher,
    expected_crc: u32,
}

impl Content {
    /// `start` is what the member's check returned.
    pub fn open(window: &Window, member: &ZipMember, start: u64) -> Content {
        let packed = Box::new(window.bytes_from(start).take(member.packed()));
        let capacity =
            member.packed().clamp(SIGNATURE_LEN as u64, Lookahead::<Packed>::CAPACITY as u64);
        let input = Lookahead::<Packed>::new(packed, capacity as usize);
        Content {
            decoder: Decoder::new(member.codec().expect("it has been checked"), input),
            left: member.size(),
            crc: crc32fast::Hasher::new(),
            expected_crc: member.crc,
        }
    }

    /// Fills `into`, which is no longer than what is left. The last read checks the whole member.
    pub fn read(&mut self, window: &Window, into: &mut [u8]) -> Result<Result<(), Corrupt>> {
        self.left -= into.len() as u64;
        let beyond = &mut [0][..usize::from(self.left == 0)];
        let lens = read_fully(&mut self.decoder, into)
            .and_then(|len| Ok((len, self.decoder.read(beyond)?)));
        Ok(match lens.map_err(Fault::from) {
            Err(Fault::Unread(error)) if is_bad_sector(&error) => Err(UNREADABLE),
            Err(Fault::Unread(error)) => return Err(window.unreadable(error)),
            Err(Fault::TooHungry) => {
                let reason = format!(
                    "a member's {} dictionary is larger than hufar allows",
                    self.decoder.codec.name()
                );
                return Err(window.unsupported(reason, "if you trust it, 7z or bsdtar can read it"));
            }
            Err(Fault::Cut | Fault::Invalid(_)) => Err(Corrupt("its compressed data is invalid")),
            Ok((len, _)) if len < into.len() => Err(Corrupt("it is shorter than the zip says")),
            Ok((_, 1..)) => Err(Corrupt("it is longer than the zip says")),
            Ok(_) => {
                self.crc.update(into);
                let is_intact = self.left > 0 || self.crc.clone().finalize() == self.expected_crc;
                require(is_intact, "its content fails its checksum")
            }
        })
    }
}
