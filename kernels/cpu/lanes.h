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

#ifdef _WIN32
#define EXPORTED extern "C" __attribute__((dllexport, flatten))
#else
#define EXPORTED extern "C" __attribute__((visibility("default"), flatten))
#endif

typedef float Real __attribute__((vector_size(4 * LANES)));
typedef u32 Word __attribute__((vector_size(4 * LANES)));
typedef int SignedWord __attribute__((vector_size(4 * LANES)));

template <class Vector, class Value>
KERNEL_INLINE Vector by_lane(Value value) {
    Vector x;
    UNROLLED for (int lane = 0; lane < LANES; ++lane) x[lane] = value(lane);
    return x;
}

KERNEL_INLINE Real splat(float x) { return x - Real{}; }
KERNEL_INLINE Real from_lanes(const float* lanes) {
    Real x;
    __builtin_memcpy(&x, lanes, sizeof x);
    return x;
}
KERNEL_INLINE void store_lanes(float* lanes, Real x) { __builtin_memcpy(lanes, &x, sizeof x); }
KERNEL_INLINE Word lane_numbers() { return by_lane<Word>([](int lane) { return (u32)lane; }); }
KERNEL_INLINE int first_lane(u32 lanes) { return __builtin_ctz(lanes); }
KERNEL_INLINE int lane_count(u32 lanes) { return __builtin_popcount(lanes); }
KERNEL_INLINE Word bits_of(Real x) { return (Word)x; }
KERNEL_INLINE Real from_bits(Word x) { return (Real)x; }
KERNEL_INLINE Real signed_to_real(Word x) { return __builtin_convertvector((SignedWord)x, Real); }
KERNEL_INLINE Word truncated(Real x) { return (Word)__builtin_convertvector(x, SignedWord); }

// The upper halves of a key for each lane.
template <bool REVERSED>
KERNEL_INLINE Word upper_words(const u64* keys) {
#if defined(__clang__)
    return by_lane<Word>([&](int lane) { return keys[REVERSED ? LANES - 1 - lane : lane] >> 32; });
#else
    const float* halves = (const float*)keys;
    const Word places = 2 * (REVERSED ? LANES - 1 - lane_numbers() : lane_numbers()) + 1;
    return (Word)__builtin_shuffle(from_lanes(halves), from_lanes(halves + LANES), places);
#endif
}

KERNEL_INLINE Real multiply_add(Real a, Real b, Real c) {
#if defined(X86_LANES) && defined(HAS_FMA)
    return INTRINSIC(fmadd_ps)(a, b, c);
#else
    return by_lane<Real>([&](int lane) { return multiply_add(a[lane], b[lane], c[lane]); });
#endif
}

KERNEL_INLINE Real gather(const float* table, Word index) {
#if defined(__AVX512F__)
    return _mm512_i32gather_ps((Packed)index, table, 4);
#elif defined(__AVX2__)
    return _mm256_i32gather_ps(table, (Packed)index, 4);
#else
    return by_lane<Real>([&](int lane) { return table[index[lane]]; });
#endif
}

// `gather` from a table of 32 entries, which fits in registers.
KERNEL_INLINE Real among_32(const float* table, Word index) {
#if defined(__AVX512F__)
    return _mm512_permutex2var_ps(from_lanes(table), (Packed)index, from_lanes(table + LANES));
#elif defined(__AVX2__)
    auto eight = [&](int i) { return _mm256_permutevar8x32_ps(from_lanes(table + i), (Packed)index); };
    const Real odd = (Real)(index << 28), late = (Real)(index << 27);
    return _mm256_blendv_ps(_mm256_blendv_ps(eight(0), eight(8), odd),
                            _mm256_blendv_ps(eight(16), eight(24), odd), late);
#else
    return gather(table, index);
#endif
}

// `gather` from the last AT_HAND of 16 entries, which fit in one register.
constexpr int AT_HAND = LANES == 8 ? 8 : 16;

KERNEL_INLINE Real among_last(const float* table, Word index) {
#if defined(__AVX512F__)
    return _mm512_permutexvar_ps((Packed)index, from_lanes(table));
#elif defined(__AVX2__)
    return _mm256_permutevar8x32_ps(from_lanes(table + 8), (Packed)index);
#else
    return gather(table, index);
#endif
}

