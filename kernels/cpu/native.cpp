// The entry points of the native backend. This file is built once for each instruction set.
// The caller owns every buffer and thread, and `scratch` is aligned to 64 bytes.
#include "lanes.h"

#include "../reductions.h"
#include "../tanizaki.h"
#include "sort.h"

#define EXPORTED extern "C" __attribute__((visibility("default"), flatten))

namespace {

struct Range {
    u64 first;
    i64 count;
    float* scratch;
    u64* notes;
    const int* stop;

    bool stopped() const { return __atomic_load_n(stop, __ATOMIC_RELAXED); }
};

// Calls reduce(paths, track, offset, live) for each vector of paths and each track. `live` has a
// bit for each lane that is inside the range.
template <class Reduce>
void for_each_track(const Job& job, const Range& range, Reduce reduce) {
    Paths paths(job, Column{(Real*)range.scratch}, Outliers{range.notes});
    for (i64 offset = 0; offset < range.count && !range.stopped(); offset += LANES) {
        const u32 live = (1u << std::min<i64>(LANES, range.count - offset)) - 1;
        simulate(job, range.first + offset, paths);
        for (int i = 0; i < job.plan().track_count; ++i) reduce(paths, job.track(i), offset, live);
    }
}

void store_live(float* to, Real x, u32 live) { __builtin_memcpy(to, &x, 4 * __builtin_popcount(live)); }

struct OneThread {
    int rank() const { return 0; }
    int size() const { return 1; }
    int sum(int x) const { return x; }
    int mark(u32* marks, u32 path) const {
        const u32 before = marks[path / 32];
        marks[path / 32] = before | 1u << path % 32;
        return ~before >> path % 32 & 1;
    }
};

// Threads that fill the same rows pass their values on in batches, so they seldom meet.
class Staging {
  public:
    Staging(float* depths, u32* held, i64 capacity, char* lock)
        : depths(depths), held(held), capacity(capacity), lock(lock) {}

    void add(int row, float depth) {
        waiting[count++] = {row, depth};
        if (count == BATCH) flush();
    }

    __attribute__((noinline)) void flush() {
        while (__atomic_test_and_set(lock, __ATOMIC_ACQUIRE)) {}
        for (int i = 0; i < count; ++i) {
            const u32 place = held[waiting[i].row]++;
            if (place < capacity) depths[waiting[i].row * capacity + place] = waiting[i].depth;
        }
        __atomic_clear(lock, __ATOMIC_RELEASE);
        count = 0;
    }

  private:
    static constexpr int BATCH = 4096;
    struct { int row; float depth; } waiting[BATCH];
    int count = 0;
    float* depths;
    u32* held;
    i64 capacity;
    char* lock;
};

}  // namespace

EXPORTED const char* source_digest() { return SOURCE_DIGEST; }

EXPORTED int fuses_multiply_add() {
#ifdef HAS_FMA
    return 1;
#else
    return 0;
#endif
}

// Bit 0: this CPU runs the AVX2 build. Bit 1: the AVX-512 build. Ask the portable build.
EXPORTED int cpu_features() {
#if defined(__x86_64__)
    const bool avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") &&
                      __builtin_cpu_supports("bmi") && __builtin_cpu_supports("bmi2");
    const bool avx512 = avx2 && __builtin_cpu_supports("avx512f") &&
                        __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl");
    return avx2 | avx512 << 1;
#else
    return 0;
#endif
}

EXPORTED void philox_block(const u32* counter, const u32* key, u32* out) {
    auto word = [&](int i) { return widen(Word{} + counter[i]); };
    const Words words = philox(word(0), word(1), word(2), word(3), key[0], key[1]);
    for (int i = 0; i < 4; ++i) out[i] = words.word[i][i];
}

EXPORTED void trajectories(const Job* job, const Range* range, float* out) {
    for_each_track(*job, *range, [&](const Paths& paths, const Track& track, i64 offset, u32 live) {
        walk(*job, track, paths, [&](int t, Real x) {
            store_live(out + (track.output_at + t) * range->count + offset, x, live);
        });
    });
}

EXPORTED void scores(const Job* job, const Range* range, float* out) {
    for_each_track(*job, *range, [&](const Paths& paths, const Track& track, i64 offset, u32 live) {
        store_live(out + track.output_at * range->count + offset, score(*job, track, paths), live);
    });
}

EXPORTED void histogram(const Job* job, const Range* range, i64* bins) {
    for_each_track(*job, *range, [&](const Paths& paths, const Track& track, i64, u32 live) {
        bin_scores(*job, track, paths, live, [&](int bin) { ++bins[bin]; });
    });
}

EXPORTED void crossings(const Job* job, const Range* range, i64* counts) {
    for_each_track(*job, *range, [&](const Paths& paths, const Track& track, i64, u32 live) {
        find_crossings(*job, track, paths, [&](int band, u32 lanes) {
            counts[band] += __builtin_popcount(lanes & live);
        });
    });
}

EXPORTED void gather_tails(const Job* job, const Range* range, float* depths, u32* held,
                           i64 capacity, char* lock) {
    Staging staging(depths, held, capacity, lock);
    for_each_track(*job, *range, [&](const Paths& paths, const Track& track, i64, u32 live) {
        find_tails(*job, track, paths, [&](int row, int lane, float depth) {
            if (live >> lane & 1) staging.add(row, depth);
        });
    });
    staging.flush();
}

// Whole replications of range->count paths each. `keys` has two rows to spare, for sorting.
EXPORTED void replicate(const Job* job, const Range* range, i64 replications, u64* keys, u32* held,
                        i64 capacity, u32* marks, float* work, float* bands, Bracket* brackets) {
    const Plan plan = job->plan();
    Range own = *range;
    OneThread team;
    for (i64 replication = 0; replication < replications; ++replication, own.first += own.count) {
        std::fill_n(held, plan.row_count, 0);
        for_each_track(*job, own, [&](const Paths& paths, const Track& track, i64 offset, u32 live) {
            find_tails(*job, track, paths, [=](int row, int lane, float depth) {
                if (!(live >> lane & 1)) return;
                const u32 place = held[row]++;
                if (place < capacity) keys[row * capacity + place] = make_key(depth, (u32)offset + lane);
            });
        });
        for (int row = 0; row < plan.row_count && !own.stopped(); ++row)
            if (held[row] <= capacity)
                sort_row(keys + row * capacity, held[row], keys + plan.row_count * capacity);
        for (int i = 0; i < plan.search_count; ++i) {
            if (own.stopped()) return;
            find_bracket(team, *job, job->search(i), SortedTails{keys, held, capacity},
                         (int)own.count, marks, work,
                         bands + replication * plan.levels * 4 * plan.point_count,
                         brackets[replication * plan.search_count + i]);
        }
    }
}
