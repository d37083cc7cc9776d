// A survey counts the values of each tail between that tail's knots. For each path it also counts
// the one value that has the highest score. `Grid` in gpu_cusum/_backends/protocol.py is the same.
#pragma once
#include "keys.h"
#include "plan.h"

constexpr int GRID_KNOTS = 32;

// Gives the score of each value of a row, and the number of its cell.
KERNEL_INLINE Real place_in_grid(const Job& job, u32 row, Real reach, Word& cell) {
    const float* knots = job.reals + job.plan().grid_at + (i64)row * 3 * GRID_KNOTS;
    Word last{};
    UNROLLED for (u32 gap = GRID_KNOTS / 2; gap; gap /= 2)
        last = among_32(knots, last + gap) <= reach ? last + gap : last;
    cell = last + row * GRID_KNOTS;
    return among_32(knots + GRID_KNOTS, last) +
           among_32(knots + 2 * GRID_KNOTS, last) * (reach - among_32(knots, last));
}

// The largest such key of a path names the cell that leads.
KERNEL_INLINE u64 cell_key(float score, u32 cell) { return (u64)bits_of(score) << 32 | cell; }

KERNEL_INLINE u32 cell_of(u64 key) { return (u32)key; }
