// The kernels of the cupy backend. Each thread simulates whole paths in a grid-stride loop, on
// columns of `scratch` that are interleaved across the grid. No warp-level operation is used.
#include "lanes.h"

#include "../reductions.h"
#include "../tanizaki.h"

// These three are repeated in gpu_cusum/_backends/cuda.py.
constexpr int BLOCK = 128;
constexpr int TALLY_SIZE = 4096;
constexpr int SORT_SIZE = 4096;

// Asking for just four resident blocks allows 128 registers. Left to itself, ptxas spills.
#define KERNEL extern "C" __global__ void __launch_bounds__(BLOCK, 4)

SHARED i64 grid_rank() { return (i64)blockIdx.x * blockDim.x + threadIdx.x; }
SHARED i64 grid_size() { return (i64)gridDim.x * blockDim.x; }

template <class Reduce>
SHARED void for_each_track(const Job& job, float* scratch, u64 first, i64 start, i64 end,
                           Reduce reduce) {
    Paths paths(job, Column{scratch + grid_rank(), grid_size()}, Outliers{});
    for (i64 offset = start + grid_rank(); offset < end; offset += grid_size()) {
        simulate(job, first + offset, paths);
        for (int i = 0; i < job.plan().track_count; ++i) {
            prepare(job, job.track(i), paths);
            reduce(paths, job.track(i), offset);
        }
    }
}

// Counts go to the block's shared memory first, and to global memory once for each launch.
template <class Count>
SHARED void with_tally(u64* totals, int size, Count count) {
    __shared__ u32 tally[TALLY_SIZE];
    for (int i = threadIdx.x; i < size; i += blockDim.x) tally[i] = 0;
    __syncthreads();
    count([&](int i) { atomicAdd(tally + i, 1u); });
    __syncthreads();
    for (int i = threadIdx.x; i < size; i += blockDim.x)
        if (tally[i]) atomicAdd(totals + i, (u64)tally[i]);
}

KERNEL trajectories(const int* ints, const float* reals, float* scratch, u64 first, i64 start,
                    i64 end, float* out, i64 width) {
    const Job job{ints, reals};
    for_each_track(
        job, scratch, first, start, end, [&](const Paths& paths, const Track& track, i64 offset) {
            walk(job, track, paths,
                 [&](int t, Real x) { out[(track.output_at + t) * width + offset] = x; });
        });
}

KERNEL scores(const int* ints, const float* reals, float* scratch, u64 first, i64 start, i64 end,
              float* out, i64 width) {
    const Job job{ints, reals};
    for_each_track(job, scratch, first, start, end,
                   [&](const Paths& paths, const Track& track, i64 offset) {
                       out[track.output_at * width + offset] = score(job, track, paths);
                   });
}

KERNEL histogram(const int* ints, const float* reals, float* scratch, u64 first, i64 start, i64 end,
                 u64* bins, int size) {
    const Job job{ints, reals};
    with_tally(bins, size, [&](auto tally) {
        for_each_track(job, scratch, first, start, end,
                       [&](const Paths& paths, const Track& track, i64) {
                           bin_scores(job, track, paths, 1u, tally);
                       });
    });
}

KERNEL crossings(const int* ints, const float* reals, float* scratch, u64 first, i64 start, i64 end,
                 u64* counts, int size) {
    const Job job{ints, reals};
    with_tally(counts, size, [&](auto tally) {
        for_each_track(job, scratch, first, start, end,
                       [&](const Paths& paths, const Track& track, i64) {
                           find_crossings(job, track, paths, [&](int band, u32 lanes) {
                               if (lanes & 1u) tally(band);
                           });
                       });
    });
}

