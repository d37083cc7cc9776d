// The paths that `monitor` watches, as in gpu_cusum/_models/processes/detectors.py.
#pragma once
#include "../process.h"

template <int CODE>
struct Detector : Filled {
    KERNEL_INLINE static void fill(const Job& job, const Track& track, const Paths& paths) {
        const int *settings = job.settings(track), df_resid = settings[0], steps = track.steps;
        const float limit = job.table(track)[0], *weights = job.table(track) + 1;
        const Column w = paths.recursive.from(paths.length - steps), sums = paths.work();
        const bool squares = CODE == SQUARES_DETECTOR;
        auto departure = [&](Real sum, float per_row) {
            if (!squares) return CODE == FORWARD_DETECTOR ? sum : magnitude(sum);
            const Real mean_square = multiply_add(sum, splat(per_row), splat(1.0f));
            return magnitude(root(larger(mean_square, splat(0.0f))) - 1.0f);
        };
        if (paths.due()) {
            const Real per_sigma =
                root((float)df_resid / sum_of_squares(df_resid, w.from(-df_resid)));
            running_sum(
                steps, splat(1.0f),
                [&](i64 t) {
                    const Real z = larger(-larger(-w[t] * per_sigma, splat(-limit)), splat(-limit));
                    return squares ? z * z - 1.0f : z;
                },
                [&](i64 t, Real sum) {
                    paths.spare[t] = departure(sums[t] = sum, 1.0f / (float)(t + 1)) * weights[t];
                });
        }
        UNROLL_IF_FIXED for (int i = 0; i < settings[1] && CODE != FORWARD_DETECTOR; ++i) {
            const int size = settings[2 + i];
            if (size >= steps || !paths.due()) continue;
            const float weight = weights[size - 1], per_row = 1.0f / (float)size;
            STEP_LOOP for (i64 t = size; t < steps; ++t)
                paths.spare[t] =
                    larger(departure(sums[t] - sums[t - size], per_row) * weight, paths.spare[t]);
        }
    }
};

template <> struct Process<FORWARD_DETECTOR> : Detector<FORWARD_DETECTOR> {};
template <> struct Process<BACKWARD_DETECTOR> : Detector<BACKWARD_DETECTOR> {};
template <> struct Process<SQUARES_DETECTOR> : Detector<SQUARES_DETECTOR> {};
