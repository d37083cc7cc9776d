// The step from errors to residuals, as in gpu_cusum/_statistics/residuals.py.
#pragma once
#include "paths.h"
#include "stream.h"

// One sweep of Givens rotations to a regressor. The row that raises the rank is dropped.
SHARED void rotate(const Job& job, Column errors, Column recursive) {
    const Plan& plan = job.plan();
    const float* table = job.reals + plan.rotations_at;
    for (int j = 0; j < plan.regressors; ++j) {
        const int count = plan.observations - j, pivot = job.ints[plan.pivots_at + j];
        const float *regressor = table, *keep = table + count, *lean = keep + count;
        const Column source = j ? recursive : errors;
        // Before the pivot the regressor is zero, and rows pass unchanged.
        for (int t = 0; t < pivot; ++t) recursive[t] = source[t];
        Real product = source[pivot] * regressor[pivot];
        STEP_LOOP for (i64 t = pivot + 1; t < count; ++t) {
            const Real value = source[t];
            recursive[t - 1] = multiply_add(-product, splat(lean[t]), value * keep[t]);
            product = multiply_add(value, splat(regressor[t]), product);
        }
        table += 3 * count;
    }
}

SHARED void project_out(const Job& job, Column errors) {
    const int count = job.plan().observations;
    for (int j = 0; j < job.plan().regressors; ++j) {
        const float* basis = job.reals + job.plan().basis_at + j * count;
        Real loading = -total(count, [&](i64 t) { return Product{errors[t], splat(basis[t])}; });
        STEP_LOOP for (i64 t = 0; t < count; ++t)
            errors[t] = multiply_add(loading, splat(basis[t]), errors[t]);
    }
}

SHARED void simulate(const Job& job, u64 path, Paths& paths) {
    draw_errors(job, path, paths.ols);
    if (!job.plan().track_count) return;
    rotate(job, paths.ols, paths.recursive);
    if (job.plan().needs & NEEDS_OLS) project_out(job, paths.ols);
    const Column w = paths.recursive;
    paths.sum_of_squares = total(paths.length, [&](i64 t) { return squared(w[t]); }) + TINY;
}
