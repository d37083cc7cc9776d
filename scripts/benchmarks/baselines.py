"""The same jobs as a careful user would write them with arrays alone, for the benchmark."""

from importlib import import_module

import numpy as np


def _iterate(alpha, paths, band_of, crossings_of):
    """Tanizaki's updates (7) and (8), from a pointwise level of alpha."""
    level = alpha
    for iteration in range(20):
        band = band_of(max(1, round(level * paths)))
        share = int(crossings_of(band)) / paths
        ratio = alpha / share if share else 2
        far = abs(ratio - 1) >= 0.1
        moved = level * ratio if far else level + 0.5**iteration * (alpha - share)
        if abs(moved - level) < 1e-4:
            break
        level = moved
    return band


def _replication(xp, draws, alphas):
    """Each process is sorted once, and that serves every level and iteration."""
    length, paths = draws.shape
    squares = xp.square(draws)
    xp.cumsum(squares, axis=0, out=squares)
    size = xp.abs(xp.cumsum(draws, axis=0, out=draws), out=draws)
    size *= xp.sqrt(length / squares[-1])
    shares = squares[:-1]
    shares /= squares[-1]
    sorted_size, sorted_shares = xp.sort(size, axis=1), xp.sort(shares, axis=1)
    steps = xp.arange(length - 1)

    def shortest(count):
        below = (sorted_shares[:, -count - 1 :] - sorted_shares[:, : count + 1]).argmin(axis=1)
        lower, upper = sorted_shares[steps, below], sorted_shares[steps, below - count - 1]
        return xp.stack([lower + 1 - upper[::-1], upper + 1 - lower[::-1]])[:, :, None] / 2

    cusum = (
        lambda count: sorted_size[:, -count - 1, None],
        lambda band: (size > band).any(axis=0).sum(),
    )
    cusumsq = (shortest, lambda band: ((shares < band[0]) | (shares > band[1])).any(axis=0).sum())
    return [_iterate(alpha, paths, *process) for process in (cusum, cusumsq) for alpha in alphas]


def tanizaki_bands(length, paths, replications, alphas=(0.10, 0.05, 0.01), xp=np):
    """`xp` is NumPy or CuPy."""
    generator = xp.random.default_rng(0)
    found = [
        _replication(xp, generator.standard_normal((length, paths)), alphas)
        for _ in range(replications)
    ]
    return [sum(bands) / replications for bands in zip(*found, strict=True)]


def calibrated_by(library, length, chunk, chunks, on_gpu):
    """A function that gives cusum's critical values at 10, 5 and 1%, and then cusumsq's.

    The work is in float32, in large chunks, and JAX compiles it. Its cusumsq has a simpler boundary
    than ours, which costs less.
    """
    xp = import_module("jax.numpy" if library == "jax" else library)
    where = {"device": "cuda" if on_gpu else "cpu"} if library == "torch" else {}
    t = np.arange(1, length + 1)[:, None]
    share = t[:-1] / length
    per_root, share, per_spread, levels = (
        xp.asarray(np.float32(own), **where)
        for own in (t**-0.5, share, (share - share**2) ** -0.5, np.array([0.9, 0.95, 0.99]))
    )

    def values(errors):
        squares = xp.cumsum(errors * errors, 0)
        sums = xp.amax(xp.abs(xp.cumsum(errors, 0)) * per_root, 0) * xp.sqrt(length / squares[-1])
        shares = xp.amax(xp.abs(squares[:-1] / squares[-1] - share) * per_spread, 0)
        return xp.concatenate([xp.quantile(scores, levels) for scores in (sums, shares)])

    if library == "jax":
        jax = import_module("jax")
        assert not on_gpu or jax.default_backend() == "gpu", "this JAX has no GPU"
        one = jax.jit(lambda seed: values(jax.random.normal(jax.random.key(seed), (length, chunk))))
    else:

        def one(seed):
            if library == "torch":
                xp.manual_seed(seed)
                return values(xp.randn(length, chunk, **where))
            return values(xp.random.default_rng(seed).standard_normal((length, chunk), xp.float32))

    return lambda: (sum(map(one, range(chunks))) / chunks).tolist()


def three_pvalues(y, regressors, paths, chunk=2000):
    """Monte-Carlo p-values of cusum, cusumsq and ols-cusum, each on its standardised path."""
    count, k = regressors.shape
    length = count - k
    recursive = np.zeros((length, count))
    for t in range(k, count):
        weights = regressors[t] @ np.linalg.pinv(regressors[:t])
        recursive[t - k, : t + 1] = np.append(-weights, 1) / np.sqrt(1 + weights @ weights)
    summed = np.cumsum(np.eye(count) - regressors @ np.linalg.pinv(regressors), axis=0)[:-1]
    summed /= np.linalg.norm(summed, axis=1, keepdims=True)
    t = np.arange(1, length + 1)[:, None]
    share = t[:-1] / length

    def scores(errors):
        w = recursive @ errors
        squares = np.cumsum(w**2, axis=0)
        sigma = np.sqrt(squares[-1] / length)
        return np.array(
            [
                (np.abs(np.cumsum(w, axis=0)) / np.sqrt(t)).max(axis=0) / sigma,
                (np.abs(squares[:-1] / squares[-1] - share) / np.sqrt(share - share**2)).max(
                    axis=0
                ),
                np.abs(summed @ errors).max(axis=0) / sigma,
            ]
        )

    observed, generator = scores(y[:, None]), np.random.default_rng(0)
    sizes = np.diff([*range(0, paths, chunk), paths])
    beyond = sum((scores(generator.standard_normal((count, n))) >= observed).sum(1) for n in sizes)
    return (1 + beyond) / (paths + 1)


def sup_f_pvalue(y, regressors, paths, chunk=2000):
    """Every split's RSS from running sums, with the designs' part worked out once."""
    count, k = regressors.shape
    basis, edge = np.linalg.qr(regressors)[0], int(0.15 * count)
    grams = np.cumsum(basis[:, :, None] * basis[:, None], axis=0)[edge - 1 : count - edge]
    roots = np.linalg.cholesky(np.linalg.inv(grams) + np.linalg.inv(np.eye(k) - grams))
    roots = np.ascontiguousarray(roots.transpose(0, 2, 1))

    def scores(errors):
        residuals = errors - basis @ (basis.T @ errors)
        sums = np.cumsum(basis[: count - edge, :, None] * residuals[: count - edge, None], axis=0)
        turned = roots @ sums[edge - 1 :]
        saved = np.einsum("tkp,tkp->tp", turned, turned).max(axis=0)
        return saved * (count - 2 * k) / (np.einsum("tp,tp->p", residuals, residuals) - saved)

    observed, generator = scores(y[:, None]), np.random.default_rng(0)
    sizes = np.diff([*range(0, paths, chunk), paths])
    beyond = sum((scores(generator.standard_normal((count, n))) >= observed).sum() for n in sizes)
    return (1 + beyond) / (paths + 1)
