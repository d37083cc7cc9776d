"""Seeded random programs give what NumPy does, to the last digits of float32."""

import random

import numpy as np
import pytest

from gpu_cusum import scan
from tests.tracing.running import assert_compiles, errors_of, together

# Each gives [path, step] from two such arrays and a whole number k. All keep the values moderate.
FORMS = [
    "a + b", "a - 0.5 * b", "a * xp.tanh(b)", "a / (1 + b * b)",
    "xp.maximum(a, b) - xp.minimum(a, k)",
    "xp.where(a > b + 0.01, a, -b)", "xp.log1p(abs(a)) * xp.sin(b)", "xp.clip(a, -1, abs(b))",
    "a.cumsum(axis=1) / k", "a[:, ::-1]", "xp.roll(a, k, axis=1)",
    "a - b.mean(axis=1, keepdims=True)",
    "a / (1 + b.std(axis=1, ddof=1))[:, None]", "a + b[:, k % n, None] - b[:, -1:]",
    "xp.concatenate([a[:, k:], b[:, :k]], axis=1)", "xp.diff(a, axis=1, prepend=b[:, :1])",
    "xp.minimum.accumulate(a, axis=1)", "xp.hstack([b[:, :k], a.cumsum(axis=1)[:, k:]])",
    "xp.tanh(a[:, :, None] - b[:, None]).mean(axis=1 + k % 2)",
    "(a[:, :, None] * xp.tanh(b)[:, None]).cumsum(axis=1 + k % 2).max(axis=1 + k // 2 % 2) / n",
    "xp.stack([a, b, a * 0 + k], axis=1 + k % 2).sum(axis=1 + k % 2)",
    "a * xp.asarray(np.linspace(-1, 1, n))[None]", "xp.exp(-a * a) + xp.sqrt(abs(b) + 1)",
    "scan(lambda t, s: ((0.5 * s[0] + a[:, t], s[0]), s[1] + b[:, t - k % n]), (0.0, 1), 0, n)[1]",
    "scan(lambda t, s: (s, a[:, : t + 1].mean(axis=1) + b[:, t:].min(axis=1)), (), 0, n)[1]",
    "scan(lambda t, s: (s, a[:, t] + scan(lambda u, r: ((r[0] / 2 + b[:, u] - a[:, t],), None),"
    " (a[:, 0],), t // k, n - k)[0][0]), (), 0, n)[1]",
    "scan(lambda t, s: ((xp.tanh(s[0] + (a - b[:, t, None]).cumsum(axis=1).max(axis=1)),),"
    " s[0] + b[:, 0]), (0.0,), 0, n)[1]",
]  # fmt: skip


def random_program(seed):
    choose, lines = random.Random(seed), ["def program(e, xp):", "    n, v = e.shape[1], [e]"]
    for count in range(1, choose.randint(3, 7)):
        first, second = choose.choice([count - 1, choose.randrange(count)]), choose.randrange(count)
        form, k = choose.choice(FORMS), choose.randint(1, 8)
        lines.append(f"    v.append((lambda a, b, k: {form})(v[{first}], v[{second}], {k}))")
    exec("\n".join([*lines, "    return v[-1] + v[-2]"]), names := {"np": np, "scan": scan})
    return names["program"]


@pytest.mark.parametrize(("batch", "length"), list(enumerate([4, 7, 9, 13, 20, 31])))
@pytest.mark.slow
def test_random_programs(batch, length):
    count = 3 if length < 7 else 10
    programs = [random_program(10 * batch + number) for number in range(count)]
    assert_compiles(together(*programs), errors_of(length, seed=batch))
