// Kernels that are compiled for one FIXED_LENGTH and FIXED_SAMPLER, for the default processes
// with no design. The shared headers then unroll, and a path never leaves the registers.
#define STRIDE 1
#include "grid.h"

constexpr int LENGTH = FIXED_LENGTH, HEIGHT = (LENGTH + 3) & ~3, TRACKS = 2;

// What a track compares its values with. In shared memory one load serves four steps.
struct alignas(16) Limits {
    float lower[HEIGHT], upper[HEIGHT];
    // A little less than lies between those, for one comparison in the place of two.
    float middle[HEIGHT], reach[HEIGHT];
#ifdef WITH_COLLECT
    // In global memory each of these would have an address, and those would spill.
    int rows[HEIGHT];
#endif
};

// For a scaled family these are its centre and the inverse of its shape.
KERNEL_INLINE const Limits* staged_limits(const Job& job) {
    __shared__ Limits limits[TRACKS];
    KEEP_ROLLED for (int i = 0; i < job.plan().track_count; ++i) {
        const Track& track = job.track(i);
        const float* from = job.reals + (track.band_count ? track.bands_at : track.family_at);
        for (int t = threadIdx.x; t < LENGTH; t += blockDim.x) {
            const float lower = limits[i].lower[t] = from[t],
                        upper = limits[i].upper[t] = from[LENGTH + t];
#ifdef WITH_COLLECT
            if (track.band_count) limits[i].rows[t] = job.ints[track.rows_at + t];
#endif
            limits[i].middle[t] = upper < 1e30f ? 0.5f * (lower + upper) : 0.0f;
            limits[i].reach[t] = 0.5f * (upper - lower) - 1e-6f * fminf(fabsf(upper), 1e30f);
        }
    }
    __syncthreads();
    return limits;
}

template <int CODE>
struct Code {
    static constexpr int VALUE = CODE;
    static constexpr bool CENTRED = CODE == CUSUM;  // on zero
};

// Calls reduce(code, index of the track, offset, walk) for each path and track.
template <class Reduce>
KERNEL_INLINE void for_each_track(const Job& job, u64 first, i64 start, i64 end, int rounds,
                                  Reduce reduce) {
    const Plan& plan = job.plan();
    for_each_path(start, end, rounds, [&](i64 offset) {
        float w[HEIGHT];
        Paths paths(Column{w}, LENGTH);
        const Stream stream = stream_of(plan, first + offset);
        if (FIXED_SAMPLER == NORMAL) draw_normals(stream, LENGTH, paths.recursive);
        else if (FIXED_SAMPLER == POLYNOMIALS) draw_by_polynomials(job, stream, LENGTH, paths.recursive);
        else
            draw_by_quantiles(stream, LENGTH, job.reals + plan.sampler_at, plan.sampler_size,
                              paths.recursive);
        add_break(job, LENGTH, paths.recursive);
        paths.sum_of_squares = sum_of_squares(LENGTH, paths.recursive);
        auto reduce_if = [&](auto process, auto code) {
            const int i = job.track(0).process != decltype(code)::VALUE;
            if (i == plan.track_count || job.track(i).process != decltype(code)::VALUE) return;
            Track track = job.track(i);
            track.steps = LENGTH;
            reduce(code, i, offset, [&](auto visit) { process.walk(job, track, paths, visit); });
        };
        reduce_if(Process<CUSUM>{}, Code<CUSUM>{});
        reduce_if(Process<CUSUMSQ>{}, Code<CUSUMSQ>{});
    });
}

#define PATHS                                                                                     \
    const int *__restrict__ ints, const float *__restrict__ reals, u64 first, i64 start, i64 end, \
        int rounds

