//! Unusual tar files, with GNU tar and bsdtar as the judges.
