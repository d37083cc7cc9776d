// From a track to the code of its process.
#pragma once
#include "breaks/check_statistics.h"
#include "monitoring/detectors.h"
#include "processes/registry.h"

// Call it once for each set of paths and track, before `walk`.
template <int CODE = 0>
KERNEL_INLINE void prepare(const Job& job, const Track& track, const Paths& paths) {
    if constexpr (Process<CODE>::FILLS)
        if (Process<CODE>::serves(CODE, track.process))
            return Process<CODE>::fill(job, track, paths);
    if constexpr (CODE + 1 < PROCESS_COUNT) prepare<CODE + 1>(job, track, paths);
}

template <int CODE = 0, class Visit>
KERNEL_INLINE void walk(const Job& job, const Track& track, const Paths& paths, Visit visit) {
    if constexpr (CODE == PROCESS_COUNT) {
        UNROLL_IF_FIXED for (int t = 0; t < track.steps; ++t) visit(t, paths.spare[t]);
    } else {
        if constexpr (Process<CODE>::WALKS)
            if (track.process == CODE) return Process<CODE>::walk(job, track, paths, visit);
        walk<CODE + 1>(job, track, paths, visit);
    }
}
