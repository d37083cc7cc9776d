// The residuals of one set of paths, which is all that a process sees of a model.
#pragma once
#include "plan.h"
#include "sums.h"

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

    SHARED Real inverse_sigma() const { return root((float)length / sum_of_squares); }

    SHARED Real centred_sum_of_squares() const {
        const Column w = recursive;
        const Real mean = total(length, [&](i64 t) { return w[t]; }) / (float)length;
        const Real spread = total(length, [&](i64 t) { return squared(w[t] - mean); });
        return larger(spread, sum_of_squares * 1e-20f + TINY);
    }
};
