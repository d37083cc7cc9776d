// The kernels that take paths of any length and model. Each thread simulates whole paths, on its
// columns of `scratch`. No warp-level operation is used.
//
// A build has one kernel, and only the PROCESSES and FEATURES that its job needs. With IS_SUPPLIED,
// `scratch` holds the [path][step] values that a function of the user's made. With IS_COMPILED, the
// thread runs that function itself.
#if IS_SUPPLIED
#define STRIDE 1
#else
#define STRIDE 32
#endif
#include "grid.h"
#if IS_COMPILED
#include "../compiled/program.h"
#endif

// The launch does only the given pass, unless that is negative, and says how many there are.
// The int after that is set if a compiled value is not finite.
#define PATHS                                                                                   \
    const int *__restrict__ ints, const float *__restrict__ reals, float *__restrict__ scratch, \
        i64 height, int pass, int *passes, u64 first, i64 start, i64 end, int rounds
#define FOR_EACH_TRACK(...)                                                                    \
    for_each_track(Job{ints, reals}, scratch, height, pass, passes, first, start, end, rounds, \
                   __VA_ARGS__)

template <class Reduce>
KERNEL_INLINE void for_each_track(const Job& job, float* scratch, i64 height, int pass, int* passes,
                                  u64 first, i64 start, i64 end, int rounds, Reduce reduce) {
    int passed;
    const i64 lane = grid_rank() % STRIDE;
    const Column columns{scratch + (IS_SUPPLIED ? 0 : (grid_rank() - lane) * height + lane)};
    Paths paths(job, columns, Outliers{}, Pacer{&passed, pass});
    for_each_path(start, end, rounds, [&](i64 offset) {
        passed = 0;
        if (IS_SUPPLIED) paths.spare = Column{scratch + (offset - start) * height};
        else simulate(job, first + offset, paths);
#if IS_COMPILED
        // A warp's doubles are interleaved as its floats are.
        auto* kept = (compiled::Number*)(paths.work().first - lane) + lane;
        if (paths.due() && compiled::run(job.settings(job.track(0)), job.table(job.track(0)), paths.ols,
                                         kept, paths.spare))
            atomicOr((u32*)passes + 1, 1u);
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
KERNEL distribution(PATHS, u64* cells, int size) {
    with_tally(cells, size, [&](auto tally) {
        FOR_EACH_TRACK([&](const Job& job, const Paths& paths, const Track& track, i64) {
            bin_values(job, track, paths, 1u, tally);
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
