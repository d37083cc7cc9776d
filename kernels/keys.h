// A value in a tail and the path that it came from, as one integer that sorts by the value.
#pragma once
#include "scalar.h"

template <class Bits>
KERNEL_INLINE Bits in_order(Bits bits) { return bits ^ ((0u - (bits >> 31)) | 0x80000000u); }

KERNEL_INLINE u64 make_key(float depth, u32 path) {
    return (u64)in_order(bits_of(depth)) << 32 | path;
}

template <class Bits>
KERNEL_INLINE auto from_order(Bits bits) {
    return from_bits(bits ^ (((bits >> 31) - 1u) | 0x80000000u));
}

KERNEL_INLINE float depth_of(u64 key) { return from_order((u32)(key >> 32)); }

KERNEL_INLINE u32 path_of(u64 key) { return (u32)key; }
