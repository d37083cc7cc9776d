// From a track to the code of its process.
#pragma once
#include "checks.h"
#include "detectors.h"
#include "processes/registry.h"

constexpr int CODES = 64;

// Call it once for each set of paths and track, before `walk`.
template <int CODE = 0>
SHARED void prepare(const Job& job, const Track& track, const Paths& paths) {
    if constexpr (Process<CODE>::FILLS)
        if (Process<CODE>::serves(CODE, track.process))
            return Process<CODE>::fill(job, track, paths);
    if constexpr (CODE + 1 < CODES) prepare<CODE + 1>(job, track, paths);
}

template <int CODE = 0, class Visit>
SHARED void walk(const Job& job, const Track& track, const Paths& paths, Visit visit) {
    if constexpr (CODE == CODES) {
        ROLLED for (int t = 0; t < track.steps; ++t) visit(t, paths.spare[t]);
    } else {
        if constexpr (Process<CODE>::WALKS)
            if (track.process == CODE) return Process<CODE>::walk(job, track, paths, visit);
        walk<CODE + 1>(job, track, paths, visit);
    }
}
