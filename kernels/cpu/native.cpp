// The entry points of the native backend. This file is built once for each instruction set.
// The caller owns every buffer and thread, and `scratch` is aligned to 64 bytes.
#include "lanes.h"

#include "../reductions.h"
#include "../survey.h"
#include "../tanizaki.h"
#if defined(__AVX512F__)
#include "pair_packed.h"
#else
#include "pair_flagged.h"
#endif
#include "partitions.h"
#include "sort.h"
#include "tails.h"

#if defined(__x86_64__)
#include <cpuid.h>
#endif

// Quotation marks do not pass through every shell and compiler driver alike.
#define QUOTED(word) #word
#define TEXT_OF(macro) QUOTED(macro)

namespace {

APART void prepare_apart(const Job& job, const Track& track, const Paths& paths) {
    prepare(job, track, paths);
}

// Turns a vector's rows of the supplied chunk into a column, asking for the next chunk when due.
APART bool load_supplied(const Job& job, const Range& range, i64 offset, const float*& chunk,
                         Column values) {
    const i64 place = offset % range.chunk, left = range.count - offset, steps = job.track(0).steps;
    if (!place && !(chunk = range.supply(range.first + offset, std::min(range.chunk, left))))
        return false;
    const float* rows[LANES];
    for (int lane = 0; lane < LANES; ++lane)
        rows[lane] = chunk + (place + std::min<i64>(lane, left - 1)) * steps;
    for (i64 t = 0; t < steps; ++t)
        values[t] = by_lane<Real>([&](int lane) { return rows[lane][t]; });
    return true;
}

struct PathCaller : Caller {
    const Job& job;
    const Paths& paths;
    u64 path;
};

APART void draw_past(Caller& caller, int step) {
    auto& own = static_cast<PathCaller&>(caller);
    const int end = std::min((step | 63) + 1, own.job.plan().observations);
    draw_errors(own.job, own.path, 0, own.paths.ols, own.paths.spare, own.drawn, end);
    own.drawn = end;
}

// Calls reduce(paths, track, offset, live) for each vector of paths and each track. `live` has a
// bit for each lane that is inside the range.
template <class Reduce>
void for_each_track(const Job& job, const Range& range, Reduce reduce) {
    Paths paths(job, Column{(Real*)range.scratch}, Outliers{range.notes});
    const float* supplied = nullptr;
    for (i64 offset = 0; offset < range.count && !range.stopped(); offset += LANES) {
        const u32 live = (1u << std::min<i64>(LANES, range.count - offset)) - 1;
        if (!range.supply && !range.stops_early) simulate_apart(job, range.first + offset, paths);
        if (range.supply && !load_supplied(job, range, offset, supplied, paths.spare)) return;
        if (range.compiled) {
            const int drawn = range.stops_early ? 0 : job.plan().observations;
            PathCaller caller{{drawn, draw_past, range.code, range.registers}, job, paths, range.first + offset};
            const u32 faults = range.compiled(job.settings(job.track(0)), job.table(job.track(0)),
                                              &paths.ols[0], &paths.work()[0], &paths.spare[0],
                                              job.track(0).must_be_finite, &caller) & live;
            if (range.fault && faults)
                return (void)(*range.fault = range.first + offset + first_lane(faults) + 1);
        }
        for (int i = 0; i < job.plan().track_count; ++i) {
            prepare_apart(job, job.track(i), paths);
            reduce(paths, job.track(i), offset, live);
        }
    }
}

APART void collect(const Job& job, const Range& range, u64* keys, u32* held, i64 capacity) {
    std::fill_n(held, job.plan().row_count, 0);
    if (collect_pair<Sums::WITHIN>(job, range, keys, held, capacity)) return;
    if (collect_pair<Sums::BETWEEN>(job, range, keys, held, capacity)) return;
    for_each_track(job, range, [&](const Paths& paths, const Track& track, i64 offset, u32 live) {
        find_tails(job, track, paths, [=](int row, u32 lanes, Real depths) {
            append_keys(keys + row * capacity, held[row], capacity, lanes & live, depths, offset);
        });
    });
}

void store_live(float* to, Real x, u32 live) {
    __builtin_memcpy(to, &x, 4 * __builtin_popcount(live));
}

// A vector past the last key may be read.
KERNEL_INLINE void count_row(const Job& job, int row, const u64* keys, i64 count,
                             u64* __restrict best, i64* __restrict counts) {
    constexpr i64 BATCH = 256;
    for (; count > 0; count -= BATCH, keys += BATCH) {
        float scores[BATCH];
        u32 cells[BATCH];
        const i64 size = std::min(count, BATCH);
        for (i64 i = 0; i < size; i += LANES) {
            Word cell;
            const Real reach = -from_order(upper_words<false>(keys + i));
            store_lanes(scores + i, place_in_grid(job, row, reach, cell));
            __builtin_memcpy(cells + i, &cell, sizeof cell);
        }
        for (i64 i = 0; i < size; ++i) {
            ++counts[cells[i]];
            best[path_of(keys[i])] = std::max(best[path_of(keys[i])], cell_key(scores[i], cells[i]));
        }
    }
}

// Few paths have a key, so those are moved to the front without a branch. It leaves all zeros.
APART void count_leading(u64* best, i64 size, i64* counts) {
    i64 found = 0;
    for (i64 i = 0; i < size; ++i) {
        const u64 key = best[i];
        best[found] = key;
        found += key != 0;
    }
    for (i64 i = 0; i < found; ++i) ++counts[cell_of(best[i])];
    std::fill_n(best, size, 0);
}

template <class... Arguments>
APART void find_bracket_apart(Arguments&&... arguments) { find_bracket(arguments...); }

}  // namespace

