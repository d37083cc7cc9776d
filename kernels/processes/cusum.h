// The CUSUM of recursive residuals. Its setting says whether sigma is centred.
#pragma once
#include "../process.h"

template <>
struct Process<CUSUM> : Walked {
    template <class Visit>
    KERNEL_INLINE static void walk(const Job& job, const Track& track, const Paths& paths,
                                   Visit visit) {
        const Column w = paths.recursive;
        const Real scale = job.settings(track)[0]
                               ? root((float)(paths.length - 1) / paths.centred_sum_of_squares())
                               : paths.inverse_sigma();
        running_sum(track.steps, scale, [&](i64 t) { return w[t]; }, visit);
    }
};
