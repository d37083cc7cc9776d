// A user's function, compiled. gpu_cusum/_tracing prints the body, the same for a CPU and a GPU.
// The includer says what holds the `Errors`.
#pragma once
#include "functions.h"

namespace compiled {

// The errors, the scratch and the values of the paths in one part of a vector.
struct Path {
    Errors errors;
    Column values;
    Number* scratch;
    int part;
    // It turns to NaN once a value is not finite.
    Number fault = splat(0);

#ifdef __CUDACC__
    KERNEL_INLINE Number error(int t) const { return errors[t]; }
    KERNEL_INLINE Number& kept(int i) const { return scratch[(i64)i * STRIDE]; }
    KERNEL_INLINE Number stored(int t, Number x) const { return values[t] = (float)x; }
#else
    typedef float Floats __attribute__((vector_size(4 * WIDTH), may_alias));

    KERNEL_INLINE Number error(int t) const {
        return __builtin_convertvector(((const Floats*)&errors[t])[part], Number);
    }
    KERNEL_INLINE Number& kept(int i) const { return scratch[i]; }
    KERNEL_INLINE Number stored(int t, Number x) const {
        return __builtin_convertvector(((Floats*)&values[t])[part] = __builtin_convertvector(x, Floats), Number);
    }
#endif

    KERNEL_INLINE void put(int t, Number x) { fault = to_number(to_bits(fault) | to_bits(stored(t, x) * splat(0))); }
    KERNEL_INLINE Number pick(int first, int size, Number place) const {
        return lane_by_lane([&](int lane) { return lane_of(kept(first + place_in(place, lane, size)), lane); });
    }
};

KERNEL_INLINE void body([[maybe_unused]] const int* __restrict__ ints,
                        [[maybe_unused]] const Scalar* __restrict__ reals, Path& path) {
// The printed lines go here.
}

// It gives a bit for each lane that has a value which is not finite.
KERNEL_INLINE u32 run(const int* ints, const float* reals, Errors errors, Number* scratch, Column values) {
    u32 faults = 0;
    KEEP_ROLLED for (int part = 0; part < LANES / WIDTH; ++part) {
        Path path{errors, values, scratch, part};
        body(ints, (const Scalar*)reals, path);
#if IS_DOUBLE
        for (int lane = 0; lane < WIDTH; ++lane)
            faults |= (u32)(lane_of(path.fault, lane) != 0) << (part * WIDTH + lane);
#else
        faults = lanes_at_most(path.fault, splat(0)) ^ ((1u << LANES) - 1);
#endif
    }
    return faults;
}

}  // namespace compiled
