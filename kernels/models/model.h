// The steps from draws to residuals, as in gpu_cusum/_models/model.py.
#pragma once
#include "regression.h"
#include "../breaks/greedy_search.h"
#include "../stream.h"

// By an autoregression of the history's residuals, as in gpu_cusum/_models/model.py.
KERNEL_INLINE void whiten_by_history(const Job& job, const Paths& paths) {
    const Plan& plan = job.plan();
    if (paths.due())
        UNROLL_IF_FIXED for (int t = 0; t < plan.history; ++t) paths.recursive[t] = paths.ols[t];
    UNROLL_IF_FIXED for (int j = 0; j < plan.history_columns; ++j) {
        const float* basis = job.reals + plan.history_basis_at + j * plan.history;
        if (paths.due())
            remove_direction(plan.history, paths.recursive, [&](i64 t) { return splat(basis[t]); });
    }
    fit_autoregression(paths, plan.history_order, plan.history, paths.work());
    whiten(paths, plan.history_order, plan.observations, paths.work());
}

// The steps that only a model fitted to data has.
OUTLINED void imitate_data(const Job job, const Paths paths) {
    const Plan& plan = job.plan();
    const int order = plan.ar_order, count = plan.observations;
    if (is_built(AUTOCORRELATION) && order && paths.due())
        autocorrelate(job.reals + plan.ar_at + paths.series * (order + 1) * (order + 1), order, count,
               paths.ols);
    if (is_built(AUTOCORRELATION) && plan.history_order) whiten_by_history(job, paths);
    if (is_built(LAGS) && plan.lag_count) rebuild_lags(job, paths);
    if (!is_built(SEARCH) || !plan.greedy_search_at) return;
    project_out(job, paths, paths.ols, paths.lag_count);
    search_breaks(job, paths);
    if (plan.whitens) whiten(paths, job.greedy_search().order, count, SearchScratch(job, paths).kept);
}

KERNEL_INLINE void simulate(const Job& job, u64 path, Paths& paths) {
    const Plan& plan = job.plan();
    if (is_built(RESAMPLING) && plan.paths_each) {
        paths.series = (u32)path / plan.paths_each;
        path = plan.first_path + (u32)path % plan.paths_each;
    }
    if (paths.due()) draw_errors(job, path, paths.series, paths.ols, paths.spare);
    if (!plan.track_count) return;
    if (plan.ar_order | plan.lag_count | plan.greedy_search_at | plan.history_order)
        imitate_data(job, paths);
    const Column w = paths.recursive;
    if (is_built(REGRESSION) && plan.regressors && plan.needs & NEEDS_RECURSIVE) {
        UNROLL_IF_FIXED for (int j = 0; j <= paths.lag_count; ++j) {
            const bool is_lag = j < paths.lag_count;
            rotate(job, paths, job.reals + plan.rotations_at, job.ints + plan.pivots_at,
                   is_lag ? paths.lag(j) : paths.ols, is_lag ? paths.work(j) : w);
        }
        rotate_to_lags(paths, w);
    }
    if (is_built(REGRESSION) && plan.needs & NEEDS_OLS)
        project_out(job, paths, paths.ols, paths.lag_count);
    if (!(plan.needs & NEEDS_RECURSIVE)) return;
    if (paths.due()) paths.carried(SUM_OF_SQUARES) = sum_of_squares(paths.length, w);
    paths.sum_of_squares = paths.carried(SUM_OF_SQUARES);
}