EXPORTED const char* source_digest() { return TEXT_OF(SOURCE_DIGEST); }

EXPORTED int fuses_multiply_add() {
#ifdef HAS_FMA
    return 1;
#else
    return 0;
#endif
}

// Bit 0: this CPU runs the AVX2 build. Bit 1: the AVX-512 build. Ask the portable build.
EXPORTED int cpu_features() {
#if defined(__x86_64__)
    // The builtins for this need a compiler's run-time library, which not every build links.
    u32 a, b, basic, extended, c, d;
    if (!__get_cpuid(1, &a, &b, &basic, &d) || !(basic & bit_OSXSAVE)) return 0;
    if (!__get_cpuid_count(7, 0, &a, &extended, &c, &d)) return 0;
    // These bits say which registers the system saves between threads.
    constexpr u32 YMM = 0x06, ZMM = 0xe6;
    u32 saved;
    asm("xgetbv" : "=a"(saved), "=d"(d) : "c"(0));
    auto has = [](u32 bits, u32 wanted) { return (bits & wanted) == wanted; };
    const bool avx2 = has(saved, YMM) && has(basic, bit_FMA | bit_POPCNT) &&
                      has(extended, bit_AVX2 | bit_BMI | bit_BMI2);
    const bool avx512 =
        avx2 && has(saved, ZMM) && has(extended, bit_AVX512F | bit_AVX512DQ | bit_AVX512VL);
    return avx2 | avx512 << 1;
#else
    return 0;
#endif
}

EXPORTED void philox_block(const u32* counter, const u32* key, u32* out) {
    auto word = [&](int i) { return widen(Word{} + counter[i]); };
    philox<1>(Stream{word(0), word(2), word(3), key[0], key[1]}, counter[1], [&](Words words) {
        for (int i = 0; i < 4; ++i) out[i] = words.word[i][i];
    });
}

// The errors themselves, as [path][step].
EXPORTED void draws(const Job* job, const Range* range, float* out) {
    Paths paths(*job, Column{(Real*)range->scratch}, Outliers{range->notes});
    const i64 steps = job->plan().observations;
    for (i64 offset = 0; offset < range->count; offset += LANES) {
        simulate_apart(*job, range->first + offset, paths);
        for (i64 lane = 0; lane < std::min<i64>(LANES, range->count - offset); ++lane)
            for (i64 t = 0; t < steps; ++t)
                out[(offset + lane) * steps + t] = in_lane(paths.ols[t], lane);
    }
}

EXPORTED void trajectories(const Job* job, const Range* range, float* out) {
    for_each_track(*job, *range, [&](const Paths& paths, const Track& track, i64 offset, u32 live) {
        walk(*job, track, paths, [&](int t, Real x) {
            store_live(out + (track.output_at + t) * range->count + offset, x, live);
        });
    });
}

EXPORTED void scores(const Job* job, const Range* range, float* out) {
    for_each_track(*job, *range, [&](const Paths& paths, const Track& track, i64 offset, u32 live) {
        store_live(out + track.output_at * range->count + offset, score(*job, track, paths), live);
    });
}

EXPORTED void histogram(const Job* job, const Range* range, i64* bins) {
    if (bin_pair<Sums::SCORED>(*job, *range, bins)) return;
    if (bin_pair<Sums::BETWEEN>(*job, *range, bins)) return;
    for_each_track(*job, *range, [&](const Paths& paths, const Track& track, i64, u32 live) {
        bin_scores(*job, track, score(*job, track, paths), live, [&](int bin) { ++bins[bin]; });
    });
}

// `earliest` gets the first path that lands in each cell.
EXPORTED void distribution(const Job* job, const Range* range, i64* cells, i64* earliest) {
    for_each_track(*job, *range, [&](const Paths& paths, const Track& track, i64 offset, u32 live) {
        bin_values(*job, track, paths, live, [&](int cell, int lane) {
            if (!cells[cell]++) earliest[cell] = range->first + offset + lane;
        });
    });
}

