// The t statistic of the mean of the recursive residuals.
#pragma once
#include "../process.h"

template <>
struct Process<HARVEY_COLLIER> : Filled {
    KERNEL_INLINE static void fill(const Job&, const Track&, const Paths& paths) {
        if (!paths.due()) return;
        const Real scale =
            root((1.0f - 1.0f / (float)paths.length) / paths.centred_sum_of_squares());
        paths.spare[0] = total(paths.length, [&](i64 t) { return paths.recursive[t]; }) * scale;
    }
};
