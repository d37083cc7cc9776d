// Bai and Perron's least-squares partitions, as in gpu_cusum/_models/partitions.py.
// Each lane holds a segment with another end, and all of them grow backwards a row at a time.
#pragma once
#include <algorithm>

#include "lanes.h"

constexpr int ENDS = LANES / 2;
typedef double Doubles __attribute__((vector_size(8 * ENDS)));

// `costs` and `starts` are [end][count of breaks]: the least RSS of the rows before the end, and
// where its last segment starts. `room` holds columns * (columns + 7) / 2 + 2 * counts vectors.
struct Partitions {
    const double* rows;  // [row][the regressors, then y]
    i64 columns, min_segment, counts;
    double *costs, *starts;
};

// What is left of a regressor, as a share of its squares so far, is rounding error below this.
constexpr double RANK_TOLERANCE = 1e-22;

// Improves on the ends from `first` with last segments that start from `lowest` to `highest`.
template <int K>
void improve_ends(const Partitions job, i64 first, int lanes, i64 lowest, i64 highest,
                  Doubles* room) {
    const i64 k = K ? K : job.columns, cells = k * (k + 7) / 2;
    Doubles registers[K ? K * (K + 7) / 2 : 1];
    Doubles *const x = K ? registers : room, *const squares = x + k, *const triangle = squares + k;
    Doubles *__restrict const best = room + cells, *__restrict const from = best + job.counts;
    const Doubles zero{}, one = zero + 1.0;
    Doubles ends, rss = zero;
    for (int lane = 0; lane < ENDS; ++lane) ends[lane] = first + lane;
    UNROLLED for (i64 i = 0; i < cells; ++i) x[i] = zero;
    std::fill_n(best, 2 * job.counts, zero + __builtin_inf());
    for (i64 t = first + lanes - 2; t >= lowest; --t) {
        const double* row = job.rows + t * (k + 1);
        const Doubles here = zero + (double)t;
        Doubles weight = here < ends ? one : zero, y = zero + row[k], *held = triangle;
        UNROLLED for (i64 j = 0; j < k; ++j) {
            x[j] = zero + row[j];
            squares[j] += weight * (row[j] * row[j]);
        }
        // Gentleman's rotations. A row of the triangle is its weight, then its later entries.
        UNROLLED for (i64 j = 0; j < k; ++j) {
            const Doubles before = *held;
            const auto counts = (before > 0) | (weight * x[j] * x[j] > squares[j] * RANK_TOLERANCE);
            const Doubles regressor = counts ? x[j] : zero, weighted = weight * regressor;
            const Doubles after = *held++ = before + weighted * regressor;
            const Doubles inverse = one / (counts ? after : one);
            const Doubles keep = counts ? before * inverse : one, take = weighted * inverse;
            auto turn = [&](Doubles& value) {
                const Doubles left = value - regressor * *held;
                *held = keep * *held + take * value;
                value = left;
                ++held;
            };
            UNROLLED for (i64 l = j + 1; l < k; ++l) turn(x[l]);
            turn(y);
            weight *= keep;
        }
        rss += weight * y * y;
        if (t > highest) continue;
        const Doubles cost = here + (double)job.min_segment <= ends ? rss : zero + __builtin_inf();
        if (t == 0) best[0] = cost, from[0] = zero;
        // Going backwards, a tie gives way to the earlier row.
        for (i64 m = 1; m < job.counts && m * job.min_segment <= t; ++m) {
            const Doubles sum = cost + job.costs[t * job.counts + m - 1];
            const auto better = sum <= best[m];
            best[m] = better ? sum : best[m];
            from[m] = better ? here : from[m];
        }
    }
    for (int lane = 0; lane < lanes; ++lane)
        for (i64 m = 0, place = (first + lane) * job.counts; m < job.counts; ++m, ++place)
            if (best[m][lane] < job.costs[place])
                job.costs[place] = best[m][lane], job.starts[place] = from[m][lane];
}

inline void improve_partitions(const Partitions& job, i64 first, i64 end, i64 lowest, i64 highest,
                               Doubles* room) {
    const auto improve = job.columns == 1   ? improve_ends<1>
                         : job.columns == 2 ? improve_ends<2>
                         : job.columns == 3 ? improve_ends<3>
                                            : improve_ends<0>;
    // No end may need the result of one in the same vector.
    const i64 step = highest < first ? ENDS : std::min<i64>(ENDS, job.min_segment);
    for (; first < end; first += step)
        improve(job, first, std::min(step, end - first), lowest, highest, room);
}
