// The residuals of one set of paths, which is all that a process sees of a model.
#pragma once
#include "plan.h"
#include "sums.h"

constexpr int CARRIED = 8;

// The columns of one set of paths. Scratch holds each column, rounded up to four steps.
// `column_height` in gpu_cusum/_backends/plan.py allows for them.
struct Paths {
    Column recursive, spare, ols;
    Outliers outliers;
    Pacer pacer;
    int height, lag_count;
    int length;  // recursive residuals: T - k
    int series = 0;
    Real sum_of_squares;

    SHARED Paths(const Job& job, Column scratch, Outliers finder, Pacer pacer = {})
        : outliers(finder), pacer(pacer) {
        scratch = scratch.from(CARRIED);
        height = (job.plan().observations + 3) & ~3;
        lag_count = job.plan().lag_count;
        recursive = scratch;
        spare = scratch.from(height);
        ols = job.plan().regressors ? spare.from(height) : scratch;
        length = job.plan().observations - job.plan().regressors;
    }

    // Recursive residuals alone.
    SHARED Paths(Column residuals, int length) : recursive(residuals), length(length) {}

    // Whether the next pass along the path is for this launch. What one pass hands to another
    // must lie in a column, or be carried.
    SHARED bool due() const { return pacer.due(); }
    SHARED Real& carried(int i) const { return recursive[i - CARRIED]; }
    SHARED Real& split_statistic() const { return carried(1); }

    // A path's own lags of y, made orthonormal to the fixed regressors and to each other.
    SHARED Column lag(int j) const { return recursive.from((3 + j) * height); }

    // Room that any step may use, and none may count on keeping.
    SHARED Column work(int j = 0) const { return lag(lag_count + j); }

    SHARED Real inverse_sigma() const { return root((float)length / sum_of_squares); }

    SHARED Real centred_sum_of_squares() const {
        const Column w = recursive;
        const Real mean = total(length, [&](i64 t) { return w[t]; }) / (float)length;
        const Real spread = total(length, [&](i64 t) { return squared(w[t] - mean); });
        return larger(spread, sum_of_squares * 1e-20f + TINY);
    }
};
