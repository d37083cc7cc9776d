// The lane types of the GPU: one path to a thread.
#pragma once
#include "../scalar.h"

constexpr int LANES = 1;
typedef float Real;
typedef u32 Word;
typedef u64 Wide;

SHARED Real splat(float x) { return x; }
SHARED Real from_lanes(const float* lanes) { return lanes[0]; }
SHARED Word lane_numbers() { return 0; }
SHARED int first_lane(u32) { return 0; }
SHARED int lane_count(u32 lanes) { return lanes; }
SHARED Wide widen(Word x) { return x; }
SHARED Word low_half(Wide x) { return (u32)x; }
SHARED Wide high_half(Wide x) { return x >> 32; }
SHARED Wide multiply_low(Wide x, u32 factor) { return (u64)(u32)x * factor; }
SHARED Wide mix(Wide a, Wide b, u32 key) { return a ^ b ^ key; }
SHARED u32 lanes_at_most(Real a, Real b) { return a <= b; }

// The threads' columns are interleaved, so a warp touches consecutive addresses at each step.
struct Column {
    Real* first;
    i64 stride;
    SHARED Real& operator[](i64 t) const { return first[t * stride]; }
    SHARED Column from(int t) const { return {first + t * stride, stride}; }
};

// A thread acts on an outlier as it meets it.
struct Outliers {
    template <class Walk, class Act>
    SHARED void find(Column, int, const float* lower, const float* upper, Walk walk,
                     Act act) const {
        walk([&](i64 t, Real x) {
            if (x <= lower[t] || x >= upper[t]) act(t, x, 1u);
        });
    }
};
