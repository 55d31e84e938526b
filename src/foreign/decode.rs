//! The decoders of other formats, behind one reader that checks all their checksums.

use std::io::{self, BufRead, Read};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use bzip2::bufread::BzDecoder;
use deflate64::Deflate64Decoder;
use flate2::bufread::{DeflateDecoder, GzDecoder};
use lzma_rust2::XzReader;
use structured_zstd::decoding::errors::FrameDecoderError;
use structured_zstd::decoding::{ContentChecksum, FrameDecoder, StreamingDecoder};

use super::lookahead::{Lookahead, Unread};
use crate::format::Codec;

/// What xz may take, in KiB: a dictionary of 256 MiB and its tables. For zstd the crate's own limit
/// holds, which is that of the `zstd` command: a window of 128 MiB.
const XZ_MEMORY: u32 = 257 << 10;

pub(super) const SIGNATURE_LEN: usize = 6;

/// The codec of a stream that starts so.
pub(super) fn codec_of(start: &[u8]) -> Option<Codec> {
    Some(match start {
        [0x1f, 0x8b, ..] => Codec::Gzip,
        [b'B', b'Z', b'h', b'1'..=b'9', ..] => Codec::Bzip2,
        [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => Codec::Xz,
        // The second is a frame to skip, with which pzstd starts.
        [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => Codec::Zstd,
        _ => return None,
    })
}

/// Why a [`Decoder`] failed.
#[derive(Debug)]
pub(super) enum Fault {
    Unread(io::Error),
    Cut,
    /// Its dictionary is over the limit.
    TooHungry,
    Invalid(io::Error),
}

impl From<io::Error> for Fault {
    fn from(error: io::Error) -> Fault {
        let error = match error.downcast() {
            Ok(Unread(error)) => return Fault::Unread(error),
            Err(error) => error,
        };
        match (error.kind(), error.get_ref().and_then(|inner| inner.downcast_ref())) {
            (io::ErrorKind::OutOfMemory, _)
            | (_, Some(FrameDecoderError::WindowSizeTooBig { .. })) => Fault::TooHungry,
            (io::ErrorKind::UnexpectedEof, _) => Fault::Cut,
            _ => Fault::Invalid(error),
        }
    }
}

/// Ends where a zstd frame does. The crate would go on, and take the zeros that bsdtar pads with for damage.
struct OneFrame<R> {
    input: Lookahead<R>,
    has_ended: Arc<AtomicBool>,
    /// The input ended first.
    is_cut: bool,
}

impl<R> OneFrame<R> {
    /// The crate's own words are a dump of its state.
    fn explain(&self, error: io::Error) -> io::Error {
        match error.get_ref().and_then(|inner| inner.downcast_ref()) {
            None | Some(FrameDecoderError::WindowSizeTooBig { .. }) => error,
            _ if self.is_cut => io::ErrorKind::UnexpectedEof.into(),
            Some(FrameDecoderError::ChecksumMismatch { .. }) => {
                io::Error::other("a frame fails its checksum")
            }
            Some(_) => io::Error::other("a frame cannot be decoded"),
        }
    }
}

impl<R: Read> Read for OneFrame<R> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        if self.has_ended.load(Relaxed) {
            return Ok(0);
        }
        self.input.read(into).inspect(|&len| self.is_cut = len == 0)
    }
}

/// A decoder of one stream, which owns the input meanwhile.
enum Stream<R: Read> {
    Stored(Lookahead<R>),
    Deflate(DeflateDecoder<Lookahead<R>>),
    Deflate64(Deflate64Decoder<Lookahead<R>>),
    Gzip(GzDecoder<Lookahead<R>>),
    Bzip2(BzDecoder<Lookahead<R>>),
    Xz(Box<XzReader<Lookahead<R>>>),
    Zstd(Box<StreamingDecoder<OneFrame<R>, FrameDecoder>>),
}

