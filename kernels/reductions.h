// What is kept of a simulated path: its score, its crossings, or its values in the tails.
#pragma once
#include "keys.h"
#include "processes.h"

// How many knots from the middle one x lies, between knots that ascend. `size` is a power of
// two, and the last entry is padding. Past the end knots the end segments continue.
template <class Number>
SHARED Number knot_score(const float* knots, u32 size, Number x) {
    auto index = bits_of(x) & 0u;
    for (u32 stride = size / 2; stride; stride /= 2)
        index = gather(knots + stride, index) <= x ? index + stride : index;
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
        walk(job, track, paths,
             [&](int t, Real x) { best = larger(knot_score(family + t * size, size, x), best); });
    } else {
        const float* floor = job.reals + track.bands_at;
        float lanes[LANES] = {};
        paths.outliers.find(
            paths.spare, floor, floor + track.steps,
            [&](auto visit) { walk(job, track, paths, visit); },
            [&](int t, int lane, float x) {
                lanes[lane] = larger(knot_score(family + t * size, size, x), lanes[lane]);
            });
        best = from_lanes(lanes);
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
        const float value = ((const float*)&scores)[first_lane(past)];
        int bin = 0;
        for (int span = track.edge_count; span > 1; span -= span / 2)
            bin += edges[bin + span / 2] < value ? span / 2 : 0;
        tally(track.output_at + bin);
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

// Calls keep(row, lane, depth) for each value at or past the track's cut-offs. A depth is signed
// so that the most extreme value of a row is its smallest.
template <class Keep>
SHARED void find_tails(const Job& job, const Track& track, const Paths& paths, Keep keep) {
    if (!track.band_count) return;
    const float *lower = job.reals + track.bands_at, *upper = lower + track.steps;
    const int* rows = job.ints + track.rows_at;
    const bool symmetric = track.rule == SYMMETRIC;
    paths.outliers.find(
        paths.spare, lower, upper, [&](auto visit) { walk(job, track, paths, visit); },
        [&](int t, int lane, float x) {
            if (symmetric) return keep(rows[t], lane, -magnitude(x));
            const u32 high = x >= upper[t];
            keep(rows[t] + high, lane, from_bits(bits_of(x) ^ high << 31));
            if (high & (x <= lower[t])) keep(rows[t], lane, x);
        });
}
