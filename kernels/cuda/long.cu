// Kernels for the default processes with no design, at any length, for one FIXED_SAMPLER.
//
// Storing a path and reading it back would cost more time than making it again, so each pass draws
// its own errors, and no scratch is used. The sums are in the order of sums.h, and have its bits.
#define STRIDE 1
#include "grid.h"

// The errors of one path, as often as they are asked for.
struct Redrawn {
    const Job job;
    const Stream stream;
    const int length;

    // Calls use(i, t, error) for the steps t in [first, end), where i is t % 4.
    template <bool BACKWARDS = false, class Use>
    KERNEL_INLINE void each(int first, int end, Use use) const {
        const int shift_at = job.plan().shift_at, blocks = (end + 3) / 4 - first / 4;
        KEEP_ROLLED for (int turn = 0; turn < blocks; ++turn) {
            const int start = 4 * (BACKWARDS ? (end - 1) / 4 - turn : first / 4 + turn);
            draw_block(job, stream, FIXED_SAMPLER, start / 4, [&](float* w) {
                auto steps = [&](auto is_plain) {
                    UNROLLED for (int j = 0; j < 4; ++j) {
                        const int i = BACKWARDS ? 3 - j : j;
                        const i64 t = (i64)start + i;
                        if (!decltype(is_plain)::VALUE) {
                            if (t < first || t >= end) continue;
                            if (shift_at != ABSENT)
                                w[i] = fmaf(w[i], job.reals[job.plan().scale_at + t], job.reals[shift_at + t]);
                        }
                        use(i, t, w[i]);
                    }
                };
                if (start >= first && start + 4 <= end && shift_at == ABSENT) steps(Known<1>{});
                else steps(Known<0>{});
            });
        }
    }

    // As `total`, which adds the steps that are left over to the first of its four sums.
    template <class Term>
    KERNEL_INLINE float total(Term term) const {
        float sum = 0.0f;
        KEEP_ROLLED for (int start = 0; start < length; start += SUM_BLOCK) {
            const int end = length < start + SUM_BLOCK ? length : start + SUM_BLOCK;
            float parts[4] = {};
            each(start, end & ~3, [&](int i, i64, float w) { parts[i] = plus(parts[i], term(w)); });
            each(end & ~3, end, [&](int, i64, float w) { parts[0] = plus(parts[0], term(w)); });
            sum += (parts[0] + parts[1]) + (parts[2] + parts[3]);
        }
        return sum;
    }
};

// The place of each process among the job's tracks, or ABSENT.
KERNEL_INLINE int track_of(const Job& job, int process) {
    const int i = job.track(0).process != process;
    return i < job.plan().track_count && job.track(i).process == process ? i : ABSENT;
}

// Calls sums(t, value) and squares(t, value) for every step of the two processes. If the job has
// just one of them, both are called for that one's track, so each must know whether it is idle.
template <class Sums, class Squares>
KERNEL_INLINE void walk_pair(const Job& job, u64 path, Sums sums, Squares squares) {
    const Redrawn errors{job, stream_of(job.plan(), path), job.plan().observations};
    const int length = errors.length, half = length / 2, of_sums = track_of(job, CUSUM);
    const float sum_of_squares = errors.total([](float w) { return squared(w); }) + TINY;
    float per_sigma = root((float)length / sum_of_squares);
    if (of_sums != ABSENT && job.settings(job.track(of_sums))[0]) {
        const float mean = errors.total([](float w) { return w; }) / (float)length;
        const float spread = errors.total([&](float w) { return squared(w - mean); });
        per_sigma = root((float)(length - 1) / larger(spread, sum_of_squares * 1e-20f + TINY));
    }
    const float per_total = 1.0f / sum_of_squares;
    float base = 0.0f, front_base = 0.0f;
    KEEP_ROLLED for (int start = 0; start < (of_sums == ABSENT ? half : length); start += SUM_BLOCK) {
        const int end = length < start + SUM_BLOCK ? length : start + SUM_BLOCK;
        const int middle = half < start ? start : half < end ? half : end;
        float sum = 0.0f, front = 0.0f;
        errors.each(start, middle, [&](int, i64 t, float w) {
            sums(t, fmaf(sum += w, per_sigma, base));
            squares(t, fmaf(front = fmaf(w, w, front), per_total, front_base));
        });
        errors.each(middle, end, [&](int, i64 t, float w) { sums(t, fmaf(sum += w, per_sigma, base)); });
        base = fmaf(sum, per_sigma, base), front_base = fmaf(front, per_total, front_base);
    }
    if (track_of(job, CUSUMSQ) == ABSENT) return;
    base = 0.0f;
    KEEP_ROLLED for (int end = length; end > half + 1; end -= SUM_BLOCK) {
        float back = 0.0f;
        errors.each<true>(end - SUM_BLOCK > half ? end - SUM_BLOCK : half + 1, end, [&](int, i64 t, float w) {
            squares(t - 1, fmaf(back = fmaf(w, w, back), per_total, base));
        });
        base = fmaf(back, per_total, base);
    }
    squares(length - 1, 0.0f);
}

