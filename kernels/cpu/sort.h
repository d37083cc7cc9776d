// Sorts a row of tail keys. Comparison sorts mispredict a branch for most keys, so this orders
// them by two digits of their scaled value first, which leaves very little to compare.
#pragma once
#include <algorithm>

#include "../keys.h"

inline void insertion_sort(u64* keys, i64 count) {
    for (i64 i = 1; i < count; ++i) {
        while (i + 4 < count && keys[i - 1] <= keys[i] && keys[i] <= keys[i + 1] &&
               keys[i + 1] <= keys[i + 2] && keys[i + 2] <= keys[i + 3])
            i += 4;
        const u64 key = keys[i];
        i64 j = i;
        for (; j && keys[j - 1] > key; --j) {
            // Many equal digits mean a lumpy law, on which insertion would be quadratic.
            if (i - j == 32) {
                keys[j] = key;
                return std::sort(keys, keys + count);
            }
            keys[j] = keys[j - 1];
        }
        keys[j] = key;
    }
}

// `spare` has room for 2 * count keys.
template <int BITS>
void radix_sort(u64* keys, i64 count, u64* spare) {
    constexpr u32 BUCKETS = 1u << BITS;
    typedef unsigned short __attribute__((may_alias)) Digit;
    u32 *both = (u32*)(spare + count), *order = both + count;
    const Digit* digits = (const Digit*)both;
    u32 least = ~0u, most = 0;
    for (i64 i = 0; i < count; ++i) {
        least = std::min(least, (u32)(keys[i] >> 32));
        most = std::max(most, (u32)(keys[i] >> 32));
    }
    const float origin = depth_of((u64)least << 32);
    const float scale = (BUCKETS * BUCKETS - 2) / (depth_of((u64)most << 32) - origin + TINY);
    for (i64 i = 0; i < count; ++i) {
        const u32 scaled = truncated((depth_of(spare[i] = keys[i]) - origin) * scale);
        both[i] = scaled % BUCKETS | scaled / BUCKETS % BUCKETS << 16;
    }

    // The two digits' counts lie side by side, so one running sum serves both.
    union {
        u64 both;
        struct { u32 fine, coarse; };
    } places[BUCKETS] = {};
    STEP_LOOP for (i64 i = 0; i < count; ++i) {
        ++places[digits[2 * i]].fine;
        ++places[digits[2 * i + 1]].coarse;
    }
    u64 before = 0;
    STEP_LOOP for (u32 i = 0; i < BUCKETS; ++i) {
        const u64 own = places[i].both;
        places[i].both = before;
        before += own;
    }
    STEP_LOOP for (i64 i = 0; i < count; ++i) order[places[digits[2 * i]].fine++] = i;
    STEP_LOOP for (i64 j = 0; j < count; ++j) {
        const u64 i = order[j];
        keys[places[digits[2 * i + 1]].coarse++] = spare[i];
    }
    insertion_sort(keys, count);
}

__attribute__((noinline)) inline void sort_row(u64* keys, i64 count, u64* spare) {
    if (count <= 8) insertion_sort(keys, count);
    else if (count <= 64) radix_sort<5>(keys, count, spare);
    else if (count <= 512) radix_sort<7>(keys, count, spare);
    else if (count <= 8192) radix_sort<9>(keys, count, spare);
    else radix_sort<11>(keys, count, spare);
}
