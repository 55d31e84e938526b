#!/usr/bin/env bash
# Fuzzes one target with libFuzzer and AddressSanitizer: tests/fuzz/run.sh container|codecs [SECONDS]
# Needs a nightly toolchain and a C++ compiler. The corpus and any finding stay in target/fuzz.
set -euo pipefail
cd "$(dirname "$0")/../.."
target=${1:?container or codecs}
host=$(rustc -vV | sed -n 's/^host: //p')
corpus=target/fuzz/corpus-$target
mkdir -p "$corpus"

seed() { { printf %s "$1"; cat; } > "$corpus/$1-$2"; }
if [ "$target" = container ]; then
    for golden in tests/golden/*.hfa; do
        [ "$(wc -c < "$golden")" -lt 4000 ] || continue
        seed a "${golden##*/}" < "$golden"
        seed r "${golden##*/}" < "$golden"
    done
    for level in 0 3; do
        cargo run -q -- -q create --level $level tests/fuzz - | seed r level-$level
    done
    # Two frames, and so a locator.
    cargo run -q -- -q create --stdin-name last tests/fuzz - < .gitignore | seed r located
    for format in gnu posix; do
        tar -b1 --format=$format -cf - tests/fuzz/harness .gitignore | seed t $format
    done
else
    for page in docs/*.md; do
        head -c 1000 "$page" | seed m "${page##*/}"
    done
    printf '\x0f\x02\x10\0\x01\0\0\x78\x03\x7d\x2a\x39\0\x0e' | seed h example
    printf '\x06\x02\x01\0\0\0ab\0\x0a\0\x04\0' | seed z example
fi

coverage="-Cpasses=sancov-module -Cllvm-args=-sanitizer-coverage-level=4"
coverage+=" -Cllvm-args=-sanitizer-coverage-inline-8bit-counters"
coverage+=" -Cllvm-args=-sanitizer-coverage-pc-table -Cllvm-args=-sanitizer-coverage-trace-compares"
RUSTFLAGS="--cfg fuzzing -Zsanitizer=address $coverage" \
    CARGO_PROFILE_DEV_OPT_LEVEL=2 cargo +nightly build --target "$host" --target-dir target/fuzz --example "fuzz-$target"
# Every case is extracted, and a sync on a real disk would take most of the time.
[ -d /dev/shm ] && export TMPDIR=/dev/shm
export ASAN_OPTIONS=malloc_context_size=0:quarantine_size_mb=16:detect_leaks=0
exec "target/fuzz/$host/debug/examples/fuzz-$target" "$corpus" -max_total_time="${2:-600}" \
    -max_len=8000 -timeout=30 -malloc_limit_mb=1024 -artifact_prefix=target/fuzz/
