"""The maximum likelihood estimate and the pointwise intervals, against R, a convex solver and quadrature."""

import json
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
from scipy import integrate, stats

from logconc_nb.errors import LargeAlphaWarning
from logconc_nb.mle import mle
from logconc_nb.pointwise import asymptotic_interval, bootstrap_interval

CASES = json.loads((Path(__file__).parents[1] / "data" / "logcondens.json").read_text())["cases"]
NORMAL = np.random.default_rng(0).normal(size=80)
SHAPES = {
    "normal": lambda rng, n: rng.normal(size=n),
    "uniform": lambda rng, n: rng.uniform(size=n),
    "laplace": lambda rng, n: rng.laplace(size=n),
    "cauchy": lambda rng, n: rng.standard_cauchy(n),
    "two humps": lambda rng, n: rng.normal(size=n) + 8 * (np.arange(n) % 2),
    "pole": lambda rng, n: rng.gamma(0.05, size=n),
    "rounded": lambda rng, n: np.append(rng.normal(size=n).round(), 4),
    "near ties": lambda rng, n: np.append(rng.normal(size=n).round(1) + 1e-14 * rng.normal(size=n), 4),
    "outlier": lambda rng, n: np.append(rng.normal(size=n), 1e12),
    "two outliers": lambda rng, n: np.append(rng.normal(size=n), [-1e4, 1e3]),
}


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_matches_logcondens(case):
    estimate, peak = mle(case["data"]), np.exp(max(case["log_density"]))
    grid = np.union1d(estimate.knots, np.linspace(case["knots"][0], case["knots"][-1], 2000))
    theirs = np.exp(np.interp(grid, case["knots"], case["log_density"]))
    assert np.abs(estimate.pdf(grid) - theirs).max() < 0.002 * peak
    assert estimate.logpdf(case["data"]).mean() > case["mean_log_likelihood"] - 1e-6
    intervals = asymptotic_interval(case["data"], case["at"], 0.1)
    expected = case["asymptotic_90_lower"], case["asymptotic_90_upper"]
    assert np.abs(np.subtract(intervals, expected)).max() < 0.002 * peak


@pytest.mark.parametrize("shape", ["normal", "laplace", "two humps", "rounded"])
def test_matches_a_convex_solver(shape):
    data = SHAPES[shape](np.random.default_rng(1), 40)
    x, counts = np.unique(data, return_counts=True)
    phi, width = cp.Variable(len(x)), np.diff(x)
    nodes, weights = np.polynomial.legendre.leggauss(8)
    mass = sum(
        w / 2 * width @ cp.exp((1 - u) / 2 * phi[:-1] + (1 + u) / 2 * phi[1:]) for u, w in zip(nodes, weights)
    )
    problem = cp.Problem(cp.Maximize(counts @ phi / len(data) - mass), [cp.diff(cp.diff(phi) / width) <= 0])
    problem.solve(solver="CLARABEL")
    estimate = mle(data)
    assert estimate.logpdf(data).mean() == pytest.approx(problem.value + 1, abs=1e-6)
    assert estimate.pdf(x) == pytest.approx(np.exp(phi.value), abs=1e-3)  # the root of the error in the value


def assert_optimal(data):
    """A log-concave density is the estimate just when it has the data's mean and no hinge raises its likelihood."""
    estimate, x = mle(data), np.unique(data)
    scale = np.abs(data - data.mean()).mean()
    slopes = np.diff(estimate.log_density) / np.diff(estimate.knots) * scale
    assert np.all(np.diff(slopes) < 1e-8) and np.isin(estimate.knots, x).all()

    grid = np.union1d(x, np.linspace(x[0], x[-1], 4 * len(data)))  # so that no cell is steep
    nodes, weights = np.polynomial.legendre.leggauss(12)
    width, way = np.diff(grid), (nodes + 1) / 2
    heights = estimate.logpdf(grid)
    density = np.exp(np.outer(heights[:-1], 1 - way) + np.outer(heights[1:], way))
    mass, moment = width * (density @ weights) / 2, width * (density @ (weights * way)) / 2
    assert mass.sum() == pytest.approx(1, abs=1e-8)
    ecdf = np.searchsorted(np.sort(data), grid[:-1], side="right") / len(data)
    gain = np.append(0, np.cumsum(width * (np.cumsum(mass) - moment - ecdf))) / scale
    tolerance = 1e-8 * np.ptp(x) / scale
    assert gain.max() < tolerance and np.abs(gain[np.isin(grid, estimate.knots)]).max() < tolerance


