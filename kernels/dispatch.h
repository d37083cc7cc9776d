// From a track to the code of its process.
#pragma once
#include "processes/cusum.h"
#include "processes/cusumsq.h"
#include "processes/detectors.h"
#include "processes/moving_estimates.h"
#include "processes/nyblom_hansen.h"
#include "processes/stacked_cusum.h"
// gpu_cusum/_backends/generated.py prints this.
#include <generated_kernels.h>

// Call it once for each set of paths and track, before `walk`.
template <int CODE = 0>
KERNEL_INLINE void prepare(const Job& job, const Track& track, const Paths& paths) {
    if constexpr (Process<CODE>::FILLS && (PROCESSES >> CODE & 1))
        if (track.process == CODE) return Process<CODE>::fill(job, track, paths);
    if constexpr (CODE + 1 < PROCESS_COUNT) prepare<CODE + 1>(job, track, paths);
}

template <int CODE = 0, class Visit>
KERNEL_INLINE void walk(const Job& job, const Track& track, const Paths& paths, Visit visit) {
    if constexpr (CODE == PROCESS_COUNT) {
        if constexpr ((PROCESSES & ~(1u << CUSUM | 1u << CUSUMSQ)) != 0)
            UNROLL_IF_FIXED for (int t = 0; t < track.steps; ++t) visit(t, paths.spare[t]);
    } else {
        if constexpr (Process<CODE>::WALKS && (PROCESSES >> CODE & 1))
            if (track.process == CODE) return Process<CODE>::walk(job, track, paths, visit);
        walk<CODE + 1>(job, track, paths, visit);
    }
}
