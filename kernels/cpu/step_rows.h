// Finds the outliers of the default pair under AVX-512, which can pack some lanes of a vector.
//
// Each step packs its outliers onto a short row of its own. Once a row is nearly full all are
// emptied, so that what is done with the outliers is done on vectors too.
#pragma once
#include "default_pair.h"

template <Sums SUMS>
class StepRows {
  public:
    explicit StepRows(const Job& job) : turns((job.track(0).steps + 1) / 2) {
        for (int i = 0; i < 4 * turns; ++i) {
            const PartOfTurn part = parts[i] = part_of_turn<SUMS>(job, i / 4, i % 4);
            shifts[i] = part.shift(), last_inside[i] = part.span() - 1;
        }
    }

    // Whether a row may lack the room for another vector.
    bool is_full() const {
        Word most{};
        for (int i = 0; i < 4 * turns; i += LANES) most |= (Word)_mm512_load_si512(held + i);
        return nonzero_lanes(most & FULL);
    }

    // It gives the scores of the first track if that is scored, and otherwise zeros.
    APART Real add(PairWalk walk, u32 first_path) {
        const Word paths = lane_numbers() + first_path;
        Real best{};
        Row* row = rows;
        for (i64 turn = 0, end = turns; turn < end; ++turn, row += 4)
            walk.advance(turn, [&](int part, Real x) {
                const i64 i = 4 * turn + part;
                __mmask16 outside;
                if (part >= 2) {
                    outside = _mm512_cmpgt_epi32_mask((Packed)(bits_of(x) + shifts[i]),
                                                      _mm512_set1_epi32(last_inside[i]));
                } else if (SUMS == Sums::SCORED) {
                    best = _mm512_range_ps(best, x * parts[i].upper, LARGER_SIZE);
                    return;
                } else if (SUMS == Sums::WITHIN) {
                    outside = _mm512_cmp_ps_mask(magnitude(x), splat(parts[i].upper), _CMP_GE_OQ);
                } else {
                    outside = _kor_mask16(_mm512_cmp_ps_mask(x, splat(parts[i].lower), _CMP_LE_OQ),
                                          _mm512_cmp_ps_mask(x, splat(parts[i].upper), _CMP_GE_OQ));
                }
                u32 lanes = _cvtmask16_u32(outside);
                // GCC would count in 16 bits, which takes an instruction more.
                asm("" : "+r"(lanes));
                const u64 place = held[i], count = lane_count(lanes);
                append(row[part], place, count, packed(bits_of(x), outside), packed(paths, outside));
                held[i] = place + count;
            });
        return best;
    }

    // Calls visit(track, step, values, paths, count) for each vector of outliers.
    template <class Visit>
    KERNEL_INLINE void empty(Visit visit) {
        for (int i = 0; i < 4 * turns; ++i) {
            const int count = parts[i].step == ABSENT ? 0 : held[i];
            held[i] = 0;
            for (int done = 0; done < count; done += LANES)
                visit(i % 4 / 2, parts[i].step, from_lanes(rows[i].values + done),
                      (Word)_mm512_load_si512(rows[i].paths + done), std::min(LANES, count - done));
        }
    }

  private:
    // A power of two, so that the union of the counts' bits tells whether one has reached it.
    static constexpr int FULL = 32;
    static constexpr int MAX_PARTS = 2 * SUM_BLOCK;
    // With this, the range instruction gives the larger of two absolute values.
    static constexpr int LARGER_SIZE = 0b1011;

    struct alignas(64) Row {
        float values[FULL + LANES];
        u32 paths[FULL + LANES];
    };

    // A whole vector nearly always spans two lines of the cache, and is seldom needed.
    static KERNEL_INLINE void append(Row& row, u64 place, u64 count, Word values, Word paths) {
        constexpr int FEW = 4;
        __builtin_memcpy(row.values + place, &values, 4 * FEW);
        __builtin_memcpy(row.paths + place, &paths, 4 * FEW);
        if (__builtin_expect(count <= FEW, 1)) return;
        // Otherwise GCC keeps both addresses at hand, at a cost to every step.
        asm("" : "+r"(place));
        __builtin_memcpy(row.values + place, &values, sizeof values);
        __builtin_memcpy(row.paths + place, &paths, sizeof paths);
    }

    const int turns;
    PartOfTurn parts[MAX_PARTS];
    u32 shifts[MAX_PARTS];
    int last_inside[MAX_PARTS];
    alignas(64) u32 held[MAX_PARTS] = {};
    Row rows[MAX_PARTS];
};
