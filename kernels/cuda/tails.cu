// The kernels that sort and search the collected tails, and add the replications up.
#define STRIDE 1
#define RESIDENT 3
#include "grid.h"

#include "../survey.h"
#include "../tanizaki.h"

// gpu_cusum/_backends/layout.py has this too.
constexpr int SORT_SIZE = 4096;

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

// One block to each row of each batch of `paths`. `best` is [batch][track][path], and `counts` is
// [all values or leading ones][row][knot], followed by the number of rows that overflowed.
KERNEL survey_rows(const int* ints, const float* reals, const u64* keys, const u32* held,
                   i64 capacity, i64 paths, u64* best, u32* counts) {
    const Job job{ints, reals};
    const Plan& plan = job.plan();
    const i64 batch = blockIdx.x / plan.row_count, row = blockIdx.x % plan.row_count;
    const u32 count = held[blockIdx.x];
    if (count > capacity) {
        if (threadIdx.x == 0) atomicAdd(counts + 2 * (i64)plan.row_count * GRID_KNOTS, 1u);
        return;
    }
    u64* of_track = best + (batch * plan.track_count + ints[plan.row_tracks_at + row]) * paths;
    with_tally<GRID_KNOTS>(counts + row * GRID_KNOTS, GRID_KNOTS, [&](auto tally) {
        for (u32 i = threadIdx.x; i < count; i += blockDim.x) {
            const u64 key = keys[blockIdx.x * capacity + i];
            u32 cell;
            const float score = place_in_grid(job, (u32)row, -depth_of(key), cell);
            tally(cell % GRID_KNOTS);
            atomicMax(of_track + path_of(key), cell_key(score, cell));
        }
    });
}

KERNEL survey_paths(const int* ints, const u64* best, i64 size, u32* counts) {
    const i64 i = grid_rank(), cells = (i64)Job{ints, nullptr}.plan().row_count * GRID_KNOTS;
    if (i < size && best[i]) atomicAdd(counts + cells + cell_of(best[i]), 1u);
}

// `marks` has a bit for each path.
struct ThreadBlock {
    int* total;
    u32* marks;
    int words, newly_marked;

    KERNEL_INLINE int rank() const { return threadIdx.x; }
    KERNEL_INLINE int size() const { return blockDim.x; }
    KERNEL_INLINE int sum(int x) const {
        if (threadIdx.x == 0) *total = 0;
        __syncthreads();
        if (x) atomicAdd(total, x);
        __syncthreads();
        const int result = *total;
        __syncthreads();
        return result;
    }
    KERNEL_INLINE void clear_marks() {
        for (int i = rank(); i < words; i += size()) marks[i] = 0;
        newly_marked = 0;
    }
    KERNEL_INLINE void mark_below(int, const u64* keys, u64 bound) {
        for (; *keys < bound; ++keys) {
            const u32 path = path_of(*keys);
            newly_marked += ~atomicOr(marks + path / 32, 1u << path % 32) >> path % 32 & 1;
        }
    }
    KERNEL_INLINE int count_marks() const { return sum(newly_marked); }
};

// They share an array, so that one transfer brings both back.
KERNEL_INLINE Bracket* brackets_after(const Plan& plan, float* bands, i64 replications) {
    return (Bracket*)(bands + replications * plan.levels * 4 * plan.point_count);
}

// One block to each search of each replication. The results go after those of `earlier` ones.
KERNEL search(const int* ints, const u64* keys, const u32* held, i64 capacity, int paths,
              u32* marks, float* work, i64 earlier, i64 replications, float* bands) {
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
                 work + first_bound,
                 bands + first_bound + earlier * plan.levels * 4 * plan.point_count,
                 brackets_after(plan, bands, replications)[block + earlier * plan.search_count]);
}

// Adds each replication's band and level to the sums, as gpu_cusum/_backends/protocol.py
// does, up to the first that is incomplete. `sums` holds the bands, their squares, the levels,
// and last how many were added. `targets` is alpha times the paths, by search.
KERNEL accumulate(const int* ints, float* bands, i64 replications,
                  int paths, const double* targets, double* sums) {
    const Job job{ints, nullptr};
    const Plan& plan = job.plan();
    const i64 points = plan.point_count, bounds = plan.levels * 2 * points, i = grid_rank();
    if (i >= bounds + plan.search_count) return;
    const i64 level = i / (2 * points), point = i % points;
    int column_search = (int)(i - bounds);
    for (int s = 0; s < plan.search_count && i < bounds; ++s) {
        const Search& search = job.search(s);
        if (search.level == level && search.first_point <= point && point < search.end_point)
            column_search = s;
    }
    double sum = sums[i < bounds ? i : i + bounds], squares = i < bounds ? sums[i + bounds] : 0;
    i64 added = 0;
    for (; added < replications; ++added) {
        const Bracket* brackets =
            brackets_after(plan, bands, replications) + added * plan.search_count;
        bool complete = true;
        for (int s = 0; s < plan.search_count; ++s) complete &= brackets[s].complete != 0;
        if (!complete) break;
        const int low = brackets[column_search].count[0], high = brackets[column_search].count[1];
        const int few = brackets[column_search].crossings[0],
                  gap = brackets[column_search].crossings[1] - few;
        const double weight = low < 0 ? 1.0
                              : high == paths
                                  ? 0.0
                                  : (targets[column_search] - few) / (gap > 1 ? gap : 1);
        if (i < bounds) {
            const float* sides = bands + 2 * added * bounds + level * 2 * points + i;
            const double bound = (1 - weight) * sides[0] + weight * sides[2 * points];
            sum += bound, squares += bound * bound;
        } else {
            sum += (low + weight * (high - low)) / paths;
        }
    }
    sums[i < bounds ? i : i + bounds] = sum;
    if (i < bounds) sums[i + bounds] = squares;
    if (i == 0) sums[2 * bounds + plan.search_count] = (double)added;
}
