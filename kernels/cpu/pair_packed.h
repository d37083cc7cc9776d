// Histograms and tails of the default pair under AVX-512. Each returns false if the job is of
// another kind.
#pragma once
#include "score_bins.h"
#include "step_rows.h"
#include "tails.h"

// A step's knots, which are searched in registers.
class Knots {
  public:
    KERNEL_INLINE explicit Knots(const float* knots) {
        static_assert(KNOTS == 8 * LANES);
        auto part = [&](int i) { return from_lanes(knots + i * LANES); };
        UNROLLED for (int i = 0; i < 4; ++i) {
            even[i] = every_other(part(2 * i), part(2 * i + 1), 0);
            odd[i] = every_other(part(2 * i), part(2 * i + 1), 1);
        }
        UNROLLED for (int i = 0; i < 2; ++i) fourth[i] = every_other(even[2 * i], even[2 * i + 1], 0);
    }

    // The bits of `knot_score` at `knot_below`.
    KERNEL_INLINE Real score(Real x) const {
        Word found{};
        UNROLLED for (u32 gap = LANES; gap; gap /= 2)
            found = at(fourth, found + gap) <= x ? found + gap : found;
        found += found;
        found = among_four(even, found + 1) <= x ? found + 1 : found;
        // The last knot has no segment after it.
        found = found < KNOTS / 2 - 2 ? found : Word{} + (KNOTS / 2 - 2);
        const Real middle = among_four(odd, found);
        const auto is_past = middle <= x;
        const Real other = among_four(even, is_past ? found + 1 : found);
        const Real left = is_past ? middle : other, right = is_past ? other : middle;
        const Word index = is_past ? 2 * found + 1 : 2 * found;
        return magnitude(signed_to_real(index - (KNOTS / 2 - 1)) + (x - left) / (right - left + TINY));
    }

  private:
    static KERNEL_INLINE Real every_other(Real first, Real second, u32 from) {
        return _mm512_permutex2var_ps(first, (Packed)(2 * lane_numbers() + from), second);
    }
    static KERNEL_INLINE Real at(const Real* two, Word index) {
        return _mm512_permutex2var_ps(two[0], (Packed)index, two[1]);
    }
    static KERNEL_INLINE Real among_four(const Real* four, Word index) {
        return index < 2 * LANES ? at(four, index) : at(four + 2, index);
    }

    Real even[4], odd[4], fourth[2];
};

template <Sums SUMS>
APART bool bin_pair(const Job job, const Range& range, i64* __restrict bins) {
    if (!is_default_pair<SUMS>(job) || job.track(1).knots != KNOTS) return false;
    constexpr int BATCH = 2048, WAITING = 512;
    StepRows<SUMS> rows(job);
    const ScoreBins binners[] = {{job, job.track(0), bins}, {job, job.track(1), bins}};
    alignas(64) float scores[2 * BATCH];
    auto score_outliers = [&] {
        // They wait in one list, since a short loop for each row would end on a mispredicted branch.
        float found[WAITING + LANES];
        u32 places[WAITING + LANES];
        i64 waiting = 0;
        auto raise_scores = [&] {
            STEP_LOOP for (i64 i = 0; i < waiting; ++i)
                scores[places[i]] = larger(found[i], scores[places[i]]);
            waiting = 0;
        };
        rows.empty([&](int track, int step, Real values, Word paths, int count) {
            const Knots knots(job.reals + job.track(track).family_at + step * KNOTS);
            store_lanes(found + waiting, knots.score(values));
            _mm512_storeu_si512(places + waiting, (Packed)(paths + track * BATCH));
            if ((waiting += count) > WAITING) raise_scores();
        });
        raise_scores();
    };
    for_each_pair_walk(job, range, [&](i64 offset, PairWalk walk, u32 live) {
        const int place = offset % BATCH;
        if (rows.is_full()) score_outliers();
        store_lanes(scores + place, rows.add(walk, place));
        store_lanes(scores + BATCH + place, Real{});
        if (place + LANES < BATCH && offset + LANES < range.count) return;
        score_outliers();
        for (int track = 0; track < 2; ++track)
            binners[track].add(scores + track * BATCH, place + lane_count(live));
    });
    return true;
}

// Appends some lanes' keys to a row, as far as it has room, and counts them all.
KERNEL_INLINE void append_lanes(u64* row, u32& held, u64 capacity, __mmask16 lanes, Word orders,
                                Word paths) {
    const u64 place = held, count = lane_count(lanes);
    held = place + count;
    orders = packed(orders, lanes), paths = packed(paths, lanes);
    const Packed keys[] = {eight_keys(orders, paths, 0), eight_keys(orders, paths, LANES / 2)};
    if (__builtin_expect(place + LANES <= capacity, 1)) {
        _mm512_storeu_si512(row + place, keys[0]);
        _mm512_storeu_si512(row + place + LANES / 2, keys[1]);
    } else if (place < capacity) {
        __builtin_memcpy(row + place, keys, 8 * (capacity - place));
    }
}

template <Sums SUMS>
APART bool collect_pair(const Job job, const Range& range, u64* __restrict keys,
                        u32* __restrict held, u64 capacity) {
    if (!is_default_pair<SUMS>(job)) return false;
    StepRows<SUMS> rows(job);
    auto keep = [&](int track, int step, Real values, Word paths, int count) {
        const Track& owner = job.track(track);
        const Real upper = splat(job.reals[owner.bands_at + owner.steps + step]);
        const Word orders = in_order(bits_of(values >= upper ? -values : values));
        const u32 live = _mm512_mask_cmplt_epu32_mask((1u << count) - 1, (Packed)paths,
                                                      _mm512_set1_epi32(range.count));
        const u32 high = owner.rule == SYMMETRIC ? 0 : live & lanes_at_most(upper, values);
        const u64 row = job.ints[owner.rows_at + step];
        append_lanes(keys + row * capacity, held[row], capacity, live ^ high, orders, paths);
        if (owner.rule != SYMMETRIC)
            append_lanes(keys + (row + 1) * capacity, held[row + 1], capacity, high, orders, paths);
    };
    for_each_pair_walk(job, range, [&](i64 offset, PairWalk walk, u32) {
        if (rows.is_full()) rows.empty(keep);
        rows.add(walk, offset);
    });
    rows.empty(keep);
    return true;
}
