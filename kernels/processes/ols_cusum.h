// The CUSUM of OLS residuals.
#pragma once
#include "../process.h"

template <>
struct Process<OLS_CUSUM> : Walked {
    template <class Visit>
    KERNEL_INLINE static void walk(const Job&, const Track& track, const Paths& paths,
                                   Visit visit) {
        const Column u = paths.ols;
        const Real scale = paths.inverse_sigma() / root((float)track.steps);
        running_sum(track.steps, scale, [&](i64 t) { return u[t]; }, visit);
    }
};
