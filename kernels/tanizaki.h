// One replication of Tanizaki's procedure, on sorted tails. The array version is in
// gpu_cusum/_models/intervals.py and bracket.py, and gives the same bits.
#pragma once
#include "keys.h"
#include "plan.h"
#include "sums.h"

// The sorted rows of one replication. A row that met more than `capacity` values is unusable.
struct SortedTails {
    const u64* keys;
    const u32* held;
    i64 capacity;

    KERNEL_INLINE const u64* row(int i) const { return keys + i * capacity; }
    KERNEL_INLINE bool reaches(int i, int rank) const {
        return (u32)rank < held[i] && held[i] <= capacity;
    }
};

// Halfway between the last value outside and the first inside.
KERNEL_INLINE float cut_after(const u64* row, int count) {
    return (depth_of(row[count ? count - 1 : 0]) + depth_of(row[count])) * 0.5f;
}

// How many of `count` values the shortest interval leaves below it; of equal ones, the first.
KERNEL_INLINE int shortest_split(const u64* low, const u64* high, int count) {
    Word shortest = Word{} + ~0u, places{};
    int j = 0;
    UNROLL_IF_FIXED for (; j + LANES <= count + 1; j += LANES) {
        const Real above = from_order(upper_words<true>(high + count - j - (LANES - 1)));
        const Word width = bits_of(magnitude(-above - from_order(upper_words<false>(low + j))));
        places = width < shortest ? lane_numbers() + j : places;
        shortest = width < shortest ? width : shortest;
    }
    u64 best = ~0ull;
    auto offer = [&](u32 width, u32 place) {
        best = ((u64)width << 32 | place) < best ? (u64)width << 32 | place : best;
    };
    for (int lane = 0; lane < LANES; ++lane)
        offer(((const u32*)&shortest)[lane], ((const u32*)&places)[lane]);
    UNROLL_IF_FIXED for (; j <= count; ++j)
        offer(bits_of(magnitude(-depth_of(high[count - j]) - depth_of(low[j]))), j);
    return (int)(u32)best;
}

// The same from the slope of the widths, whose error falls as the root of the count.
KERNEL_INLINE int balanced_split(const u64* low, const u64* high, int count) {
    auto width = [&](int j) { return -depth_of(high[count - j]) - depth_of(low[j]); };
    int first = 0, last = count;
    KEEP_ROLLED while (last - first > 1) {
        const int j = first + (last - first) / 2, h = (j < count - j ? j : count - j) / 4;
        const float slope = h ? 8.0f * (width(j + h) - width(j - h)) -
                                    (width(j + 2 * h) - width(j - 2 * h))
                              : width(j + 1) - width(j - 1);
        if (slope < 0.0f) first = j;
        else last = j;
    }
    return width(last) < width(first) ? last : first;
}

// Below this count, the shortest interval of the sample is as precise as the balanced one.
constexpr int MIN_BALANCED = 128;
// The missing bound of a one-sided interval. It is finite, since bounds are added up.
constexpr float OPEN = 1e18f;

// The interval that leaves `count` values outside. False if the tails do not go that deep.
KERNEL_INLINE bool find_interval(const SortedTails& tails, const Point& point, int count, float& lower,
                          float& upper) {
    const u64* low = tails.row(point.row);
    if (point.rule == SYMMETRIC) {
        if (!tails.reaches(point.row, count)) return false;
        lower = cut_after(low, count);
        upper = -lower;
        return true;
    }
    const u64* high = tails.row(point.row + 1);
    if (point.rule == ONE_TAIL) {
        if (!tails.reaches(point.row + (point.side > 0), count)) return false;
        lower = point.side > 0 ? -OPEN : cut_after(low, count);
        upper = point.side > 0 ? -cut_after(high, count) : OPEN;
        return true;
    }
    const int depth = point.rule == EQUAL_TAILS ? count - count / 2 : count;
    if (!tails.reaches(point.row, depth) || !tails.reaches(point.row + 1, depth)) return false;
    if (point.rule == EQUAL_TAILS) {
        lower = cut_after(low, count / 2);
        upper = -cut_after(high, depth);
        return true;
    }
    const bool is_balanced = point.rule == BALANCED && count >= MIN_BALANCED;
    const int below = is_balanced ? balanced_split(low, high, count) : shortest_split(low, high, count);
    lower = depth_of(low[below]);
    upper = -depth_of(high[count - below]);
    return true;
}

