// The errors of a path that is too long for shared memory. A window there slides along it, and is
// drawn again for each pass, which costs less than to store the path and read it back.
#pragma once
#include "grid.h"

// A turn of a loop may read errors that lie OVERLAP apart, and the window then moves only once.
constexpr int WINDOW = 64;
constexpr int OVERLAP = 8;

struct Window {
    const Job job;
    const Stream stream;
    const Column held;
    mutable int first = -2 * WINDOW;

    KERNEL_INLINE float operator[](int t) const {
        if ((u32)(t - first) >= WINDOW) slide_to(t);
        return held[t - first];
    }

    KERNEL_INLINE void slide_to(int t) const {
        const int start = t < first ? t + OVERLAP + 4 - WINDOW : t - OVERLAP;
        first = start < 0 ? 0 : start & ~3;
        const int left = job.plan().observations - first, count = left < WINDOW ? left : WINDOW;
        KEEP_ROLLED for (int i = 0; i < count; i += 4)
            draw_block(job, stream, FIXED_SAMPLER, (first + i) / 4, [&](float* x) {
                UNROLLED for (int j = 0; j < 4; ++j) held[i + j] = x[j];
            });
        add_break(job, count, held, first);
    }
};
