// The random stream: Philox4x32-10 (Salmon, Moraes, Dror and Shaw 2011) and the distributions.
// A draw is a pure function of (seed, purpose, path, step). Include a lanes.h first.
#pragma once
#include "plan.h"
#include "sums.h"

// The multipliers of a round, and what each round adds to the two words of the key.
constexpr u32 PHILOX_M0 = 0xD2511F53u, PHILOX_M1 = 0xCD9E8D57u;
constexpr u32 PHILOX_W0 = 0x9E3779B9u, PHILOX_W1 = 0xBB67AE85u;
constexpr int PHILOX_ROUNDS = 10;

struct Words {
    Word word[4];
};

// The counters of a set of paths, but for the step. With the step in the second word, three of
// the multiplications are the same for every step.
struct Stream {
    Wide path_low, path_high, purpose;
    u32 key_low, key_high;
    // Where `draw_in_stages` begins.
    u32 first_block = 0;
};

// Calls use(words) for COUNT blocks from `first`. Their rounds go side by side, since one
// block alone leaves a CPU waiting for its multiplications.
template <int COUNT, class Use>
KERNEL_INLINE void philox(const Stream& stream, u32 first, Use use) {
    struct { Wide c0, c1, c2, c3; } blocks[COUNT];
    UNROLLED for (int i = 0; i < COUNT; ++i) {
        const Wide step = widen(Word{} + (first + i));
        blocks[i] = {stream.path_low, step, stream.path_high, stream.purpose};
    }
    UNROLLED for (int round = 0; round < PHILOX_ROUNDS; ++round) {
        const u32 key_low = stream.key_low + round * PHILOX_W0;
        const u32 key_high = stream.key_high + round * PHILOX_W1;
        UNROLLED for (int i = 0; i < COUNT; ++i) {
            auto& b = blocks[i];
            const Wide one = multiply_low(b.c0, PHILOX_M0), two = multiply_low(b.c2, PHILOX_M1);
            b = {mix(high_half(two), b.c1, key_low), two, mix(high_half(one), b.c3, key_high), one};
        }
    }
    UNROLLED for (int i = 0; i < COUNT; ++i) {
        const auto& b = blocks[i];
        use(Words{{low_half(b.c0), low_half(b.c1), low_half(b.c2), low_half(b.c3)}});
    }
}

// The polynomials here interpolate at Chebyshev points, and are good to about 2e-7.
template <int TERMS>
KERNEL_INLINE Real polynomial(Real x, const float (&highest_first)[TERMS]) {
    Real sum = splat(highest_first[0]);
    UNROLLED for (int i = 1; i < TERMS; ++i) sum = multiply_add(sum, x, splat(highest_first[i]));
    return sum;
}

// -2 log(x / 2^power), for a positive x.
KERNEL_INLINE Real minus_twice_log(Real x, u32 power) {
    constexpr u32 ROOT_HALF = 0x3f3504f3u;
    const float minus_two_log[] = {-0.170666263f, 0.285385162f, -0.29954803f, 0.331559867f,
                                   -0.399118662f, 0.500027061f, -0.666683853f, 0.99999994f, -2.0f};
    Word bits = bits_of(x);
    // The power of two that leaves a factor within root two of 1, still in the exponent's place.
    Word octaves = (bits - ROOT_HALF) & 0xff800000u;
    Real excess = from_bits(bits - octaves) - 1.0f;
    Real halvings = signed_to_real((power << 23) - octaves);
    return multiply_add(halvings, splat(1.38629436f / (1 << 23)),
                        excess * polynomial(excess, minus_two_log));
}

// -2 log u, for u = (the word's top 31 bits + 1/2) / 2^31.
KERNEL_INLINE Real squared_radius(Word word) {
    return minus_twice_log(signed_to_real(word >> 1) + 0.5f, 31);
}

// Box and Muller's pair. The angle covers a half circle, and one more bit picks the half.
KERNEL_INLINE void to_normals(Real radius_squared, Word turn, Real& first, Real& second) {
    const float sine[] = {0.000151671702f, -0.00467414362f, 0.0796899199f, -0.645963788f,
                          1.57079637f};
    const float cosine[] = {0.000858134474f, -0.0208105147f, 0.253650665f, -1.23369825f,
                            0.99999994f};
    Real radius = moderate_root(radius_squared);
    Real angle = signed_to_real(turn << 1) * (1.0f / 2147483648.0f), square = angle * angle;
    first = from_bits(bits_of(radius * polynomial(square, cosine)) ^ (turn & 0x80000000u));
    second = radius * angle * polynomial(square, sine);
}

// The top bit picks a tail. The float nearest the other 31 bits indexes a table with 64 entries
// to the octave, so the table is as fine at a probability of 1e-9 as at 0.1. A place in the table
// has the entry's number above TABLE_STEP_BITS, and below them how far it is to the next entry.
constexpr int TABLE_STEP_BITS = 17;

