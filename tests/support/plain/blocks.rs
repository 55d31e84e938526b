//! Takes an archive out of its blocks, and passes over the parity.

use super::{Input, Result, crc, must};

const GROUP: usize = 8192;

pub fn unwrap(file: &[u8]) -> Result<Vec<u8>> {
    must(!file.is_empty() && file.len().is_multiple_of(4096), "not whole blocks")?;
    let (percent, flag) = (usize::from(file[4088]), file[4089] & 0x80);
    must((1..=100).contains(&percent), "percent")?;
    let parity = |data: usize| (data * percent).div_ceil(100).max(if flag > 0 { 32 } else { 2 });
    let mut blocks = file.chunks(4096).zip(0u64..);
    let mut next = |roles: &[u8], place: usize| {
        let (block, number) = blocks.next().ok_or("too few blocks")?;
        let mut footer = Input(&block[4088..]);
        let (stated, role) = (footer.fixed(1)?, footer.fixed(1)? as u8 ^ flag);
        must(stated == percent as u64 && roles.contains(&role), "a block's role")?;
        must(footer.fixed(2)? == place as u64, "a block's place")?;
        let covered = [&number.to_le_bytes(), &block[..4092]].concat();
        must(footer.fixed(4)? == u64::from(crc(&covered)), "block CRC")
            .map(|()| (role, &block[..4088]))
    };

    let (mut archive, mut uncovered, mut role) = (Vec::new(), 0, 0);
    while role == 0 {
        let payload;
        (role, payload) = next(&[0, 1], 0)?;
        archive.extend(payload);
        uncovered += 1;
        if uncovered == 2 * GROUP {
            (0..parity(GROUP)).try_for_each(|place| next(&[2], place).map(drop))?;
            uncovered = GROUP;
        }
    }
    (0..parity(uncovered)).try_for_each(|place| next(&[3], place).map(drop))?;
    must(blocks.next().is_none(), "blocks left over")?;
    let end = archive.iter().rposition(|&byte| byte != 0).ok_or("no end mark")?;
    must(archive[end] == 1 && archive.len() - end <= 4088, "the end mark")?;
    archive.truncate(end);
    Ok(archive)
}
