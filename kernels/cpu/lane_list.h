// A list of up to 256 lanes, which is filled from masks without a branch.
#pragma once
#include "lanes.h"

// For each mask of eight lanes, their numbers.
struct SetLanes {
    unsigned char of[256][8] = {};

    constexpr SetLanes() {
        for (int mask = 0; mask < 256; ++mask)
            for (int lane = 0, count = 0; lane < 8; ++lane)
                if (mask >> lane & 1) of[mask][count++] = lane;
    }
};
inline constexpr SetLanes SET_LANES;

KERNEL_INLINE u32 nonzero_lanes(Word x) {
#if defined(__AVX512F__)
    return _mm512_test_epi32_mask((Packed)x, (Packed)x);
#else
    return sign_bits(x != 0);
#endif
}

class LaneList {
  public:
    static constexpr int SIZE = 256;

    KERNEL_INLINE void add(u32 first, u32 lanes) {
        UNROLLED for (int part = 0; part < LANES; part += 8) {
            const u32 mask = lanes >> part & 255;
            u64 eight;
            __builtin_memcpy(&eight, SET_LANES.of[mask], 8);
            eight += (first + part) * 0x0101010101010101ull;
            __builtin_memcpy(numbers + count, &eight, 8);
            count += lane_count(mask);
        }
    }

    const unsigned char* begin() const { return numbers; }
    const unsigned char* end() const { return numbers + count; }
    void clear() { count = 0; }

  private:
    unsigned char numbers[SIZE + 8];
    u32 count = 0;
};
// Any number up to 64 if there is no bit.
KERNEL_INLINE u32 trailing_zeros(u64 x) {
#if defined(__BMI__) && defined(X86_LANES)
    return _tzcnt_u64(x);
#else
    return __builtin_ctzll(x | 1ull << 63);
#endif
}
