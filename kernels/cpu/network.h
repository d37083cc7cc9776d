// A bitonic sorting network on vectors. Item i lies in lane i / count of vector i % count, so that
// all but a few stages compare whole vectors and need no shuffle.
#pragma once
#include "lanes.h"

KERNEL_INLINE void put_in_order(SignedWord& a, SignedWord& b) {
    const SignedWord least = a < b ? a : b;
    b = a < b ? b : a;
    a = least;
}

// The last STAGES stages of a merge of the registers. If MIRRORED, the first of them compares
// each with its mirror image, which joins two ascending runs.
template <int SIZE, int STAGES, bool MIRRORED>
KERNEL_INLINE void merge_registers(SignedWord (&x)[SIZE]) {
    UNROLLED for (int stage = STAGES - 1; stage >= 0; --stage)
        UNROLLED for (int i = 0; i < SIZE; ++i) {
            const int other = i ^ (MIRRORED && stage == STAGES - 1 ? (2 << stage) - 1 : 1 << stage);
            if (i < other) put_in_order(x[i], x[other]);
        }
}

// STAGES stages on each run of vectors, in one pass over them.
template <int STAGES, bool MIRRORED>
KERNEL_INLINE void merge_pass(SignedWord* items, int count, int run) {
    constexpr int SIZE = 1 << STAGES;
    const i64 gap = run / SIZE;
    for (SignedWord* first = items; first < items + count; first += run)
        for (i64 offset = 0; offset < gap; ++offset) {
            SignedWord x[SIZE];
            auto at = [&](int i) -> SignedWord& {
                return first[i * gap + (MIRRORED && i >= SIZE / 2 ? gap - 1 - offset : offset)];
            };
            UNROLLED for (int i = 0; i < SIZE; ++i) x[i] = at(i);
            merge_registers<SIZE, STAGES, MIRRORED>(x);
            UNROLLED for (int i = 0; i < SIZE; ++i) at(i) = x[i];
        }
}

template <bool MIRRORED>
void merge_runs(SignedWord* items, int count, int run) {
    const int stages = (__builtin_ctz(run) + 2) % 3 + 1;
    if (stages == 1) merge_pass<1, MIRRORED>(items, count, run);
    else if (stages == 2) merge_pass<2, MIRRORED>(items, count, run);
    else merge_pass<3, MIRRORED>(items, count, run);
    if (run >> stages > 1) merge_runs<false>(items, count, run >> stages);
}

template <int FLIP>
KERNEL_INLINE SignedWord swapped_lanes(SignedWord x) {
#if defined(__clang__)
    return by_lane<SignedWord>([&](int lane) { return x[lane ^ FLIP]; });
#else
    return __builtin_shuffle(x, lane_numbers() ^ FLIP);
#endif
}

// Compares lane l of `a` with lane l ^ FLIP of `b`, and gives what `a` is then.
template <int FLIP, int GAP>
KERNEL_INLINE SignedWord across(SignedWord a, SignedWord b) {
    put_in_order(a, b = swapped_lanes<FLIP>(b));
    return (lane_numbers() & GAP) != 0 ? b : a;
}

template <int GAP>
KERNEL_INLINE SignedWord merge_lanes(SignedWord x) {
    if constexpr (GAP == 0) return x;
    else return merge_lanes<GAP / 2>(across<GAP, GAP>(x, x));
}

template <int GAP = 1>
KERNEL_INLINE void join_lanes(SignedWord* items, int count) {
    for (SignedWord *low = items, *high = items + count - 1; low < high; ++low, --high) {
        const SignedWord a = *low, b = *high;
        *low = merge_lanes<GAP / 2>(across<2 * GAP - 1, GAP>(a, b));
        *high = merge_lanes<GAP / 2>(across<2 * GAP - 1, GAP>(b, a));
    }
    merge_runs<false>(items, count, count);
    if constexpr (2 * GAP < LANES) join_lanes<2 * GAP>(items, count);
}

// `count` is a power of two, and at least 8.
inline void sort_network(SignedWord* items, int count) {
    for (SignedWord* first = items; first < items + count; first += 8) {
        SignedWord x[8];
        UNROLLED for (int i = 0; i < 8; ++i) x[i] = first[i];
        merge_registers<8, 1, true>(x);
        merge_registers<8, 2, true>(x);
        merge_registers<8, 3, true>(x);
        UNROLLED for (int i = 0; i < 8; ++i) first[i] = x[i];
    }
    for (int run = 16; run <= count; run *= 2) merge_runs<true>(items, count, run);
    join_lanes(items, count);
}
