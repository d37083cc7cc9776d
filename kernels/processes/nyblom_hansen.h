// Nyblom and Hansen's statistic: the mean square of the running sums of orthonormal scores.
#pragma once
#include "../process.h"
#include "../models/regression.h"

template <>
struct Process<NYBLOM_HANSEN> : Filled {
    KERNEL_INLINE static void fill(const Job& job, const Track&, const Paths& paths) {
        const Plan& plan = job.plan();
        const int count = plan.observations, fixed = fixed_regressors(plan);
        const Real scale = root((float)count / paths.sum_of_squares);
        const float per_root = 1.0f / root((float)count);
        UNROLL_IF_FIXED for (int j = 0; j <= plan.regressors; ++j) {
            const Column score = paths.work(j);
            UNROLL_IF_FIXED for (int t = paths.due() ? 0 : count; t < count; ++t) {
                const Real error = paths.ols[t] * scale;
                score[t] = j < fixed             ? error * job.reals[plan.basis_at + j * count + t]
                           : j < plan.regressors ? error * paths.lag(j - fixed)[t]
                                                 : (error * error - 1.0f) * per_root;
            }
            UNROLL_IF_FIXED for (int earlier = 0; earlier < j; ++earlier)
                if (paths.due())
                    remove_direction(count, score, [&](i64 t) { return paths.work(earlier)[t]; });
            if (!paths.due()) continue;
            const Real size = sum_of_squares(count, score);
            const Real unit = size > 1e-8f ? 1.0f / root(size) : splat(0.0f);
            const Real so_far = j ? paths.spare[0] : splat(0.0f);
            running_sum(count, splat(1.0f), [&](i64 t) { return score[t] *= unit; },
                        [&](i64 t, Real sum) { paths.spare[t] = sum; });
            paths.spare[0] = so_far + sum_of_squares(count, paths.spare) / (float)count;
        }
    }
};
