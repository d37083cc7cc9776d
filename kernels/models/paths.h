// The residuals of one set of paths, which is all that a process sees of a model.
#pragma once
#include "../plan.h"
#include "../sums.h"

// The numbers that one pass along a path hands to a later one. They lie before the columns.
enum Carried {
    SUM_OF_SQUARES,
    SEARCH_STATISTIC,
    SEARCH_SQUARES,
    SEARCH_UNBROKEN,
    SEARCH_FEWEST,
    PROCESS_SCALE,
};
constexpr int CARRIED = 8;
static_assert(PROCESS_SCALE < CARRIED);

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

    KERNEL_INLINE Paths(const Job& job, Column scratch, Outliers finder, Pacer pacer = {})
        : outliers(finder), pacer(pacer) {
        scratch = scratch.from(CARRIED);
        height = (job.plan().observations + 3) & ~3;
        lag_count = is_built(LAGS) ? job.plan().lag_count : 0;
        recursive = scratch;
        spare = scratch.from(height);
        ols = is_built(REGRESSION) && job.plan().regressors ? spare.from(height) : scratch;
        length = job.plan().observations - job.plan().regressors;
    }

    // Recursive residuals alone.
    KERNEL_INLINE Paths(Column residuals, int length) : recursive(residuals), length(length) {}

    // Whether the next pass along the path is for this launch. What one pass hands to another
    // must lie in a column, or be carried.
    KERNEL_INLINE bool due() const { return pacer.due(); }
    KERNEL_INLINE Real& carried(Carried i) const { return recursive[i - CARRIED]; }
    KERNEL_INLINE Real& search_statistic() const { return carried(SEARCH_STATISTIC); }

    // A path's own lags of y, made orthonormal to the fixed regressors and to each other.
    KERNEL_INLINE Column lag(int j) const { return recursive.from((3 + j) * height); }

    // Room that any step may use, and none may count on keeping.
    KERNEL_INLINE Column work(int j = 0) const { return lag(lag_count + j); }

    // Where `rotate_backwards` leaves its residuals.
    KERNEL_INLINE Column backward() const { return work(lag_count ? lag_count + 2 : 0); }

    KERNEL_INLINE Real inverse_sigma() const { return root((float)length / sum_of_squares); }

    KERNEL_INLINE Real centred_sum_of_squares() const {
        const Column w = recursive;
        const Real mean = total(length, [&](i64 t) { return w[t]; }) / (float)length;
        const Real spread = total(length, [&](i64 t) { return squared(w[t] - mean); });
        return larger(spread, sum_of_squares * 1e-20f + TINY);
    }
};
