// What is kept of a simulated path: its score, its crossings, or its values in the tails.
#pragma once
#include "dispatch.h"
#include "keys.h"
#include "models/model.h"

// A step of a tabled family has this many knots, unless the path is very long.
constexpr int KNOTS = 128;

// How many of the ascending items are at most x. Two vectors past the last may be read, and
// those must be larger.
KERNEL_INLINE u32 count_at_most(const float* items, u32 count, float x) {
    u32 first = 0;
    KEEP_ROLLED for (; count > 2 * LANES; count -= count / 2)
        first += count / 2 & (0u - ((items - 1)[first + count / 2] <= x));
    const u32 near = lanes_at_most(from_lanes(items + first), splat(x));
    const u32 far = lanes_at_most(from_lanes(items + first + LANES), splat(x));
    return first + lane_count(near) + lane_count(far);
}

KERNEL_INLINE float score_between(const float* pair, u32 from_middle, float x) {
    return magnitude(signed_to_real(from_middle) + (x - pair[0]) / (pair[1] - pair[0] + TINY));
}

// How many knots from the middle one x lies, given the last knot that is at most x. `size`
// counts an entry of padding after the knots. Past the end knots the end segments continue.
KERNEL_INLINE float knot_score(const float* knots, u32 size, u32 index, float x) {
    index = index > size - 3 ? size - 3 : index;
    return score_between(knots + index, index - (size / 2 - 1), x);
}

// The last knot that is at most x, or else the first. `size` is a power of two.
KERNEL_INLINE u32 knot_below(const float* knots, u32 size, float x) {
    const u32 count = count_at_most(knots, size, x);
    return count - (count > 0);
}

// Raises the scores found so far by those of some lanes at one step.
KERNEL_INLINE void score_lanes(const float* knots, u32 size, const Real& values, u32 lanes, float* scores) {
    for (; lanes; lanes &= lanes - 1) {
        const int lane = first_lane(lanes);
        const float x = in_lane(values, lane);
        scores[lane] = larger(knot_score(knots, size, knot_below(knots, size, x), x), scores[lane]);
    }
}

constexpr int SCREEN_BLOCK = 64;

// Searching the knots at every step is slow. A straight-line guess picks the step that looks the
// furthest out, and then only steps that come within a knot of its score need a search.
KERNEL_INLINE void score_whole_path(const Job& job, const Track& track, const Paths& paths, float* scores) {
    const float *family = job.reals + track.family_at, *guess = job.reals + track.guess_at;
    const u32 size = track.knots, middle = size / 2 - 1;
    const Column values = paths.spare;
    Real furthest = splat(-1.0f), its_value = splat(0.0f), its_step = splat(0.0f);
    auto reach_of = [&](i64 t, Real x) {
        const Real away = x - guess[3 * t];
        return larger(away * guess[3 * t + 1], away * guess[3 * t + 2]);
    };
    walk(job, track, paths, [&](i64 t, Real x) {
        const Real reach = reach_of(t, values[t] = x);
        its_value = reach > furthest ? x : its_value;
        its_step = reach > furthest ? splat((float)(int)t) : its_step;
        furthest = larger(reach, furthest);
    });
    for (int lane = 0; lane < LANES; ++lane)
        score_lanes(family + (int)in_lane(its_step, lane) * size, size, its_value, 1u << lane,
                    scores);
    const Word whole = truncated(-larger(-from_lanes(scores), splat(-(float)middle)));
    const Word below = middle - whole, above = middle + whole;
    UNROLL_IF_FIXED for (int first = 0; first < track.steps; first += SCREEN_BLOCK) {
        const int end = track.steps < first + SCREEN_BLOCK ? track.steps : first + SCREEN_BLOCK;
        if (track.screen_at) {
            // The knots of a long path are too many for the cache, so most blocks never see them.
            Real most = splat(0.0f);
            STEP_LOOP for (i64 t = first; t < end; ++t) most = larger(reach_of(t, values[t]), most);
            const float* least = job.reals + track.screen_at + first / SCREEN_BLOCK * (middle + 1);
            if (!lanes_at_most(gather(least, whole), most)) continue;
        }
        UNROLL_IF_FIXED for (int t = first; t < end; ++t) {
            const float* knots = family + t * size;
            const Real x = values[t], centre = splat(guess[3 * t]);
            const Real edge = gather(knots, x > centre ? above : below);
            const u32 near = lanes_at_most(magnitude(edge - centre), magnitude(x - centre));
            score_lanes(knots, size, values[t], near, scores);
        }
    }
}

