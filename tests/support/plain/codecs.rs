//! Streams and LZ blocks, a bit at a time.

use super::{Input, Result, must};

struct Bits<'a> {
    bytes: &'a [u8],
    next: usize,
}

impl Bits<'_> {
    fn take(&mut self, width: u64) -> Result<u64> {
        let mut value = 0;
        for place in 0..width {
            let byte = self.bytes.get(self.next / 8).ok_or("too few bits")?;
            value |= u64::from(byte >> (self.next % 8) & 1) << place;
            self.next += 1;
        }
        Ok(value)
    }

    fn end(mut self) -> Result<()> {
        let spare = (self.bytes.len() * 8 - self.next) as u64;
        must(spare < 8 && self.take(spare)? == 0, "padding")
    }
}

/// Reads `count` fields of `width` bits, and the padding after them.
fn fields(input: &mut Input, count: usize, width: u64) -> Result<Vec<u64>> {
    let mut bits = Bits { bytes: input.bytes((count as u64 * width).div_ceil(8))?, next: 0 };
    let fields = (0..count).map(|_| bits.take(width)).collect();
    bits.end().and(fields)
}

/// A code's length, its bits and its byte.
type Code = (u64, u64, u8);

fn table(input: &mut Input) -> Result<Vec<Code>> {
    let (head, groups) = (input.fixed(1)?, input.fixed(4)?);
    let (base, width) = (head % 8, head / 8);
    must((1..=5).contains(&width), "table width")?;
    let mut codes = Vec::new();
    for group in (0..32).filter(|group| groups >> group & 1 == 1) {
        let lengths = fields(input, 8, width)?.into_iter().zip(0..).filter(|field| field.0 > 0);
        codes.extend(lengths.map(|(field, place)| (base + field, 0, 8 * group + place)));
    }
    codes.sort();
    must(codes.iter().all(|code| code.0 <= 24), "code too long")?;
    must(
        codes.iter().map(|code| 1u64 << (24 - code.0)).sum::<u64>() == 1 << 24,
        "incomplete code",
    )?;
    for at in 1..codes.len() {
        codes[at].1 = (codes[at - 1].1 + 1) << (codes[at].0 - codes[at - 1].0);
    }
    Ok(codes)
}

/// Reads `count` bytes at the node, `depth` bits down, that has `codes` below it.
fn node(input: &mut Input, codes: &[Code], depth: u64, count: usize) -> Result<Vec<u8>> {
    if codes.iter().all(|code| code.0 == codes[0].0) {
        let width = codes[0].0 - depth;
        let byte = |rest| codes.iter().find(|code| code.1 % (1 << width) == rest).unwrap().2;
        return Ok(fields(input, count, width)?.into_iter().map(byte).collect());
    }
    let bits = fields(input, count, 1)?;
    let mut children = Vec::new();
    for bit in 0..2 {
        let below: Vec<_> = codes
            .iter()
            .copied()
            .filter(|code| code.1 >> (code.0 - depth - 1) & 1 == bit)
            .collect();
        children.push(
            node(input, &below, depth + 1, bits.iter().filter(|&&b| b == bit).count())?.into_iter(),
        );
    }
    Ok(bits.into_iter().map(|bit| children[bit as usize].next().unwrap()).collect())
}

pub fn stream(input: &mut Input, len: u64) -> Result<Vec<u8>> {
    let mut out = Vec::new();
    while let left @ 1.. = len - out.len() as u64 {
        let header = input.varint()?;
        let count = if header / 4 == 0 { left } else { header / 4 };
        must(count <= left, "chunk too long")?;
        match header % 4 {
            0 => out.extend(input.bytes(count)?),
            1 => out.extend(input.bytes(1)?.repeat(count as usize)),
            2 => {
                let codes = table(input)?;
                for start in (0..count as usize).step_by(32_768) {
                    out.extend(node(input, &codes, 0, 32_768.min(count as usize - start))?);
                }
            }
            _ => return Err("chunk kind"),
        }
    }
    Ok(out)
}

fn length(codes: &mut Input, bits: &mut Bits) -> Result<u64> {
    match codes.fixed(1)? {
        code @ ..128 => Ok(code),
        code => Ok(((8 + code % 8) << (code / 8 - 12)) + bits.take(code / 8 - 12)?),
    }
}

pub fn block(packed: &[u8], len: u64) -> Result<Vec<u8>> {
    let mut input = Input(packed);
    block_at_front(&mut input, len).and_then(|out| input.end().map(|()| out))
}

pub fn block_at_front(input: &mut Input, len: u64) -> Result<Vec<u8>> {
    let (mut out, mut recent) = (Vec::new(), vec![1u64, 4, 8]);
    while let left @ 1.. = len - out.len() as u64 {
        let [size, literals, count] = [input.varint()?, input.varint()?, input.varint()?];
        let codes = [input.varint()?, input.varint()?];
        must((1..=left.min(1 << 20)).contains(&size) && literals <= size, "section length")?;
        must(count <= size / 3 && codes.iter().all(|&len| len <= count), "sequence counts")?;
        let mut streams = Vec::new();
        for len in [literals, count, count, codes[0], codes[1]] {
            streams.push(stream(input, len)?);
        }
        let [mut literals, mut literal_codes, mut match_codes] =
            [0, 3, 4].map(|at| Input(&streams[at]));
        let (mut bits, end) = (Bits { bytes: input.string()?, next: 0 }, out.len() as u64 + size);
        for (&token, &code) in streams[1].iter().zip(&streams[2]) {
            let (token, code) = (u64::from(token), u64::from(code));
            let run =
                token % 8 + if token % 8 == 7 { length(&mut literal_codes, &mut bits)? } else { 0 };
            let repeat = 3
                + token / 8
                + if token / 8 == 31 { length(&mut match_codes, &mut bits)? } else { 0 };
            let offset = match code {
                ..3 => recent.remove(code as usize),
                99..135 => {
                    let (from, width) = (recent[(code - 99) as usize % 3], (code - 99) / 3);
                    let step = (1 << width) + bits.take(width)?;
                    let offset = if step % 2 == 0 {
                        from + step / 2
                    } else {
                        from.saturating_sub(step.div_ceil(2))
                    };
                    must(offset > 0, "offset below 1").map(|()| offset)?
                }
                3..99 => {
                    4 * ((1 << ((code - 3) / 4)) + bits.take((code - 3) / 4)?) + (code - 3) % 4 - 3
                }
                _ => return Err("offset code"),
            };
            recent.insert(0, offset);
            recent.truncate(3);
            out.extend(literals.bytes(run)?);
            must(
                offset <= out.len() as u64 && out.len() as u64 + repeat <= end,
                "match out of range",
            )?;
            (0..repeat).for_each(|_| out.push(out[out.len() - offset as usize]));
        }
        out.extend(literals.0);
        must(out.len() as u64 == end, "section not filled")?;
        literal_codes.end().and(match_codes.end()).and(bits.end())?;
    }
    Ok(out)
}
