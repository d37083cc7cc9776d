// The CUSUM of squares. S_t near 1 has no digits left in float32, so the second half gives
// 1 - S_t, summed backwards.
#pragma once
#include "../process.h"

template <>
struct Process<CUSUMSQ> : Walked {
    template <class Visit>
    KERNEL_INLINE static void walk(const Job&, const Track& track, const Paths& paths,
                                   Visit visit) {
        const Column w = paths.recursive;
        const int last = track.steps - 1, half = track.steps / 2;
        const Real scale = 1.0f / paths.sum_of_squares;
        running_sum(half, scale, [&](i64 t) { return squared(w[t]); }, visit);
        running_sum(last - half, scale, [&](i64 i) { return squared(w[last - i]); },
                    [&](i64 i, Real x) { visit(last - 1 - i, x); });
        visit(last, splat(0.0f));
    }
};
