//! The locator.

use super::{Frame, Input, Result, must};

/// A frame's offset, and that of its head in the index. For a lower page, its offset and 0.
pub type Place = (u64, u64);
pub type Row = (Vec<u8>, Vec<Place>);

/// A page's height and rows.
pub fn page(bytes: &[u8]) -> Result<(u64, Vec<Row>)> {
    let (mut input, mut rows, mut last) = (Input(bytes), Vec::<Row>::new(), (0u64, 0u64));
    let height = input.fixed(1)?;
    let step = |from: u64, v: u64| from.wrapping_add(if v & 1 == 0 { v / 2 } else { !(v / 2) });
    while !input.0.is_empty() {
        let (key, mut places) = (input.string()?.to_vec(), Vec::new());
        let count = if height == 0 { input.varint()? } else { 1 };
        must(key.len() <= 1024 && count <= 64, "row too long")?;
        for _ in 0..count {
            last.0 = step(last.0, input.varint()?);
            if height == 0 {
                last.1 = step(last.1, input.varint()?);
            }
            places.push(last);
        }
        rows.push((key, places));
    }
    must(bytes.len() <= 64 << 10 && height <= 32 && !rows.is_empty(), "invalid page")?;
    Ok((height, rows))
}

/// All the rows of height 0.
pub fn rows(archive: &[u8], frames: &[Frame]) -> Result<Vec<Row>> {
    let pages = frames.iter().map(|frame| page(&archive[frame.payload.clone()]));
    let pages = pages.collect::<Result<Vec<_>>>()?;
    must(pages.is_sorted_by_key(|page| page.0), "pages out of order")?;
    // In the order of the pages, their rows name every page but the last.
    let named = pages.iter().filter(|page| page.0 > 0).flat_map(|(height, rows)| {
        rows.iter().map(move |(key, places)| (height - 1, key, places[0].0))
    });
    let stored = pages.iter().zip(frames).map(|(it, at)| (it.0, &it.1[0].0, at.start as u64));
    must(named.eq(stored.take(pages.len() - 1)), "pages that are no tree")?;
    let rows: Vec<_> = pages.into_iter().filter(|it| it.0 == 0).flat_map(|it| it.1).collect();
    must(rows.is_sorted_by_key(|row| &row.0), "keys out of order").map(|()| rows)
}

/// Both keys of an entry must lead to its frame.
pub fn check(rows: &[Row], number: usize, path: &[u8], home: Place) -> Result<()> {
    let by_path = path.iter().map(|&byte| if byte == b'/' { 0 } else { byte }).take(1024).collect();
    for key in [by_path, [&[0][..], &(number as u64).to_be_bytes()].concat()] {
        let covers = |at: usize| rows[at].0 <= key && rows.get(at + 1).is_none_or(|it| key <= it.0);
        must(
            (0..rows.len()).any(|at| rows[at].1.contains(&home) && covers(at)),
            "entry not found",
        )?;
    }
    Ok(())
}
