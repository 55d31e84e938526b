//! `update --quick`.

use crate::support::sandbox::Sandbox;

/// Rewrites `d/same` so that neither its size nor its time shows it.
const FORGE: &str = "touch -r d/same time; echo SAME > d/same; touch -r time d/same";

fn archived(flags: &str) -> Sandbox {
    let s = Sandbox::with_tree();
    s.sh(&format!(
        "for name in same grown edited touched; do echo $name > d/$name; done
        touch -d @1600000000.5 d/*; hufar create {flags} d a.hfa"
    ));
    s
}

#[test]
fn it_goes_by_size_and_time_and_a_plain_update_by_content() {
    let s = archived("-3");
    s.sh(FORGE);
    s.sh("touch -r d/grown time; echo more >> d/grown; touch -r time d/grown
        echo EDITED > d/edited; touch -d @1600000000.6 d/edited; touch d/touched");
    let planned = s.sh("chmod 400 d/same; hufar update --quick -n d a.hfa").text();
    assert_eq!(
        planned,
        "refresh  d/same\nrefresh  d/touched\nreplace  d/edited\nreplace  d/grown\n"
    );
    s.ok("update --quick d a.hfa").says("2 replaced");
    assert_eq!(s.ok("cat a.hfa d/same d/grown d/edited").text(), "same\ngrown\nmore\nEDITED\n");
    s.sh("hufar update d a.hfa; hufar diff a.hfa").says("1 replaced");
}

#[test]
fn it_still_sees_modes_links_and_what_is_new_or_gone() {
    let s = archived("");
    s.sh("chmod 600 d/grown; cp -p d/edited x; ln -f d/edited d/new; ln -f x y; rm d/touched
        hufar update --quick --prune d a.hfa; hufar diff a.hfa; hufar extract a.hfa -C out");
    s.assert_same("d", "out/d");
}

#[test]
fn the_made_up_time_of_a_reproducible_archive_is_not_taken_for_the_files() {
    let s = archived("--reproducible");
    s.sh(FORGE);
    s.ok("update --quick --reproducible d a.hfa");
    assert_eq!(s.ok("cat a.hfa d/same").text(), "SAME\n");
}
