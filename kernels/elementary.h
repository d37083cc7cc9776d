// Exponentials and logarithms that round alike on every backend. They are good to about 3e-7.
#pragma once
#include "stream.h"

// Of a number that is not positive.
KERNEL_INLINE Real exponential(Real x) {
    const float series[] = {1.0f / 720, 1.0f / 120, 1.0f / 24, 1.0f / 6, 0.5f, 1.0f, 1.0f};
    x = larger(x, splat(-60.0f));
    const Word halvings = truncated(multiply_add(x, splat(-1.44269504f), splat(0.5f)));
    const Real rest = multiply_add(signed_to_real(halvings), splat(0.693147181f), x);
    return from_bits(bits_of(polynomial(rest, series)) - (halvings << 23));
}

KERNEL_INLINE Real logarithm(Real x) { return -0.5f * minus_twice_log(x, 0); }
