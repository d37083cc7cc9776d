// The processes, as in gpu_cusum/_statistics/processes.py. Each calls visit(step, value) once
// for every step, in no promised order.
#pragma once
#include "residuals.h"

template <class Number>
SHARED Number magnitude(Number x) { return from_bits(bits_of(x) & 0x7fffffffu); }

// A term of the running sum: square * u^2 + linear * u + offset.
struct Summand {
    Real linear, square, offset;
};

SHARED Real inverse_sigma(const Paths& paths, bool centred) {
    const Column w = paths.recursive;
    const int length = paths.length;
    if (!centred) return root((float)length / paths.sum_of_squares);
    Real mean = total(length, [&](i64 t) { return w[t]; }) / (float)length;
    Real spread = total(length, [&](i64 t) { return squared(w[t] - mean); });
    return root((float)(length - 1) / larger(spread, paths.sum_of_squares * 1e-20f + TINY));
}

// Olmo and Pouliot's processes differ only in how they weigh residuals against their squares.
SHARED Summand u_summand(int process, const Paths& paths, int count) {
    const Column u = paths.ols;
    const float share = 1.0f / (float)count, scale = root(share);
    const Real zero = splat(0.0f), mean = total(count, [&](i64 t) { return u[t]; }) * share;
    const Real mean_square = paths.sum_of_squares * share, per_square = 1.0f / mean_square;
    const Real variance = total(count, [&](i64 t) { return squared(u[t] - mean); }) * share;
    Real linear = 1.0f / root(variance + TINY), square = zero;
    if (process != U_INTERCEPT) {
        // Squares are taken relative to their mean, so that their own squares cannot overflow.
        auto excess = [&](i64 t) { return u[t] * u[t] * per_square - 1.0f; };
        Real spread = total(count, [&](i64 t) { return squared(excess(t)); }) * share;
        square = 1.0f / root(spread + 1e-10f);
        if (process == U_SLOPE) {
            linear = zero;
        } else {
            Real rho = total(count, [&](i64 t) { return (u[t] - mean) * excess(t); }) * share *
                       linear * square;
            Real inflation = 1.0f / root(larger(1.0f - rho * rho, splat(1e-5f)));
            linear *= inflation;
            square *= -rho * inflation;
        }
    }
    return {linear * scale, square * per_square * scale, -(linear * mean + square) * scale};
}

// S_t near 1 has no digits left in float32, so the second half gives 1 - S_t, summed backwards.
template <class Visit>
SHARED void walk_cusumsq(const Paths& paths, Visit visit) {
    const Column w = paths.recursive;
    const int last = paths.length - 1, half = paths.length / 2;
    const Real scale = 1.0f / paths.sum_of_squares;
    running_sum(half, scale, [&](i64 t) { return squared(w[t]); }, visit);
    running_sum(last - half, scale, [&](i64 i) { return squared(w[last - i]); },
                [&](i64 i, Real x) { visit(last - 1 - i, x); });
    visit(last, splat(0.0f));
}

// b_T - b_t is the sum of each later recursive residual times a gain that X alone fixes.
// Leaves the process in the spare column.
SHARED void fill_fluctuation(const Job& job, const Paths& paths, int steps) {
    const Column w = paths.recursive, largest = paths.spare;
    const int last = paths.length - 1, later = steps - 1, count = job.plan().observations;
    ROLLED for (int t = 0; t < steps; ++t) largest[t] = splat(0.0f);
    for (int j = 0; j < job.plan().regressors; ++j) {
        const float* gain = job.reals + job.plan().gains_at + j * later;
        running_sum(later, splat(1.0f),
                    [&](i64 i) { return Product{w[last - i], splat(gain[later - 1 - i])}; },
                    [&](i64 i, Real sum) {
                        largest[later - 1 - i] = larger(largest[later - 1 - i], magnitude(sum));
                    });
    }
    const Real scale = inverse_sigma(paths, false) / (float)count;
    ROLLED for (int t = 0; t < steps; ++t) largest[t] *= scale * (float)(count - later + t);
}

template <class Visit>
SHARED void walk(const Job& job, const Track& track, const Paths& paths, Visit visit) {
    const int process = track.process, steps = track.steps;
    if (process == CUSUMSQ) {
        walk_cusumsq(paths, visit);
    } else if (process == CUSUM || process == OLS_CUSUM) {
        const Column x = process == CUSUM ? paths.recursive : paths.ols;
        Real scale = inverse_sigma(paths, process == CUSUM && job.plan().centred_sigma);
        if (process == OLS_CUSUM) scale /= root((float)steps);
        running_sum(steps, scale, [&](i64 t) { return x[t]; }, visit);
    } else if (process == FLUCTUATION || process == RESIDUALS) {
        if (process == FLUCTUATION) fill_fluctuation(job, paths, steps);
        const Column x = process == FLUCTUATION ? paths.spare : paths.recursive;
        ROLLED for (int t = 0; t < steps; ++t) visit(t, x[t]);
    } else {
        const Column u = paths.ols;
        const Summand by = u_summand(process, paths, steps);
        running_sum(
            steps, splat(1.0f),
            [&](i64 t) {
                return multiply_add(multiply_add(by.square, u[t], by.linear), u[t], by.offset);
            },
            visit);
    }
}