// The entries at the bits of `place` above SHIFT, and those after them. `place` must be in memory.
template <int SHIFT>
KERNEL_INLINE void gather_neighbours(const float* table, const Real& place, Real& left, Real& right) {
#if defined(__AVX2__)
    // A load of a pair for each lane takes less than half the time of two gathers.
    typedef u64 __attribute__((may_alias)) TwoPlaces;
    auto two = [&](int lane) {
        const u64 places = ((const volatile TwoPlaces*)&place)[lane / 2];
        const __m128i first = _mm_loadl_epi64((const __m128i*)(table + ((u32)places >> SHIFT)));
        return _mm_loadh_pi((__m128)first, (const __m64*)(table + (places >> (32 + SHIFT))));
    };
    auto four = [&](int lane) { return _mm256_set_m128(two(lane + 4), two(lane)); };
#if defined(__AVX512F__)
    auto half = [&](int lane) {
        return _mm512_insertf32x8(_mm512_castps256_ps512(four(lane)), four(lane + 8), 1);
    };
#else
    auto half = four;
#endif
    const Real first = half(0), second = half(2);
    left = INTRINSIC(shuffle_ps)(first, second, 0x88);
    right = INTRINSIC(shuffle_ps)(first, second, 0xdd);
#else
    left = gather(table, (Word)place >> SHIFT), right = gather(table + 1, (Word)place >> SHIFT);
#endif
}

#if defined(__AVX512F__)
// The chosen lanes, moved to the front.
// The form that zeroes the other lanes waits for its register's last value on some CPUs.
KERNEL_INLINE Word packed(Word x, __mmask16 lanes) {
    return (Word)_mm512_mask_compress_epi32((Packed)x, lanes, (Packed)x);
}
#else
KERNEL_INLINE u32 sign_bits(SignedWord x) {
#ifdef X86_LANES
    return INTRINSIC(movemask_ps)((Real)x);
#else
    Word bits = (Word)x & Word{1, 2, 4, 8};
    return bits[0] + bits[1] + bits[2] + bits[3];
#endif
}
#endif

// One bit for each lane in which a <= b.
KERNEL_INLINE u32 lanes_at_most(Real a, Real b) {
#if defined(__AVX512F__)
    return _mm512_cmp_ps_mask(a, b, _CMP_LE_OQ);
#else
    return sign_bits(a <= b);
#endif
}

KERNEL_INLINE u32 lanes_below(Real a, Real b) {
#if defined(__AVX512F__)
    return _mm512_cmp_ps_mask(a, b, _CMP_LT_OQ);
#else
    return sign_bits(a < b);
#endif
}

// One bit for each lane in which low < x < high.
KERNEL_INLINE u32 lanes_between(Real low, Real x, Real high) {
#if defined(__AVX512F__)
    return _mm512_mask_cmp_ps_mask(_mm512_cmp_ps_mask(x, low, _CMP_GT_OQ), x, high, _CMP_LT_OQ);
#else
    return sign_bits((x > low) & (x < high));
#endif
}

// One bit for each of 64 items that equals `value`.
KERNEL_INLINE u64 equal_of_64(const unsigned short* items, u32 value) {
    u64 bits = 0;
#ifdef X86_LANES
    const __m128i *eights = (const __m128i*)items, wanted = _mm_set1_epi16(value);
    auto equal = [&](i64 i) { return _mm_cmpeq_epi16(_mm_loadu_si128(eights + i), wanted); };
    UNROLLED for (int i = 0; i < 8; i += 2)
        bits |= (u64)_mm_movemask_epi8(_mm_packs_epi16(equal(i), equal(i + 1))) << 8 * i;
#else
    for (int i = 0; i < 64; ++i) bits |= (u64)(items[i] == value) << i;
#endif
    return bits;
}

#ifdef X86_LANES
KERNEL_INLINE Real root(Real x) { return INTRINSIC(sqrt_ps)(x); }
KERNEL_INLINE Real larger(Real a, Real b) { return INTRINSIC(max_ps)(a, b); }