KERNEL_INLINE Word place_in_table(u32 tail_size, Word word) {
    const Word position = bits_of(signed_to_real(word & 0x7fffffffu) + 0.5f) - 0x3f000000u;
    return position + ((0u - (word >> 31)) & (tail_size << TABLE_STEP_BITS));
}

KERNEL_INLINE Real at_place(const float* table, const Real& place) {
    constexpr u32 STEP = 1u << TABLE_STEP_BITS;
    const Real fraction = signed_to_real(bits_of(place) & (STEP - 1)) * (1.0f / STEP);
    Real left, right;
    gather_neighbours<TABLE_STEP_BITS>(table, place, left, right);
    return multiply_add(fraction, right - left, left);
}

// A symmetric table's likeliest octaves have a polynomial each, and its entries serve the rest.
constexpr int OCTAVES = 16, OCTAVE_TERMS = 6;

KERNEL_INLINE Real from_polynomials(const Job& job, Word word) {
    const float* terms = job.reals + job.plan().polynomials_at;
    // Rounding could carry the largest into an octave of its own.
    const Real rounded = signed_to_real(word & 0x7fffffffu) + 0.5f, last = splat(2147483520.0f);
    const Real position = rounded < last ? rounded : last;
    const Word octave = (bits_of(position) >> 23) - (127 + 31 - OCTAVES);
    const Real within = from_bits((bits_of(position) & 0x7fffffu) | 0x3f800000u) - 1.5f;
    auto evaluate = [&](auto pick) {
        Real sum = pick(terms);
        UNROLLED for (int i = 1; i < OCTAVE_TERMS; ++i)
            sum = multiply_add(sum, within, pick(terms + i * OCTAVES));
        return from_bits(bits_of(sum) ^ (word & 0x80000000u));
    };
    if (!lanes_below(position, splat(1u << (31 - AT_HAND))))
        return evaluate([&](const float* row) { return among_last(row, octave); });
    Real place = from_bits(place_in_table(job.plan().sampler_size / 2, word));
    const Real tabled = at_place(job.reals + job.plan().sampler_at, place);
    if (AT_HAND == OCTAVES && LANES == 1) return tabled;
    const Real fitted = evaluate([&](const float* row) { return gather(row, octave % OCTAVES); });
    return position < splat(1u << (31 - OCTAVES)) ? tabled : fitted;
}

KERNEL_INLINE Word below(Word word, u32 size) {
    return low_half(high_half(multiply_low(widen(word), size)));
}

KERNEL_INLINE Real from_pool(const float* pool, u32 size, Word word) {
    return gather(pool, below(word, size));
}

// Runs each stage on the four values from every fourth step, after `at_once` has had each word. A
// GPU thread does them all in its registers. A CPU overlaps more of the work if each stage is a
// short loop of its own.
template <class AtOnce, class... Stages>
KERNEL_INLINE void draw_in_stages(const Stream& stream, int count, Column errors, AtOnce at_once,
                                  Stages... stages) {
    const u32 blocks = (count + 3) / 4;
    Column next = errors;
    auto keep = [&](const Words& drawn) {
        Real values[4];
        UNROLLED for (int i = 0; i < 4; ++i) values[i] = from_bits(at_once(drawn.word[i]));
        if (LANES == 1) (stages(values), ...);
        UNROLLED for (int i = 0; i < 4; ++i) next[i] = values[i];
        next = next.from(4);
    };
    u32 block = 0;
    if (LANES > 1)
        for (; block + 2 <= blocks; block += 2) philox<2>(stream, stream.first_block + block, keep);
    UNROLL_IF_FIXED for (; block < blocks; ++block) philox<1>(stream, stream.first_block + block, keep);
    auto pass = [&](auto stage) {
        for (int t = 0; t < count; t += 4) stage(&errors[t]);
    };
    if (LANES > 1) (pass(stages), ...);
}

KERNEL_INLINE Stream stream_of(const Plan& plan, u64 path, u32 attempt = 0) {
    const Word low = lane_numbers() + (u32)path, high = Word{} + (u32)(path >> 32);
    return {widen(low), widen(low < (u32)path ? high + 1u : high),
            widen(Word{} + ((u32)plan.purpose + (attempt << 8))), (u32)plan.key_low,
            (u32)plan.key_high};
}

KERNEL_INLINE void draw_normals(const Stream& stream, int count, Column errors) {
    draw_in_stages(
        stream, count, errors, [](Word word) { return word; },
        [](Real* x) {
            x[0] = squared_radius(bits_of(x[0]));
            x[2] = squared_radius(bits_of(x[2]));
        },
        [](Real* x) {
            to_normals(x[0], bits_of(x[1]), x[0], x[1]);
            to_normals(x[2], bits_of(x[3]), x[2], x[3]);
        });
}

KERNEL_INLINE void draw_by_quantiles(const Stream& stream, int count, const float* table, u32 size,
                              Column errors) {
    draw_in_stages(
        stream, count, errors, [&](Word word) { return place_in_table(size / 2, word); },
        [&](Real* x) { UNROLLED for (int i = 0; i < 4; ++i) x[i] = at_place(table, x[i]); });
}

