// Autoregressions are run, fitted and undone here, as in
// gpu_cusum/_models/autoregression.py.
#pragma once
#include "paths.h"

// Row m of the table is a scale for the draw, and the weights of the m values before it.
KERNEL_INLINE void autocorrelate(const float* table, int order, int count, Column values) {
    UNROLL_IF_FIXED for (int t = 0; t < count; ++t) {
        const int known = t < order ? t : order;
        const float* row = table + known * (order + 1);
        Real x = values[t] * row[0];
        UNROLL_IF_FIXED for (int lag = known; lag > 0; --lag)
            x = multiply_add(values[t - lag], splat(row[lag]), x);
        values[t] = x;
    }
}

// Takes the forward and backward prediction errors one order up. `backward[t]` belongs to row
// t + stage, so that both can be changed in place.
KERNEL_INLINE void lattice_stage(int stage, int count, Real reflection, Column forward, Column backward) {
    STEP_LOOP for (i64 t = stage; t < count; ++t) {
        const Real f = forward[t], b = backward[t - stage];
        forward[t] = multiply_add(-reflection, b, f);
        backward[t - stage] = multiply_add(-reflection, f, b);
    }
}

// Burg's method, on `paths.recursive`. It leaves the prediction errors of the last order but one
// in that column and in `spare`.
KERNEL_INLINE void fit_autoregression(const Paths& paths, int order, int count,
                                      Column reflections) {
    const Column forward = paths.recursive, backward = paths.spare;
    if (paths.due())
        STEP_LOOP for (i64 t = 0; t < count; ++t) backward[t] = forward[t];
    UNROLL_IF_FIXED for (int stage = 1; stage <= order; ++stage) {
        if (!paths.due()) continue;
        const Column f = forward.from(stage), b = backward;
        const Real together = total(count - stage, [&](i64 t) { return squared(f[t] + b[t]); });
        const Real apart = total(count - stage, [&](i64 t) { return squared(f[t] - b[t]); });
        reflections[stage - 1] = (together - apart) * (1.0f / (together + apart + TINY));
        if (stage < order) lattice_stage(stage, count, reflections[stage - 1], forward, backward);
    }
}

KERNEL_INLINE void whiten(const Paths& paths, int order, int count, Column reflections) {
    const Column values = paths.ols, spare = paths.spare;
    if (paths.due())
        UNROLL_IF_FIXED for (int t = 0; t < count; ++t) spare[t] = values[t];
    UNROLL_IF_FIXED for (int stage = 1; stage <= order; ++stage) {
        if (!paths.due()) continue;
        const Real reflection = reflections[stage - 1];
        lattice_stage(stage, count, reflection, values, spare);
        const Real scale = root(larger(1.0f - reflection * reflection, splat(0.0f)));
        UNROLL_IF_FIXED for (int t = 0; t < stage; ++t) values[t] *= scale;
    }
}
