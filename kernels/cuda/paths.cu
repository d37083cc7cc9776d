// The kernels that take paths of any length and model. Each thread simulates whole paths, on its
// columns of `scratch`. No warp-level operation is used.
//
// A build has one kernel, and only the PROCESSES and FEATURES that its job needs. With IS_COMPILED,
// the thread runs a function of the user's, and ON_CHIP says what that has in shared memory.
#define STRIDE 32
#include "grid.h"

#if IS_COMPILED
enum OnChip { ERRORS = 1, WINDOWED = 2, KEPT = 4 };
#if ON_CHIP & 2
#include "window.h"
typedef Window Errors;
// Each copy of a loop's body would have the generator in it.
#define TIGHT_LOOP KEEP_ROLLED
#else
typedef Column Errors;
#endif
#include "../compiled/program.h"

// Shared memory has every warp's errors, and then what each keeps. Both are interleaved as scratch is.
KERNEL_INLINE u32 run_compiled(const Job& job, u64 path, const Paths& paths) {
    DYNAMIC_SHARED(on_chip);
    const int lane = threadIdx.x % STRIDE, warp = threadIdx.x - lane;
    const int* ints = job.settings(job.track(0));
#if ON_CHIP & 2
    const int height = WINDOW;
    const Window errors{job, stream_of(job.plan(), path), Column{on_chip + warp * height + lane}};
#else
    const int height = ON_CHIP ? paths.height : 0;
    const Column errors = ON_CHIP ? Column{on_chip + warp * height + lane} : paths.ols;
    if (ON_CHIP) draw_errors(job, path, 0, errors, paths.spare);
#endif
    compiled::Number* kept = ON_CHIP & KEPT ? (compiled::Number*)(on_chip + blockDim.x * height) + warp * job.track(0).kept
                                            : (compiled::Number*)(paths.work().first - lane);
    return compiled::run(ints, job.table(job.track(0)), errors, kept + lane, paths.spare,
                         job.track(0).must_be_finite);
}
#endif

// The launch does only the given pass, unless that is negative, and says how many there are.
// The word after that gets one more than the number of a compiled path that is at fault.
#define PATHS                                                                                   \
    const int *__restrict__ ints, const float *__restrict__ reals, float *__restrict__ scratch, \
        i64 height, int pass, u64 *passes, u64 first, i64 start, i64 end, int rounds
#define FOR_EACH_TRACK(...)                                                                    \
    for_each_track(Job{ints, reals}, scratch, height, pass, passes, first, start, end, rounds, \
                   __VA_ARGS__)

template <class Reduce>
KERNEL_INLINE void for_each_track(const Job& job, float* scratch, i64 height, int pass, u64* passes,
                                  u64 first, i64 start, i64 end, int rounds, Reduce reduce) {
    int passed;
    const i64 lane = grid_rank() % STRIDE;
    const Column columns{scratch + (grid_rank() - lane) * height + lane};
    Paths paths(job, columns, Outliers{}, Pacer{&passed, pass});
    for_each_path(start, end, rounds, [&](i64 offset) {
        passed = 0;
        if (!ON_CHIP) simulate(job, first + offset, paths);
#if IS_COMPILED
        if (paths.due() && run_compiled(job, first + offset, paths)) atomicMax(passes + 1, first + offset + 1);
#endif
        KEEP_ROLLED for (int i = 0; i < job.plan().track_count; ++i) {
            const Track track = job.track(i);
            prepare(job, track, paths);
            if (paths.due()) reduce(job, paths, track, offset);
        }
        if (offset == start) *passes = passed;
    });
}

#ifdef WITH_TRAJECTORIES
KERNEL trajectories(PATHS, float* out, i64 width) {
    FOR_EACH_TRACK([&](const Job& job, const Paths& paths, const Track& track, i64 offset) {
        walk(job, track, paths,
             [&](int t, Real x) { out[(track.output_at + t) * width + offset] = x; });
    });
}
#endif

#ifdef WITH_SCORES
KERNEL scores(PATHS, float* out, i64 width) {
    FOR_EACH_TRACK([&](const Job& job, const Paths& paths, const Track& track, i64 offset) {
        out[track.output_at * width + offset] = score(job, track, paths);
    });
}
#endif

#ifdef WITH_HISTOGRAM
KERNEL histogram(PATHS, u64* bins, int size) {
    with_tally(bins, size, [&](auto tally) {
        FOR_EACH_TRACK([&](const Job& job, const Paths& paths, const Track& track, i64) {
            bin_scores(job, track, score(job, track, paths), 1u, tally);
        });
    });
}
#endif

#ifdef WITH_DISTRIBUTION
// After the cells comes an early path that lands in each, with its bits turned over.
KERNEL distribution(PATHS, u64* cells, int size) {
    with_tally(cells, size, [&](auto tally) {
        FOR_EACH_TRACK([&](const Job& job, const Paths& paths, const Track& track, i64 offset) {
            bin_values(job, track, paths, 1u, [&](int cell, int) {
                if (!tally(cell)) atomicMax(cells + size + cell, ~(first + offset));
            });
        });
    });
}
#endif

#ifdef WITH_CROSSINGS
KERNEL crossings(PATHS, u64* counts, int size) {
    with_tally(counts, size, [&](auto tally) {
        FOR_EACH_TRACK([&](const Job& job, const Paths& paths, const Track& track, i64) {
            walk(job, track, paths, [&](i64 t, Real x) { paths.spare[t] = x; });
            find_crossings(job, track, track.steps, paths.spare, [&](int band, u32 lanes) {
                if (lanes & 1u) tally(band);
            });
        });
    });
}
#endif

#ifdef WITH_COLLECT
KERNEL collect(PATHS, i64 length, u64* keys, u32* held, i64 capacity) {
    FOR_EACH_TRACK([&](const Job& job, const Paths& paths, const Track& track, i64 offset) {
        const OwnRows rows(job, offset, length, keys, held, capacity);
        find_tails(job, track, paths, [&](int row, u32 lanes, float depth) {
            if (lanes) rows.keep(row, depth);
        });
    });
}
#endif
