// The CUSUM of recursive residuals. Its setting says whether sigma is centred.
#pragma once
#include "../process.h"

template <>
struct Process<CUSUM> : Walked {
    KERNEL_INLINE static Real scale(const Job& job, const Track& track, const Paths& paths) {
        if (!job.settings(track)[0]) return paths.inverse_sigma();
        return root((float)(paths.length - 1) / paths.centred_sum_of_squares());
    }

    template <class Visit>
    KERNEL_INLINE static void walk(const Job& job, const Track& track, const Paths& paths,
                                   Visit visit) {
        const Column w = paths.recursive;
        running_sum(track.steps, scale(job, track, paths), [&](i64 t) { return w[t]; }, visit);
    }
};
