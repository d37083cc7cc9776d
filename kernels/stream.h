// The random stream: Philox4x32-10 (Salmon, Moraes, Dror and Shaw 2011) and the error laws.
// A draw is a pure function of (seed, purpose, path, step). Include a lanes.h first.
#pragma once
#include "plan.h"

struct Words {
    Word word[4];
};

SHARED Words philox(Wide c0, Wide c1, Wide c2, Wide c3, u32 key_low, u32 key_high) {
    UNROLLED for (int round = 0; round < 10; ++round) {
        Wide first = multiply_low(c0, 0xD2511F53u), second = multiply_low(c2, 0xCD9E8D57u);
        c0 = mix(high_half(second), c1, key_low + round * 0x9E3779B9u);
        c2 = mix(high_half(first), c3, key_high + round * 0xBB67AE85u);
        c1 = second;
        c3 = first;
    }
    return {{low_half(c0), low_half(c1), low_half(c2), low_half(c3)}};
}

// The polynomials here interpolate at Chebyshev points, and are good to about 2e-7.
template <int TERMS>
SHARED Real polynomial(Real x, const float (&highest_first)[TERMS]) {
    Real sum = splat(highest_first[0]);
    UNROLLED for (int i = 1; i < TERMS; ++i) sum = multiply_add(sum, x, splat(highest_first[i]));
    return sum;
}

// -2 log u, for u = (the word's top 31 bits + 1/2) / 2^31.
SHARED Real squared_radius(Word word) {
    constexpr u32 ROOT_HALF = 0x3f3504f3u;
    const float minus_two_log[] = {-0.170666263f, 0.285385162f, -0.29954803f, 0.331559867f,
                                   -0.399118662f, 0.500027061f, -0.666683853f, 0.99999994f, -2.0f};
    Word bits = bits_of(signed_to_real(word >> 1) + 0.5f) - ROOT_HALF;
    Real halvings = signed_to_real(31u - (bits >> 23) + ((bits >> 31) << 9));
    Real excess = from_bits((bits & 0x007fffffu) + ROOT_HALF) - 1.0f;
    return multiply_add(halvings, splat(1.38629436f), excess * polynomial(excess, minus_two_log));
}

// Box and Muller's pair. The angle covers a half circle, and one more bit picks the half.
SHARED void to_normals(Word reach, Word turn, Real& first, Real& second) {
    const float sine[] = {0.000151671702f, -0.00467414362f, 0.0796899199f, -0.645963788f,
                          1.57079637f};
    const float cosine[] = {0.000858134474f, -0.0208105147f, 0.253650665f, -1.23369825f,
                            0.99999994f};
    Real radius = root(squared_radius(reach));
    Real angle = signed_to_real(turn << 1) * (1.0f / 2147483648.0f), square = angle * angle;
    first = from_bits(bits_of(radius * polynomial(square, cosine)) ^ (turn & 0x80000000u));
    second = radius * angle * polynomial(square, sine);
}

// The top bit picks a tail. The float nearest the other 31 bits indexes a table with 64 entries
// to the octave, so the table is as fine at a probability of 1e-9 as at 0.1.
SHARED Real from_quantile_table(const float* table, u32 tail_size, Word word) {
    Word position = bits_of(signed_to_real(word & 0x7fffffffu) + 0.5f) - 0x3f000000u;
    Word index = (position >> 17) + ((0u - (word >> 31)) & tail_size);
    Real fraction = signed_to_real(position & 0x1ffffu) * (1.0f / 131072.0f);
    Real left = gather(table, index);
    return multiply_add(fraction, gather(table + 1, index) - left, left);
}

SHARED Real from_pool(const float* pool, u32 size, Word word) {
    return gather(pool, low_half(high_half(multiply_low(widen(word), size))));
}

// Fills errors[0 .. observations), rounded up to a multiple of four, for the paths from `path`.
SHARED void draw_errors(const Job& job, u64 path, Column errors) {
    const Plan plan = job.plan();
    const int count = plan.observations;
    Word path_low = lane_numbers() + (u32)path;
    Word path_high = path_low < (u32)path ? Word{} + ((u32)(path >> 32) + 1u)
                                          : Word{} + (u32)(path >> 32);
    // With the step in the second word, three of the multiplications leave the loop.
    const Wide c0 = widen(path_low), c2 = widen(path_high), c3 = widen(Word{} + (u32)plan.purpose);
    auto draw_each = [&](auto store) {
        for (int t = 0; t < count; t += 4)
            store(t, philox(c0, widen(Word{} + (u32)(t >> 2)), c2, c3, plan.key_low, plan.key_high));
    };
    const float* table = job.reals + plan.sampler_at;
    const u32 size = plan.sampler_size;
    if (plan.sampler == NORMAL) {
        draw_each([&](int t, const Words& drawn) {
            to_normals(drawn.word[0], drawn.word[1], errors[t], errors[t + 1]);
            to_normals(drawn.word[2], drawn.word[3], errors[t + 2], errors[t + 3]);
        });
    } else {
        draw_each([&](int t, const Words& drawn) {
            UNROLLED for (int i = 0; i < 4; ++i)
                errors[t + i] = plan.sampler == POOL
                                    ? from_pool(table, size, drawn.word[i])
                                    : from_quantile_table(table, size / 2, drawn.word[i]);
        });
    }
    if (plan.shift_at == ABSENT) return;
    const float *shift = job.reals + plan.shift_at, *scale = job.reals + plan.scale_at;
    for (int t = 0; t < count; ++t)
        errors[t] = multiply_add(errors[t], splat(scale[t]), splat(shift[t]));
}
