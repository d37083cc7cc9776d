// The two default processes in one loop, with the bits that their own headers give.
//
// Walked one at a time, each waits on its own running sum, and every outlier costs a mispredicted
// branch. Here three sums go side by side, each lane notes its outliers as bits, and those of
// several vectors are then listed, for loops that have no branch.
#pragma once
#include <algorithm>

#include "../reductions.h"
#include "lane_list.h"

// What is done with the first track: it is scored on its scaled family, or held to a band.
enum class Sums { SCORED, WITHIN, BETWEEN };

// Where a value of the batch comes from.
struct Slot {
    int track, step, first_path;
};

template <Sums SUMS>
class PairBatch {
    static constexpr bool SCORED = SUMS == Sums::SCORED;
    static constexpr int WORDS = 16, BITS = 32, TURNS = BITS / 2, TRACKS = SCORED ? 1 : 2;

  public:
    static constexpr int MAX_PATHS = WORDS * LANES, SLOTS = WORDS * BITS;
    Real scores[WORDS];

    static bool suits(const Job& job) {
        if (job.plan().track_count != 2) return false;
        const Track &sums = job.track(0), &squares = job.track(1);
        auto each_step = [&](const Track& track, auto holds) {
            const float* lower = job.reals + track.bands_at;
            return track.band_count &&
                   std::equal(lower, lower + track.steps, lower + track.steps, holds);
        };
        auto apart = [](float lower, float upper) { return lower < upper && 0 < upper; };
        auto about_zero = [](float lower, float upper) { return lower == -upper && 0 < upper; };
        if (sums.process != CUSUM || squares.process != CUSUMSQ) return false;
        if (sums.steps > SUM_BLOCK || !each_step(squares, apart)) return false;
        return SCORED                  ? !sums.knots
               : SUMS == Sums::BETWEEN ? each_step(sums, apart)
                                       : sums.rule == SYMMETRIC && each_step(sums, about_zero);
    }

    // Calls describe(index, slot) for each slot that may hold an outlier.
    template <class Describe>
    PairBatch(const Job& job, Describe describe)
        : length(job.track(0).steps), turns((length + 1) / 2),
          words_each(TRACKS * ((turns + TURNS - 1) / TURNS)) {
        for (int turn = 0; turn < turns; ++turn)
            for (int part = 0; part < 4; ++part) {
                const int track = part / 2, chunk = turn / TURNS,
                          step = set_limits(job, turn, part);
                const int later = std::min(turns, (chunk + 1) * TURNS) - turn;
                for (int vector = 0; step != ABSENT && vector < vectors(); ++vector) {
                    const int word = vector * words_each + chunk * TRACKS + (SCORED ? 0 : track);
                    describe(word * BITS + 2 * later - 1 - part % 2,
                             Slot{track, step, vector * LANES});
                }
            }
    }

    int vectors() const { return WORDS / words_each; }

    KERNEL_INLINE void walk(Real* w, Real per_sigma, Real per_total, int vector, u32 live) {
        const Real* const last = w + length - 1;
        if (length % 2) w[length] = splat(0.0f);
        Real sum = splat(0.0f), front = sum, back = sum;
        SignedWord best{};
        for (int first = 0, word = vector * words_each; first < turns; first += TURNS) {
            const i64 end = std::min(turns, first + TURNS);
            Real* kept = values + word * BITS + 2 * (end - first);
            Word inside[2] = {~Word{}, ~Word{}};
            // Sizes and squares are compared as integers, for which a CPU has more ports.
            auto take = [&](i64 turn, int part, Real x) {
                const Limits& limit = limits[turn];
                SignedWord in;
                if (part >= 2) {
                    in = (SignedWord)(bits_of(x) + limit.shift[part - 2]) < limit.span[part - 2];
                } else if (SCORED) {
                    const SignedWord score = (SignedWord)(magnitude(x) * limit.upper[part]);
                    best = score > best ? score : best;
                    return;
                } else if (SUMS == Sums::WITHIN) {
                    in = (SignedWord)magnitude(x) < (SignedWord)limit.upper[part];
                } else {
                    in = (x > lowers[turn][part]) & (x < limit.upper[part]);
                }
                kept[(SCORED ? 0 : part / 2 * BITS) - 1 - part % 2] = x;
                inside[part / 2] += inside[part / 2] - (Word)in;
            };
            for (i64 turn = first; turn < end; ++turn, kept -= 2) {
                take(turn, 0, (sum += w[2 * turn]) * per_sigma);
                take(turn, 1, (sum += w[2 * turn + 1]) * per_sigma);
                take(turn, 2, (front = multiply_add(w[turn], w[turn], front)) * per_total);
                take(turn, 3, (back = multiply_add(last[-turn], last[-turn], back)) * per_total);
            }
            UNROLLED for (int track = 2 - TRACKS; track < 2; ++track, ++word) {
                outside[word] = ~inside[track];
                masks[word] = live & nonzero_lanes(~inside[track]);
            }
            words = word;
        }
        scores[vector] = (Real)best;
    }

