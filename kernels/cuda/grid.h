// What the general kernels and those for one length share.
#pragma once
#include "lanes.h"

#include "../reductions.h"

// gpu_cusum/_backends/layout.py has these too.
constexpr int BLOCK = 128;
constexpr int TALLY_SIZE = 4096;
[[maybe_unused]] constexpr int SHORT_TALLY = 1056;

template <int NUMBER>
struct Known {
    static constexpr int VALUE = NUMBER;
};

// RESIDENT blocks share a multiprocessor's registers. Left to itself, ptxas spills. From sm_90 on
// it takes more registers for the same code, so the tightest builds give up a block.
#if defined(__CUDA_ARCH__) && __CUDA_ARCH__ == 900 && defined(WITH_COLLECT)
#define FITTING (RESIDENT - (RESIDENT > 3))
#elif defined(__CUDA_ARCH__) && __CUDA_ARCH__ >= 900
#define FITTING (RESIDENT - (RESIDENT > 4))
#else
#define FITTING RESIDENT
#endif
#define KERNEL extern "C" __global__ void __launch_bounds__(BLOCK, FITTING)

// The launch gives its size. The emulation of a device defines this in its own way.
#ifndef DYNAMIC_SHARED
#define DYNAMIC_SHARED(name) extern __shared__ __align__(8) float name[]
#endif

KERNEL_INLINE i64 grid_rank() { return (i64)blockIdx.x * blockDim.x + threadIdx.x; }

// Calls use(offset) for each of this thread's paths. A block takes `rounds` times its size in a row,
// so that the blocks that are resident together lie in different replications.
template <class Use>
KERNEL_INLINE void for_each_path(i64 start, i64 end, int rounds, Use use) {
    i64 offset = start + (i64)blockIdx.x * blockDim.x * rounds + threadIdx.x;
    KEEP_ROLLED for (; rounds && offset < end; --rounds, offset += blockDim.x) use(offset);
}

// `knot_score` for a step with KNOTS knots. A whole warp waits for this search, so it is spelt out.
KERNEL_INLINE float usual_knot_score(const Job& job, const Track& track, u32 t, float x) {
    const u32 first = track.family_at + t * KNOTS;
    u32 last = first;
    UNROLLED for (int gap = KNOTS / 2; gap; gap /= 2)
        if ((job.reals + last)[gap] <= x) last += gap;
    last = last < first + KNOTS - 3 ? last : first + KNOTS - 3;
    return score_between(job.reals + last, last - first - (KNOTS / 2 - 1), x);
}

// Counts go to the block's shared memory first, and to global memory once for each launch.
template <int SIZE = TALLY_SIZE, class Total, class Count>
KERNEL_INLINE void with_tally(Total* totals, int size, Count count) {
    __shared__ u32 tally[SIZE];
    for (int i = threadIdx.x; i < size; i += blockDim.x) tally[i] = 0;
    __syncthreads();
    count([&](int i) { return atomicAdd(tally + i, 1u); });
    __syncthreads();
    for (int i = threadIdx.x; i < size; i += blockDim.x)
        if (tally[i]) atomicAdd(totals + i, (Total)tally[i]);
}

// The rows of consecutive replications of `length` paths each, as one path sees them. Only values
// in the tails take an atomic, and those are spread over every row of each block's own replication.
struct OwnRows {
    u64* keys;
    u32 *held, capacity, path;

    KERNEL_INLINE OwnRows(const Job& job, i64 offset, i64 length, u64* all_keys, u32* all_held,
                          i64 room)
        : capacity(room) {
        const i64 replication = offset / length, first = replication * job.plan().row_count;
        keys = all_keys + first * room, held = all_held + first;
        path = (u32)(offset - replication * length);
    }

    KERNEL_INLINE void keep(u32 row, float depth) const {
        const u32 place = atomicAdd(held + row, 1u);
        if (place < capacity) keys[(u64)row * capacity + place] = make_key(depth, path);
    }

    // Of a value that is at or past its `low` cut-off, its `high` one, or both.
    KERNEL_INLINE void keep_sides(u32 row, bool symmetric, bool low, bool high, float x) const {
        keep(row + !(low | symmetric), symmetric ? -fabsf(x) : low ? x : -x);
        if (low & high & !symmetric) keep(row + 1, -x);
    }
};
