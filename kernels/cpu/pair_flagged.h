// Histograms and tails of the default pair, on a CPU that cannot pack a vector's outliers.
//
// Each lane notes its outliers as bits, and those of several vectors are then listed, for loops
// that have no branch. Each reduction returns false if the job is of another kind.
#pragma once
#include "default_pair.h"
#include "score_bins.h"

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

    // Calls describe(index, slot) for each slot that may hold an outlier.
    template <class Describe>
    PairBatch(const Job& job, Describe describe)
        : turns((job.track(0).steps + 1) / 2),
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

    KERNEL_INLINE void add(PairWalk walk, int vector, u32 live) {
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
            for (i64 turn = first; turn < end; ++turn, kept -= 2)
                walk.advance(turn, [&](int part, Real x) { take(turn, part, x); });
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

    struct Limits {
        Real upper[2];
        Word shift[2];
        SignedWord span[2];
    };

    // It returns the step, unless that can have no outlier.
    int set_limits(const Job& job, int turn, int part) {
        const PartOfTurn own = part_of_turn<SUMS>(job, turn, part);
        Limits& limit = limits[turn];
        if (part < 2) {
            lowers[turn][part] = splat(own.lower), limit.upper[part] = splat(own.upper);
        } else {
            limit.shift[part - 2] = Word{} + own.shift();
            limit.span[part - 2] = SignedWord{} + own.span();
        }
        return own.step;
    }

    const int turns, words_each;
    int words = 0;
    Limits limits[SUM_BLOCK / 2];
    Real lowers[SUM_BLOCK / 2][2];
    // Bit b of a lane's word i stands for values[i * BITS + b].
    Word outside[WORDS];
    u32 masks[WORDS];
    Real values[SLOTS];
    unsigned short places[SLOTS * LANES + AT_ONCE];
};

// Calls use(offset, paths) for each batch of the range, once it has been walked.
template <Sums SUMS, class Use>
KERNEL_INLINE void for_each_batch(const Job& job, const Range& range, PairBatch<SUMS>& batch,
                                  Use use) {
    int vector = 0;
    for_each_pair_walk(job, range, [&](i64 offset, PairWalk walk, u32 live) {
        batch.add(walk, vector, live);
        if (++vector < batch.vectors() && offset + LANES < range.count) return;
        const int before = (vector - 1) * LANES;
        use(offset - before, before + lane_count(live));
        vector = 0;
    });
}

template <Sums SUMS>
APART bool bin_pair(const Job job, const Range& range, i64* __restrict bins) {
    using Batch = PairBatch<SUMS>;
    if (!is_default_pair<SUMS>(job)) return false;
    const Track tracks[] = {job.track(0), job.track(1)};
    const u32 size = tracks[1].knots;
    struct {
        u32 knots_at;
        float upper;
        unsigned char guesses[2];
        unsigned short score_at;
    } slots[Batch::SLOTS];
    Batch batch(job, [&](int index, Slot slot) {
        const Track& owner = tracks[slot.track];
        const u32 knots_at = owner.family_at + slot.step * size;
        const float* lower = job.reals + owner.bands_at + slot.step;
        const int low = count_at_most(job.reals + knots_at, size, lower[0]);
        const int high = count_at_most(job.reals + knots_at, size, lower[owner.steps]);
        slots[index] = {knots_at, lower[owner.steps],
                        {(unsigned char)std::clamp<int>(low - 15, 0, size - 16),
                         (unsigned char)std::clamp<int>(high - 1, 0, size - 16)},
                        (unsigned short)(slot.track * Batch::MAX_PATHS + slot.first_path)};
    });
    const ScoreBins binners[] = {{job, tracks[0], bins}, {job, tracks[1], bins}};
    for_each_batch(job, range, batch, [&](i64, int count) {
        float scores[2 * Batch::MAX_PATHS];
        for (int done = 0; done < count; done += LANES) {
            store_lanes(scores + done, batch.scores[done / LANES]);
            store_lanes(scores + Batch::MAX_PATHS + done, Real{});
        }
        batch.for_each_outlier([&](u64 index, u32 lane, float x) {
            const auto& slot = slots[index];
            const float* knots = job.reals + slot.knots_at;
            const u32 below = count_near(knots, size, slot.guesses[x >= slot.upper], x);
            float& best = scores[slot.score_at + lane];
            best = larger(knot_score(knots, size, below - (below > 0), x), best);
        });
        for (int i = 0; i < 2; ++i) binners[i].add(scores + i * Batch::MAX_PATHS, count);
    });
    return true;
}

template <Sums SUMS>
APART bool collect_pair(const Job job, const Range& range, u64* __restrict keys,
                        u32* __restrict held, u64 capacity) {
    using Batch = PairBatch<SUMS>;
    if (!is_default_pair<SUMS>(job)) return false;
    // Small, since the tables, the batch and a line of every row must share the first cache.
    struct Target {
        float upper;
        unsigned short row;
        unsigned char two_rows, first_path;
    } targets[Batch::SLOTS];
    Batch batch(job, [&](int index, Slot slot) {
        const Track& owner = job.track(slot.track);
        targets[index] = {job.reals[owner.bands_at + owner.steps + slot.step],
                          (unsigned short)job.ints[owner.rows_at + slot.step], owner.rule != SYMMETRIC,
                          (unsigned char)slot.first_path};
    });
    for_each_batch(job, range, batch, [&](u32 offset, int) {
        batch.for_each_outlier([&](u64 index, u32 lane, const float& x) {
            const Target& target = targets[index];
            u32 bits, upper, order;
            __builtin_memcpy(&bits, &x, 4), __builtin_memcpy(&upper, &target.upper, 4);
            // Unless a sum is held between two bounds, sizes tell all, and in fewer steps.
            const u32 high =
                SUMS == Sums::WITHIN ? (bits & 0x7fffffffu) >= upper : x >= target.upper;
            if (SUMS == Sums::WITHIN) order = (bits | 0x80000000u) ^ -high;
            else order = in_order(bits ^ high << 31);
            const u64 row = target.row + (high & target.two_rows), place = held[row]++;
            if (__builtin_expect(place < capacity, 1))
                keys[row * capacity + place] =
                    (u64)order << 32 | (offset + target.first_path + lane);
        });
    });
    return true;
}
