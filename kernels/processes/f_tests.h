// The F statistic of a split at each date, from the recursive residuals from both ends.
#pragma once
#include "../elementary.h"
#include "../process.h"
#include "../models/regression.h"

// Leaves the statistic of each split in `paths.spare`, and returns how many there are.
KERNEL_INLINE int split_ratios(const Job& job, const Track& track, const Paths& paths) {
    const int *settings = job.settings(track), count = job.plan().observations;
    const int first = settings[0], end = settings[1], *places = settings + 2,
              lags = paths.lag_count;
    const Column forward = paths.recursive, backward = paths.work(lags ? lags + 2 : 0);
    UNROLL_IF_FIXED for (int j = 0; j <= lags; ++j) {
        const Column from = j < lags ? paths.lag(j) : paths.ols,
                     to = j < lags ? paths.work(j) : backward;
        if (paths.due())
            STEP_LOOP for (i64 t = 0; t < count; ++t) to[t] = from[count - 1 - t];
        rotate(job, paths, job.table(track) + 1, places + 2 * count, to, to);
    }
    rotate_to_lags(paths, backward);
    if (!paths.due()) return end - first;
    forward[paths.length] = backward[paths.length] = splat(0.0f);
    const Real whole = paths.sum_of_squares, least = whole * 1.1920929e-7f;
    const float factor = job.table(track)[0];
    running_sum(
        count - first, splat(1.0f),
        [&](i64 i) {
            const Real a = forward[places[2 * i]], b = backward[places[2 * i + 1]];
            return (a - b) * (a + b);
        },
        [&](i64 i, Real sum) {
            const Real saved = larger(sum, splat(0.0f));
            paths.spare[count - 1 - i - first] = saved / larger(whole - saved, least) * factor;
        });
    return end - first;
}

struct SplitRatios : Filled {
    KERNEL_INLINE static constexpr bool serves(int, int process) { return SUP_F <= process && process <= CHOW; }

    KERNEL_INLINE static void fill(const Job& job, const Track& track, const Paths& paths) {
        const int count = split_ratios(job, track, paths);
        const Column ratios = paths.spare;
        if (track.process == AVE_F && paths.due())
            ratios[0] = total(count, [&](i64 t) { return ratios[t]; }) / (float)count;
        if (track.process != EXP_F || !paths.due()) return;
        Real top = ratios[0];
        UNROLL_IF_FIXED for (int t = 1; t < count; ++t) top = larger(ratios[t], top);
        const Real sum = total(count, [&](i64 t) { return exponential((ratios[t] - top) * 0.5f); });
        ratios[0] = multiply_add(top, splat(0.5f), logarithm(sum / (float)count));
    }
};

template <> struct Process<SUP_F> : SplitRatios {};
template <> struct Process<AVE_F> : FilledByAnother {};
template <> struct Process<EXP_F> : FilledByAnother {};
template <> struct Process<CHOW> : FilledByAnother {};
