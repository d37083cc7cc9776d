// Sorts a row of tail keys. Comparison sorts mispredict a branch for most keys, so this orders
// them by their leading digits first, which leaves very little to compare.
#pragma once
#include <algorithm>

#include "../keys.h"
#include "lane_list.h"
#include "network.h"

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
                // With the default order, libc++ would call a copy in its own library.
                return std::sort(keys, keys + count, [](u64 a, u64 b) { return a < b; });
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
        const u64 in_bucket = places[i].both;
        places[i].both = before;
        before += in_bucket;
    }
    STEP_LOOP for (i64 i = 0; i < count; ++i) order[places[digits[2 * i]].fine++] = i;
    STEP_LOOP for (i64 j = 0; j < count; ++j) {
        const u64 i = order[j];
        keys[places[digits[2 * i + 1]].coarse++] = spare[i];
    }
    insertion_sort(keys, count);
}

constexpr int PLACE_BITS = 10, NETWORK_SIZE = 1 << PLACE_BITS;

// The network sorts words that hold a key's leading digits and its place.
inline void network_sort(u64* __restrict keys, int count, u64* __restrict spare) {
    SignedWord items[NETWORK_SIZE / LANES];
    int *const words = (int*)items, vectors = 8;
    while (vectors * LANES < count) vectors *= 2;
    u32 least = ~0u, most = 0;
    for (int i = 0; i < count; ++i) {
        const u32 order = words[i] = (spare[i] = keys[i]) >> 32;
        least = std::min(least, order), most = std::max(most, order);
    }
    const int shift = std::max(0, PLACE_BITS + 1 - __builtin_clz((most - least) | 1));
    for (int v = 0; v < vectors; ++v) {
        const Word places = lane_numbers() + v * LANES;
        const Word packed = ((Word)items[v] - least) >> shift << PLACE_BITS | places;
        items[v] = (SignedWord)places < count ? (SignedWord)packed : SignedWord{} + 0x7fffffff;
    }
    sort_network(items, vectors);
    for (int lane = 0; lane * vectors < count; ++lane) {
        u64* const out = keys + lane * vectors;
        const i64 end = std::min(vectors, count - lane * vectors);
        STEP_LOOP for (i64 v = 0; v < end; ++v)
            out[v] = spare[words[v * LANES + lane] & (NETWORK_SIZE - 1)];
    }
    // Only keys with the same leading digits can still be out of order.
    SignedWord tied{};
    auto ties = [&](SignedWord a, SignedWord b) { tied |= ((a ^ b) < NETWORK_SIZE) & (a != b); };
    for (int v = 1; v < vectors; ++v) ties(items[v - 1], items[v]);
    ties(items[vectors - 1], (SignedWord)from_lanes((const float*)words + 1));
    if (nonzero_lanes((Word)tied)) insertion_sort(keys, count);
}

__attribute__((noinline)) inline void sort_row(u64* keys, i64 count, u64* spare) {
    if (count <= 8) insertion_sort(keys, count);
    else if (count <= NETWORK_SIZE) network_sort(keys, count, spare);
    else if (count <= 8192) radix_sort<9>(keys, count, spare);
    else radix_sort<11>(keys, count, spare);
}
