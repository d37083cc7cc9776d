// The lane types of the GPU: one path to a thread.
#pragma once
#include "../scalar.h"

constexpr int LANES = 1;
typedef float Real;
typedef u32 Word;
struct Wide {
    u32 low, high;
};

KERNEL_INLINE Real splat(float x) { return x; }
KERNEL_INLINE Real from_lanes(const float* lanes) { return lanes[0]; }
KERNEL_INLINE Word lane_numbers() { return 0; }
KERNEL_INLINE int first_lane(u32) { return 0; }
KERNEL_INLINE int lane_count(u32 lanes) { return lanes; }
KERNEL_INLINE Wide widen(Word x) { return {x, 0}; }
KERNEL_INLINE Word low_half(Wide x) { return x.low; }
KERNEL_INLINE Wide high_half(Wide x) { return {x.high, 0}; }
KERNEL_INLINE Wide multiply_low(Wide x, u32 factor) {
    return {x.low * factor, __umulhi(x.low, factor)};
}
KERNEL_INLINE Wide mix(Wide a, Wide b, u32 key) { return {a.low ^ b.low ^ key, 0}; }
template <bool REVERSED>
KERNEL_INLINE Word upper_words(const u64* keys) { return (u32)(*keys >> 32); }
KERNEL_INLINE u32 lanes_at_most(Real a, Real b) { return a <= b; }
KERNEL_INLINE u32 lanes_below(Real a, Real b) { return a < b; }

KERNEL_INLINE Real among_32(const float* table, Word index) { return table[index]; }
constexpr int AT_HAND = 16;
KERNEL_INLINE Real among_last(const float* table, Word index) { return table[index]; }

template <int SHIFT>
KERNEL_INLINE void gather_neighbours(const float* table, Real place, Real& left, Real& right) {
    const float* pair = table + (bits_of(place) >> SHIFT);
    left = pair[0], right = pair[1];
}

// `root` for zero and for numbers far from the ends of the range: the steps that sqrtf takes for
// those, without its test for the others.
KERNEL_INLINE Real moderate_root(Real x) {
#ifdef __CUDA_ARCH__
    float inverse;
    asm("rsqrt.approx.ftz.f32 %0, %1;" : "=f"(inverse) : "f"(fmaxf(x, TINY)));
    const float rough = x * inverse;
    return fmaf(fmaf(-rough, rough, x), 0.5f * inverse, rough);
#else
    return root(x);
#endif
}

// The columns of a warp's threads are interleaved, so it touches consecutive addresses at each step.
// A path in registers has a STRIDE of 1.
struct Column {
    Real* first;
    KERNEL_INLINE Real& operator[](i64 t) const { return first[t * STRIDE]; }
    KERNEL_INLINE Column from(int t) const { return {first + (i64)t * STRIDE}; }
};

// A display's watchdog would end a launch that took a very long path through all of its passes.
// So each pass asks whether it is due, and a launch may do just one of them.
struct Pacer {
    int* passed;
    int wanted;  // or negative, for all

    KERNEL_INLINE bool due() const { return (*passed)++ == wanted || wanted < 0; }
};

// A thread acts on an outlier as it meets it.
struct Outliers {
    template <class Walk, class Act>
    KERNEL_INLINE void find(Column, int, const float* lower, const float* upper, Walk walk,
                     Act act) const {
        walk([&](i64 t, Real x) {
            if (x <= lower[t] || x >= upper[t]) act(t, x, 1u);
        });
    }
};
