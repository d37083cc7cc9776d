// The entry points of the native backend. This file is built once for each instruction set.
// The caller owns every buffer and thread, and `scratch` is aligned to 64 bytes.
#include "lanes.h"

#include "../reductions.h"
#include "../tanizaki.h"
#include "partitions.h"
#include "sort.h"

#define EXPORTED extern "C" __attribute__((visibility("default"), flatten))
#define APART __attribute__((noinline, flatten))

namespace {

struct Range {
    u64 first;
    i64 count;
    float* scratch;
    unsigned short* notes;
    const int* stop;

    bool stopped() const { return __atomic_load_n(stop, __ATOMIC_RELAXED); }
};

// Out of line, so that it is compiled once and keeps the registers to itself.
APART void simulate_apart(const Job& job, u64 path, Paths& paths) { simulate(job, path, paths); }
APART void prepare_apart(const Job& job, const Track& track, const Paths& paths) {
    prepare(job, track, paths);
}

// Calls reduce(paths, track, offset, live) for each vector of paths and each track. `live` has a
// bit for each lane that is inside the range.
template <class Reduce>
void for_each_track(const Job& job, const Range& range, Reduce reduce) {
    Paths paths(job, Column{(Real*)range.scratch}, Outliers{range.notes});
    for (i64 offset = 0; offset < range.count && !range.stopped(); offset += LANES) {
        const u32 live = (1u << std::min<i64>(LANES, range.count - offset)) - 1;
        simulate_apart(job, range.first + offset, paths);
        for (int i = 0; i < job.plan().track_count; ++i) {
            prepare_apart(job, job.track(i), paths);
            reduce(paths, job.track(i), offset, live);
        }
    }
}

void store_live(float* to, Real x, u32 live) {
    __builtin_memcpy(to, &x, 4 * __builtin_popcount(live));
}

// `marks` has a byte for each path, in whole words, so that marking is a plain store.
struct OneThread {
    unsigned char* marks;
    i64 words;

    int rank() const { return 0; }
    int size() const { return 1; }
    int sum(int x) const { return x; }
    void clear_marks() const { std::fill_n(marks, 4 * words, 0); }
    void mark(u32 path) const { *(bool*)(marks + path) = true; }
    int count_marks() const {
        int count = 0;
        for (i64 first = 0; first < words; first += 255 * LANES) {
            Word bytes{};
            for (i64 i = first; i < std::min(words, first + 255 * LANES); i += LANES)
                bytes += bits_of(from_lanes((const float*)marks + i));
            for (int lane = 0; lane < LANES; ++lane)
                for (int shift = 0; shift < 32; shift += 8) count += bytes[lane] >> shift & 255;
        }
        return count;
    }
};

// Appends the lanes' keys to a row. Places past the last key may be written too.
SHARED void append_keys(u64* row, u32& held, i64 capacity, u32 lanes, Real depths, u32 first_path) {
    u32 place = held;
    held = place + lane_count(lanes);
    if (__builtin_expect(place + 8 <= capacity, 1)) {
#if defined(__AVX512F__)
        if (__builtin_expect(lane_count(lanes) <= 8, 1)) {
            const Packed order = (Packed)in_order(bits_of(depths));
            const Packed paths = (Packed)(lane_numbers() + first_path);
            const Word pairs = (lane_numbers() >> 1) + (lane_numbers() & 1) * 16;
            return _mm512_storeu_si512(
                row + place, _mm512_permutex2var_epi32(
                                 _mm512_mask_compress_epi32(paths, lanes, paths), (Packed)pairs,
                                 _mm512_mask_compress_epi32(order, lanes, order)));
        }
#else
        // One lane or none is the usual case, and takes no branch.
        const int lane = first_lane(lanes | 1u << (LANES - 1));
        row[place++] = make_key(in_lane(depths, lane), first_path + lane);
        lanes &= lanes - 1;
#endif
    }
    for (; lanes && place < capacity; lanes &= lanes - 1)
        row[place++] = make_key(in_lane(depths, first_lane(lanes)), first_path + first_lane(lanes));
}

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

template <class... Arguments>
APART void find_bracket_apart(Arguments&&... arguments) { find_bracket(arguments...); }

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
    philox<1>(Stream{word(0), word(2), word(3), key[0], key[1]}, counter[1], [&](Words words) {
        for (int i = 0; i < 4; ++i) out[i] = words.word[i][i];
    });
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
        find_tails(*job, track, paths, [&](int row, u32 lanes, Real depths) {
            for (lanes &= live; lanes; lanes &= lanes - 1)
                staging.add(row, in_lane(depths, first_lane(lanes)));
        });
    });
    staging.flush();
}

// Whole replications of range->count paths each. `keys` has two rows to spare, for sorting.
EXPORTED void replicate(const Job* job, const Range* range, i64 replications, u64* keys, u32* held,
                        i64 capacity, unsigned char* marks, float* work, float* bands,
                        Bracket* brackets) {
    const Plan plan = job->plan();
    Range own = *range;
    OneThread team{marks, (own.count + 63) / 64 * 16};
    for (i64 replication = 0; replication < replications; ++replication, own.first += own.count) {
        std::fill_n(held, plan.row_count, 0);
        for_each_track(*job, own,
                       [&](const Paths& paths, const Track& track, i64 offset, u32 live) {
                           find_tails(*job, track, paths, [=](int row, u32 lanes, Real depths) {
                               append_keys(keys + row * capacity, held[row], capacity, lanes & live,
                                           depths, offset);
                           });
                       });
        for (int row = 0; row < plan.row_count && !own.stopped(); ++row)
            if (held[row] <= capacity)
                sort_row(keys + row * capacity, held[row], keys + plan.row_count * capacity);
        for (int i = 0; i < plan.search_count; ++i) {
            if (own.stopped()) return;
            find_bracket_apart(team, *job, job->search(i), SortedTails{keys, held, capacity},
                         (int)own.count, work,
                         bands + replication * plan.levels * 4 * plan.point_count,
                         brackets[replication * plan.search_count + i]);
        }
    }
}

EXPORTED void partitions(const Partitions* job, i64 first, i64 end, i64 lowest, i64 highest,
                         Doubles* room) {
    improve_partitions(*job, first, end, lowest, highest, room);
}
