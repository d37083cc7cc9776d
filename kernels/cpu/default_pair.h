// The two default processes in one loop, with the bits that their own headers give.
//
// Walked one at a time, each waits on its own running sum, and every outlier costs a mispredicted
// branch. So three sums go side by side: a turn has two steps of the sum, and a step from each end
// of the squares. This file says which jobs suit that, and what each part of a turn is held to.
#pragma once
#include <algorithm>

#include "../reductions.h"
#include "range.h"

// What is done with the first track: it is scored on its scaled family, or held to a band.
enum class Sums { SCORED, WITHIN, BETWEEN };

template <Sums SUMS>
bool is_default_pair(const Job& job) {
    if (job.plan().track_count != 2) return false;
    const Track &sums = job.track(0), &squares = job.track(1);
    auto each_step = [&](const Track& track, auto holds) {
        const float* lower = job.reals + track.bands_at;
        return track.band_count && std::equal(lower, lower + track.steps, lower + track.steps, holds);
    };
    auto apart = [](float lower, float upper) { return lower < upper && 0 < upper; };
    auto about_zero = [](float lower, float upper) { return lower == -upper && 0 < upper; };
    if (sums.process != CUSUM || squares.process != CUSUMSQ) return false;
    if (sums.steps > SUM_BLOCK || !each_step(squares, apart)) return false;
    return SUMS == Sums::SCORED    ? !sums.knots
           : SUMS == Sums::BETWEEN ? each_step(sums, apart)
                                   : sums.rule == SYMMETRIC && each_step(sums, about_zero);
}

struct PartOfTurn {
    int step;            // ABSENT if it can have no outlier
    float lower, upper;  // for a sum that is scored, `upper` is the factor of its score

    // A square is inside if its bits plus the shift, as a signed integer, are below the span.
    u32 shift() const { return 0x80000000u - (lower < 0 ? 0 : bits_of(magnitude(lower)) + 1); }
    int span() const { return shift() + bits_of(upper); }
};

template <Sums SUMS>
PartOfTurn part_of_turn(const Job& job, int turn, int part) {
    const Track& track = job.track(part / 2);
    const int length = job.track(0).steps;
    const int step = part < 2 ? 2 * turn + part : part == 2 ? turn : length - 2 - turn;
    const bool exists = part < 2 ? step < length : (part == 2) == (step < length / 2);
    if (SUMS == Sums::SCORED && part < 2)
        return {ABSENT, 0.0f, exists ? job.reals[track.family_at + length + step] : 0.0f};
    if (!exists) return {ABSENT, -__builtin_inff(), __builtin_inff()};
    return {step, job.reals[track.bands_at + step], job.reals[track.bands_at + length + step]};
}

// The running sums of one vector of paths.
class PairWalk {
  public:
    KERNEL_INLINE PairWalk(Real* w, int length, Real per_sigma, Real per_total)
        : w(w), last(w + length - 1), per_sigma(per_sigma), per_total(per_total) {
        if (length % 2) w[length] = splat(0.0f);
    }

    // Calls take(part, value) for each part of the turn.
    template <class Take>
    KERNEL_INLINE void advance(i64 turn, Take take) {
        take(0, (sum += w[2 * turn]) * per_sigma);
        take(1, (sum += w[2 * turn + 1]) * per_sigma);
        take(2, (front = multiply_add(w[turn], w[turn], front)) * per_total);
        take(3, (back = multiply_add(last[-turn], last[-turn], back)) * per_total);
    }

  private:
    const Real *w, *last;
    const Real per_sigma, per_total;
    Real sum{}, front{}, back{};
};

// Calls use(offset, walk, live) for each vector of the range. `live` has a bit for each lane that is
// inside the range.
template <class Use>
KERNEL_INLINE void for_each_pair_walk(const Job& job, const Range& range, Use use) {
    Paths paths(job, Column{(Real*)range.scratch}, Outliers{range.notes});
    // A vector's root and divisions are under way while the next is drawn, into other columns.
    Paths next(job, Column{(Real*)range.scratch + range.height}, paths.outliers);
    simulate_apart(job, range.first, paths);
    for (i64 offset = 0; offset < range.count && !range.stopped(); offset += LANES) {
        Paths &now = offset & LANES ? next : paths, &then = &now == &next ? paths : next;
        const Real per_sigma = Process<CUSUM>::scale(job, job.track(0), now);
        const Real per_total = 1.0f / now.sum_of_squares;
        asm volatile("" ::"m"(per_sigma), "m"(per_total));
        simulate_apart(job, range.first + offset + LANES, then);
        use(offset, PairWalk(&now.recursive[0], job.track(0).steps, per_sigma, per_total),
            (1u << std::min<i64>(LANES, range.count - offset)) - 1);
    }
}
