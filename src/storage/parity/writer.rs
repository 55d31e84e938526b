//! Cuts an archive into blocks, and adds their parity. It holds at most two groups.

use std::io;
use std::sync::Arc;

use rayon::ThreadPool;

use super::block::{BLOCK, END_MARK, PAYLOAD, Role, write_footer};
use super::blocks::Blocks;
use super::code;
use super::layout::{GROUP, Spec};
use crate::storage::read_at::{ReadAt, Unfinished};

const GROUP_BYTES: usize = GROUP as usize * BLOCK;

type Out<'a> = dyn FnMut(&[u8]) -> io::Result<()> + 'a;

pub(in crate::storage) struct BlockWriter {
    spec: Spec,
    pool: Arc<ThreadPool>,
    /// A whole group whose parity is not written yet, or nothing.
    earlier: Vec<u8>,
    /// The blocks since, and the start of the next.
    later: Vec<u8>,
    /// The bytes of `later` that are written.
    written: usize,
    /// Of the next block.
    number: u64,
}

impl BlockWriter {
    pub fn new(spec: Spec, pool: Arc<ThreadPool>) -> BlockWriter {
        BlockWriter { spec, pool, earlier: Vec::new(), later: Vec::new(), written: 0, number: 0 }
    }

    pub fn write(&mut self, mut bytes: &[u8], out: &mut Out) -> io::Result<()> {
        while !bytes.is_empty() {
            let (part, rest) = bytes.split_at(bytes.len().min(PAYLOAD - self.later.len() % BLOCK));
            self.later.extend_from_slice(part);
            bytes = rest;
            // The end mark is still to come, so a block that is full is not the last.
            if self.later.len() % BLOCK == PAYLOAD {
                self.close_block(Role::Data, out)?;
            }
        }
        self.flush(out)
    }

    fn close_block(&mut self, role: Role, out: &mut Out) -> io::Result<()> {
        self.later.resize(self.later.len().next_multiple_of(BLOCK), 0);
        let block = self.later.last_chunk_mut().expect("a block was started");
        write_footer(block, self.number, self.spec, role);
        self.number += 1;
        if self.later.len() == GROUP_BYTES {
            self.flush(out)?;
            std::mem::swap(&mut self.earlier, &mut self.later);
            if !self.later.is_empty() {
                self.number += self.write_parity(&[&self.later], Role::Parity, out)?;
            }
            self.later.clear();
            self.later.reserve_exact(GROUP_BYTES);
            self.written = 0;
        }
        Ok(())
    }

    fn flush(&mut self, out: &mut Out) -> io::Result<()> {
        let whole = self.later.len() / BLOCK * BLOCK;
        out(&self.later[std::mem::replace(&mut self.written, whole)..whole])
    }

    /// Returns the number of blocks written.
    fn write_parity(
        &self,
        data: &[&[u8]],
        role: fn(u16) -> Role,
        out: &mut Out,
    ) -> io::Result<u64> {
        let data: Vec<_> = data.iter().flat_map(|part| part.as_chunks().0).collect();
        let count = self.spec.count(data.len() as u64);
        let mut parity = code::encode(&data, count as usize, Some(&self.pool));
        for (block, place) in parity.iter_mut().zip(0..) {
            write_footer(block, self.number + u64::from(place), self.spec, role(place));
        }
        out(parity.as_flattened()).map(|()| count)
    }

    /// The archive so far, given the `file` that it was written to.
    pub fn read_back(&self, file: Arc<dyn ReadAt>) -> Unfinished<Blocks> {
        let held = self.later[self.written..].to_vec();
        Unfinished { written: Blocks::without_end(file, self.spec), held }
    }

    pub fn finish(mut self, out: &mut Out) -> io::Result<()> {
        self.later.push(END_MARK);
        self.close_block(Role::LastData, out)?;
        self.flush(out)?;
        self.write_parity(&[&self.earlier, &self.later], Role::LastParity, out).map(drop)
    }
}