// A warp would act at most steps for one lane or another. So the steps that are not inside are
// noted first, and `act` is called for them afterwards, which also keeps its code to one copy.
template <class Walk, class Inside, class Act>
KERNEL_INLINE void for_each_outside(float* values, bool skips, Walk walk, Inside is_inside, Act act) {
    u32 inside[2] = {};
    walk([&](i64 t, float x) {
        values[t * BLOCK] = x;
        if (is_inside(t, x)) inside[t / 32] |= 1u << t % 32;
    });
    constexpr u64 ALL = ~0ull >> (64 - LENGTH);
    u32 early = (u32)ALL ^ (skips ? inside[0] : 0), late = (u32)(ALL >> 32) ^ (skips ? inside[1] : 0);
    KEEP_ROLLED while (early | late) {
        const u32 bit = 31 - __clz(late ? late : early), t = late ? bit + 32 : bit;
        if (late) late ^= 1u << bit;
        else early ^= 1u << bit;
        act(t, values[t * BLOCK]);
    }
}

// Steps inside the track's band, if it has one, do not count.
template <bool CENTRED, class Walk>
KERNEL_INLINE float short_score(const Job& job, const Track& track, const Limits& limit, float* values,
                         Walk walk) {
    float best = 0.0f;
    if (!track.knots) {
        walk([&](i64 t, float x) {
            best = fmaxf(fabsf(CENTRED ? x : x - limit.lower[t]) * limit.upper[t], best);
        });
        return best;
    }
    for_each_outside(
        values, track.band_count, walk,
        [&](i64 t, float x) { return fabsf(x - limit.middle[t]) < limit.reach[t]; },
        [&](u32 t, float x) { best = fmaxf(usual_knot_score(job, track, t, x), best); });
    return best;
}

#ifdef WITH_SCORES
KERNEL scores(PATHS, float* out, i64 width) {
    const Job job{ints, reals};
    const Limits* limits = staged_limits(job);
    __shared__ float values[LENGTH * BLOCK];
    for_each_track(job, first, start, end, rounds, [&](auto code, int i, i64 offset, auto walk) {
        out[i * width + offset] = short_score<decltype(code)::CENTRED>(job, job.track(i), limits[i],
                                                                       values + threadIdx.x, walk);
    });
}
#endif

#ifdef WITH_HISTOGRAM
KERNEL histogram(PATHS, u64* bins, int size) {
    const Job job{ints, reals};
    const Limits* limits = staged_limits(job);
    __shared__ float values[LENGTH * BLOCK];
    with_tally<SHORT_TALLY>(bins, size, [&](auto tally) {
        for_each_track(job, first, start, end, rounds, [&](auto code, int i, i64, auto walk) {
            const Track& track = job.track(i);
            bin_scores(job, track,
                       short_score<decltype(code)::CENTRED>(job, track, limits[i],
                                                            values + threadIdx.x, walk),
                       1u, tally);
        });
    });
}
#endif

#ifdef WITH_CROSSINGS
KERNEL crossings(PATHS, u64* counts, int size) {
    const Job job{ints, reals};
    with_tally<SHORT_TALLY>(counts, size, [&](auto tally) {
        for_each_track(job, first, start, end, rounds, [&](auto, int i, i64, auto walk) {
            float values[HEIGHT];
            walk([&](i64 t, float x) { values[t] = x; });
            find_crossings(job, job.track(i), LENGTH, Column{values}, [&](int band, u32 lanes) {
                if (lanes & 1u) tally(band);
            });
        });
    });
}
#endif

#ifdef WITH_COLLECT
KERNEL collect(PATHS, i64 length, u64* keys, u32* held, i64 capacity) {
    const Job job{ints, reals};
    const Limits* limits = staged_limits(job);
    __shared__ float values[LENGTH * BLOCK];
    for_each_track(job, first, start, end, rounds, [&](auto, int i, i64 offset, auto walk) {
        const Track& track = job.track(i);
        if (!track.band_count) return;
        const OwnRows rows(job, offset, length, keys, held, capacity);
        const bool symmetric = track.rule == SYMMETRIC;
        const Limits& limit = limits[i];
        for_each_outside(
            values + threadIdx.x, true, walk,
            [&](i64 t, float x) { return (x > limit.lower[t]) & (x < limit.upper[t]); },
            [&](u32 t, float x) {
                const bool low = x <= limit.lower[t], high = x >= limit.upper[t];
                if (low | high) rows.keep_sides(limit.rows[t], symmetric, low, high, x);
            });
    });
}
#endif
