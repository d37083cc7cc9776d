// This kernel writes the errors themselves, as [path][step], for a function of the user's.
#define STRIDE 1
#define RESIDENT 8
#include "grid.h"

// A thread takes the four steps of one Philox block, so that a warp's stores are consecutive.
KERNEL draws(const int* __restrict__ ints, const float* __restrict__ reals, u64 first, i64 count,
             float* __restrict__ out) {
    const Plan& plan = Job{ints, reals}.plan();
    const i64 steps = plan.observations, blocks = (steps + 3) / 4;
    const i64 offset = grid_rank() / blocks, block = grid_rank() % blocks;
    if (offset >= count) return;
    if (plan.sampler == SIGNS) {
        philox<1>(stream_of(plan, first + offset), (u32)block, [&](const Words& drawn) {
            const float* table = reals + plan.sampler_at + 4 * block;
            UNROLLED for (int i = 0; i < 4; ++i)
                if (4 * block + i < steps) out[offset * steps + 4 * block + i] = with_sign(table[i], drawn.word[i]);
        });
        return;
    }
    draw_block(Job{ints, reals}, stream_of(plan, first + offset), plan.sampler, (u32)block, [&](float* x) {
        UNROLLED for (int i = 0; i < 4; ++i)
            if (4 * block + i < steps) out[offset * steps + 4 * block + i] = x[i];
    });
}