// What the reductions below share: the track of one process, and what its values are held to.
struct Held {
    const Job job;
    const bool is_idle;
    const Track& track;
    const float *lower, *upper;

    // A scaled family has its centre and the inverse of its shape in the place of a band.
    KERNEL_INLINE Held(const Job& job, int process, int band = 0)
        : job(job), is_idle(track_of(job, process) == ABSENT),
          track(job.track(is_idle ? 0 : track_of(job, process))),
          lower(job.reals + (track.band_count ? track.bands_at + 2 * track.steps * (band * track.band_count)
                                              : track.family_at)),
          upper(lower + track.steps) {}

    KERNEL_INLINE bool is_outside(i64 t, float x) const { return (x <= lower[t]) | (x >= upper[t]); }
};

struct Scored : Held {
    const bool is_scaled = !track.knots, has_floor = track.band_count;
    float best = 0.0f;

    KERNEL_INLINE void operator()(i64 t, float x) {
        const float low = lower[t], high = upper[t];
        if (is_scaled) best = fmaxf(fabsf(x - low) * high, best);
        else if ((x <= low) | (x >= high) | !has_floor) best = fmaxf(usual_knot_score(job, track, (u32)t, x), best);
    }
};

#define PATHS                                                                                     \
    const int *__restrict__ ints, const float *__restrict__ reals, u64 first, i64 start, i64 end, \
        int rounds

// Calls use(track, score) for each of the job's tracks.
template <class Use>
KERNEL_INLINE void score_pair(const Job& job, u64 path, Use use) {
    Scored sums{{job, CUSUM}}, squares{{job, CUSUMSQ}};
    walk_pair(job, path, [&](i64 t, float x) { sums(t, x); }, [&](i64 t, float x) { squares(t, x); });
    if (!sums.is_idle) use(sums.track, sums.best);
    if (!squares.is_idle) use(squares.track, squares.best);
}

#ifdef WITH_SCORES
KERNEL scores(PATHS, float* out, i64 width) {
    for_each_path(start, end, rounds, [&](i64 offset) {
        score_pair(Job{ints, reals}, first + offset,
                   [&](const Track& track, float score) { out[track.output_at * width + offset] = score; });
    });
}
#endif

#ifdef WITH_HISTOGRAM
KERNEL histogram(PATHS, u64* bins, int size) {
    const Job job{ints, reals};
    with_tally<SHORT_TALLY>(bins, size, [&](auto tally) {
        for_each_path(start, end, rounds, [&](i64 offset) {
            score_pair(job, first + offset,
                       [&](const Track& track, float score) { bin_scores(job, track, score, 1u, tally); });
        });
    });
}
#endif

#ifdef WITH_CROSSINGS
// Only at the steps that leave the narrowest band, which follows the others, is each band looked at.
struct Crossed : Held {
    u64 left = 0;

    KERNEL_INLINE void operator()(i64 t, float x) {
        if (!is_outside(t, x)) return;
        const float* band = job.reals + track.bands_at + t;
        KEEP_ROLLED for (int i = 0; i < track.band_count; ++i, band += 2 * track.steps)
            left |= (u64)((x < band[0]) | (x > band[track.steps])) << i;
    }

    template <class Tally>
    KERNEL_INLINE void count(Tally tally) const {
        KEEP_ROLLED for (int i = 0; i < track.band_count && !is_idle; ++i)
            if (left >> i & 1) tally(track.output_at + i);
    }
};

KERNEL crossings(PATHS, u64* counts, int size) {
    const Job job{ints, reals};
    with_tally<SHORT_TALLY>(counts, size, [&](auto tally) {
        for_each_path(start, end, rounds, [&](i64 offset) {
            Crossed sums{{job, CUSUM, 1}}, squares{{job, CUSUMSQ, 1}};
            walk_pair(job, first + offset, [&](i64 t, float x) { sums(t, x); },
                      [&](i64 t, float x) { squares(t, x); });
            sums.count(tally), squares.count(tally);
        });
    });
}
#endif

#ifdef WITH_COLLECT
KERNEL collect(PATHS, i64 length, u64* keys, u32* held, i64 capacity) {
    const Job job{ints, reals};
    for_each_path(start, end, rounds, [&](i64 offset) {
        const OwnRows rows(job, offset, length, keys, held, capacity);
        auto keeper = [&](const Held own) {
            const bool is_wanted = !own.is_idle && own.track.band_count;
            const bool is_symmetric = own.track.rule == SYMMETRIC;
            const int* row_of = job.ints + own.track.rows_at;
            return [=, &rows](i64 t, float x) {
                const bool low = x <= own.lower[t], high = x >= own.upper[t];
                if ((low | high) & is_wanted) rows.keep_sides(row_of[t], is_symmetric, low, high, x);
            };
        };
        walk_pair(job, first + offset, keeper({job, CUSUM}), keeper({job, CUSUMSQ}));
    });
}
#endif
