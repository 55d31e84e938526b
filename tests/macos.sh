#!/usr/bin/env bash
# Checks that the package compiles for macOS. It links and runs nothing.
#
# On Debian 12:
#   apt-get install rustc-web cargo-web rust-web-src
set -euo pipefail
cd "$(dirname "$0")/.."
RUSTC_BOOTSTRAP=1 RUSTC=/usr/bin/rustc /usr/bin/cargo check --locked -Zbuild-std --no-default-features --features cli \
    --target aarch64-apple-darwin --target-dir target/macos