@pytest.mark.parametrize("shape", SHAPES)
def test_optimality_conditions(shape):
    rng = np.random.default_rng(2)
    for n in [2, 3, 5, 10, 30, 100, 300, 1000, 5000]:
        assert_optimal(SHAPES[shape](rng, n))


@pytest.mark.slow
@pytest.mark.parametrize("shape", SHAPES)
def test_optimality_conditions_on_many_samples(shape):
    rng = np.random.default_rng(3)
    for n in [*np.geomspace(2, 3000, 400).astype(int), 200_000]:
        assert_optimal(SHAPES[shape](rng, n))


def test_two_values_give_the_uniform():
    assert mle([3, 5]).pdf([2.9, 3, 4, 5, 5.1]) == pytest.approx([0, 0.5, 0.5, 0.5, 0])


def test_order_and_repetition_change_nothing():
    assert mle(np.tile(NORMAL, 3)[::-1]).pdf(NORMAL) == pytest.approx(mle(NORMAL).pdf(NORMAL), rel=1e-7)


@pytest.mark.parametrize(("shift", "scale"), [(0, 1e-99), (0, 1e99), (1e9, 1), (5, -3)])
def test_any_units(shift, scale):
    moved, at = shift + scale * NORMAL, np.array([-1.0, 0.0, 1.5])
    for method in [
        lambda data, t: mle(data).pdf(t),
        lambda data, t: mle(data).smoothed().pdf(t),
        asymptotic_interval,
    ]:
        result = np.multiply(method(moved, shift + scale * at), abs(scale))
        assert result == pytest.approx(np.array(method(NORMAL, at)), rel=1e-5)


@pytest.mark.parametrize("shape", ["normal", "uniform", "outlier", "two outliers"])
def test_distribution_methods_agree(shape):
    estimate = mle(SHAPES[shape](np.random.default_rng(4), 2000))
    levels = np.linspace(0, 1, 21)
    quantiles = estimate.ppf(levels)
    assert estimate.cdf(quantiles) == pytest.approx(levels, abs=1e-9)
    assert quantiles[[0, -1]] == pytest.approx(estimate.knots[[0, -1]])
    assert integrate.quad(estimate.pdf, *quantiles[[2, 17]], points=estimate.knots)[0] == pytest.approx(
        0.75, abs=1e-6
    )
    for distribution in (estimate, estimate.smoothed()):
        assert stats.kstest(distribution.rvs(5000, rng=5), distribution.cdf).pvalue > 1e-4


@pytest.mark.parametrize("data", [NORMAL, np.array([3.0, 5.0]), NORMAL**2], ids=["normal", "flat", "skewed"])
def test_smoothing_is_a_convolution(data):
    estimate = mle(data)
    smooth = estimate.smoothed()
    noise, ends = stats.norm(scale=smooth.bandwidth), estimate.knots[[0, -1]]

    def mean(function):
        return integrate.quad(
            lambda x: estimate.pdf(x) * function(x), *ends, points=estimate.knots, epsabs=0
        )[0]

    assert mean(lambda x: (x - data.mean()) ** 2) + smooth.bandwidth**2 == pytest.approx(data.var(ddof=1))
    for t in [ends[0] - 8 * smooth.bandwidth, data.mean(), ends[1] + 8 * smooth.bandwidth]:
        assert smooth.pdf(t) == pytest.approx(mean(lambda x, t=t: noise.pdf(t - x)), rel=1e-7, abs=0)
        assert smooth.cdf(t) == pytest.approx(mean(lambda x, t=t: noise.cdf(t - x)), abs=2e-7)


