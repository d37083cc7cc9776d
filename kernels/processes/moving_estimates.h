// Estimates in a window that moves along the sample.
#pragma once
#include "../process.h"

// Leaves the sum of each `width` consecutive terms, times `scale`, at the first of their places.
template <class Term>
KERNEL_INLINE void moving_sums(int count, int width, Real scale, Column sums, Term term) {
    running_sum(count, splat(1.0f), term, [&](i64 t, Real sum) { sums[t] = sum; });
    Real before = splat(0.0f);
    STEP_LOOP for (i64 t = 0; t + width <= count; ++t) {
        const Real first = sums[t];
        sums[t] = (sums[t + width - 1] - before) * scale;
        before = first;
    }
}

KERNEL_INLINE Real ols_scale(const Paths& paths, int count) {
    const Column u = paths.ols;
    const Real mean = total(count, [&](i64 t) { return u[t]; }) / (float)count;
    const Real squares = total(count, [&](i64 t) { return squared(u[t] - mean); });
    return root((float)paths.length / (float)count / (squares + TINY));
}

template <>
struct Process<MOVING_ESTIMATES> : Filled {
    KERNEL_INLINE static void fill(const Job& job, const Track& track, const Paths& paths) {
        const int count = job.plan().observations, k = job.plan().regressors;
        const float *basis = job.table(track), *weights = basis + k * count;
        Real& scale = paths.carried(PROCESS_SCALE);
        if (paths.due()) scale = ols_scale(paths, count);
        UNROLL_IF_FIXED for (int j = 0; j < k; ++j) {
            auto term = [&](i64 t) { return Product{paths.ols[t], splat(basis[j * count + t])}; };
            if (paths.due()) moving_sums(count, job.settings(track)[0], scale, paths.work(j), term);
        }
        UNROLL_IF_FIXED for (int i = 0; i < k; ++i)
            UNROLL_IF_FIXED for (int t = paths.due() ? 0 : track.steps; t < track.steps; ++t) {
                Real distance = splat(0.0f);
                UNROLL_IF_FIXED for (int j = 0; j < k; ++j)
                    distance = multiply_add(paths.work(j)[t], splat(weights[(t * k + i) * k + j]),
                                            distance);
                paths.spare[t] = larger(magnitude(distance), i ? paths.spare[t] : splat(0.0f));
            }
    }
};
