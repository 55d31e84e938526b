#!/usr/bin/env bash
# Fuzzes one target with libFuzzer and AddressSanitizer: tests/fuzz/run.sh container|codecs [SECONDS]
# Needs a nightly toolchain and a C++ compiler. The corpus and any finding stay in target/fuzz.
set -euo pipefail
cd "$(dirname "$0")/../.."
target=${1:?container or codecs}
host=$(rustc -vV | sed -n 's/^host: //p')
corpus=$PWD/target/fuzz/corpus-$target
mkdir -p "$corpus"

seed() { { printf %s "$1"; cat; } > "$corpus/$1-$2"; }
if [ "$target" = container ]; then
    for golden in tests/golden/*.hfa; do
        [ "$(wc -c < "$golden")" -lt 4000 ] || continue
        for check in a b p q r s u v w x; do
            seed $check "${golden##*/}" < "$golden"
        done
    done
    # Filters, repeats, a file without a name, an order frame and a locator.
    cargo build -q
    hufar=$PWD/target/debug/hufar
    (
        cd "$(mktemp -d)"
        trap 'rm -r "$PWD"' EXIT
        seq 1000 | head -c 900 > text
        for _ in {1..9}; do head -c 600 text; done > long
        for n in {0..2499}; do printf "\\x$(printf %x $((n % 256)))\\x0$((n / 256))"; done > numbers
        { cat text; echo; } > text2
        head -c 1100000 /dev/zero > far
        "$hufar" -q create -1 text far numbers text2 1.hfa
        "$hufar" -q delete 1.hfa far
        "$hufar" -q create -1 --dedup long 2.hfa
        "$hufar" -q update --stdin-name again 2.hfa < long
        cp 2.hfa 3.hfa
        "$hufar" -q delete 3.hfa long
        for check in p q r s u v w x; do
            for made in ?.hfa; do seed $check "$made" < "$made"; done
        done
    )
    for format in gnu posix; do
        tar -b1 --format=$format -cf - tests/fuzz/harness .gitignore | seed t $format
    done
else
    for page in docs/*.md; do
        head -c 500 "$page" | seed m "${page##*/}"
    done
    for kind in 0 1 5 : '?'; do
        tail -c +20000 "$BASH" | head -c 300 | seed "f$kind" program || true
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
