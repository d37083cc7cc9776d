// From a track to the code of its process.
#pragma once
#include "breaks/check_statistics.h"
#include "monitoring/detectors.h"
#include "processes/registry.h"

template <int CODE>
KERNEL_INLINE constexpr bool fills_for_any_built() {
    if constexpr (Process<CODE>::FILLS)
        for (int code = 0; code < PROCESS_COUNT; ++code)
            if (PROCESSES >> code & 1 && Process<CODE>::serves(CODE, code)) return true;
    return false;
}

// Call it once for each set of paths and track, before `walk`.
template <int CODE = 0>
KERNEL_INLINE void prepare(const Job& job, const Track& track, const Paths& paths) {
    if constexpr (fills_for_any_built<CODE>())
        if (Process<CODE>::serves(CODE, track.process))
            return Process<CODE>::fill(job, track, paths);
    if constexpr (CODE + 1 < PROCESS_COUNT) prepare<CODE + 1>(job, track, paths);
}

template <int CODE = 0, class Visit>
KERNEL_INLINE void walk(const Job& job, const Track& track, const Paths& paths, Visit visit) {
    if constexpr (CODE == PROCESS_COUNT) {
        if constexpr ((PROCESSES & ~(1u << CUSUM | 1u << CUSUMSQ | 1u << OLS_CUSUM)) != 0)
            UNROLL_IF_FIXED for (int t = 0; t < track.steps; ++t) visit(t, paths.spare[t]);
    } else {
        if constexpr (Process<CODE>::WALKS && (PROCESSES >> CODE & 1))
            if (track.process == CODE) return Process<CODE>::walk(job, track, paths, visit);
        walk<CODE + 1>(job, track, paths, visit);
    }
}
