//! `--gitignore`, with git as the judge.