// x86 multiplies the low halves of 64-bit lanes. Keeping even and odd paths apart through all
// of Philox's rounds saves the shuffles that would merge them after each one.
typedef u64 Pairs __attribute__((vector_size(4 * LANES)));
struct Wide {
    Pairs even, odd;
};
KERNEL_INLINE Wide widen(Word x) { return {(Pairs)x, (Pairs)x >> 32}; }
KERNEL_INLINE Word low_half(Wide x) {
#if defined(__AVX512F__)
    return (Word)_mm512_mask_shuffle_epi32((Packed)x.even, 0xaaaa, (Packed)x.odd, _MM_PERM_CDAB);
#elif defined(__AVX2__)
    return (Word)_mm256_blend_epi32((Packed)x.even, (Packed)(x.odd << 32), 0xaa);
#else
    return (Word)((x.even & 0xffffffffu) | x.odd << 32);
#endif
}
KERNEL_INLINE Pairs swap_halves(Pairs x) {
    return (Pairs)INTRINSIC(shuffle_epi32)((Packed)x, (_MM_PERM_ENUM)0xb1);
}
KERNEL_INLINE Wide high_half(Wide x) { return {swap_halves(x.even), swap_halves(x.odd)}; }
KERNEL_INLINE Wide multiply_low(Wide x, u32 factor) {
    Packed by = (Packed)(Word{} + factor);
    return {(Pairs)INTRINSIC(mul_epu32)((Packed)x.even, by),
            (Pairs)INTRINSIC(mul_epu32)((Packed)x.odd, by)};
}
KERNEL_INLINE Pairs mix(Pairs a, Pairs b, u32 key) {
#if defined(__AVX512F__) && !defined(__clang__)
    // Given the intrinsic, GCC overwrites the key, and must then load it again for every block.
    asm("vpternlogd $0x96, %2, %1, %0" : "+v"(a) : "v"(b), "vm"(Word{} + key));
    return a;
#elif defined(__AVX512F__)
    return (Pairs)_mm512_ternarylogic_epi32((Packed)a, (Packed)b, (Packed)(Word{} + key), 0x96);
#else
    return a ^ (b ^ (Pairs)(Word{} + key));
#endif
}
KERNEL_INLINE Wide mix(Wide a, Wide b, u32 key) {
    return {mix(a.even, b.even, key), mix(a.odd, b.odd, key)};
}
#else
KERNEL_INLINE Real root(Real x) { return by_lane<Real>([&](int lane) { return root(x[lane]); }); }
KERNEL_INLINE Real larger(Real a, Real b) { return a > b ? a : b; }

struct Wide {
    Word low, high;
};
KERNEL_INLINE Wide widen(Word x) { return {x, Word{}}; }
KERNEL_INLINE Word low_half(Wide x) { return x.low; }
KERNEL_INLINE Wide high_half(Wide x) { return widen(x.high); }
KERNEL_INLINE Wide multiply_low(Wide x, u32 factor) {
    return {x.low * factor,
            by_lane<Word>([&](int lane) { return (u32)((u64)x.low[lane] * factor >> 32); })};
}
KERNEL_INLINE Wide mix(Wide a, Wide b, u32 key) { return widen(a.low ^ b.low ^ key); }
#endif

KERNEL_INLINE Real moderate_root(Real x) { return root(x); }

struct Column {
    Real* first;
    KERNEL_INLINE Real& operator[](i64 t) const { return first[t]; }
    KERNEL_INLINE Column from(int t) const { return {first + t}; }
};

// A CPU takes a path's passes in one go.
struct Pacer {
    KERNEL_INLINE bool due() const { return true; }
};

// Outliers are rare and unpredictable, so the walk notes them without a branch, and the steps
// that have any are visited afterwards.
struct Outliers {
    // For each step, a bit for each lane that is inside. There is room for 64 steps to spare.
    unsigned short* inside;

    template <class Walk, class Act>
    KERNEL_INLINE void find(Column spare, int steps, const float* lower, const float* upper, Walk walk,
                     Act act) const {
        constexpr u32 ALL = (1u << LANES) - 1;
        unsigned short* const notes = inside;
        walk([&](i64 t, Real x) {
            spare[t] = x;
            notes[t] = lanes_between(splat(lower[t]), x, splat(upper[t]));
        });
        for (int first = 0; first < steps; first += 64) {
            u64 noted = ~equal_of_64(notes + first, ALL);
            if (steps - first < 64) noted &= (1ull << (steps - first)) - 1;
            for (; noted; noted &= noted - 1) {
                const int t = first + __builtin_ctzll(noted);
                act(t, spare[t], notes[t] ^ ALL);
            }
        }
    }
};
