// The search for breaks under an autoregression, as in
// gpu_cusum/_models/break_search.py. It reads `paths.ols`, and spends `recursive`,
// `spare` and the work columns.
#pragma once
#include "../models/autoregression.h"
#include "../stream.h"
#include "segment_fit.h"

// Up to this many breaks all are placed again after each new one, and after that only the last.
constexpr int PLACED_TOGETHER = 3;
// As in gpu_cusum/_models/outliers.py.
constexpr int WINSOR_TURNS = 4;

struct SearchScratch {
    // `starts` is 1 at the first row of a segment, and 0 elsewhere.
    Column starts, places, reflections, kept, fit;
    Real &squares, &unbroken, &fewest;

    KERNEL_INLINE SearchScratch(const Job& job, const Paths& paths)
        : starts(paths.work()),
          places(paths.work(1)),
          reflections(places.from(job.greedy_search().max_breaks +
                                  job.greedy_search().max_line_breaks)),
          kept(reflections.from(job.greedy_search().order)),
          fit(kept.from(job.greedy_search().order)),
          squares(paths.carried(SEARCH_SQUARES)),
          unbroken(paths.carried(SEARCH_UNBROKEN)),
          fewest(paths.carried(SEARCH_FEWEST)) {}

    KERNEL_INLINE void mark(const Real& place, float value) const {
        for (int lane = 0; lane < LANES; ++lane)
            in_lane(starts[(int)in_lane(place, lane)], lane) = value;
    }
};

// Moves `place` to the first row after the split that lowers the RSS most, or to 0 if there is no
// room for one.
template <int K>
OUTLINED void best_split(const Job job, const Paths paths, bool has_lines, Real& place,
                         bool marked) {
    const SearchScratch room(job, paths);
    SegmentFit<K> fit(job, paths, room.fit, has_lines);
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
    const float discount = job.prices().discount;
    const auto worth_it = (squares - usual_gain) * discount > squares - any_gain;
    place = (worth_it | (usual_place == 0.0f)) ? any_place : usual_place;
    room.mark(place, 1.0f);
    room.starts[0] = splat(0.0f);
}

// Leaves each segment's own residuals in `paths.recursive`, and returns the shortest one's length.
template <int K>
OUTLINED Real refit_segments(const Job job, const Paths paths, bool has_lines) {
    const SearchScratch room(job, paths);
    SegmentFit<K> fit(job, paths, room.fit, has_lines);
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

// Finishes whitening what `fit_autoregression` has left in `paths.recursive`, and returns T times
// the log of the winsorised variance.
OUTLINED Real winsorised_loss(const Paths paths, int order, int count, Column reflections,
                              float limit) {
    const Column innovations = paths.recursive;
    if (order) lattice_stage(order, count, reflections[order - 1], innovations, paths.spare);
    Real scale = splat(1.0f);
    UNROLL_IF_FIXED for (int t = order - 1; t >= 0; --t) {
        scale *= root(larger(1.0f - reflections[t] * reflections[t], splat(0.0f)));
        innovations[t] *= scale;
    }
    const float per_row = 1.0f / (float)count;
    Real variance = total(count, [&](i64 t) { return innovations[t] *= innovations[t]; });
    variance = variance * per_row + TINY;
    UNROLL_IF_FIXED for (int turn = 0; turn < WINSOR_TURNS; ++turn) {
        const Real floor = variance * (-limit * limit);
        variance = total(count, [&](i64 t) { return larger(-innovations[t], floor); });
        variance = variance * -per_row + TINY;
    }
    return -0.5f * minus_twice_log(variance, 0) * (float)count;
}

template <int K>
struct Columns {
    static constexpr int SIZE = K;
};

// Calls `use` with a type whose SIZE is the number of columns, or 0 if they are too many for the
// registers.
template <class Use>
KERNEL_INLINE void with_columns(int columns, Use use) {
    if (columns == 1) use(Columns<1>{});
    else if (columns == 2) use(Columns<2>{});
    else if (columns == 3) use(Columns<3>{});
    else if (LANES > 1 && columns == 4) use(Columns<(LANES > 1 ? 4 : 0)>{});
    else use(Columns<0>{});
}

// Leaves the statistic with the paths, and the best fit's reflection coefficients in `kept`.
OUTLINED void search_breaks(const Job job, const Paths paths) {
    const SearchScratch room(job, paths);
    const GreedySearch& search = job.greedy_search();
    const Prices& prices = job.prices();
    const int count = job.plan().observations;
    Real& best = paths.search_statistic();
    if (paths.due()) {
        if (search.line_sizes_at != ABSENT) {
            const float* line = job.reals + search.basis_at + search.columns * count;
            const float size = job.reals[search.line_sizes_at + paths.series];
            UNROLL_IF_FIXED for (int t = 0; t < count; ++t) paths.ols[t] += size * line[t];
        }
        room.squares = total(count, [&](i64 t) { return squared(paths.ols[t]); });
        best = splat(-1e30f);
    }
    const int fits = search.max_breaks + 1 + search.max_line_breaks + (search.max_line_breaks > 0);
    UNROLL_IF_FIXED for (int fit = 0; fit < fits; ++fit) {
        const bool has_lines = fit > search.max_breaks;
        const int breaks = has_lines ? fit - search.max_breaks - 1 : fit;
        const int columns = search.columns + search.lags + has_lines;
        if (!breaks && paths.due()) {
            UNROLL_IF_FIXED for (int t = 0; t < count; ++t) room.starts[t] = splat(0.0f);
            const int* given = job.ints + search.given_at + paths.series * search.given;
            UNROLL_IF_FIXED for (int i = 0; i < search.given; ++i)
                room.starts[given[i]] = splat(1.0f);
        }
        // The new break is placed, and then the earlier ones again.
        const int turns = breaks <= PLACED_TOGETHER ? breaks : 2;
        UNROLL_IF_FIXED for (int turn = 0; turn < turns; ++turn) {
            Real& place = room.places[turn ? breaks - turns + turn - 1 : breaks - 1];
            with_columns(columns, [&](auto fixed) {
                best_split<decltype(fixed)::SIZE>(job, paths, has_lines, place, turn);
            });
        }
        if (paths.due())
            with_columns(columns, [&](auto fixed) {
                room.fewest = refit_segments<decltype(fixed)::SIZE>(job, paths, has_lines);
            });
        fit_autoregression(paths, search.order, count, room.reflections);
        if (!paths.due()) continue;
        const Real loss =
            winsorised_loss(paths, search.order, count, room.reflections, prices.winsor_limit);
        if (!breaks) {
            // Broken lines must beat one straight line too, and so may levels have to.
            const Real by_line = larger(room.unbroken - loss - prices.plain_line_price, splat(0.0f));
            if (has_lines && search.chooses_trend) best -= by_line;
            room.unbroken = has_lines ? room.unbroken - by_line : loss;
            continue;
        }
        const Real paid = room.fewest < (float)(has_lines ? 0 : search.usual_segment)
                              ? splat((float)breaks)
                              : splat((float)(breaks - 1));
        const float slopes = has_lines ? prices.line_price + breaks * prices.slope_price : 0.0f;
        const Real statistic = room.unbroken - loss - paid * prices.price - slopes;
        UNROLL_IF_FIXED for (int i = 0; i < search.order; ++i)
            room.kept[i] = statistic > best ? room.reflections[i] : room.kept[i];
        best = larger(statistic, best);
    }
}
