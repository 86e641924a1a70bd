"""Beta quantiles are right, or err outward, whatever SciPy's inverses return."""

import mpmath
import numpy as np
import pytest
from scipy import special, stats

from logconc_nb.confidence_set import beta_ceiling, beta_floor, mass_limits
from logconc_nb.core import band_from_counts


def fewer_than(size, n, p):
    """P(Binomial(n, p) < size), term by term. It is the chance that a mass of `size` ranks exceeds p."""
    p = mpmath.mpf(float(p))
    term, total = (1 - p) ** n, 0
    for k in range(size):
        total, term = total + term, term * (n - k) / (k + 1) * p / (1 - p)
    return total


@pytest.mark.parametrize("n", [2000, 200_000_999, 262_144_001, 10**9])
@pytest.mark.parametrize("tail", [1e-9, 1e-3, 0.3])
def test_limits_for_a_thousand_ranks_against_the_binomial_sum(n, tail):
    floor, ceiling = mass_limits(n, 1000, tail)
    with mpmath.workdps(40):
        tails = [float(1 - fewer_than(1000, n, floor)), float(fewer_than(1000, n, ceiling))]
    np.testing.assert_allclose(tails, tail, rtol=2e-6)


@pytest.mark.parametrize("wrong", [0.0, 0.4, 1.0, np.nan])
def test_a_broken_inverse_is_mended_outward(monkeypatch, wrong):
    for name in ("betaincinv", "betainccinv"):
        monkeypatch.setattr(special, name, lambda a, b, tail: np.full(a.shape, wrong))
    a, tail = np.array([0.5, 1, 7.3, 400]), np.array([[1e-12], [0.01]])
    floor, ceiling = beta_floor(a, 1, tail), beta_ceiling(1, a, tail)
    np.testing.assert_allclose(floor, tail ** (1 / a), rtol=1e-12)  # Beta(a, 1) has cdf x ** a
    np.testing.assert_allclose(ceiling, 1 - tail ** (1 / a), rtol=1e-12)
    assert np.all(special.betainc(a, 1, floor) <= tail) and np.all(special.betaincc(1, a, ceiling) <= tail)


def test_a_tail_of_zero_limits_nothing():
    assert beta_floor(3, 5, 0) == 0 and beta_ceiling(3, 5, 0) == 1


@pytest.mark.slow
def test_dense_intervals_accept_a_quarter_of_a_billion_gaussian_values():
    edges, n = np.linspace(-7, 7, 57), 262_144_001
    counts = np.random.default_rng(0).multinomial(n, np.diff(stats.norm.cdf(edges)))
    b, t = band_from_counts(edges, counts, intervals="dense"), np.linspace(-4, 4, 81)
    assert np.all((b.lower(t) <= stats.norm.pdf(t)) & (stats.norm.pdf(t) <= b.upper(t)))
