#!/usr/bin/env bash
# Runs the tests on the path for other Unix systems, which Linux builds leave out: no unnamed files, no
# openat2, no attributes and no holes. Arguments go to `cargo test`.
set -euo pipefail

# Cargo calls this script again as the compiler, for this package alone, so the crates are not rebuilt.
if [ -n "${HUFAR_WRAPPING:-}" ]; then
    exec "$@" --cfg hufar_portable
fi
cd "$(dirname "$0")/.."
HUFAR_WRAPPING=1 RUSTC_WORKSPACE_WRAPPER=$PWD/tests/portable.sh exec cargo test --locked --test integration "$@"