    // Calls visit(slot, lane, value) for each value of the batch that is at or past its band.
    template <class Visit>
    KERNEL_INLINE void for_each_outlier(Visit visit) {
        LaneList flagged;
        for (int word = 0; word < words; ++word) flagged.add(word * LANES, masks[word]);
        u64 waiting[2][WORDS * LANES + 1], *end = waiting[0];
        for (const u32 place : flagged)
            *end++ = (u64)(place / LANES * BITS * LANES + place % LANES) << 32 |
                     ((const u32*)outside)[place];
        unsigned short* next_place = places;
        for (int round = 0; end != waiting[round]; round ^= 1) {
            u64* again = waiting[round ^ 1];
            for (const u64* item = waiting[round]; item < end; ++item) {
                u64 left = *item;
                const u64 origin = left >> 32, count = lane_count((u32)left);
                // Packed from the lowest address up. Bits past the lane's own give places to spare.
                u64 four = 0;
                UNROLLED for (int i = 0; i < AT_ONCE; ++i, left &= left - 1)
                    four |= (u64)trailing_zeros(left) << 16 * i;
                four = four * LANES + origin * 0x0001000100010001ull;
                __builtin_memcpy(next_place, &four, 8);
                next_place += std::min<u64>(count, AT_ONCE);
                *again = left;
                again += count > AT_ONCE;
            }
            end = again;
        }
        for (const unsigned short* place = places; place < next_place; ++place)
            visit((u64)*place / LANES, *place % LANES, ((const float*)values)[*place]);
    }

  private:
    static constexpr int AT_ONCE = 4;

    // A turn has two steps of the sum, and a step from each end of the squares.
    struct Limits {
        Real upper[2];
        Word shift[2];
        SignedWord span[2];
    };

    // It returns the step, unless that can have no outlier.
    int set_limits(const Job& job, int turn, int part) {
        const int step = part < 2 ? 2 * turn + part : part == 2 ? turn : length - 2 - turn;
        const bool exists = part < 2 ? step < length : (part == 2) == (step < length / 2);
        const Track& track = job.track(part / 2);
        Limits& limit = limits[turn];
        if (SCORED && part < 2) {
            limit.upper[part] = splat(exists ? job.reals[track.family_at + length + step] : 0.0f);
            return ABSENT;
        }
        const float lower = exists ? job.reals[track.bands_at + step] : -__builtin_inff();
        const float upper = exists ? job.reals[track.bands_at + length + step] : __builtin_inff();
        if (part < 2) {
            lowers[turn][part] = splat(lower), limit.upper[part] = splat(upper);
        } else {
            const u32 least_inside = lower < 0 ? 0 : bits_of(magnitude(lower)) + 1;
            limit.shift[part - 2] = Word{} + (0x80000000u - least_inside);
            limit.span[part - 2] = (SignedWord)(limit.shift[part - 2] + bits_of(upper));
        }
        return exists ? step : ABSENT;
    }

    const int length, turns, words_each;
    int words = 0;
    Limits limits[SUM_BLOCK / 2];
    Real lowers[SUM_BLOCK / 2][2];
    // Bit b of a lane's word i stands for values[i * BITS + b].
    Word outside[WORDS];
    u32 masks[WORDS];
    Real values[SLOTS];
    unsigned short places[SLOTS * LANES + AT_ONCE];
};
