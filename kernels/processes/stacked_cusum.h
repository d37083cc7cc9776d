// The stacked backward CUSUM. The table holds each residual's row, and then its weights.
#pragma once
#include "../process.h"

// Sigma counts a zero for each row that has no residual.
KERNEL_INLINE Real padded_scale(const Paths& paths, int count) {
    const Real sum = total(paths.length, [&](i64 t) { return paths.recursive[t]; });
    return root((float)(count - 1) /
                larger(paths.sum_of_squares - sum * sum / (float)count, splat(TINY)));
}

// The ratio of the stretch whose sum is furthest past `best` times its shape.
KERNEL_INLINE Real steeper_rise(const Paths& paths, const float* rows, const float* weights, Real scale,
                         float per_row, Real best) {
    const Real slope = best * per_row;
    Real sum = splat(0.0f), start = splat(rows[0]);
    Real most = splat(-1e30f), its_sum = sum, its_rows = sum;
    UNROLL_IF_FIXED for (int t = 0; t < paths.length; ++t) {
        const auto afresh = sum < slope * (rows[t] - start);
        start = afresh ? splat(rows[t]) : start;
        sum =
            multiply_add(paths.recursive[t] * scale, splat(weights[t]), afresh ? splat(0.0f) : sum);
        const Real length = rows[t] + 1.0f - start, gain = sum - slope * length;
        its_sum = gain > most ? sum : its_sum;
        its_rows = gain > most ? length : its_rows;
        most = larger(gain, most);
    }
    return its_sum / (1.0f + its_rows * per_row);
}

template <>
struct Process<STACKED_CUSUM> : Filled {
    KERNEL_INLINE static void fill(const Job& job, const Track& track, const Paths& paths) {
        const int count = job.plan().observations;
        const float* rows = job.table(track);
        Real &scale = paths.carried(PROCESS_SCALE), &best = paths.spare[0];
        if (paths.due()) scale = padded_scale(paths, count), best = splat(0.0f);
        UNROLL_IF_FIXED for (int i = 0; i < 2 * job.plan().regressors; ++i)
            UNROLL_IF_FIXED for (bool improved = paths.due(); improved;) {
                const Real ratio = steeper_rise(paths, rows, rows + (i / 2 + 1) * paths.length,
                                                i % 2 ? -scale : scale, 2.0f / (float)count, best);
                improved = any_positive(ratio - best);
                best = larger(ratio, best);
            }
    }
};
