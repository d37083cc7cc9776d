"""What an econometrician would write compiles, and means what it does in NumPy."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from gpu_cusum import scan
from gpu_cusum._backends.native import instruction_sets
from gpu_cusum._tracing.instructions import OPERATIONS
from tests.tracing.running import assert_compiles, compiled_values, errors_of, together

T = 12
WEIGHTS, MATRIX = np.linspace(1, 2, T), np.random.default_rng(0).standard_normal((T, T))
CUTS = np.sort(np.random.default_rng(1).standard_normal(70))


def in_place(e, xp):
    view = e[:, 2:]
    view *= 2
    e -= e.mean(axis=1, keepdims=True)
    e[:, 0] = 5
    e[e < -1] = 0
    e[:, 3:5] += e[:, 7:9]
    return view


def python_loop(e, xp):
    out, level = xp.zeros((e.shape[0], e.shape[1])), xp.ones(len(e), dtype=e.dtype)
    for t in range(e.shape[1]):
        level = 0.5 * level + e[:, t] ** 2
        out[:, t] = level
    return out


def regression(k):
    def t_ratio(e, xp):
        y = xp.cumsum(e, axis=1)
        x = xp.stack([xp.ones_like(y), *(xp.sin(j * y) for j in range(1, k))], axis=2)
        gram = x.transpose(0, 2, 1) @ x
        b = xp.linalg.solve(gram, x.mT @ e[..., None])
        residuals = e - (x @ b)[..., 0]
        return residuals * b[:, -1] / xp.sqrt(xp.linalg.inv(gram)[:, 1, 1:2])

    return t_ratio


def garch(e, xp):
    def step(t, state):
        square = state[0] * e[:, t] ** 2
        return (0.05 + 0.1 * square + 0.85 * state[0],), square

    squares = scan(step, (1,), 0, e.shape[1])[1]
    return xp.cumsum(squares - squares.mean(axis=1, keepdims=True), axis=1)


def nested(e, xp):
    y = e.cumsum(axis=1)

    def outer(first, best):
        def inner(t, state):
            total = state[0] + (y[:, t] - y[:, first]) * xp.asarray(WEIGHTS)[t - first]
            return (total, xp.maximum(state[1], total / (t + 1))), None

        found = scan(inner, (0.0, best[0]), first + 2, T)[0][1]
        return (found,), found

    return scan(outer, (-np.inf,), 0, T)[1]


def windows(e, xp):
    def step(t, state):
        sums = scan(lambda s, own: ((own[0] + e[:, s],), own[0] + e[:, s]), (0.0,), t - 7, t)[1]
        since = e[:, :t].std(axis=1, ddof=1) + e[:, t:].max(axis=1) + e[:, t - 8]
        ramp = (
            xp.cumsum(e[:, t // 2 : t + 5], axis=1) * xp.arange(t // 2, xp.minimum(t + 5, T))
        ).sum(axis=1)
        return state, (e[:, t - 3 : t].mean(axis=1) + sums.min(axis=1), since + ramp)

    return xp.hstack(
        scan(step, (), 7, T + 0)[1] + scan(lambda t, s: (s, (e[:, t - 2] * (t % 3),)), (), 0, T)[1]
    )


def recursive_least_squares(e, xp):
    x = xp.stack([xp.ones_like(e), e[:, ::-1]], axis=-1)

    def step(t, state):
        b, p, seen, count = state
        row = x[:, t, :, None]
        gain = p @ row / (1 + row.mT @ p @ row)
        error = e[:, t] - (b * x[:, t]).sum(axis=1)
        b += gain[..., 0] * error[:, None]
        return (b, p - gain @ row.mT @ p, seen | (error > 1), count + seen), b

    first = xp.zeros((len(e), 2)), xp.zeros((len(e), 2, 2)) + 9 * xp.eye(2), False, 0
    (_, p, seen, count), path = scan(step, first, 0, T)
    return xp.hstack([path[:, :, 1], path[:, 3], p[:, 0], (count + ~seen)[:, None]])


GROUPS = {
    "arithmetic": [
        lambda e, xp: 2 - e / 3 + (-e) ** 3 * 0.5 + abs(e) ** 1.5 + e**-2 + 2**e + abs(e) ** 0.3,
        lambda e, xp: (e > 0) * 1 + (e > 1) - 2 * ((e < 0) | (e > 2)) + (~(e > 0) & (e > -1)),
        lambda e, xp: (e > 0) + (e > 1),
        lambda e, xp: (3 * e).astype(int) // 2 + (3 * e).astype(int) % 3 + xp.round(e, 1),
        lambda e, xp: xp.where(e > 0, e, 0) + e.clip(-1, None) + xp.clip(e, -e[:, :1], 1),
        lambda e, xp: xp.maximum(xp.log(e), 0) + xp.minimum(0, xp.sqrt(e + 1)),
        lambda e, xp: xp.nan_to_num(xp.log(e), nan=3) * xp.float32(2) * xp.pi,
        lambda e, xp: np.square(e) / np.arange(1, T + 1) + xp.asarray(WEIGHTS, dtype=e.dtype),
        in_place,
        python_loop,
    ],
    "shapes": [
        lambda e, xp: (
            e[:, ::-1][:, 1::2] + e[..., -6:] + e[:, -1, None] + e[:, [3, 1, -1, 0, 0, 9]]
        ),
        lambda e, xp: e[:, np.arange(T)[::-1]] + e[:, WEIGHTS > 0] + xp.roll(e, 2, axis=1),
        lambda e, xp: xp.diff(e, 2) + xp.diff(e, prepend=0, axis=1)[:, 2:],
        lambda e, xp: xp.concatenate([xp.zeros((len(e), 1)), e.cumsum(1), e[:, :8]], axis=1).cumsum(
            1
        ),
        lambda e, xp: xp.pad(e, ((0, 0), (2, 1))) * 2,
        lambda e, xp: e.reshape(len(e), 3, 4).mean(axis=2).repeat(3, axis=1),
        lambda e, xp: xp.column_stack([e[:, 0], e[:, 4:6], e.T[5]]),
        lambda e, xp: (e[:, :, None] - e[:, None, :]).max(axis=1) + e.T.cumsum(axis=0).T,
        lambda e, xp: xp.tril(e[:, :, None] * e[:, None]).cumsum(axis=1).sum(axis=2),
        lambda e, xp: (e[:, :, None] * e[:, None]).cumsum(axis=2).swapaxes(1, 2)[:, 3:, 4],
        lambda e, xp: sliding_window_view(e, 4, axis=1).var(axis=-1),
        lambda e, xp: xp.flip(xp.cumsum(xp.flip(e, 1), 1), 1),
    ],
    "reductions": [
        lambda e, xp: xp.stack(
            [e.sum(1), e.mean(-1), e.var(1, ddof=1), xp.std(e, axis=1), e.prod(1)], 1
        ),
        lambda e, xp: xp.stack(
            [e.argmax(1), xp.argmin(xp.log(e), 1), xp.ptp(e, 1), xp.log(e + 2).max(1)], 1
        ),
        lambda e, xp: xp.stack(
            [(e > 2).any(1), (e > -2).all(1), xp.count_nonzero(e > 0, axis=1)], 1
        ),
        lambda e, xp: xp.stack(
            [xp.nanmax(xp.log(e), 1), xp.nanmean(xp.log(e), 1), (e > 1).argmax(1)], 1
        ),
        lambda e, xp: xp.maximum.accumulate(e.cumsum(1), axis=1) - xp.cumprod(1 + e / 9, 1),
        lambda e, xp: e.cumsum(1)[:, 1:] - e.cumsum(1)[:, 8:9] + e.cumsum(1)[:, -1:],
        lambda e, xp: e.cumsum(1)[xp.arange(len(e)), e.argmax(1) - 3],
        lambda e, xp: xp.take_along_axis(e, abs(e).argmin(1, keepdims=True), 1),
        lambda e, xp: (
            xp.searchsorted(xp.asarray(CUTS), e)
            + xp.searchsorted([-1, 0, 0, 1], xp.round(e), "right")
        ),
        lambda e, xp: xp.asarray(WEIGHTS)[xp.digitize(e, CUTS[::9])] + xp.interp(e, CUTS, CUTS**2),
        lambda e, xp: xp.average(e, 1, WEIGHTS) + xp.linalg.norm(e, axis=1),
    ],
    "matrices": [
        lambda e, xp: e @ xp.asarray(MATRIX) + (MATRIX @ e.T).T + (e @ WEIGHTS)[:, None],
        lambda e, xp: xp.einsum("pt,ts,ps->p", e, MATRIX, e) + xp.einsum("...i,...i", e, e),
        lambda e, xp: xp.linalg.solve(e[:, :9].reshape(-1, 3, 3), e[:, 9:, None]),
        lambda e, xp: (
            xp.linalg.det(e[:, :9].reshape(-1, 3, 3))
            + xp.trace(e[:, :4].reshape(-1, 2, 2), 0, 1, 2)
        ),
        lambda e, xp: xp.linalg.solve(MATRIX[:3, :3], e[:, :3].T).T,
        lambda e, xp: xp.linalg.lstsq(MATRIX[:, :2], e.T)[0].T,
        regression(3),
    ],
    "a wide regression": [lambda e, xp: regression(8)(xp.hstack([e, e[:, ::-1] / 2, 2 * e]), xp)],
    "scans": [garch, nested, windows, recursive_least_squares],
}


@pytest.mark.parametrize("group", GROUPS)
@pytest.mark.slow
def test_in_double_precision(group):
    assert_compiles(together(*GROUPS[group]), errors_of(T))


@pytest.mark.parametrize("instruction_set", instruction_sets())
@pytest.mark.slow
def test_in_single_precision_on_each_instruction_set(instruction_set):
    function = together(*GROUPS["shapes"], *GROUPS["reductions"], garch, nested)
    assert_compiles(
        function, errors_of(T), is_double=False, tolerance=2e-5, instruction_set=instruction_set
    )


def test_several_series():
    def spurious(e, xp):
        y = xp.cumsum(e, axis=1)
        return xp.hstack(
            [
                y[..., 0] * y[:, :, 2],
                (y.mT @ y).reshape(-1, 9),
                e.sum(axis=2),
                e.max(axis=(1, 2))[:, None],
            ]
        )

    assert_compiles(spurious, errors_of(T, 3))


SPECIAL = [0.0, -0.0, 1, -1, 0.5, -2, 3, 2.5, 1e-8, -1e-20, 40, -80, 200, np.inf, -np.inf, np.nan]
UFUNCS = [getattr(np, name) for name in OPERATIONS if isinstance(getattr(np, name, None), np.ufunc)]


@pytest.mark.parametrize("is_double", [False, True])
@pytest.mark.parametrize("instruction_set", [instruction_sets()[0], "portable"])
@pytest.mark.slow
def test_every_ufunc_on_usual_and_special_numbers(is_double, instruction_set):
    pairs = np.array(np.meshgrid(SPECIAL, SPECIAL)).reshape(2, -1).T
    errors = np.vstack([pairs, np.random.default_rng(0).standard_normal((1024, 2)) * 3]).astype(
        np.float32
    )

    def every(e, xp):
        return xp.stack([ufunc(*(e[:, i] for i in range(ufunc.nin))) for ufunc in UFUNCS], axis=1)

    found = compiled_values(every, errors, is_double=is_double, instruction_set=instruction_set)
    with np.errstate(all="ignore"):
        expected = every(errors.astype(float), np).astype(np.float32)
    for ufunc, ours, theirs in zip(UFUNCS, found.T, expected.T, strict=True):
        # These lose their meaning at the ends of float32's range, or with an infinite argument.
        is_moderate = (np.isfinite(errors) & ((abs(errors) > 1e-7) | (errors == 0))).all(axis=1)
        tried = (
            is_moderate
            if ufunc in (np.floor_divide, np.remainder, np.hypot, np.arctan2, np.power)
            else slice(None)
        )
        near_zero = (
            2e-6
            if ufunc in (np.remainder, np.logaddexp, np.sin, np.cos, np.tan) and not is_double
            else 1e-37
        )
        np.testing.assert_allclose(
            ours[tried],
            theirs[tried],
            2e-7 if is_double else 3e-5,
            near_zero,
            err_msg=ufunc.__name__,
        )
