// The statistics of the robust checks, as in gpu_cusum/_statistics/checks.py.
#pragma once
#include "process.h"

template <>
struct Process<8> : Filled {
    SHARED static void fill(const Job&, const Track&, const Paths& paths) {
        if (paths.due()) paths.spare[0] = paths.split_statistic();
    }
};

template <>
struct Process<9> : Filled {
    SHARED static void fill(const Job&, const Track&, const Paths& paths) {
        if (!paths.due()) return;
        Real largest = splat(0.0f);
        running_sum(paths.length, splat(1.0f), [&](i64 t) { return paths.recursive[t]; },
                    [&](i64, Real sum) { largest = larger(largest, magnitude(sum)); });
        paths.spare[0] = largest;
    }
};
