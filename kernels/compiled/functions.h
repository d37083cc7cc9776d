// What gpu_cusum/_tracing/instructions.py may call. These are written out, and not taken from a
// library, so that every CPU and GPU rounds alike. NaN and infinity are treated as NumPy does.
#pragma once
#include "numbers.h"

namespace compiled {

constexpr double LOG_2 = 0.6931471805599453, PI = 3.141592653589793;
// Adding this to a small number leaves the nearest whole number in its lowest bits.
constexpr Scalar ROUNDER = (Scalar)(3ull << (FRACTION_BITS - 1));

KERNEL_INLINE Number absolute(Number x) { return to_number(to_bits(x) & ~SIGN_BIT); }
KERNEL_INLINE Number with_sign(Number x, Number from) {
    return to_number((to_bits(x) & ~SIGN_BIT) | (to_bits(from) & SIGN_BIT));
}
KERNEL_INLINE Number sign(Number x) { return absolute(x) > splat(0) ? with_sign(splat(1), x) : x; }
KERNEL_INLINE Number maximum(Number a, Number b) { return b != b ? b : larger(b, a); }
KERNEL_INLINE Number minimum(Number a, Number b) { return b != b ? b : smaller(b, a); }

KERNEL_INLINE Number nearest(Number x) {
    const Number whole = splat((Scalar)(1ull << FRACTION_BITS));
    return absolute(x) < whole ? with_sign(absolute(x) + whole - whole, x) : x;
}

KERNEL_INLINE Number round_down(Number x) { return nearest(x) > x ? nearest(x) - splat(1) : nearest(x); }

// A quotient that was rounded up to a whole number leaves a rest of the wrong sign.
KERNEL_INLINE Number whole_times(Number a, Number b) {
    const Number times = round_down(a / b);
    return (a - times * b) * b < splat(0) ? times - splat(1) : times;
}

// The sum of term(i) x^i, for i below COUNT.
template <int COUNT, class Term>
KERNEL_INLINE Number series(Number x, Term term) {
    Number sum = splat((Scalar)term(COUNT - 1));
    UNROLLED for (int i = COUNT - 2; i >= 0; --i) sum = fused(sum, x, splat((Scalar)term(i)));
    return sum;
}

KERNEL_INLINE constexpr double over_factorial(int n) {
    double found = 1;
    UNROLLED for (int i = 2; i <= 17; ++i) found /= i <= n ? i : 1;
    return found;
}

// Of a whole number within the range of exponents.
KERNEL_INLINE Number two_to(Number k) {
    return to_number(to_bits(k + splat(ROUNDER + EXPONENT_BIAS)) << FRACTION_BITS);
}

// exp(x) is 2^k times one plus the value.
KERNEL_INLINE Number exp_fraction(Number x, Number& k) {
    const Number reach = splat((Scalar)(1.3 * EXPONENT_BIAS));
    x = smaller(reach, larger(-reach, x));
    k = fused(x, splat((Scalar)(1 / LOG_2)), splat(ROUNDER)) - splat(ROUNDER);
    // The first part of log 2 has so few digits that its multiples are exact.
    const Number r = fused(k, splat((Scalar)2.121944400546905827679e-4), fused(k, splat(-0.693359375f), x));
    return r * series<IS_DOUBLE ? 13 : 7>(r, [](int i) { return over_factorial(i + 1); });
}

KERNEL_INLINE Number times_two_to(Number x, Number k) {
    const Number half = fused(k, splat(0.5f), splat(ROUNDER)) - splat(ROUNDER);
    return x * two_to(half) * two_to(k - half);
}

KERNEL_INLINE Number exp_of(Number x) {
    Number k;
    const Number fraction = exp_fraction(x, k);
    return times_two_to(fraction + splat(1), k);
}

KERNEL_INLINE Number exp_less_one(Number x) {
    Number k;
    const Number fraction = exp_fraction(x, k);
    return k == splat(0) ? fraction : times_two_to(fraction + splat(1), k) - splat(1);
}

KERNEL_INLINE Number log_of(Number x) {
    const Mask is_tiny = x < splat((Scalar)1e-30);
    const Bits bits = to_bits(is_tiny ? x * splat(0x1p60f) : x);
    // The power of two that leaves a factor within root two of 1, with the exponent's bias.
    const Bits power = (bits + (to_bits(splat(1)) - to_bits(splat(0.70710678f)))) >> FRACTION_BITS;
    const Number factor = to_number(bits - (power << FRACTION_BITS) + to_bits(splat(1)));
    const Number k = to_number(to_bits(splat(ROUNDER)) + power) -
                     (is_tiny ? splat(ROUNDER + EXPONENT_BIAS + 60) : splat(ROUNDER + EXPONENT_BIAS));
    const Number s = (factor - splat(1)) / (factor + splat(1));
    const Number sum = s * series<IS_DOUBLE ? 11 : 5>(s * s, [](int i) { return 2.0 / (2 * i + 1); });
    const Number usual = x < infinity() ? fused(k, splat((Scalar)LOG_2), sum) : x;
    return x > splat(0) ? usual : x == splat(0) ? -infinity() : not_a_number();
}

KERNEL_INLINE Number log_one_plus(Number x) {
    const Number sum = x + splat(1);
    return (sum == splat(1)) | (x == infinity()) ? x : log_of(sum) * (x / (sum - splat(1)));
}

KERNEL_INLINE Number log_of_sum(Number a, Number b) {
    return maximum(a, b) + log_one_plus(exp_of(a == b ? splat(0) : -absolute(a - b)));
}

KERNEL_INLINE Number power(Number base, Number exponent) {
    const Number size = exp_of(exponent * log_of(absolute(base))), half = exponent * splat(0.5f);
    const Number of_whole = nearest(half) == half ? size : with_sign(size, base);
    const Number usual = nearest(exponent) == exponent ? of_whole : base < splat(0) ? not_a_number() : size;
    return (exponent == splat(0)) | (base == splat(1)) ? splat(1) : usual;
}

KERNEL_INLINE Number hyperbolic_tangent(Number x) {
    const Number less = exp_less_one(splat(-2) * absolute(x));
    return with_sign(less / (less + splat(2)), x);
}

KERNEL_INLINE Number inverse_sinh(Number x) {
    const Number size = absolute(x), inverse = splat(1) / size;
    const Number rest = size / (inverse + square_root(fused(inverse, inverse, splat(1))));
    return with_sign(log_one_plus(size + rest), x);
}

// Of x plus so many right angles.
KERNEL_INLINE Number sine(Number x, int right_angles) {
    const Number k = fused(x, splat((Scalar)(2 / PI)), splat(ROUNDER)) - splat(ROUNDER);
    Number r = fused(k, splat(-1.5703125f), x);
    r = fused(k, splat(-4.837512969970703125e-4f), r);
    r = fused(k, splat((Scalar)-7.54978995489188216e-8), r);
    constexpr int TERMS = IS_DOUBLE ? 9 : 5;
    const Number odd = r * series<TERMS>(-r * r, [](int i) { return over_factorial(2 * i + 1); });
    const Number even = series<TERMS>(-r * r, [](int i) { return over_factorial(2 * i); });
    const Bits quadrant = to_bits(k + splat(ROUNDER + right_angles));
    const Number chosen = (quadrant & 1) == 0 ? odd : even;
    return to_number(to_bits(chosen) ^ (quadrant >> 1 << (8 * sizeof(Scalar) - 1)));
}

KERNEL_INLINE Number arctangent(Number x) {
    const Number size = absolute(x);
    const Mask is_steep = size > splat(2.4142135f), is_middling = size > splat(0.41421357f);
    const Number top = is_steep ? splat(-1) : is_middling ? size - splat(1) : size;
    const Number r = top / (is_steep ? size : is_middling ? size + splat(1) : splat(1));
    const Number turned = is_steep ? splat((Scalar)(PI / 2)) : is_middling ? splat((Scalar)(PI / 4)) : splat(0);
    const Number sum = series<IS_DOUBLE ? 20 : 9>(-r * r, [](int i) { return 1.0 / (2 * i + 1); });
    return with_sign(fused(r, sum, turned), x);
}

KERNEL_INLINE Number angle(Number y, Number x) {
    const Number acute = arctangent((y == splat(0)) & (x == x) ? splat(0) : absolute(y / x));
    return with_sign(with_sign(splat(1), x) < splat(0) ? splat((Scalar)PI) - acute : acute, y);
}

// Each lane's own place, kept within `size`.
KERNEL_INLINE int place_in(Number place, int lane, int size) {
    return (int)lane_of(smaller(larger(place, splat(0)), splat(size - 1)), lane);
}

KERNEL_INLINE Number look_up(const Scalar* table, int size, Number place) {
#if IS_DOUBLE
    return lane_by_lane([&](int lane) { return table[place_in(place, lane, size)]; });
#else
    return gather(table, truncated(smaller(larger(place, splat(0)), splat(size - 1))));
#endif
}

// How many of the ascending cuts are below x, or at most x. NaN is past them all.
template <bool OR_EQUAL>
KERNEL_INLINE Number count_below(const Scalar* cuts, int size, Number x) {
    auto is_past = [&](Number cut) -> Mask { return OR_EQUAL ? x < cut : x <= cut; };
    Number count = splat(0);
    if (size <= 2 * WIDTH) {
        KEEP_ROLLED for (int i = 0; i < size; ++i) count += is_past(splat(cuts[i])) ? splat(0) : splat(1);
        return count;
    }
    KEEP_ROLLED for (int left = size; left; left /= 2) {
        const Number further = count + splat(left - left / 2);
        count = is_past(look_up(cuts, size, further - splat(1))) ? count : further;
    }
    return count;
}

}  // namespace compiled
