// The search for breaks under an autoregression, as in
// gpu_cusum/_statistics/breaks/greedy_search.py. It reads `paths.ols`, and spends `recursive`,
// `spare` and the work columns.
#pragma once
#include "../models/autoregression.h"
#include "segment_fit.h"

struct SearchScratch {
    // `starts` is 1 at the first row of a segment, and 0 elsewhere.
    Column starts, places, reflections, kept, fit;
    Real &squares, &unbroken, &best, &fewest;

    KERNEL_INLINE SearchScratch(const Job& job, const Paths& paths)
        : starts(paths.work()),
          places(paths.work(1)),
          reflections(places.from(job.greedy_search().max_breaks)),
          kept(reflections.from(job.greedy_search().order)),
          fit(kept.from(job.greedy_search().order)),
          squares(paths.carried(SEARCH_SQUARES)),
          unbroken(paths.carried(SEARCH_UNBROKEN)),
          best(paths.carried(SEARCH_BEST)),
          fewest(paths.carried(SEARCH_FEWEST)) {}

    KERNEL_INLINE void mark(const Real& place, float value) const {
        for (int lane = 0; lane < LANES; ++lane)
            in_lane(starts[(int)in_lane(place, lane)], lane) = value;
    }
};

// Moves `place` to the first row after the split that lowers the RSS most, or to 0 if there is no
// room for one.
template <int K>
OUTLINED void best_split(const Job job, const Paths paths, Real& place, bool marked) {
    const SearchScratch room(job, paths);
    SegmentFit<K> fit(job, paths, room.fit);
    const Column explained = paths.spare, rows_before = paths.recursive;
    const int count = job.plan().observations;
    const bool forwards = paths.due(), backwards = paths.due();
    if (forwards && marked) room.mark(place, 0.0f);
    const float min_segment = job.greedy_search().min_segment,
                usual_segment = job.greedy_search().usual_segment;
    Real rows = splat(0.0f);
    UNROLL_IF_FIXED for (int t = forwards ? 0 : count; t < count; ++t) {
        if (any_positive(room.starts[t])) fit.restart(room.starts[t]);
        rows_before[t] = rows = room.starts[t] > 0.0f ? splat(1.0f) : rows + 1.0f;
        explained[t] = fit.add(t, paths.ols[t]);
    }
    if (!backwards) return;
    Real squares = room.squares;
    Real ends = splat(1.0f), whole = splat(0.0f), usual_gain = splat(-1.0f), any_gain = usual_gain;
    Real usual_place = splat(0.0f), any_place = usual_place;
    UNROLL_IF_FIXED for (int t = count - 1; t > 0; --t) {
        if (any_positive(ends)) {
            fit.restart(ends);
            whole = ends > 0.0f ? explained[t] : whole;
            squares -= ends * whole;
        }
        rows = ends > 0.0f ? splat(1.0f) : rows + 1.0f;
        ends = room.starts[t];
        const Real gain = fit.add(t, paths.ols[t]) + explained[t - 1] - whole;
        const Real fewer = ends > 0.0f ? splat(0.0f) : -larger(-rows, -rows_before[t - 1]);
        const auto best_usual = (fewer >= usual_segment) & (gain >= usual_gain);
        const auto best_of_all = (fewer >= min_segment) & (gain >= any_gain);
        usual_gain = best_usual ? gain : usual_gain;
        usual_place = best_usual ? splat((float)t) : usual_place;
        any_gain = best_of_all ? gain : any_gain;
        any_place = best_of_all ? splat((float)t) : any_place;
    }
    const float discount = job.reals[job.greedy_search().discount_at];
    const auto worth_it = (squares - usual_gain) * discount > squares - any_gain;
    place = (worth_it | (usual_place == 0.0f)) ? any_place : usual_place;
    room.mark(place, 1.0f);
    room.starts[0] = splat(0.0f);
}

