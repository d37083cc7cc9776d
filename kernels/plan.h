// The description of a job, as gpu_cusum/_backends/plan.py packs it: one array of ints that
// starts with a Plan and its Tracks, and one array of floats. Fields named *_at are offsets.
// layout.py there has the same records, and a test fails when the two sides differ.
#pragma once
#include "scalar.h"

enum Needs { NEEDS_NOTHING = 0, NEEDS_OLS = 1, NEEDS_RECURSIVE = 2, NEEDS_BACKWARD = 4 };
enum Sampler { POLYNOMIALS = -1, NORMAL, QUANTILE_TABLE, POOL, SIGNS, SHUFFLE };
enum Rule { SYMMETRIC, EQUAL_TAILS, SHORTEST, BALANCED, ONE_TAIL };
constexpr int ABSENT = -1;

// A GPU's kernel is compiled when it is first needed, with only the processes, as a bit for each
// code, and the steps of a model that its job has. A CPU's library has them all.
enum Feature { REGRESSION = 1, RESAMPLING = 2, AUTOCORRELATION = 4, LAGS = 8, SEARCH = 16 };
#ifndef PROCESSES
#define PROCESSES ~0u
#define FEATURES ~0u
#endif
KERNEL_INLINE constexpr bool is_built(Feature feature) { return FEATURES & feature; }

struct Plan {
    int key_low, key_high, purpose;
    int first_path, paths_each;  // of each series, if the model has several
    int observations, regressors, needs;
    int sampler, sampler_at, sampler_size, sampler_stride, polynomials_at, redraws;
    int shift_at, scale_at;
    int ar_at, ar_order;
    int lag_count, lag_terms_at, lag_term_count, lag_weights_at, lag_base_at;
    int greedy_search_at, whitens;
    int history, history_order, history_columns, history_basis_at;
    int rotations_at, pivots_at, backward_rotations_at, backward_pivots_at, basis_at;
    int points_at, point_count, row_count;
    int searches_at, search_count, levels;
    int grid_at, row_tracks_at;
    int track_count;
};

// One process, with whatever the reduction at hand needs to know about it.
struct Track {
    int process, steps, settings_at, table_at;
    int kept, must_be_finite;  // of a compiled function, which stores so many numbers
    int bands_at, band_count;
    int family_at, knots, guess_at, screen_at;
    int edges_at, edge_count;
    int rows_at, rule;
    int output_at;
};

// One term of a regressor that is made from earlier y, or from its running sum.
struct LagTerm {
    int column, lag, summed;
};

// How breaks are looked for, as in gpu_cusum/_models/break_search.py.
struct GreedySearch {
    int basis_at, columns, lags;
    int min_segment, usual_segment, max_breaks, max_line_breaks, order;
    int prices_at, chooses_trend, line_sizes_at, given_at, given;
};

struct Prices {
    float price, slope_price, line_price, plain_line_price, discount, winsor_limit;
};

// A step at which tails are kept. Unless the rule is symmetric, the upper tail is in row + 1. With
// ONE_TAIL, the sign of `side` says which of the two has a bound.
struct Point {
    int row, rule, mirror, side;
};

// One band to find: over which points, from which count, and for how many crossings.
// With an ABSENT target, only the first count is tried.
struct Search {
    int first_point, end_point, level, start, target, tolerance;
};

struct Job {
    const int* ints;
    const float* reals;

    KERNEL_INLINE const Plan& plan() const { return *(const Plan*)ints; }
    KERNEL_INLINE const Track& track(int i) const { return ((const Track*)(&plan() + 1))[i]; }
    KERNEL_INLINE const int* settings(const Track& track) const { return ints + track.settings_at; }
    KERNEL_INLINE const float* table(const Track& track) const { return reals + track.table_at; }
    KERNEL_INLINE const LagTerm& lag_term(int i) const {
        return ((const LagTerm*)(ints + plan().lag_terms_at))[i];
    }
    KERNEL_INLINE const GreedySearch& greedy_search() const {
        return *(const GreedySearch*)(ints + plan().greedy_search_at);
    }
    KERNEL_INLINE const Prices& prices() const {
        return *(const Prices*)(reals + greedy_search().prices_at);
    }
    KERNEL_INLINE const Point& point(int i) const {
        return ((const Point*)(ints + plan().points_at))[i];
    }
    KERNEL_INLINE const Search& search(int i) const {
        return ((const Search*)(ints + plan().searches_at))[i];
    }
};
