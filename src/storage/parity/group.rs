//! One group in memory, to mend or to check.

use std::collections::BTreeMap;
use std::io;

use rayon::ThreadPool;

use super::block::{BLOCK, Block, PAYLOAD, Role};
use super::code;
use super::layout::{GROUP, Group, Shape};
use crate::base::threads::map_on;
use crate::storage::read_at::ReadAt;

/// Blocks in one read. They must lie together, and so within one group's worth.
const RUN: usize = GROUP as usize / 8;

pub(super) struct Loaded {
    group: Group,
    /// Data, then parity.
    blocks: Vec<Block>,
    is_intact: Vec<bool>,
}

impl Loaded {
    pub fn read(
        file: &dyn ReadAt,
        shape: Shape,
        at: u64,
        pool: Option<&ThreadPool>,
    ) -> io::Result<Loaded> {
        let (spec, group) = (shape.spec, shape.group(at));
        let parity = if group.is_last { Role::LastParity } else { Role::Parity };
        let data: Vec<_> =
            group.data.clone().map(|it| (spec.number(it), shape.data_role(it))).collect();
        let parity: Vec<_> = group.parity.clone().zip((0..).map(parity)).collect();

        let mut blocks = vec![[0; BLOCK]; data.len() + parity.len()];
        let (front, back) = blocks.split_at_mut(data.len());
        let runs = front.chunks_mut(RUN).chain(back.chunks_mut(RUN));
        let read = |(run, expected): (&mut [Block], &[(u64, Role)])| {
            // What is past the end stays zeros, which are no block.
            file.read_at(run.as_flattened_mut(), expected[0].0 * BLOCK as u64)?;
            let check =
                |(block, &(number, role)): (&Block, _)| spec.role(block, number) == Some(role);
            Ok(run.iter().zip(expected).map(check).collect())
        };
        let runs = runs.zip(data.chunks(RUN).chain(parity.chunks(RUN))).collect();
        let is_intact: Vec<Vec<bool>> =
            map_on(pool, runs, read).into_iter().collect::<io::Result<_>>()?;
        Ok(Loaded { group, blocks, is_intact: is_intact.concat() })
    }

    fn data_len(&self) -> usize {
        (self.group.data.end - self.group.data.start) as usize
    }

    /// The blocks that fail their checksums.
    pub fn damaged(&self) -> usize {
        self.is_intact.iter().filter(|&&is_intact| !is_intact).count()
    }

    pub fn can_be_mended(&self) -> bool {
        self.damaged() <= self.blocks.len() - self.data_len()
    }

    /// The damaged data blocks as they were, by index; none if too many are lost.
    pub fn mend(&self, pool: Option<&ThreadPool>) -> BTreeMap<u64, Box<Block>> {
        let blocks = self.blocks.iter().zip(&self.is_intact);
        let blocks: Vec<_> = blocks.map(|(block, is_intact)| is_intact.then_some(block)).collect();
        let (data, parity) = blocks.split_at(self.data_len());
        if !self.can_be_mended() || data.iter().all(Option::is_some) {
            return BTreeMap::new();
        }
        let lost = self.group.data.clone().zip(data).filter(|it| it.1.is_none()).map(|it| it.0);
        lost.zip(code::decode(data, parity, pool).into_iter().map(Box::new)).collect()
    }

    /// The parity blocks that pass their checksums and are not what intact data give.
    pub fn miscoded(&self, pool: Option<&ThreadPool>) -> usize {
        let (data, parity) = self.blocks.split_at(self.data_len());
        if self.damaged() > 0 || parity.is_empty() {
            return 0;
        }
        let right = code::encode(&Vec::from_iter(data), parity.len(), pool);
        right.iter().zip(parity).filter(|(a, b)| a[..PAYLOAD] != b[..PAYLOAD]).count()
    }
}
