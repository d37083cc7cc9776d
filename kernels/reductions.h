// What is kept of a simulated path: its score, its crossings, or its values in the tails.
#pragma once
#include "keys.h"
#include "processes.h"

SHARED float in_lane(const Real& x, int lane) { return ((const float*)&x)[lane]; }

// How many of the ascending items are at most x. Two vectors past the last may be read, and
// those must be larger.
SHARED u32 count_at_most(const float* items, u32 count, float x) {
    u32 first = 0;
    ROLLED for (; count > 2 * LANES; count -= count / 2)
        first += count / 2 & (0u - (items[first + count / 2 - 1] <= x));
    const u32 near = lanes_at_most(from_lanes(items + first), splat(x));
    const u32 far = lanes_at_most(from_lanes(items + first + LANES), splat(x));
    return first + lane_count(near) + lane_count(far);
}

// How many knots from the middle one x lies, given the last knot that is at most x. `size`
// counts an entry of padding after the knots. Past the end knots the end segments continue.
template <class Index, class Number>
SHARED Number knot_score(const float* knots, u32 size, Index index, Number x) {
    index = index > size - 3 ? (index & 0u) + (size - 3) : index;
    Number left = gather(knots, index), width = gather(knots + 1, index) - left;
    return magnitude(signed_to_real(index - (size / 2 - 1)) + (x - left) / (width + TINY));
}

// The smallest member of the track's family that holds the path. If the track has a band,
// paths inside it are of no interest and score zero.
SHARED Real score(const Job& job, const Track& track, const Paths& paths) {
    const float* family = job.reals + track.family_at;
    const u32 size = track.knots;
    Real best = splat(0.0f);
    if (!size) {
        const float *centre = family, *per_shape = family + track.steps;
        walk(job, track, paths,
             [&](int t, Real x) { best = larger(magnitude(x - centre[t]) * per_shape[t], best); });
    } else if (!track.band_count) {
        walk(job, track, paths, [&](int t, Real x) {
            const float* knots = family + t * size;
            Word index = Word{};
            ROLLED for (u32 stride = size / 2; stride; stride /= 2)
                index = gather(knots + stride, index) <= x ? index + stride : index;
            best = larger(knot_score(knots, size, index, x), best);
        });
    } else {
        const float* floor = job.reals + track.bands_at;
        float found[LANES] = {};
        paths.outliers.find(
            paths.spare, track.steps, floor, floor + track.steps,
            [&](auto visit) { walk(job, track, paths, visit); },
            [&](int t, const Real& values, u32 lanes) {
                const float* knots = family + t * size;
                do {
                    const int lane = first_lane(lanes);
                    const float x = in_lane(values, lane);
                    const u32 below = count_at_most(knots, size, x);
                    found[lane] = larger(knot_score(knots, size, below - (below > 0), x), found[lane]);
                } while (lanes &= lanes - 1);
            });
        best = from_lanes(found);
    }
    return best;
}

// Calls tally(bin) for each live lane whose score is past the first of the track's edges.
template <class Tally>
SHARED void bin_scores(const Job& job, const Track& track, const Paths& paths, u32 live,
                       Tally tally) {
    const float* edges = job.reals + track.edges_at;
    const Real scores = score(job, track, paths);
    for (u32 past = live & ~lanes_at_most(scores, splat(edges[0])); past; past &= past - 1) {
        // A bin is closed on the right, and the score is positive.
        const float just_below = from_bits(bits_of(in_lane(scores, first_lane(past))) - 1u);
        tally(track.output_at + count_at_most(edges, track.edge_count, just_below) - 1);
    }
}

// Calls tally(band, lanes) with the lanes that leave each of the track's bands.
template <class Tally>
SHARED void find_crossings(const Job& job, const Track& track, const Paths& paths, Tally tally) {
    const Column values = paths.spare;
    const int steps = track.steps;
    walk(job, track, paths, [&](int t, Real x) { values[t] = x; });
    for (int band = 0; band < track.band_count; ++band) {
        const float *lower = job.reals + track.bands_at + 2 * band * steps, *upper = lower + steps;
        u32 inside = ~0u;
        for (int t = 0; t < steps; ++t) {
            const Real x = values[t];
            inside &= lanes_at_most(splat(lower[t]), x) & lanes_at_most(x, splat(upper[t]));
        }
        tally(track.output_at + band, ~inside);
    }
}

// Calls keep(row, lanes, depths) with the lanes, perhaps none, that are at or past the track's
// cut-offs. A depth is signed so that the most extreme value of a row is its smallest.
template <class Keep>
SHARED void find_tails(const Job& job, const Track& track, const Paths& paths, Keep keep) {
    if (!track.band_count) return;
    const float *lower = job.reals + track.bands_at, *upper = lower + track.steps;
    const int* rows = job.ints + track.rows_at;
    const bool symmetric = track.rule == SYMMETRIC;
    paths.outliers.find(
        paths.spare, track.steps, lower, upper, [&](auto visit) { walk(job, track, paths, visit); },
        [&](int t, Real x, u32 lanes) {
            if (symmetric) return keep(rows[t], lanes, -magnitude(x));
            keep(rows[t], lanes_at_most(x, splat(lower[t])), x);
            keep(rows[t] + 1, lanes_at_most(splat(upper[t]), x), -x);
        });
}
