// The lane types of the CPU: one path to a vector lane, at the width that the build allows.
#pragma once
#include "../scalar.h"

#if defined(__SSE2__) && !defined(GENERIC_LANES)
#include <immintrin.h>
#define X86_LANES 1
#endif

#if defined(__AVX512F__)
constexpr int LANES = 16;
#define INTRINSIC(name) _mm512_##name
typedef __m512i Packed;
#elif defined(__AVX2__)
constexpr int LANES = 8;
#define INTRINSIC(name) _mm256_##name
typedef __m256i Packed;
#else
constexpr int LANES = 4;
#ifdef X86_LANES
#define INTRINSIC(name) _mm_##name
typedef __m128i Packed;
#endif
#endif

typedef float Real __attribute__((vector_size(4 * LANES)));
typedef u32 Word __attribute__((vector_size(4 * LANES)));
typedef int SignedWord __attribute__((vector_size(4 * LANES)));

template <class Vector, class Value>
SHARED Vector by_lane(Value value) {
    Vector x;
    UNROLLED for (int lane = 0; lane < LANES; ++lane) x[lane] = value(lane);
    return x;
}

SHARED Real splat(float x) { return x - Real{}; }
SHARED Real from_lanes(const float* lanes) {
    return by_lane<Real>([&](int lane) { return lanes[lane]; });
}
SHARED Word lane_numbers() { return by_lane<Word>([](int lane) { return (u32)lane; }); }
SHARED int first_lane(u32 lanes) { return __builtin_ctz(lanes); }
SHARED Word bits_of(Real x) { return (Word)x; }
SHARED Real from_bits(Word x) { return (Real)x; }
SHARED Real signed_to_real(Word x) { return __builtin_convertvector((SignedWord)x, Real); }

SHARED Real multiply_add(Real a, Real b, Real c) {
#if defined(X86_LANES) && defined(HAS_FMA)
    return INTRINSIC(fmadd_ps)(a, b, c);
#else
    return by_lane<Real>([&](int lane) { return multiply_add(a[lane], b[lane], c[lane]); });
#endif
}

SHARED Real gather(const float* table, Word index) {
#if defined(__AVX512F__)
    return _mm512_i32gather_ps((Packed)index, table, 4);
#elif defined(__AVX2__)
    return _mm256_i32gather_ps(table, (Packed)index, 4);
#else
    return by_lane<Real>([&](int lane) { return table[index[lane]]; });
#endif
}

// One bit for each lane in which a <= b.
SHARED u32 lanes_at_most(Real a, Real b) {
#if defined(__AVX512F__)
    return _mm512_cmp_ps_mask(a, b, _CMP_LE_OQ);
#elif defined(X86_LANES)
    return INTRINSIC(movemask_ps)((Real)(a <= b));
#else
    Word bits = (Word)(a <= b) & Word{1, 2, 4, 8};
    return bits[0] + bits[1] + bits[2] + bits[3];
#endif
}

#ifdef X86_LANES
SHARED Real root(Real x) { return INTRINSIC(sqrt_ps)(x); }
SHARED Real larger(Real a, Real b) { return INTRINSIC(max_ps)(a, b); }

// x86 multiplies the low halves of 64-bit lanes. Keeping even and odd paths apart through all
// of Philox's rounds saves the shuffles that would merge them after each one.
typedef u64 Pairs __attribute__((vector_size(4 * LANES)));
struct Wide {
    Pairs even, odd;
};
SHARED Wide widen(Word x) { return {(Pairs)x, (Pairs)x >> 32}; }
SHARED Word low_half(Wide x) { return (Word)((x.even & 0xffffffffu) | x.odd << 32); }
SHARED Pairs swap_halves(Pairs x) {
    return (Pairs)INTRINSIC(shuffle_epi32)((Packed)x, (_MM_PERM_ENUM)0xb1);
}
SHARED Wide high_half(Wide x) { return {swap_halves(x.even), swap_halves(x.odd)}; }
SHARED Wide multiply_low(Wide x, u32 factor) {
    Packed by = (Packed)(Word{} + factor);
    return {(Pairs)INTRINSIC(mul_epu32)((Packed)x.even, by),
            (Pairs)INTRINSIC(mul_epu32)((Packed)x.odd, by)};
}
SHARED Pairs mix(Pairs a, Pairs b, u32 key) {
#if defined(__AVX512F__)
    return (Pairs)_mm512_ternarylogic_epi32((Packed)a, (Packed)b, (Packed)(Word{} + key), 0x96);
#else
    return a ^ (b ^ (Pairs)(Word{} + key));
#endif
}
SHARED Wide mix(Wide a, Wide b, u32 key) { return {mix(a.even, b.even, key), mix(a.odd, b.odd, key)}; }
#else
SHARED Real root(Real x) { return by_lane<Real>([&](int lane) { return root(x[lane]); }); }
SHARED Real larger(Real a, Real b) { return a > b ? a : b; }

struct Wide {
    Word low, high;
};
SHARED Wide widen(Word x) { return {x, Word{}}; }
SHARED Word low_half(Wide x) { return x.low; }
SHARED Wide high_half(Wide x) { return widen(x.high); }
SHARED Wide multiply_low(Wide x, u32 factor) {
    return {x.low * factor,
            by_lane<Word>([&](int lane) { return (u32)((u64)x.low[lane] * factor >> 32); })};
}
SHARED Wide mix(Wide a, Wide b, u32 key) { return widen(a.low ^ b.low ^ key); }
#endif

struct Column {
    Real* first;
    SHARED Real& operator[](int t) const { return first[t]; }
    SHARED Column from(int t) const { return {first + t}; }
};

// Outliers are rare and unpredictable, so the walk notes them without a branch and they are
// acted on afterwards, one lane at a time.
struct Outliers {
    u64* notes;

    template <class Walk, class Act>
    SHARED void find(Column spare, const float* lower, const float* upper, Walk walk,
                     Act act) const {
        u64* const noted = notes;
        i64 count = 0;
        walk([&](int t, Real x) {
            u32 lanes = lanes_at_most(x, splat(lower[t])) | lanes_at_most(splat(upper[t]), x);
            spare[t] = x;
            noted[count] = (u64)t << 32 | lanes;
            count += lanes != 0;
        });
        // A note with more than one lane goes back on the list, less the lane just served.
        while (count) {
            i64 remaining = 0;
            for (i64 i = 0; i < count; ++i) {
                u64 note = noted[i];
                int t = (int)(note >> 32), lane = first_lane((u32)note);
                act(t, lane, ((const float*)&spare[t])[lane]);
                noted[remaining] = note &= note - 1;
                remaining += (u32)note != 0;
            }
            count = remaining;
        }
    }
};