// Only at the few steps that leave the narrowest of all the bands is each band looked at.
EXPORTED void crossings(const Job* job, const Range* range, i64* counts, u32* left) {
    for_each_track(*job, *range, [&](const Paths& paths, const Track& track, i64, u32 live) {
        const i64 steps = track.steps, count = track.band_count;
        const float *bands = job->reals + track.bands_at, *narrowest = bands + 2 * steps * count;
        std::fill_n(left, count, 0);
        paths.outliers.find(
            paths.spare, steps, narrowest, narrowest + steps,
            [&](auto visit) { walk(*job, track, paths, visit); },
            [&](i64 t, Real x, u32) {
                for (i64 band = 0; band < count; ++band) {
                    const float* lower = bands + 2 * steps * band + t;
                    left[band] |= lanes_below(x, splat(lower[0])) | lanes_below(splat(lower[steps]), x);
                }
            });
        for (i64 band = 0; band < count; ++band)
            counts[track.output_at + band] += lane_count(left[band] & live);
    });
}

EXPORTED void gather_tails(const Job* job, const Range* range, float* depths, u32* held,
                           i64 capacity, char* lock) {
    Staging staging(depths, held, capacity, lock);
    for_each_track(*job, *range, [&](const Paths& paths, const Track& track, i64, u32 live) {
        find_tails(*job, track, paths, [&](int row, u32 lanes, Real depths) {
            for (lanes &= live; lanes; lanes &= lanes - 1)
                staging.add(row, in_lane(depths, first_lane(lanes)));
        });
    });
    staging.flush();
}

EXPORTED void tail_keys(const Job* job, const Range* range, u64* keys, u32* held, i64 capacity) {
    collect(*job, *range, keys, held, capacity);
}

// `counts` is [all values or leading ones][row][knot]. `best` has a zero for each track and each
// path of a batch, `capacity` is at least LANES, and `keys` has a row to spare.
EXPORTED void survey(const Job* given, const Range* range, i64 batch, u64* keys, u32* held,
                     i64 capacity, u64* __restrict best, i64* __restrict counts) {
    const Job job = *given;
    const Plan plan = job.plan();
    Range part = *range;
    for (i64 done = 0; done < range->count && !range->stopped();) {
        part.first = range->first + done, part.count = std::min(batch, range->count - done);
        collect(job, part, keys, held, capacity);
        if (*std::max_element(held, held + plan.row_count) > capacity) {
            batch = std::max<i64>(LANES, batch / (2 * LANES) * LANES);
            continue;
        }
        for (int row = 0; row < plan.row_count; ++row)
            count_row(job, row, keys + row * capacity, held[row],
                      best + job.ints[plan.row_tracks_at + row] * part.count, counts);
        count_leading(best, plan.track_count * part.count, counts + plan.row_count * GRID_KNOTS);
        done += part.count;
    }
}

// Sorts the rows of one replication, and runs its searches. `keys` has two rows to spare, for
// sorting, and `held` has room for two counts a row.
EXPORTED __attribute__((noinline)) void search_tails(const Job* job, const Range* range, u64* keys,
                                                     u32* held, i64 capacity, unsigned short* marks,
                                                     float* work, float* bands, Bracket* brackets) {
    const Plan plan = job->plan();
    for (int row = 0; row < plan.row_count && !range->stopped(); ++row)
        if (held[row] <= capacity)
            sort_row(keys + row * capacity, held[row], keys + plan.row_count * capacity);
    for (int first = 0; first < plan.point_count;) {
        OneThread team{marks, held + plan.row_count};
        std::fill_n(team.outside, range->count, 0);
        std::fill_n(team.marked, plan.row_count, 0);
        int end = plan.point_count;
        // A track's searches share their marks. Levels usually fall, and the last is widest.
        for (int i = plan.search_count - 1; i >= 0 && !range->stopped(); --i) {
            const Search& search = job->search(i);
            if (search.first_point > first) end = std::min(end, search.first_point);
            if (search.first_point != first) continue;
            find_bracket_apart(team, *job, search, SortedTails{keys, held, capacity},
                               (int)range->count, work, bands, brackets[i]);
        }
        first = end;
    }
}

// Whole replications of range->count paths each.
EXPORTED void replicate(const Job* job, const Range* range, i64 replications, u64* keys, u32* held,
                        i64 capacity, unsigned short* marks, float* work, float* bands,
                        Bracket* brackets) {
    const Plan plan = job->plan();
    Range paths = *range;
    for (i64 replication = 0; replication < replications;
         ++replication, paths.first += paths.count) {
        collect(*job, paths, keys, held, capacity);
        search_tails(job, &paths, keys, held, capacity, marks, work,
                     bands + replication * plan.levels * 4 * plan.point_count,
                     brackets + replication * plan.search_count);
    }
}

EXPORTED void partitions(const Partitions* job, i64 first, i64 end, i64 lowest, i64 highest,
                         Doubles* room) {
    improve_partitions(*job, first, end, lowest, highest, room);
}
