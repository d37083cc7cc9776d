// How a CPU's threads fill rows of tails, and count the paths that leave a band.
#pragma once
#include <algorithm>

#include "../keys.h"
#include "lanes.h"

// A search moves a band by little at a time, so only what changes is marked or unmarked.
struct OneThread {
    unsigned short* outside;  // by path: at how many points it is
    u32* marked;              // by row: how many of its keys are
    int crossings = 0;

    int rank() const { return 0; }
    int size() const { return 1; }
    int sum(int x) const { return x; }
    void clear_marks() const {}
    int count_marks() const { return crossings; }

    void mark_below(int row, const u64* keys, u64 bound) {
        const u64* next = keys + marked[row];
        int change = 0;
        for (; *next < bound; ++next) change += !outside[path_of(*next)]++;
        for (; next > keys && next[-1] >= bound; --next) change -= !--outside[path_of(next[-1])];
        marked[row] = next - keys;
        crossings += change;
    }
};

#if defined(__AVX512F__)
// The keys of the lanes from `first`.
KERNEL_INLINE Packed eight_keys(Word orders, Word paths, u32 first) {
    const Word pairs = first + (lane_numbers() >> 1) + (lane_numbers() & 1) * LANES;
    return _mm512_permutex2var_epi32((Packed)paths, (Packed)pairs, (Packed)orders);
}
#endif

// Appends the lanes' keys to a row. Places past the last key may be written too.
KERNEL_INLINE void append_keys(u64* row, u32& held, i64 capacity, u32 lanes, Real depths,
                               u32 first_path) {
    u32 place = held;
    held = place + lane_count(lanes);
    if (__builtin_expect(place + 8 <= capacity, 1)) {
#if defined(__AVX512F__)
        if (__builtin_expect(lane_count(lanes) <= 8, 1)) {
            const Word orders = packed(in_order(bits_of(depths)), lanes);
            const Word paths = packed(lane_numbers() + first_path, lanes);
            return _mm512_storeu_si512(row + place, eight_keys(orders, paths, 0));
        }
#else
        // One lane or none is the usual case, and takes no branch.
        const int lane = first_lane(lanes | 1u << (LANES - 1));
        row[place++] = make_key(in_lane(depths, lane), first_path + lane);
        lanes &= lanes - 1;
#endif
    }
    for (; lanes && place < capacity; lanes &= lanes - 1)
        row[place++] = make_key(in_lane(depths, first_lane(lanes)), first_path + first_lane(lanes));
}

// Threads that fill the same rows pass their values on in batches, so they seldom meet.
class Staging {
  public:
    Staging(float* depths, u32* held, i64 capacity, char* lock)
        : depths(depths), held(held), capacity(capacity), lock(lock) {}

    void add(int row, float depth) {
        waiting[count++] = {row, depth};
        if (count == BATCH) flush();
    }

    __attribute__((noinline)) void flush() {
        while (__atomic_test_and_set(lock, __ATOMIC_ACQUIRE)) {}
        for (int i = 0; i < count; ++i) {
            const u32 place = held[waiting[i].row]++;
            if (place < capacity) depths[waiting[i].row * capacity + place] = waiting[i].depth;
        }
        __atomic_clear(lock, __ATOMIC_RELEASE);
        count = 0;
    }

  private:
    static constexpr int BATCH = 4096;
    struct { int row; float depth; } waiting[BATCH];
    int count = 0;
    float* depths;
    u32* held;
    i64 capacity;
    char* lock;
};
