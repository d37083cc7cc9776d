// The paths that one call simulates, and its working memory.
#pragma once
#include "../compiled/caller.h"
#include "lanes.h"

#include "../models/model.h"

#define APART __attribute__((noinline, flatten))

// For a process of the user's own: the [path][step] values of some paths, or null if it failed.
typedef const float* (*Supply)(u64 first, i64 count);
// The same process once it is compiled, as in compiled/library.cpp.
typedef u32 (*Compiled)(const int* ints, const float* reals, Real* errors, Real* scratch, Real* values,
                        int must_be_finite, Caller* caller);

struct Range {
    u64 first;
    i64 count;
    float* scratch;
    unsigned short* notes;
    const int* stop;
    i64 height;  // of one set of columns; short paths have room for two
    Supply supply;
    i64 chunk;  // the most paths that it is asked for at once
    Compiled compiled;
    const int* code;
    char* registers;
    i64 stops_early;
    u64* fault;  // unless it is null, it gets one more than the number of a compiled path at fault

    bool stopped() const { return __atomic_load_n(stop, __ATOMIC_RELAXED) || (fault && *fault); }
};

// Out of line, so that it is compiled once and keeps the registers to itself.
APART inline void simulate_apart(const Job& job, u64 path, Paths& paths) {
    simulate(job, path, paths);
}
