// What the kernels that are printed from array code have in common.
#pragma once
#define IS_DOUBLE 0
#include "../compiled/functions.h"
#include "../models/regression.h"
#include "../process.h"

// A process with several rows of weights is the largest of their paths.
struct Formula {
    Column values, scratch;
    int row;

    KERNEL_INLINE Real& kept(int i) const { return scratch[i]; }
    KERNEL_INLINE void put(int t, Real x) const { values[t] = row ? larger(x, values[t]) : x; }
};
