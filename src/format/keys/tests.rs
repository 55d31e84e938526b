//! Keys against their plain definition.

use super::*;
use crate::sample::Random;

#[test]
fn the_filter_wants_the_tops_and_what_is_above_and_below_them() {
    let random = &mut Random(1);
    let mut path = || {
        let names = (0..1 + random.below(4)).map(|_| ["a", "a-", "a0", "b"][random.below(4)]);
        names.collect::<Vec<_>>().join("/").into_bytes()
    };
    for _ in 0..200 {
        let (tops, mut paths) = ([path(), path()], Vec::from_iter((0..60).map(|_| path())));
        paths[..40].sort();
        let (wanted, mut last) = (Wanted::trees(&tops), Vec::new());
        let mut filter = wanted.filter();
        for path in paths {
            let leads_to = |a: &[u8], b: &[u8]| a == b || parents(b).any(|it| it == a);
            let expected = tops.iter().any(|top| leads_to(top, &path) || leads_to(&path, top));
            assert_eq!(filter.wants(&path, common_len(&path, &last)), expected);
            last = path;
        }
    }
}