// The smallest member of the track's family that holds the path. If the track has a band,
// paths inside it are of no interest and score zero.
KERNEL_INLINE Real score(const Job& job, const Track& track, const Paths& paths) {
    const float* family = job.reals + track.family_at;
    const u32 size = track.knots;
    if (!size) {
        const float *centre = family, *per_shape = family + track.steps;
        Real best = splat(0.0f);
        walk(job, track, paths,
             [&](i64 t, Real x) { best = larger(magnitude(x - centre[t]) * per_shape[t], best); });
        return best;
    }
    float scores[LANES] = {};
    if (track.band_count) {
        const float* floor = job.reals + track.bands_at;
        paths.outliers.find(
            paths.spare, track.steps, floor, floor + track.steps,
            [&](auto visit) { walk(job, track, paths, visit); },
            [&](i64 t, const Real& x, u32 lanes) {
                score_lanes(family + t * size, size, x, lanes, scores);
            });
    } else {
        score_whole_path(job, track, paths, scores);
    }
    return from_lanes(scores);
}

// A bin is closed on the right, and a score is positive.
KERNEL_INLINE float just_below(float score) { return from_bits(bits_of(score) - 1u); }

// Calls tally(bin) for each live lane whose score is past the first of the track's edges.
template <class Tally>
KERNEL_INLINE void bin_scores(const Job& job, const Track& track, Real scores, u32 live, Tally tally) {
    const float* edges = job.reals + track.edges_at;
    for (u32 past = live & ~lanes_at_most(scores, splat(edges[0])); past; past &= past - 1) {
        const float x = just_below(in_lane(scores, first_lane(past)));
        tally(track.output_at + count_at_most(edges, track.edge_count, x) - 1);
    }
}

// Calls tally(cell, lane) for each live lane of a statistic. Its cell is the number of edges that
// are at most its value, and NaN has the cell after the last of those.
template <class Tally>
KERNEL_INLINE void bin_values(const Job& job, const Track& track, const Paths& paths, u32 live, Tally tally) {
    // The edges are a tree of three levels with 16 branches, padded with NaN. The root comes first.
    const Real values = paths.spare[0];
    u32 cells[LANES] = {};
    UNROLLED for (int level = 0, start = 0; level < 3; start += 16 << 4 * level, ++level)
        UNROLLED for (int lane = 0; lane < LANES; ++lane) {
            const float* branches = job.reals + track.edges_at + start + (cells[lane] *= 16);
            UNROLLED for (int i = 0; i < 16; i += LANES)
                cells[lane] += lane_count(lanes_at_most(from_lanes(branches + i), splat(in_lane(values, lane))));
        }
    const u32 numbers = lanes_at_most(values, values);
    for (; live; live &= live - 1)
        tally(numbers >> first_lane(live) & 1 ? cells[first_lane(live)] : track.edge_count + 1,
              first_lane(live));
}

// Calls tally(band, lanes) with the lanes that leave each of the track's bands.
template <class Tally>
KERNEL_INLINE void find_crossings(const Job& job, const Track& track, int steps, Column values,
                           Tally tally) {
    KEEP_ROLLED for (int band = 0; band < track.band_count; ++band) {
        const float *lower = job.reals + track.bands_at + 2 * band * steps, *upper = lower + steps;
        auto left = splat(1.0f) < splat(0.0f);
        STEP_LOOP for (i64 t = 0; t < steps; ++t)
            left |= (values[t] < splat(lower[t])) | (values[t] > splat(upper[t]));
        tally(track.output_at + band, lanes_at_most(left ? splat(0.0f) : splat(1.0f), splat(0.0f)));
    }
}

// Calls keep(row, lanes, depths) with the lanes, perhaps none, that are at or past the track's
// cut-offs. A depth is signed so that the most extreme value of a row is its smallest.
template <class Keep>
KERNEL_INLINE void find_tails(const Job& job, const Track& track, const Paths& paths, Keep keep) {
    if (!track.band_count) return;
    const float *lower = job.reals + track.bands_at, *upper = lower + track.steps;
    const int* rows = job.ints + track.rows_at;
    const bool symmetric = track.rule == SYMMETRIC;
    paths.outliers.find(
        paths.spare, track.steps, lower, upper, [&](auto visit) { walk(job, track, paths, visit); },
        [&](i64 t, Real x, u32 lanes) {
            if (symmetric) return keep(rows[t], lanes, -magnitude(x));
            keep(rows[t], lanes_at_most(x, splat(lower[t])), x);
            keep(rows[t] + 1, lanes_at_most(splat(upper[t]), x), -x);
        });
}
