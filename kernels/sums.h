// Sums along a path, in an order that is the same on every backend.
#pragma once
#include "scalar.h"

// Long sums restart a partial sum at this interval. One float32 sum of 100,000 squares would
// round away its small terms, and bias the result.
constexpr int SUM_BLOCK = 256;

// A term that is added by one fused operation.
struct Product {
    Real left, right;
};
KERNEL_INLINE Real plus(Real sum, Real term) { return sum + term; }
KERNEL_INLINE Real plus(Real sum, Product term) { return multiply_add(term.left, term.right, sum); }
KERNEL_INLINE Product squared(Real x) { return {x, x}; }

// Calls emit(t, scale * (term(0) + ... + term(t))) for each t below count.
template <class Term, class Emit>
KERNEL_INLINE void running_sum(int count, Real scale, Term term, Emit emit) {
    Real base = splat(0.0f);
    UNROLL_IF_FIXED for (int start = 0; start < count; start += SUM_BLOCK) {
        const int end = count < start + SUM_BLOCK ? count : start + SUM_BLOCK;
        Real partial = splat(0.0f);
        STEP_LOOP for (i64 t = start; t < end; ++t) {
            partial = plus(partial, term(t));
            emit(t, multiply_add(partial, scale, base));
        }
        base = multiply_add(partial, scale, base);
    }
}

template <class Term>
KERNEL_INLINE Real total(int count, Term term) {
    Real sum = splat(0.0f);
    UNROLL_IF_FIXED for (int start = 0; start < count; start += SUM_BLOCK) {
        const int end = count < start + SUM_BLOCK ? count : start + SUM_BLOCK;
        Real a = splat(0.0f), b = a, c = a, d = a;
        int t = start;
        auto add_four = [&](i64 first) {
            a = plus(a, term(first));
            b = plus(b, term(first + 1));
            c = plus(c, term(first + 2));
            d = plus(d, term(first + 3));
        };
        UNROLL_IF_FIXED for (; t + 4 <= end; t += 4) add_four(t);
        UNROLL_IF_FIXED for (; t < end; ++t) a = plus(a, term(t));
        sum += (a + b) + (c + d);
    }
    return sum;
}

template <class Number>
KERNEL_INLINE Number magnitude(Number x) { return from_bits(bits_of(x) & 0x7fffffffu); }

KERNEL_INLINE float in_lane(const Real& x, int lane) { return ((const float*)&x)[lane]; }
KERNEL_INLINE float& in_lane(Real& x, int lane) { return ((float*)&x)[lane]; }
KERNEL_INLINE bool any_positive(Real x) { return lanes_at_most(splat(TINY), x); }

KERNEL_INLINE Real sum_of_squares(int count, Column values) {
    return total(count, [&](i64 t) { return squared(values[t]); }) + TINY;
}
