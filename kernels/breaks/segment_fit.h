// Least squares on a segment that grows by a row at a time, by Gentleman's (1973) rotations,
// which need no square root. Each lane has segments of its own.
#pragma once
#include "../models/paths.h"

// This keeps a fit defined where a segment is short, or a dummy is constant in it.
constexpr float RIDGE = 1e-5f;

// With K > 0 it has that many columns, and stays in registers. Otherwise it lives in `room`.
template <int K>
struct SegmentFit {
    const float* basis;
    Column lags, room;
    int count, height, fixed, columns;
    Real registers[K ? K * (K + 5) / 2 : 1];

    KERNEL_INLINE SegmentFit(const Job& job, const Paths& paths, Column room, bool has_lines)
        : basis(job.reals + job.greedy_search().basis_at), lags(paths.lag(0)), room(room),
          count(job.plan().observations), height(paths.height),
          fixed(job.greedy_search().columns + has_lines),
          columns(fixed + job.greedy_search().lags) {
        if constexpr (K > 0) UNROLLED for (Real& value : registers) value = splat(0.0f);
        restart(splat(1.0f));
    }

    template <class Body>
    KERNEL_INLINE void for_columns(int first, Body body) const {
        if constexpr (K > 0) {
            UNROLLED for (int j = 0; j < K; ++j)
                if (j >= first) body(j);
        } else {
            UNROLL_IF_FIXED for (int j = first; j < columns; ++j) body(j);
        }
    }

    KERNEL_INLINE int size() const { return K ? K : columns; }
    KERNEL_INLINE Real& cell(int i) {
        if constexpr (K > 0) return registers[i];
        else return room[i];
    }
    KERNEL_INLINE Real& row(int j) { return cell(j); }
    KERNEL_INLINE Real& loading(int j) { return cell(size() + j); }
    // The diagonal holds the weights of a triangle whose own diagonal is one.
    KERNEL_INLINE Real& triangle(int j, int l) { return cell((2 + j) * size() - j * (j + 1) / 2 + l); }

    KERNEL_INLINE Real regressor(int j, int t) const {
        return j < fixed ? splat(basis[j * count + t]) : lags[(j - fixed) * height + t];
    }

    // Empties the fit in the lanes where `now` is positive.
    KERNEL_INLINE void restart(Real now) {
        for_columns(0, [&](int j) {
            loading(j) = now > 0.0f ? splat(0.0f) : loading(j);
            for_columns(j, [&](int l) {
                triangle(j, l) = now > 0.0f ? splat(l == j ? RIDGE / count : 0.0f) : triangle(j, l);
            });
        });
    }

    // Takes in row t, and returns the sum of squares that the fit then explains.
    KERNEL_INLINE Real add(int t, Real y) {
        Real weight = splat(1.0f), explained = splat(0.0f);
        for_columns(0, [&](int j) { row(j) = regressor(j, t); });
        for_columns(0, [&](int j) {
            const Real x = row(j), weighted = weight * x, before = triangle(j, j);
            const Real after = triangle(j, j) = multiply_add(weighted, x, before);
            const Real inverse = 1.0f / after, keep = before * inverse, take = weighted * inverse;
            auto turn = [&](Real& held, Real& value) {
                const Real left = multiply_add(-x, held, value);
                held = multiply_add(keep, held, take * value);
                value = left;
            };
            for_columns(j + 1, [&](int l) { turn(triangle(j, l), row(l)); });
            turn(loading(j), y);
            weight *= keep;
            explained = multiply_add(after * loading(j), loading(j), explained);
        });
        return explained;
    }

    // Leaves the coefficients in `row`.
    KERNEL_INLINE void solve() {
        for_columns(0, [&](int from_last) {
            const int j = size() - 1 - from_last;
            row(j) = loading(j);
            for_columns(j + 1,
                        [&](int l) { row(j) = multiply_add(-triangle(j, l), row(l), row(j)); });
        });
    }
};
