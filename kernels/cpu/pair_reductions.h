// Histograms and tails of the default pair. Each returns false if the job is of another kind.
#pragma once
#include "default_pair.h"
#include "range.h"

// Calls use(offset, paths) for each batch of the range, once it has been walked.
template <Sums SUMS, class Use>
KERNEL_INLINE void for_each_batch(const Job& job, const Range& range, PairBatch<SUMS>& batch,
                                  Use use) {
    Paths paths(job, Column{(Real*)range.scratch}, Outliers{range.notes});
    // A vector's root and divisions are under way while the next is drawn, into other columns.
    Paths next(job, Column{(Real*)range.scratch + range.height}, paths.outliers);
    const i64 size = batch.vectors() * LANES;
    simulate_apart(job, range.first, paths);
    for (i64 offset = 0; offset < range.count && !range.stopped(); offset += size) {
        const int count = std::min(size, range.count - offset);
        for (int done = 0; done < count; done += LANES) {
            Paths &now = (offset + done) & LANES ? next : paths,
                  &then = &now == &next ? paths : next;
            const Real per_sigma = Process<CUSUM>::scale(job, job.track(0), now);
            const Real per_total = 1.0f / now.sum_of_squares;
            asm volatile("" ::"m"(per_sigma), "m"(per_total));
            simulate_apart(job, range.first + offset + done + LANES, then);
            batch.walk(&now.recursive[0], per_sigma, per_total, done / LANES,
                       (1u << std::min(LANES, count - done)) - 1);
        }
        use(offset, count);
    }
}

// `count_at_most`, given a guess at which of 16 items it will end on. Those must exist.
KERNEL_INLINE u32 count_near(const float* items, u32 count, u32 guess, float x) {
    u32 within = 0;
    UNROLLED for (int i = 0; i < 16; i += LANES)
        within += lane_count(lanes_at_most(from_lanes(items + guess + i), splat(x)));
    if (__builtin_expect(within - 1 < 15, 1)) return guess + within;
    return count_at_most(items, count, x);
}

// A guess at a score's bin, from its place between the first and the last edge.
struct BinGuesses {
    static constexpr int CELLS = 1024;
    float origin, scale;
    unsigned short first[CELLS];

    void set(const float* edges, int count) {
        origin = edges[0], scale = (CELLS - 1) / (edges[count - 1] - origin + TINY);
        for (int cell = 0, edge = 0; cell < CELLS; ++cell) {
            while (edge + 1 < count && edges[edge + 1] < origin + cell / scale) ++edge;
            first[cell] = edge;
        }
    }
    u32 of(float score) const {
        return first[(int)std::min((score - origin) * scale, CELLS - 1.0f)];
    }
};

template <Sums SUMS>
APART bool bin_pair(const Job job, const Range& range, i64* __restrict bins) {
    using Batch = PairBatch<SUMS>;
    if (!Batch::suits(job)) return false;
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
    BinGuesses guesses[2];
    for (int i = 0; i < 2; ++i)
        guesses[i].set(job.reals + tracks[i].edges_at, tracks[i].edge_count);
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
        for (int i = 0; i < 2; ++i) {
            const float *edges = job.reals + tracks[i].edges_at,
                        *track_scores = scores + i * Batch::MAX_PATHS;
            LaneList past;
            for (int done = 0; done < count; done += LANES) {
                const u32 live = (1u << std::min(LANES, count - done)) - 1;
                past.add(done, live & ~lanes_at_most(from_lanes(track_scores + done), splat(edges[0])));
            }
            for (const u32 path : past) {
                const float x = just_below(track_scores[path]);
                ++bins[tracks[i].output_at +
                       count_near(edges, tracks[i].edge_count, guesses[i].of(x), x) - 1];
            }
        }
    });
    return true;
}

template <Sums SUMS>
APART bool collect_pair(const Job job, const Range& range, u64* __restrict keys,
                        u32* __restrict held, u64 capacity) {
    using Batch = PairBatch<SUMS>;
    if (!Batch::suits(job)) return false;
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
