"""The dense intervals: their shape, their calibration, their level and their bands."""

import math

import numpy as np
import pytest
from helpers import LAWS, covers, least_coverage, width
from scipy import special, stats

from logconc_nb import dense
from logconc_nb.confidence_set import design_spacing, exact_set
from logconc_nb.core import NotLogConcaveError, band, band_from_counts
from logconc_nb.dense import dense_intervals
from logconc_nb.envelope import pruned_envelope

ALPHAS = [1e-15, 1e-9, 1e-4, 0.002, 0.0022, 0.0023, 0.0024, 0.003, 0.04999, 0.05, 0.5, 0.99, 1 - 1e-15]
HUGE = pytest.param(10**11, marks=pytest.mark.slow)


def failure_rate(intervals, runs, rng):
    """How often a limit fails, with each order statistic drawn given the one before, not from Gamma spacings."""
    ranks, n = intervals.ranks, intervals.n
    gaps = np.diff(ranks, prepend=0)
    above = np.cumprod(rng.beta((n + 1 - ranks)[:, None], gaps[:, None], (len(ranks), runs)), axis=0)
    broken = np.zeros(runs, dtype=bool)
    ends = np.searchsorted(ranks, [intervals.first, intervals.last])
    for left, right, floor, ceiling in zip(*ends, intervals.floor, intervals.ceiling):
        mass = above[left] - above[right]
        broken |= (mass < floor) | (mass > ceiling)
    return broken.mean()


def test_the_layout_fits_every_sample_size():
    for n in [*range(10, 300), *np.geomspace(300, 1e11, 25).astype(np.int64).tolist(), 2**20 + 1]:
        first, last = dense._layout(n)
        assert first.min() == 1 and last.max() == n
        assert (last - first).min() >= design_spacing(n)
        assert np.all(last - first >= 0.4 * np.minimum(first - 1, n - last) ** 0.8)  # so none is pruned
        assert len(first) < 300 * n**0.2
        weights = dense._weights(n, first, last)
        assert weights.min() > 0 and math.isclose(weights.sum(), 1)


@pytest.mark.parametrize("n", [10, 11, 57, 1000, 10**6, HUGE])
def test_sets_are_nested_in_alpha(n):
    sets = [dense_intervals(n, alpha, 0) for alpha in ALPHAS]
    for wide, narrow in zip(sets, sets[1:]):
        assert np.array_equal(wide.first, narrow.first) and np.array_equal(wide.last, narrow.last)
        assert np.all((wide.floor > 0) & (wide.floor <= narrow.floor) & (narrow.floor < narrow.ceiling))
        assert np.all((narrow.ceiling <= wide.ceiling) & (wide.ceiling <= 1))


@pytest.mark.parametrize("n", [1000, 10**6, HUGE])
@pytest.mark.parametrize("alpha", [1e-15, 1e-6, 0.002])
def test_small_alphas_obey_the_union_bound(n, alpha):
    intervals = dense_intervals(n, alpha, 0)
    size = intervals.last - intervals.first
    risk = stats.binom.sf(size - 1, n, intervals.floor) + stats.binom.cdf(size - 1, n, intervals.ceiling)
    assert risk.sum() <= alpha * (1 + 1e-4)
    assert alpha > 1e-6 or risk.sum() > 0.99 * alpha


def test_the_safe_rank_is_the_binomial_quantile():
    for alpha in ALPHAS:
        for runs in (dense._RUNS, dense._QUICK_RUNS):
            assert dense._safe_rank(alpha, runs) == stats.binom.ppf(0.001, runs, alpha)


@pytest.mark.parametrize("n", [10, 200, pytest.param(10**5, marks=pytest.mark.slow)])
def test_the_short_cuts_lower_the_statistic_a_little_and_never_raise_it(n):
    found, rng = dense._calibrate(n, 0, dense._RUNS), np.random.default_rng(1)
    extremes = dense._extreme_surpluses(n, found.first, found.last, found.kind, dense._BATCH, rng)
    fast = dense._statistics(n, found.kinds, extremes)

    ranks = np.union1d(found.first, found.last)
    gaps = np.diff(ranks, prepend=0, append=n + 1)
    sums = np.random.default_rng(1).standard_gamma(gaps[:, None], (len(gaps), dense._BATCH)).cumsum(axis=0)
    left, right = (sums / sums[-1])[np.searchsorted(ranks, [found.first, found.last])]
    size, weights = (found.last - found.first)[:, None], dense._weights(n, found.first, found.last)
    below = special.betainc(size, n + 1 - size, right - left)
    plain = np.minimum(below / weights[0, :, None], (1 - below) / weights[1, :, None]).min(axis=0)
    assert np.all(fast <= plain) and np.median(fast / plain) > 0.99


