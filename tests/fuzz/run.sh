#!/usr/bin/env bash
# Fuzzes one target with libFuzzer and AddressSanitizer: tests/fuzz/run.sh container|codecs|foreign [SECONDS]
# Needs a C++ compiler. The corpus and any finding stay in target/fuzz.
set -euo pipefail

# Cargo calls this script again as the compiler, for this package alone: other crates are not ours to fuzz.
if [ -n "${HUFAR_WRAPPING:-}" ]; then
    RUSTC_BOOTSTRAP=1 exec "$@" -Zsanitizer=address -Cunsafe-allow-abi-mismatch=sanitizer -Cpasses=sancov-module \
        -Cllvm-args=-sanitizer-coverage-{level=2,inline-8bit-counters,pc-table}
fi
cd "$(dirname "$0")/../.."
target=${1:?container, codecs or foreign}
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
elif [ "$target" = foreign ]; then
    (
        cd "$(mktemp -d)"
        trap 'rm -r "$PWD"' EXIT
        mkdir d
        seq 99 > d/a
        ln -s a d/s
        ln d/a d/h
        truncate -s 20K d/sparse
        for format in gnu posix; do
            for kind in t f; do tar -b1 -S --format=$format -c d | seed $kind $format; done
        done
        for packer in gzip bzip2 xz zstd; do tar -b1 -c d/a d/s | $packer | seed f $packer; done
        zip -qry - d | seed f descriptors
        for flag in -0 -fz -Zbzip2 -k; do
            zip -qry $flag a.zip d/a d/s
            seed f zip$flag < a.zip
            rm a.zip
        done
    )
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

HUFAR_WRAPPING=1 RUSTC_WORKSPACE_WRAPPER=$PWD/tests/fuzz/run.sh RUSTFLAGS="--cfg fuzzing" CARGO_INCREMENTAL=0 \
    cargo build --config 'profile.dev.package."*".opt-level=2' --no-default-features \
    --target "$host" --target-dir target/fuzz --example "fuzz-$target"
# Every case is extracted, and a sync on a real disk would take most of the time.
[ -d /dev/shm ] && export TMPDIR=/dev/shm
export ASAN_OPTIONS=malloc_context_size=0:quarantine_size_mb=16:detect_leaks=0:detect_stack_use_after_return=0
# The entropic schedule spends half the time on its own books.
exec "target/fuzz/$host/debug/examples/fuzz-$target" "$corpus" -max_total_time="${2:-600}" \
    -entropic=0 -max_len=8000 -timeout=30 -malloc_limit_mb=1024 -artifact_prefix=target/fuzz/
