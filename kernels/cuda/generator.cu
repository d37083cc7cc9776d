// The generator alone, which scripts/gpu/report.py times as the least that a job could cost.
#define STRIDE 1
#define RESIDENT 8
#include "grid.h"

// Each thread adds up its normal errors, so that the compiler must make them.
KERNEL generator(const int* __restrict__ ints, const float* __restrict__ reals, i64 paths, int rounds,
                 float* __restrict__ sums) {
    const Job job{ints, reals};
    float sum = 0.0f;
    for_each_path(0, paths, rounds, [&](i64 path) {
        const Stream stream = stream_of(job.plan(), path);
        for (int block = 0; 4 * block < job.plan().observations; ++block)
            draw_block(job, stream, NORMAL, block, [&](float* x) { sum += (x[0] + x[1]) + (x[2] + x[3]); });
    });
    sums[grid_rank()] = sum;
}
