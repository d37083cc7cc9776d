// Olmo and Pouliot's processes, which differ in how they weigh residuals against their squares.
#pragma once
#include "../process.h"

// A term of the running sum: square * u^2 + linear * u + offset.
struct Summand {
    Real linear, square, offset;
};

KERNEL_INLINE Summand u_summand(int process, const Paths& paths, int count) {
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

struct OlmoPouliot : Filled {
    KERNEL_INLINE static constexpr bool serves(int, int process) {
        return U_INTERCEPT <= process && process <= U_SIMULTANEOUS;
    }

    KERNEL_INLINE static void fill(const Job&, const Track& track, const Paths& paths) {
        if (!paths.due()) return;
        const Column u = paths.ols;
        const Summand by = u_summand(track.process, paths, track.steps);
        running_sum(
            track.steps, splat(1.0f),
            [&](i64 t) {
                return multiply_add(multiply_add(by.square, u[t], by.linear), u[t], by.offset);
            },
            [&](i64 t, Real x) { paths.spare[t] = x; });
    }
};
template <> struct Process<U_INTERCEPT> : OlmoPouliot {};
template <> struct Process<U_SLOPE> : FilledByAnother {};
template <> struct Process<U_SIMULTANEOUS> : FilledByAnother {};