// Leaves each segment's own residuals in `paths.recursive`, and returns the shortest one's length.
template <int K>
OUTLINED Real refit_segments(const Job job, const Paths paths) {
    const SearchScratch room(job, paths);
    SegmentFit<K> fit(job, paths, room.fit);
    const Column residuals = paths.recursive;
    const int count = job.plan().observations;
    auto ends_at = [&](int t) { return t + 1 < count ? room.starts[t + 1] : splat(1.0f); };
    Real rows = splat(0.0f), fewest = splat((float)count);
    UNROLL_IF_FIXED for (int t = 0; t < count; ++t) {
        fit.add(t, paths.ols[t]);
        rows += 1.0f;
        const Real ends = ends_at(t);
        if (!any_positive(ends)) continue;
        // A segment's coefficients wait in its last rows, until the way back.
        fit.solve();
        fit.for_columns(
            0, [&](int j) { residuals[t - j] = ends > 0.0f ? fit.row(j) : residuals[t - j]; });
        fit.restart(ends);
        fewest = ((ends > 0.0f) & (rows < fewest)) ? rows : fewest;
        rows = ends > 0.0f ? splat(0.0f) : rows;
    }
    UNROLL_IF_FIXED for (int t = count - 1; t >= 0; --t) {
        const Real ends = ends_at(t);
        if (any_positive(ends))
            fit.for_columns(
                0, [&](int j) { fit.row(j) = ends > 0.0f ? residuals[t - j] : fit.row(j); });
        Real left = paths.ols[t];
        fit.for_columns(
            0, [&](int j) { left = multiply_add(-fit.row(j), fit.regressor(j, t), left); });
        residuals[t] = left;
    }
    return fewest;
}

// Leaves the statistic with the paths, and the best fit's reflection coefficients in `kept`.
OUTLINED void search_breaks(const Job job, const Paths paths) {
    const SearchScratch room(job, paths);
    const GreedySearch& search = job.greedy_search();
    const int count = job.plan().observations, k = search.columns + search.lags;
    const float discount = job.reals[search.discount_at];
    if (paths.due()) {
        room.squares = total(count, [&](i64 t) { return squared(paths.ols[t]); });
        room.best = splat(0.0f);
        UNROLL_IF_FIXED for (int t = 0; t < count; ++t) room.starts[t] = splat(0.0f);
        UNROLL_IF_FIXED for (int i = 0; i < search.given; ++i)
            room.starts[job.ints[search.given_at + paths.series * search.given + i]] = splat(1.0f);
    }
    float worth = 1.0f;
    UNROLL_IF_FIXED for (int added = 0; added <= search.max_breaks; worth *= added++ ? discount : 1.0f) {
        // The new break is placed, and then each earlier one again.
        UNROLL_IF_FIXED for (int turn = 0; turn < added; ++turn) {
            Real& place = room.places[turn ? turn - 1 : added - 1];
            if (k == 1) best_split<1>(job, paths, place, turn);
            else if (k == 2) best_split<2>(job, paths, place, turn);
            else if (k == 3) best_split<3>(job, paths, place, turn);
            else best_split<0>(job, paths, place, turn);
        }
        if (paths.due())
            room.fewest = k == 1   ? refit_segments<1>(job, paths)
                          : k == 2 ? refit_segments<2>(job, paths)
                          : k == 3 ? refit_segments<3>(job, paths)
                                   : refit_segments<0>(job, paths);
        const Real left = fit_autoregression(paths, search.order, count, room.reflections);
        if (!paths.due()) continue;
        if (!added) {
            room.unbroken = left;
            continue;
        }
        const Real weight = room.fewest < (float)search.usual_segment ? splat(worth * discount) : splat(worth);
        const Real ratio = room.unbroken / left * weight;
        UNROLL_IF_FIXED for (int i = 0; i < search.order; ++i)
            room.kept[i] = ratio > room.best ? room.reflections[i] : room.kept[i];
        room.best = larger(ratio, room.best);
        paths.split_statistic() = (room.best - 1.0f) * (float)count;
    }
}
