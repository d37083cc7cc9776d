// The steps from draws to residuals, as in gpu_cusum/_statistics/residuals.py.
#pragma once
#include "regression.h"
#include "splits.h"
#include "stream.h"

// The steps that only a model fitted to data has. It returns the search's statistic, if any.
OUTLINED Real imitate_data(const Job job, const Paths paths) {
    const Plan& plan = job.plan();
    const int order = plan.colour_order, count = plan.observations;
    if (order)
        colour(job.reals + plan.colour_at + paths.series * (order + 1) * (order + 1), order, count,
               paths.ols);
    if (plan.lag_count) rebuild_lags(job, paths);
    if (!plan.splitting_at) return splat(0.0f);
    project_out(job, paths, paths.ols, plan.lag_count);
    const Real statistic = search_splits(job, paths);
    if (plan.whitens)
        whiten(job.splitting().order, count, SplitRoom(job, paths).kept, paths.ols, paths.spare);
    return statistic;
}

SHARED void simulate(const Job& job, u64 path, Paths& paths) {
    const Plan& plan = job.plan();
    if (plan.paths_each) {
        paths.series = (u32)path / plan.paths_each;
        path = plan.first_path + (u32)path % plan.paths_each;
    }
    draw_errors(job, path, paths.series, paths.ols, paths.spare);
    if (!plan.track_count) return;
    if (plan.colour_order | plan.lag_count | plan.splitting_at)
        paths.split_statistic = imitate_data(job, paths);
    const Column w = paths.recursive;
    if (plan.regressors && plan.needs & NEEDS_RECURSIVE) {
        ROLLED for (int j = 0; j <= plan.lag_count; ++j) {
            const bool is_lag = j < plan.lag_count;
            rotate(job, job.reals + plan.rotations_at, job.ints + plan.pivots_at,
                   is_lag ? paths.lag(j) : paths.ols, is_lag ? paths.work(j) : w);
        }
        rotate_to_lags(paths, w);
    }
    if (plan.needs & NEEDS_OLS) project_out(job, paths, paths.ols, plan.lag_count);
    if (plan.needs & NEEDS_RECURSIVE)
        paths.sum_of_squares = total(paths.length, [&](i64 t) { return squared(w[t]); }) + TINY;
}
