// Sorts a row of tail keys. Comparison sorts mispredict a branch for most keys, so this orders
// them by two digits of their scaled value first, which leaves very little to compare.
#pragma once
#include <algorithm>

#include "../keys.h"

inline void insertion_sort(u64* keys, i64 count) {
    for (i64 i = 1; i < count; ++i) {
        const u64 key = keys[i];
        if (keys[i - 1] <= key) continue;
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
    u32 *digits = (u32*)(spare + count), *moved = digits + count;
    u32 least = ~0u, most = 0;
    for (i64 i = 0; i < count; ++i) {
        least = std::min(least, (u32)(keys[i] >> 32));
        most = std::max(most, (u32)(keys[i] >> 32));
    }
    const float origin = depth_of((u64)least << 32);
    const float scale = (BUCKETS * BUCKETS - 2) / (depth_of((u64)most << 32) - origin + TINY);
    for (i64 i = 0; i < count; ++i) digits[i] = (u32)(int)((depth_of(keys[i]) - origin) * scale);

    u32 fine[BUCKETS] = {}, coarse[BUCKETS] = {};
    for (i64 i = 0; i < count; ++i) {
        ++fine[digits[i] % BUCKETS];
        ++coarse[digits[i] / BUCKETS % BUCKETS];
    }
    for (u32 bucket = 0, before_fine = 0, before_coarse = 0; bucket < BUCKETS; ++bucket) {
        const u32 in_fine = fine[bucket], in_coarse = coarse[bucket];
        fine[bucket] = before_fine;
        coarse[bucket] = before_coarse;
        before_fine += in_fine;
        before_coarse += in_coarse;
    }
    for (i64 i = 0; i < count; ++i) {
        const u32 digit = digits[i], to = fine[digit % BUCKETS]++;
        spare[to] = keys[i];
        moved[to] = digit / BUCKETS % BUCKETS;
    }
    for (i64 i = 0; i < count; ++i) keys[coarse[moved[i]]++] = spare[i];
    insertion_sort(keys, count);
}

__attribute__((noinline)) inline void sort_row(u64* keys, i64 count, u64* spare) {
    if (count <= 8) insertion_sort(keys, count);
    else if (count <= 64) radix_sort<5>(keys, count, spare);
    else if (count <= 512) radix_sort<7>(keys, count, spare);
    else if (count <= 8192) radix_sort<9>(keys, count, spare);
    else radix_sort<11>(keys, count, spare);
}