impl<R: Read> Stream<R> {
    fn new(codec: Codec, input: Lookahead<R>) -> Stream<R> {
        match codec {
            Codec::Stored => Stream::Stored(input),
            Codec::Deflate => Stream::Deflate(DeflateDecoder::new(input)),
            Codec::Deflate64 => Stream::Deflate64(Deflate64Decoder::with_buffer(input)),
            Codec::Gzip => Stream::Gzip(GzDecoder::new(input)),
            Codec::Bzip2 => Stream::Bzip2(BzDecoder::new(input)),
            Codec::Xz => Stream::Xz(Box::new(XzReader::new_mem_limit(input, false, XZ_MEMORY))),
            Codec::Zstd => {
                let mut stream = Box::new(StreamingDecoder::new(OneFrame {
                    input,
                    has_ended: Arc::default(),
                    is_cut: false,
                }));
                stream.decoder.set_content_checksum(ContentChecksum::Verify);
                Stream::Zstd(stream)
            }
        }
    }

    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        match self {
            Stream::Stored(input) => input.read(into),
            Stream::Deflate(decoder) => decoder.read(into),
            Stream::Deflate64(decoder) => decoder.read(into),
            Stream::Gzip(decoder) => decoder.read(into),
            Stream::Bzip2(decoder) => decoder.read(into),
            Stream::Xz(decoder) => decoder.read(into),
            Stream::Zstd(decoder) => {
                let has_ended = decoder.get_ref().has_ended.clone();
                let read = decoder.read_reporting_frames(into, |_| has_ended.store(true, Relaxed));
                read.map_err(|error| decoder.get_ref().explain(error))
            }
        }
    }

    fn input(&self) -> &Lookahead<R> {
        match self {
            Stream::Stored(input) => input,
            Stream::Deflate(decoder) => decoder.get_ref(),
            Stream::Deflate64(decoder) => decoder.get_ref(),
            Stream::Gzip(decoder) => decoder.get_ref(),
            Stream::Bzip2(decoder) => decoder.get_ref(),
            Stream::Xz(decoder) => decoder.inner(),
            Stream::Zstd(decoder) => &decoder.get_ref().input,
        }
    }

    fn into_input(self) -> Lookahead<R> {
        match self {
            Stream::Stored(input) => input,
            Stream::Deflate(decoder) => decoder.into_inner(),
            Stream::Deflate64(decoder) => decoder.into_inner(),
            Stream::Gzip(decoder) => decoder.into_inner(),
            Stream::Bzip2(decoder) => decoder.into_inner(),
            Stream::Xz(decoder) => decoder.into_inner(),
            Stream::Zstd(decoder) => decoder.into_inner().input,
        }
    }
}

/// Reads one stream after another, with any zeros between them. Its errors are [`Fault`]s.
pub(super) struct Decoder<R: Read> {
    pub codec: Codec,
    /// `None` at the end.
    stream: Option<Stream<R>>,
    /// The packed bytes that have been read.
    pub fetched: u64,
    /// How many other bytes came after the last stream.
    pub tail: u64,
}

impl<R: Read> Decoder<R> {
    pub fn new(codec: Codec, input: Lookahead<R>) -> Decoder<R> {
        Decoder { codec, stream: Some(Stream::new(codec, input)), fetched: 0, tail: 0 }
    }

    fn start_next(&mut self, mut input: Lookahead<R>) -> io::Result<()> {
        while let zeros @ 1.. = input.fill_buf()?.iter().take_while(|&&byte| byte == 0).count() {
            input.consume(zeros);
        }
        if codec_of(input.peek(SIGNATURE_LEN)?) == Some(self.codec) {
            self.stream = Some(Stream::new(self.codec, input));
        } else {
            self.tail = io::copy(&mut input, &mut io::sink())?;
            self.fetched = input.fetched;
        }
        Ok(())
    }
}

impl<R: Read> Read for Decoder<R> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        while let Some(stream) = self.stream.as_mut().filter(|_| !into.is_empty()) {
            let len = stream.read(into)?;
            self.fetched = stream.input().fetched;
            if len > 0 {
                return Ok(len);
            }
            let ended = self.stream.take().expect("it was just read").into_input();
            // Plain bytes are one stream, and a FIFO must not be read past its end.
            if self.codec != Codec::Stored {
                self.start_next(ended)?;
            }
        }
        Ok(0)
    }
}
