// The fluctuation process. b_T - b_t is the sum of each later recursive residual times a gain
// that X alone fixes.
#pragma once
#include "../process.h"

template <>
struct Process<FLUCTUATION> : Filled {
    KERNEL_INLINE static void fill(const Job& job, const Track& track, const Paths& paths) {
        const Column w = paths.recursive, largest = paths.spare;
        const int steps = track.steps, later = steps - 1;
        const int last = paths.length - 1, count = job.plan().observations;
        if (paths.due())
            UNROLL_IF_FIXED for (int t = 0; t < steps; ++t) largest[t] = splat(0.0f);
        for (int j = 0; j < job.plan().regressors; ++j) {
            if (!paths.due()) continue;
            const float* gain = job.table(track) + j * later;
            running_sum(later, splat(1.0f),
                        [&](i64 i) { return Product{w[last - i], splat(gain[later - 1 - i])}; },
                        [&](i64 i, Real sum) {
                            Real& at_step = largest[later - 1 - i];
                            at_step = larger(at_step, magnitude(sum));
                        });
        }
        if (!paths.due()) return;
        const Real scale = paths.inverse_sigma() / (float)count;
        UNROLL_IF_FIXED for (int t = 0; t < steps; ++t) largest[t] *= scale * (float)(count - later + t);
    }
};