// Keeps the tails of consecutive replications of `length` paths each. Only values in the tails
// take an atomic, and those are spread over every row of every replication in the launch.
KERNEL collect(const int* ints, const float* reals, float* scratch, u64 first, i64 start, i64 end,
               i64 length, u64* keys, u32* held, i64 capacity) {
    const Job job{ints, reals};
    for_each_track(
        job, scratch, first, start, end, [&](const Paths& paths, const Track& track, i64 offset) {
            const i64 replication = offset / length, first_row = replication * job.plan().row_count;
            const u32 path = (u32)(offset - replication * length);
            find_tails(job, track, paths, [&](int row, u32 lanes, float depth) {
                if (!lanes) return;
                const u32 place = atomicAdd(held + first_row + row, 1u);
                if (place < capacity)
                    keys[(first_row + row) * capacity + place] = make_key(depth, path);
            });
        });
}

// A bitonic sort in shared memory, one block to a row of at most SORT_SIZE keys.
KERNEL sort_rows(u64* keys, const u32* held, i64 capacity) {
    __shared__ u64 sorted[SORT_SIZE];
    const u32 count = held[blockIdx.x];
    if (count > capacity) return;
    u64* row = keys + blockIdx.x * capacity;
    u32 size = 2;
    while (size < count) size *= 2;
    for (u32 i = threadIdx.x; i < size; i += blockDim.x) sorted[i] = i < count ? row[i] : ~0ull;
    __syncthreads();
    for (u32 run = 2; run <= size; run *= 2) {
        for (u32 gap = run / 2; gap; gap /= 2) {
            for (u32 pair = threadIdx.x; pair < size / 2; pair += blockDim.x) {
                const u32 i = 2 * pair - (pair & (gap - 1));
                const u64 a = sorted[i], b = sorted[i + gap];
                if ((a > b) == !(i & run)) sorted[i] = b, sorted[i + gap] = a;
            }
            __syncthreads();
        }
    }
    for (u32 i = threadIdx.x; i < count; i += blockDim.x) row[i] = sorted[i];
}

// `counts` is [level][point] and `bounds` is [level][lower, upper][point]. NaN marks tails that
// were too short.
KERNEL intervals(const int* ints, const u64* keys, const u32* held, i64 capacity, const int* counts,
                 i64 size, float* bounds) {
    const Job job{ints, nullptr};
    const i64 i = grid_rank(), points = job.plan().point_count;
    if (i >= size) return;
    float lower, upper;
    if (!find_interval(SortedTails{keys, held, capacity}, job.point((int)(i % points)), counts[i],
                       lower, upper))
        lower = upper = from_bits(0x7fc00000u);
    bounds[i + i / points * points] = lower;
    bounds[i + i / points * points + points] = upper;
}

// `marks` has a bit for each path.
struct ThreadBlock {
    int* total;
    u32* marks;
    int words, newly_marked;

    SHARED int rank() const { return threadIdx.x; }
    SHARED int size() const { return blockDim.x; }
    SHARED int sum(int x) const {
        if (threadIdx.x == 0) *total = 0;
        __syncthreads();
        if (x) atomicAdd(total, x);
        __syncthreads();
        const int result = *total;
        __syncthreads();
        return result;
    }
    SHARED void clear_marks() {
        for (int i = rank(); i < words; i += size()) marks[i] = 0;
        newly_marked = 0;
    }
    SHARED void mark(u32 path) {
        newly_marked += ~atomicOr(marks + path / 32, 1u << path % 32) >> path % 32 & 1;
    }
    SHARED int count_marks() const { return sum(newly_marked); }
};

// One block to each search of each replication.
KERNEL search(const int* ints, const u64* keys, const u32* held, i64 capacity, int paths,
              u32* marks, float* work, float* bands, int* brackets) {
    __shared__ int total;
    const Job job{ints, nullptr};
    const Plan& plan = job.plan();
    const i64 block = blockIdx.x, replication = block / plan.search_count;
    const i64 first_row = replication * plan.row_count;
    const i64 first_bound = replication * plan.levels * 4 * plan.point_count;
    const int words = paths / 32 + 1;
    ThreadBlock team{&total, marks + block * words, words, 0};
    find_bracket(team, job, job.search((int)(block % plan.search_count)),
                 SortedTails{keys + first_row * capacity, held + first_row, capacity}, paths,
                 work + first_bound, bands + first_bound,
                 ((Bracket*)brackets)[block]);
}
