import numpy as np
from scipy import special as scipy_special

from gpu_cusum._statistics import special


def test_the_normal_law_matches_scipy_far_into_its_tails():
    x = np.array([-np.inf, *np.linspace(-30, 8, 77), np.inf, np.nan])
    np.testing.assert_allclose(special.normal_cdf(x), scipy_special.ndtr(x), rtol=1e-12)
    shares = np.geomspace(1e-200, 0.999, 50)
    np.testing.assert_allclose(
        special.normal_quantile(shares), scipy_special.ndtri(shares), rtol=1e-13
    )


def test_log_factorials_match_scipy():
    expected = scipy_special.gammaln(np.arange(5001) + 1)
    np.testing.assert_allclose(special.log_factorials(5000), expected, rtol=1e-14, atol=1e-15)
