// From errors to the residuals of a regression, as in gpu_cusum/_models/design.py and
// model.py.
#pragma once
#include "paths.h"

KERNEL_INLINE int fixed_regressors(const Plan& plan) { return plan.regressors - plan.lag_count; }

// Two sweeps in one loop, with the bits of one after the other. Each waits on its own running
// product, and a CPU overlaps the waits. The first rows must be the pivots.
KERNEL_INLINE void rotate_twice(const float* table, int count, Column source, Column recursive) {
    const float *first = table, *second = table + 3 * count;
    auto turn = [](const float* sweep, int rows, i64 t, Real value, Real& product) {
        const Real turned =
            multiply_add(-product, splat(sweep[2 * rows + t]), value * sweep[rows + t]);
        product = multiply_add(value, splat(sweep[t]), product);
        return turned;
    };
    Real outer = source[0] * first[0];
    Real inner = turn(first, count, 1, source[1], outer) * second[0];
    STEP_LOOP for (i64 t = 2; t < count; ++t)
        recursive[t - 2] =
            turn(second, count - 1, t - 1, turn(first, count, t, source[t], outer), inner);
}

// One sweep of Givens rotations to a fixed regressor. The row that raises the rank is dropped.
KERNEL_INLINE void rotate(const Job& job, const Paths& paths, const float* table, const int* pivots,
                   Column errors, Column recursive) {
    const Plan& plan = job.plan();
    if (!fixed_regressors(plan) && paths.due())
        UNROLL_IF_FIXED for (int t = 0; t < plan.observations; ++t) recursive[t] = errors[t];
    UNROLL_IF_FIXED for (int j = 0; j < fixed_regressors(plan); ++j) {
        const int count = plan.observations - j, pivot = pivots[j];
        const float *regressor = table, *keep = table + count, *lean = keep + count;
        const Column source = j ? recursive : errors;
        if (LANES > 1 && j + 1 < fixed_regressors(plan) && !pivot && !pivots[j + 1]) {
            rotate_twice(table, count, source, recursive);
            table += 3 * count + 3 * (count - 1), ++j;
            continue;
        }
        table += 3 * count;
        if (!paths.due()) continue;
        // Before the pivot the regressor is zero, and rows pass unchanged.
        UNROLL_IF_FIXED for (int t = 0; t < pivot; ++t) recursive[t] = source[t];
        Real product = source[pivot] * regressor[pivot];
        STEP_LOOP for (i64 t = pivot + 1; t < count; ++t) {
            const Real value = source[t];
            recursive[t - 1] = multiply_add(-product, splat(lean[t]), value * keep[t]);
            product = multiply_add(value, splat(regressor[t]), product);
        }
    }
}

// The same for the lags in the work columns, whose rotations each path must work out for itself.
KERNEL_INLINE void rotate_to_lags(const Paths& paths, Column recursive) {
    UNROLL_IF_FIXED for (int j = 0; j < paths.lag_count; ++j) {
        if (!paths.due()) continue;
        const int count = paths.length + paths.lag_count - j;
        const Column regressor = paths.work(j), keep = paths.work(paths.lag_count);
        const Column lean = paths.work(paths.lag_count + 1);
        Real squares = multiply_add(regressor[0], regressor[0], splat(TINY)), norm = root(squares);
        UNROLL_IF_FIXED for (int t = 1; t < count; ++t) {
            squares = multiply_add(regressor[t], regressor[t], squares);
            const Real before = norm, inverse = 1.0f / (before * (norm = root(squares)));
            keep[t] = before * before * inverse;
            lean[t] = regressor[t] * inverse;
        }
        UNROLL_IF_FIXED for (int later = j + 1; later <= paths.lag_count; ++later) {
            const Column values = later < paths.lag_count ? paths.work(later) : recursive;
            Real product = values[0] * regressor[0];
            STEP_LOOP for (i64 t = 1; t < count; ++t) {
                const Real value = values[t];
                values[t - 1] = multiply_add(-product, lean[t], value * keep[t]);
                product = multiply_add(value, regressor[t], product);
            }
        }
    }
}

// The recursive residuals of the sample in reverse.
KERNEL_INLINE void rotate_backwards(const Job& job, const Paths& paths) {
    const Plan& plan = job.plan();
    UNROLL_IF_FIXED for (int j = 0; j <= paths.lag_count; ++j) {
        const bool is_lag = j < paths.lag_count;
        const Column from = is_lag ? paths.lag(j) : paths.ols, to = is_lag ? paths.work(j) : paths.backward();
        if (paths.due())
            STEP_LOOP for (i64 t = 0; t < plan.observations; ++t) to[t] = from[plan.observations - 1 - t];
        rotate(job, paths, job.reals + plan.backward_rotations_at, job.ints + plan.backward_pivots_at, to, to);
    }
    rotate_to_lags(paths, paths.backward());
}

template <class Direction>
KERNEL_INLINE void remove_direction(int count, Column values, Direction direction) {
    const Real loading = -total(count, [&](i64 t) { return Product{values[t], direction(t)}; });
    STEP_LOOP for (i64 t = 0; t < count; ++t)
        values[t] = multiply_add(loading, direction(t), values[t]);
}

// Removes the fixed regressors, and the first `lags` of the path's own.
KERNEL_INLINE void project_out(const Job& job, const Paths& paths, Column values, int lags) {
    const int count = job.plan().observations;
    UNROLL_IF_FIXED for (int j = 0; j < fixed_regressors(job.plan()); ++j) {
        const float* basis = job.reals + job.plan().basis_at + j * count;
        if (paths.due()) remove_direction(count, values, [&](i64 t) { return splat(basis[t]); });
    }
    UNROLL_IF_FIXED for (int j = 0; j < lags; ++j) {
        const Column lag = paths.lag(j);
        if (paths.due()) remove_direction(count, values, [&](i64 t) { return lag[t]; });
    }
}

// Each lag is a base that the data fix, plus the fitted model's response to the path's errors.
KERNEL_INLINE void rebuild_lags(const Job& job, const Paths& paths) {
    const Plan& plan = job.plan();
    const int count = plan.observations;
    const float *weights = job.reals + plan.lag_weights_at, *base = job.reals + plan.lag_base_at;
    const Column response = paths.recursive, sums = paths.spare;
    Real sum = splat(0.0f);
    UNROLL_IF_FIXED for (int t = paths.due() ? 0 : count; t < count; ++t) {
        Real y = paths.ols[t];
        UNROLL_IF_FIXED for (int j = 0; j < plan.lag_count; ++j)
            paths.lag(j)[t] = splat(base[j * count + t]);
        UNROLL_IF_FIXED for (int i = 0; i < plan.lag_term_count; ++i) {
            const LagTerm& term = job.lag_term(i);
            if (term.lag > t) continue;
            const Real earlier = (term.summed ? sums : response)[t - term.lag];
            Real& lag = paths.lag(term.column)[t];
            lag = multiply_add(earlier, splat(weights[2 * i]), lag);
            y = multiply_add(earlier, splat(weights[2 * i + 1]), y);
        }
        response[t] = y;
        sums[t] = sum += y;
    }
    UNROLL_IF_FIXED for (int j = 0; j < plan.lag_count; ++j) {
        const Column lag = paths.lag(j);
        project_out(job, paths, lag, j);
        if (!paths.due()) continue;
        const Real scale = 1.0f / root(total(count, [&](i64 t) { return squared(lag[t]); }) + TINY);
        UNROLL_IF_FIXED for (int t = 0; t < count; ++t) lag[t] *= scale;
    }
}
