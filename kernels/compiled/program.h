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
    Mask strayed = everywhere(false);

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
    // A statistic that a float cannot hold leaves as the two halves of its bits.
    KERNEL_INLINE void put_both_halves([[maybe_unused]] int t, [[maybe_unused]] Number x) {
#if IS_DOUBLE
        for (int lane = 0; lane < WIDTH; ++lane) {
            const Bits bits = to_bits(splat(lane_of(x, lane)));
            for (int half = 0; half < 2; ++half)
                ((float*)&values[2 * t + half])[part * WIDTH + lane] = from_bits((u32)(first_of(bits) >> 32 * half));
        }
#endif
    }
    // NumPy would raise an error for an index that is out of range. Here it is noted, and then clamped.
    KERNEL_INLINE Number in_range(Number place, Number size) {
        strayed = strayed | (((place >= splat(0)) & (place < size)) ^ everywhere(true));
        return place;
    }
    KERNEL_INLINE Number pick(int first, int size, Number place) const {
        return lane_by_lane([&](int lane) { return lane_of(kept(first + place_in(place, lane, size)), lane); });
    }
    KERNEL_INLINE void scatter(int first, int size, Number place, Number x) const {
        for (int lane = 0; lane < WIDTH; ++lane)
            ((Scalar*)&kept(first + place_in(place, lane, size)))[lane] = lane_of(x, lane);
    }

    // Batcher's merge exchange. Its pairs depend on the count alone, so no lane branches.
    template <class Order>
    KERNEL_INLINE void each_pair(int count, Order order) const {
        int top = 1;
        while (2 * top < count) top *= 2;
        KEEP_ROLLED for (int bit = top; bit; bit /= 2)
            KEEP_ROLLED for (int run = top, from = 0, gap = bit;; gap = run - bit, run /= 2, from = bit) {
                KEEP_ROLLED for (int i = 0; i + from + gap < count; i = (i + bit + 1) & ~bit)
                    order(i + from, i + from + gap);
                if (run == bit) break;
            }
    }

    // As in NumPy, NaN comes last.
    KERNEL_INLINE void sort(int first, int count) const {
        const Path own = *this;
        Number numbers = splat(0);
        KEEP_ROLLED for (int i = first; i < first + count; ++i) {
            const Number x = own.kept(i);
            numbers += x == x ? splat(1) : splat(0);
            own.kept(i) = smaller(x, infinity());
        }
        each_pair(count, [&](int i, int j) {
            const Number a = own.kept(first + i), b = own.kept(first + j);
            own.kept(first + i) = smaller(a, b), own.kept(first + j) = larger(b, a);
        });
        KEEP_ROLLED for (int i = 0; i < count; ++i)
            own.kept(first + i) = splat(i) < numbers ? own.kept(first + i) : not_a_number();
    }

    // The places that the values came from follow them at a distance of `size`. Ties keep their order.
    KERNEL_INLINE void argsort(int first, int count, int size) const {
        const Path own = *this;
        const int places = first + size;
        KEEP_ROLLED for (int i = 0; i < count; ++i) {
            const Number x = own.kept(first + i);
            own.kept(places + i) = x == x ? splat(i) : splat(i + count);
            own.kept(first + i) = smaller(x, infinity());
        }
        each_pair(count, [&](int i, int j) {
            const Number a = own.kept(first + i), b = own.kept(first + j);
            const Number p = own.kept(places + i), q = own.kept(places + j);
            own.kept(first + i) = smaller(a, b), own.kept(first + j) = larger(b, a);
            const Mask swaps = (a == b ? q : b) < (a == b ? p : a);
            own.kept(places + i) = swaps ? q : p, own.kept(places + j) = swaps ? p : q;
        });
        KEEP_ROLLED for (int i = 0; i < count; ++i) {
            const Number place = own.kept(places + i);
            own.kept(first + i) = place < splat(count) ? own.kept(first + i) : not_a_number();
            own.kept(places + i) = place < splat(count) ? place : place - splat(count);
        }
    }
};

KERNEL_INLINE void body([[maybe_unused]] const int* __restrict__ ints,
                        [[maybe_unused]] const Scalar* __restrict__ reals, Path& path) {
// The printed lines go here.
}

// It gives a bit for each lane whose index strayed or, if it must be finite, whose value is not.
KERNEL_INLINE u32 run(const int* ints, const float* reals, Errors errors, Number* scratch, Column values,
                      bool must_be_finite) {
    u32 faults = 0;
    KEEP_ROLLED for (int part = 0; part < LANES / WIDTH; ++part) {
        Path path{errors, values, scratch, part};
        body(ints, (const Scalar*)reals, path);
        const Number fault = path.strayed ? not_a_number() : must_be_finite ? path.fault : splat(0);
#if IS_DOUBLE
        for (int lane = 0; lane < WIDTH; ++lane)
            faults |= (u32)(lane_of(fault, lane) != 0) << (part * WIDTH + lane);
#else
        faults = lanes_at_most(fault, splat(0)) ^ ((1u << LANES) - 1);
#endif
    }
    return faults;
}

}  // namespace compiled
