// From errors to residuals, through the user's design. Each step costs O(k).
#pragma once
#include "stream.h"

// Long sums restart a partial sum at this interval. One float32 sum of 100,000 squares would
// round away its small terms, and bias the result.
constexpr int SUM_BLOCK = 256;

// A term that is added by one fused operation.
struct Product {
    Real left, right;
};
SHARED Real plus(Real sum, Real term) { return sum + term; }
SHARED Real plus(Real sum, Product term) { return multiply_add(term.left, term.right, sum); }
SHARED Product squared(Real x) { return {x, x}; }

// Calls emit(t, scale * (term(0) + ... + term(t))) for each t below count.
template <class Term, class Emit>
SHARED void running_sum(int count, Real scale, Term term, Emit emit) {
    Real base = splat(0.0f);
    ROLLED for (int start = 0; start < count; start += SUM_BLOCK) {
        const int end = count < start + SUM_BLOCK ? count : start + SUM_BLOCK;
        Real partial = splat(0.0f);
        STEP_LOOP for (i64 t = start; t < end; ++t) {
            partial = plus(partial, term(t));
            emit(t, multiply_add(partial, scale, base));
        }
        base = multiply_add(partial, scale, base);
    }
}

template <class Term>
SHARED Real total(int count, Term term) {
    Real sum = splat(0.0f);
    ROLLED for (int start = 0; start < count; start += SUM_BLOCK) {
        const int end = count < start + SUM_BLOCK ? count : start + SUM_BLOCK;
        Real a = splat(0.0f), b = a, c = a, d = a;
        int t = start;
        ROLLED for (; t + 4 <= end; t += 4) {
            a = plus(a, term(t));
            b = plus(b, term(t + 1));
            c = plus(c, term(t + 2));
            d = plus(d, term(t + 3));
        }
        ROLLED for (; t < end; ++t) a = plus(a, term(t));
        sum += (a + b) + (c + d);
    }
    return sum;
}

// The columns of one set of paths. Scratch holds each column, rounded up to four steps.
struct Paths {
    Column recursive, spare, ols;
    Outliers outliers;
    int length;  // recursive residuals: T - k
    Real sum_of_squares;

    SHARED Paths(const Job& job, Column scratch, Outliers finder) : outliers(finder) {
        const int height = (job.plan().observations + 3) & ~3;
        recursive = scratch;
        spare = scratch.from(height);
        ols = job.plan().regressors ? spare.from(height) : scratch;
        length = job.plan().observations - job.plan().regressors;
    }
};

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
    if (job.plan().basis_at != ABSENT) project_out(job, paths.ols);
    const Column w = paths.recursive;
    paths.sum_of_squares = total(paths.length, [&](i64 t) { return squared(w[t]); }) + TINY;
}
