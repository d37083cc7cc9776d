// Sums of residuals, and estimates, in a window that moves along the sample.
#pragma once
#include "../process.h"

// Leaves the sum of each `width` consecutive terms, times `scale`, at the first of their places.
template <class Term>
SHARED void moving_sums(int count, int width, Real scale, Column sums, Term term) {
    running_sum(count, splat(1.0f), term, [&](i64 t, Real sum) { sums[t] = sum; });
    Real before = splat(0.0f);
    STEP_LOOP for (i64 t = 0; t + width <= count; ++t) {
        const Real first = sums[t];
        sums[t] = (sums[t + width - 1] - before) * scale;
        before = first;
    }
}

SHARED Real ols_scale(const Paths& paths, int count) {
    const Column u = paths.ols;
    const Real mean = total(count, [&](i64 t) { return u[t]; }) / (float)count;
    const Real squares = total(count, [&](i64 t) { return squared(u[t] - mean); });
    return root((float)paths.length / (float)count / (squares + TINY));
}

template <>
struct Process<14> : Filled {
    SHARED static void fill(const Job& job, const Track& track, const Paths& paths) {
        if (!paths.due()) return;
        const float kept = 1.0f - (float)job.plan().regressors / (float)paths.length;
        moving_sums(paths.length, job.settings(track)[0],
                    root(kept / paths.centred_sum_of_squares()), paths.spare,
                    [&](i64 t) { return paths.recursive[t]; });
    }
};

template <>
struct Process<15> : Filled {
    SHARED static void fill(const Job& job, const Track& track, const Paths& paths) {
        if (!paths.due()) return;
        const int count = job.plan().observations;
        moving_sums(count, job.settings(track)[0], ols_scale(paths, count), paths.spare,
                    [&](i64 t) { return paths.ols[t]; });
    }
};

template <>
struct Process<16> : Filled {
    SHARED static void fill(const Job& job, const Track& track, const Paths& paths) {
        const int count = job.plan().observations, k = job.plan().regressors;
        const float *basis = job.table(track), *weights = basis + k * count;
        Real& scale = paths.carried(7);
        if (paths.due()) scale = ols_scale(paths, count);
        ROLLED for (int j = 0; j < k; ++j) {
            auto term = [&](i64 t) { return Product{paths.ols[t], splat(basis[j * count + t])}; };
            if (paths.due()) moving_sums(count, job.settings(track)[0], scale, paths.work(j), term);
        }
        ROLLED for (int i = 0; i < k; ++i)
            ROLLED for (int t = paths.due() ? 0 : track.steps; t < track.steps; ++t) {
                Real distance = splat(0.0f);
                ROLLED for (int j = 0; j < k; ++j)
                    distance = multiply_add(paths.work(j)[t], splat(weights[(t * k + i) * k + j]),
                                            distance);
                paths.spare[t] = larger(magnitude(distance), i ? paths.spare[t] : splat(0.0f));
            }
    }
};
