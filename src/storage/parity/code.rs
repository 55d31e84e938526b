//! The Reed-Solomon code, on payloads.
//!
//! Each pair of bytes is coded apart from the others, so the work goes by columns: they fit the
//! cache where whole payloads would not, and threads can share them.

use rayon::ThreadPool;
use reed_solomon_simd::{Error, ReedSolomonDecoder, ReedSolomonEncoder};

use super::block::{BLOCK, Block, PAYLOAD};
use crate::base::threads::map_on;

const COLUMN: usize = 512;
const COLUMNS: usize = BLOCK / COLUMN;

type Column = [u8; COLUMN];

/// The crate keeps its results only for shards that are multiples of 64 bytes, in which it pairs
/// each of the first 32 with one of the last. So the payload's last 56 are split in the middle, and
/// each half gets four zeros. Pairs of zeros have zeros for parity, which need not be stored.
const HALF: usize = PAYLOAD % 64 / 2;
const SPLIT: usize = COLUMN - 64 + HALF;

fn take(block: &Block, column: usize) -> Column {
    let mut shard: Column = block.as_chunks().0[column];
    if column + 1 == COLUMNS {
        shard.copy_within(SPLIT..SPLIT + HALF, COLUMN - 32);
        shard[SPLIT..COLUMN - 32].fill(0);
        shard[COLUMN - 32 + HALF..].fill(0);
    }
    shard
}

/// Makes blocks, without their footers, of the results for each column.
fn join(columns: Vec<Result<Vec<u8>, Error>>, count: usize) -> Vec<Block> {
    let mut blocks = vec![[0; BLOCK]; count];
    for (column, shards) in columns.into_iter().enumerate() {
        let shards = shards.expect("a group is within the code's limits, and has enough blocks");
        for (block, shard) in blocks.iter_mut().zip(shards.chunks(COLUMN)) {
            block[column * COLUMN..][..COLUMN].copy_from_slice(shard);
        }
    }
    for block in &mut blocks {
        block.copy_within(BLOCK - 32..BLOCK - 32 + HALF, PAYLOAD - HALF);
    }
    blocks
}

/// The `count` parity blocks for `data`.
pub(super) fn encode(data: &[&Block], count: usize, pool: Option<&ThreadPool>) -> Vec<Block> {
    let encode = |column| {
        let mut encoder = ReedSolomonEncoder::new(data.len(), count, COLUMN)?;
        data.iter().try_for_each(|block| encoder.add_original_shard(take(block, column)))?;
        let shards = Vec::from_iter(encoder.encode()?.recovery_iter()).concat();
        Ok(shards)
    };
    join(map_on(pool, (0..COLUMNS).collect(), encode), count)
}

/// The blocks that `data` lacks, in order. `parity` must have at least as many.
pub(super) fn decode(
    data: &[Option<&Block>],
    parity: &[Option<&Block>],
    pool: Option<&ThreadPool>,
) -> Vec<Block> {
    let decode = |column| {
        let mut decoder = ReedSolomonDecoder::new(data.len(), parity.len(), COLUMN)?;
        for (at, block) in data.iter().enumerate() {
            block.map_or(Ok(()), |it| decoder.add_original_shard(at, take(it, column)))?;
        }
        for (at, block) in parity.iter().enumerate() {
            block.map_or(Ok(()), |it| decoder.add_recovery_shard(at, take(it, column)))?;
        }
        let restored = decoder.decode()?;
        Ok(Vec::from_iter(restored.restored_original_iter().map(|it| it.1)).concat())
    };
    let count = data.iter().filter(|block| block.is_none()).count();
    join(map_on(pool, (0..COLUMNS).collect(), decode), count)
}