// Marks the paths of a row that lie past `depth`. False if the row ends before they do.
template <class Team>
KERNEL_INLINE bool mark_row(Team& team, const SortedTails& tails, int row, float depth) {
    const u64* keys = tails.row(row);
    const u32 held = tails.held[row];
    // Both zeros are the same bound, but -0 has the smaller key.
    const u64 bound = make_key(depth == 0.0f ? -0.0f : depth, 0);
    if (keys[held - 1] < bound) return false;
    team.mark_below(row, keys, bound);
    return true;
}

// The paths that leave the band of `count`, or ABSENT if the tails are too short to tell.
// `raw` and `band` each hold the lower bounds of all points, then the upper ones.
template <class Team>
KERNEL_INLINE int count_crossings(Team& team, const Job& job, const Search& search,
                           const SortedTails& tails, int count, float* raw, float* band) {
    const int points = job.plan().point_count;
    int failures = 0;
    team.clear_marks();
    for (int p = search.first_point + team.rank(); p < search.end_point; p += team.size())
        failures += !find_interval(tails, job.point(p), count, raw[p], raw[points + p]);
    if (team.sum(failures)) return ABSENT;
    for (int p = search.first_point + team.rank(); p < search.end_point; p += team.size()) {
        const Point& point = job.point(p);
        float lower = raw[p], upper = raw[points + p];
        if (point.mirror != ABSENT) {
            const bool middle = point.mirror == p;
            lower = (lower + (middle ? 1.0f - raw[points + p] : raw[point.mirror])) * 0.5f;
            upper = (upper + (middle ? 1.0f - raw[p] : raw[points + point.mirror])) * 0.5f;
        }
        band[p] = lower;
        band[points + p] = upper;
        if (point.side <= 0) failures += !mark_row(team, tails, point.row, lower);
        if (point.rule != SYMMETRIC && point.side >= 0)
            failures += !mark_row(team, tails, point.row + 1, -upper);
    }
    return team.sum(failures) ? ABSENT : team.count_marks();
}

// Where a search writes. Index 0 is the band with too few crossings, and 1 that with too many.
struct Bracket {
    int count[2], crossings[2], complete;
};

// Applies update (8) until two neighbouring counts enclose the target. Team::sum is a barrier.
// `bands` is [level][2][lower, upper][point], and `work` has room for two more bands a level.
template <class Team>
KERNEL_INLINE void find_bracket(Team& team, const Job& job, const Search& search,
                         const SortedTails& tails, int paths, float* work, float* bands,
                         Bracket& result) {
    const int points = job.plan().point_count;
    float *raw = work + (i64)search.level * 4 * points, *band = raw + 2 * points;
    int low = -1, high = paths, low_crossings = 0, high_crossings = 0, count = search.start;
    bool complete = true;
    for (;;) {
        const int crossings = count_crossings(team, job, search, tails, count, raw, band);
        if (crossings == ABSENT) {
            complete = false;
            break;
        }
        const bool too_many = crossings > search.target;
        if (too_many) high = count, high_crossings = crossings;
        else low = count, low_crossings = crossings;
        float* kept = bands + ((i64)search.level * 2 + too_many) * 2 * points;
        for (int p = search.first_point + team.rank(); p < search.end_point; p += team.size()) {
            kept[p] = band[p];
            kept[points + p] = band[points + p];
        }
        if (search.target == ABSENT) break;
        if (high - low <= (low < 0 || high == paths ? 1 : search.tolerance)) break;
        i64 next = crossings ? ((i64)count * search.target + crossings / 2) / crossings
                             : 2 * (i64)count + 1;
        const i64 least_move =
            too_many ? (i64)count - search.tolerance : (i64)count + search.tolerance;
        if (too_many ? next > least_move : next < least_move) next = least_move;
        count = (int)(next <= low ? low + 1 : next >= high ? high - 1 : next);
    }
    if (team.rank() == 0) result = {{low, high}, {low_crossings, high_crossings}, complete};
}