KERNEL_INLINE void draw_by_polynomials(const Job& job, const Stream& stream, int count, Column errors) {
    draw_in_stages(stream, count, errors, [](Word word) { return word; }, [&](Real* x) {
        UNROLLED for (int i = 0; i < 4; ++i) x[i] = from_polynomials(job, bits_of(x[i]));
    });
}

// The errors of the four steps of one block, for a sampler that draws each step by itself.
template <class Use>
KERNEL_INLINE void draw_block(const Job& job, const Stream& stream, int sampler, u32 block, Use use) {
    philox<1>(stream, block, [&](const Words& drawn) {
        Real x[4];
        if (sampler == NORMAL) {
            UNROLLED for (int i = 0; i < 4; i += 2)
                to_normals(squared_radius(drawn.word[i]), drawn.word[i + 1], x[i], x[i + 1]);
        } else if (sampler == POLYNOMIALS) {
            UNROLLED for (int i = 0; i < 4; ++i) x[i] = from_polynomials(job, drawn.word[i]);
        } else {
            UNROLLED for (int i = 0; i < 4; ++i)
                x[i] = at_place(job.reals + job.plan().sampler_at,
                                from_bits(place_in_table(job.plan().sampler_size / 2, drawn.word[i])));
        }
        use(x);
    });
}

// The word's highest bit turns the value about.
KERNEL_INLINE Real with_sign(float value, Word word) { return from_bits((word & 0x80000000u) ^ bits_of(value)); }

KERNEL_INLINE void draw_from_table(const Plan& plan, const Stream& stream, const float* table,
                            Column errors) {
    const int count = plan.observations;
    const u32 size = plan.sampler_size;
    draw_in_stages(stream, count, errors, [](Word word) { return word; }, [&](Real* x) {
        if (plan.sampler > POOL) return;
        UNROLLED for (int i = 0; i < 4; ++i) x[i] = from_pool(table, size, bits_of(x[i]));
    });
    // The other two samplers find their words in the column.
    if (plan.sampler == SIGNS)
        UNROLL_IF_FIXED for (int t = 0; t < count; ++t)
            errors[t] = with_sign(table[t], bits_of(errors[t]));
    if (plan.sampler == SHUFFLE)
        UNROLL_IF_FIXED for (int t = 0; t < count; ++t) {
            const Real others = signed_to_real(below(bits_of(errors[t]), t + 1));
            for (int lane = 0; lane < LANES; ++lane) {
                float& other = in_lane(errors[(int)in_lane(others, lane)], lane);
                in_lane(errors[t], lane) = other;
                other = table[t];
            }
        }
}

// A sample that is constant has nothing to test, so such a path is drawn again.
KERNEL_INLINE void draw_until_varied(const Plan& plan, u64 path, const float* table, Column errors,
                              Column spare) {
    Real range = splat(0.0f);
    UNROLL_IF_FIXED for (int attempt = 0;; ++attempt) {
        draw_from_table(plan, stream_of(plan, path, attempt), table, attempt ? spare : errors);
        if (attempt)
            UNROLL_IF_FIXED for (int t = 0; t < plan.observations; ++t)
                errors[t] = range > 0.0f ? errors[t] : spare[t];
        if (attempt == plan.redraws) return;
        UNROLL_IF_FIXED for (int t = 1; t < plan.observations; ++t)
            range = larger(range, magnitude(errors[t] - errors[0]));
        if (!lanes_at_most(range, splat(0.0f))) return;
    }
}

KERNEL_INLINE void add_break(const Job& job, int count, Column errors, int first = 0) {
    if (job.plan().shift_at == ABSENT) return;
    const float *shift = job.reals + job.plan().shift_at + first, *scale = job.reals + job.plan().scale_at + first;
    UNROLL_IF_FIXED for (int t = 0; t < count; ++t)
        errors[t] = multiply_add(errors[t], splat(scale[t]), splat(shift[t]));
}

// Fills errors[0 .. observations), rounded up to a multiple of four, for the paths from `path`.
// A sampler that draws each step by itself can fill just the steps from `first` to before `end`.
KERNEL_INLINE void draw_errors(const Job& job, u64 path, int series, Column errors, Column spare,
                               int first = 0, int end = 0) {
    const Plan plan = job.plan();
    const float* table = job.reals + plan.sampler_at + series * plan.sampler_stride;
    const int count = end ? end - first : plan.observations;
    Stream stream = stream_of(plan, path);
    stream.first_block = first / 4;
    errors = errors.from(first);
    if (plan.sampler == NORMAL) draw_normals(stream, count, errors);
    else if (plan.sampler == POLYNOMIALS) draw_by_polynomials(job, stream, count, errors);
    else if (is_built(RESAMPLING) && plan.sampler > QUANTILE_TABLE)
        draw_until_varied(plan, path, table, errors, spare);
    else draw_by_quantiles(stream, count, table, plan.sampler_size, errors);
    add_break(job, count, errors, first);
}