def test_shapes_and_ends():
    for distribution in (mle(NORMAL), mle(NORMAL).smoothed()):
        ends = [-np.inf, -1e300, 1e300, np.inf]
        assert distribution.pdf(ends).tolist() == [0, 0, 0, 0]
        assert distribution.cdf(ends) == pytest.approx([0, 0, 1, 1], abs=1e-7)
        for method in (distribution.pdf, distribution.logpdf, distribution.cdf):
            assert isinstance(method(0), float) and method(np.zeros((2, 3))).shape == (2, 3)
            assert np.isnan(method(np.nan))
        assert isinstance(distribution.rvs(), float)
        assert np.array_equal(distribution.rvs((2, 3), rng=1), distribution.rvs((2, 3), random_state=1))
        with pytest.raises(TypeError, match="only one"):
            distribution.rvs(rng=1, random_state=1)
    assert np.isnan(mle(NORMAL).ppf([-0.1, 1.1, np.nan])).all()


@pytest.mark.parametrize("data", [[], [1.0], [2.0] * 20, [1, 2, np.nan], [1, 2, np.inf], [-1e308, 0, 1e308]])
def test_bad_data(data):
    with pytest.raises(ValueError):
        mle(data)


def test_missing_values_can_be_omitted():
    assert np.array_equal(mle([*NORMAL, np.nan], nan_policy="omit").knots, mle(NORMAL).knots)


def test_bootstrap_is_seeded_and_nested():
    def run(alpha, **options):
        return np.array(bootstrap_interval(NORMAL, [[-1, 0, 1]], alpha, n_resamples=40, **options))

    wide, narrow = run(0.1), run(0.4)
    assert wide.shape == (2, 1, 3) and np.array_equal(wide, run(0.1))
    assert not np.array_equal(wide, run(0.1, rng=1))
    assert np.all((wide[0] < narrow[0]) & (narrow[0] < narrow[1]) & (narrow[1] < wide[1]))
    with pytest.warns(LargeAlphaWarning, match="alpha=0.05"):
        run(0.95)


def test_asymptotic_levels():
    ends = np.array([asymptotic_interval(NORMAL, 0, alpha) for alpha in (0.2, 1 - 0.9, 0.05, 0.01)])
    assert np.all(np.diff(ends[:, 0]) < 0) and np.all(np.diff(ends[:, 1]) > 0)
    assert asymptotic_interval(NORMAL, 3)[0] == 0
    with pytest.raises(ValueError, match=r"0.2, 0.1, 0.05, 0.01, not 0.3"):
        asymptotic_interval(NORMAL, 0, 0.3)


@pytest.mark.parametrize("method", [asymptotic_interval, bootstrap_interval])
@pytest.mark.parametrize(
    ("data", "at", "alpha", "error"),
    [
        (NORMAL[:5], 0, 0.05, ValueError),
        (NORMAL, np.nan, 0.05, ValueError),
        (NORMAL, "median", 0.05, TypeError),
        (NORMAL, 0, 95, ValueError),
        (NORMAL, 0, "0.05", TypeError),
    ],
)
def test_bad_arguments(method, data, at, alpha, error):
    with pytest.raises(error):
        method(data, at, alpha)


def test_bootstrap_refuses_what_it_cannot_do():
    with pytest.raises(ValueError, match="too heavily tied"):
        bootstrap_interval([0] * 11 + [1], 0)
    with pytest.raises(ValueError, match="n_resamples"):
        bootstrap_interval(NORMAL, 0, n_resamples=1)
