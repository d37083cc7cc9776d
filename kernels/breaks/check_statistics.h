// The statistics of the robust checks, as in gpu_cusum/_models/processes/checks.py.
#pragma once
#include "../process.h"

template <>
struct Process<COEFFICIENT_CHECK> : Filled {
    KERNEL_INLINE static void fill(const Job&, const Track&, const Paths& paths) {
        if (paths.due()) paths.spare[0] = paths.search_statistic();
    }
};

template <>
struct Process<VARIANCE_CHECK> : Filled {
    KERNEL_INLINE static void fill(const Job&, const Track&, const Paths& paths) {
        if (!paths.due()) return;
        Real largest = splat(0.0f);
        running_sum(paths.length, splat(1.0f), [&](i64 t) { return paths.recursive[t]; },
                    [&](i64, Real sum) { largest = larger(largest, magnitude(sum)); });
        paths.spare[0] = largest;
    }
};
