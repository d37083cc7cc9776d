// A value in a tail and the path that it came from, as one integer that sorts by the value.
#pragma once
#include "scalar.h"

SHARED u64 make_key(float depth, u32 path) {
    const u32 bits = bits_of(depth);
    return (u64)(bits ^ ((0u - (bits >> 31)) | 0x80000000u)) << 32 | path;
}

SHARED float depth_of(u64 key) {
    const u32 bits = (u32)(key >> 32);
    return from_bits(bits ^ (((bits >> 31) - 1u) | 0x80000000u));
}

SHARED u32 path_of(u64 key) { return (u32)key; }