@pytest.mark.parametrize(
    "n, runs",
    [(10, 50_000), (1000, 20_000), (10**6, 5000), pytest.param(10**11, 3000, marks=pytest.mark.slow)],
)
@pytest.mark.parametrize("alpha", [0.05, 0.5])
def test_the_level_is_just_under_alpha(n, runs, alpha):
    rate = failure_rate(dense_intervals(n, alpha, 0), runs, np.random.default_rng(n))
    simulated = dense._runs(n, alpha)
    mean = dense._safe_rank(alpha, simulated) / (simulated + 1)
    assert rate <= 1 - least_coverage(alpha, runs)
    assert abs(rate - mean) < 4 * math.sqrt(mean * (1 - mean) * (1 / runs + 1 / simulated))


def test_the_seed_moves_the_limits_but_not_the_ranks():
    one, other = dense_intervals(50, 0.1, 0), dense_intervals(50, 0.1, 2**100)
    assert np.array_equal(one.first, other.first) and np.array_equal(one.last, other.last)
    assert not np.array_equal(one.floor, other.floor)
    dense._calibrate.cache_clear()
    assert np.array_equal(dense_intervals(np.int64(50), 0.1, np.uint32(0)).floor, one.floor)


def test_one_calibration_serves_every_alpha_and_cannot_be_spoilt():
    dense._calibrate.cache_clear()
    mine = dense_intervals(40, 0.1, 0)
    saved = {name: getattr(mine, name).copy() for name in ["first", "last", "floor", "ceiling"]}
    for name in saved:
        getattr(mine, name)[:] = 0
    dense_intervals(40, 0.2, 0)
    again = dense_intervals(40, 0.1, 0)
    assert all(np.array_equal(getattr(again, name), values) for name, values in saved.items())
    assert dense._calibrate.cache_info().misses == 1 and dense._calibrate.cache_info().maxsize is not None


@pytest.mark.parametrize(
    "n, alpha, seed", [(9, 0.1, 0), (50, 0, 0), (50, 1, 0), (50, np.nan, 0), (50, 0.1, -1)]
)
def test_bad_arguments_are_named(n, alpha, seed):
    with pytest.raises(ValueError, match=f"got n={n}, alpha={alpha} and seed={seed}"):
        dense_intervals(n, alpha, seed)


@pytest.mark.parametrize("name", LAWS)
def test_the_band_holds_the_truth_whenever_the_set_does(name):
    law, rng, checked = LAWS[name], np.random.default_rng(2), 0
    for n in [12, 40, 300] * 4:
        data = np.sort(law.rvs(size=n, random_state=rng))
        cset = exact_set(data, dense_intervals(n, 0.4, 0))
        if cset.holds(law.cdf(cset.knots)):
            assert covers(band(data, 0.4, intervals="dense"), law)
            checked += 1
    assert checked


@pytest.mark.parametrize("runs", [60, pytest.param(1000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name, step", [("gaussian", 0.5), ("uniform", 0.25), ("exponential", 0.5)])
def test_rounded_data_are_covered(name, step, runs):
    law, rng, hits = LAWS[name], np.random.default_rng(3), 0
    for _ in range(runs):
        data = step * np.rint(law.rvs(size=300, random_state=rng) / step)
        try:
            hits += covers(band(data, 0.1, intervals="dense", resolution=step), law)
        except NotLogConcaveError:
            continue
    assert hits / runs >= least_coverage(0.1, runs)


def test_a_billion_counts():
    edges = np.concatenate([[-np.inf], np.linspace(-5, 5, 101), [np.inf]])
    counts = np.random.default_rng(4).multinomial(10**9, np.diff(stats.norm.cdf(edges)))
    result = band_from_counts(edges, counts, 0.01, intervals="dense")
    assert covers(result, stats.norm()) and width(result, 0.0) < 0.02


def test_two_humps_five_deviations_apart_are_found():
    rng, intervals = np.random.default_rng(5), dense_intervals(600, 0.05, 0)
    samples = np.sort(rng.normal(size=(100, 600)) + 5 * rng.integers(2, size=(100, 600)))
    assert np.mean([pruned_envelope(exact_set(x, intervals)).conflict is not None for x in samples]) >= 0.8
