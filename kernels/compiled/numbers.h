// The numbers of a compiled function: floats, or doubles if IS_DOUBLE. Include a lanes.h first.
// A vector holds half as many doubles, so a CPU then takes its lanes in two parts.
#pragma once
#include "../scalar.h"

namespace compiled {

#if IS_DOUBLE
typedef double Scalar;
typedef u64 ScalarBits;
constexpr int FRACTION_BITS = 52, EXPONENT_BIAS = 1023;
#else
typedef float Scalar;
typedef u32 ScalarBits;
constexpr int FRACTION_BITS = 23, EXPONENT_BIAS = 127;
#endif

#ifdef __CUDACC__
[[maybe_unused]] constexpr int WIDTH = 1;
typedef Scalar Number;
typedef ScalarBits Bits;
typedef bool Mask;
#ifndef TIGHT_LOOP
#define TIGHT_LOOP _Pragma("unroll 4")
#endif

#if IS_DOUBLE
KERNEL_INLINE Bits to_bits(Number x) { return (u64)__double_as_longlong(x); }
KERNEL_INLINE Number to_number(Bits x) { return __longlong_as_double((i64)x); }
KERNEL_INLINE Number square_root(Number x) { return sqrt(x); }
#else
KERNEL_INLINE Bits to_bits(Number x) { return bits_of(x); }
KERNEL_INLINE Number to_number(Bits x) { return from_bits(x); }
KERNEL_INLINE Number square_root(Number x) { return root(x); }
#endif

template <class Value>
KERNEL_INLINE Number lane_by_lane(Value value) { return value(0); }
KERNEL_INLINE Scalar lane_of(Number x, int) { return x; }
KERNEL_INLINE ScalarBits first_of(Bits x) { return x; }
KERNEL_INLINE Number splat(Scalar x) { return x; }
#else
constexpr int WIDTH = 4 * LANES / sizeof(Scalar);
typedef Scalar Number __attribute__((vector_size(4 * LANES), may_alias));
typedef ScalarBits Bits __attribute__((vector_size(4 * LANES)));
typedef decltype(Number{} < Number{}) Mask;
#define TIGHT_LOOP STEP_LOOP

KERNEL_INLINE Bits to_bits(Number x) { return (Bits)x; }
KERNEL_INLINE Number to_number(Bits x) { return (Number)x; }

template <class Value>
KERNEL_INLINE Number lane_by_lane(Value value) {
    Number x;
    UNROLLED for (int lane = 0; lane < WIDTH; ++lane) x[lane] = value(lane);
    return x;
}
KERNEL_INLINE Scalar lane_of(Number x, int lane) { return x[lane]; }
KERNEL_INLINE ScalarBits first_of(Bits x) { return x[0]; }
KERNEL_INLINE Number splat(Scalar x) { return x - Number{}; }

KERNEL_INLINE Number square_root(Number x) {
#if !IS_DOUBLE
    return root(x);
#elif defined(X86_LANES)
    return INTRINSIC(sqrt_pd)(x);
#else
    return lane_by_lane([&](int lane) { return __builtin_sqrt(x[lane]); });
#endif
}
#endif

// Doubles are never fused, so that they round as NumPy's do.
KERNEL_INLINE Number fused(Number a, Number b, Number c) {
#if IS_DOUBLE
    return a * b + c;
#else
    return multiply_add(a, b, c);
#endif
}

// If either is NaN, these give the second.
#if defined(X86_LANES) && IS_DOUBLE
KERNEL_INLINE Number larger(Number a, Number b) { return INTRINSIC(max_pd)(a, b); }
KERNEL_INLINE Number smaller(Number a, Number b) { return INTRINSIC(min_pd)(a, b); }
#elif defined(X86_LANES)
KERNEL_INLINE Number larger(Number a, Number b) { return INTRINSIC(max_ps)(a, b); }
KERNEL_INLINE Number smaller(Number a, Number b) { return INTRINSIC(min_ps)(a, b); }
#else
KERNEL_INLINE Number larger(Number a, Number b) { return a > b ? a : b; }
KERNEL_INLINE Number smaller(Number a, Number b) { return a < b ? a : b; }
#endif

constexpr ScalarBits SIGN_BIT = (ScalarBits)1 << (8 * sizeof(Scalar) - 1);
constexpr ScalarBits EXPONENT_BITS = (ScalarBits)(2 * EXPONENT_BIAS + 1) << FRACTION_BITS;

KERNEL_INLINE Mask everywhere(bool truth) { return splat(0) < splat(truth); }
// Each half of a lane that is not in the mask is made the float -1.
KERNEL_INLINE bool in_every_lane(Mask mask) {
#if defined(__CUDACC__)
    return mask;
#else
    return !lanes_at_most((Real)(mask ? splat(0) : to_number(Bits{} + (ScalarBits)0xBF800000BF800000)), Real{} - 1);
#endif
}
KERNEL_INLINE Number infinity() { return to_number(Bits{} + EXPONENT_BITS); }
KERNEL_INLINE Number not_a_number() { return to_number(Bits{} + ~SIGN_BIT); }

}  // namespace compiled
