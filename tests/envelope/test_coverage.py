"""Coverage and width of the default band, by simulation."""

import numpy as np
import pytest
from helpers import covers, least_coverage, width
from scipy import stats

from logconc_nb.envelope import peaks
from logconc_nb.core import NotLogConcaveError, band

RUNS = 200
PAPER_LAWS = {
    "gaussian": stats.norm(),
    "uniform": stats.uniform(-10, 20),
    "chi2": stats.chi2(3),
    "expon": stats.expon(),
}
# The paper's first table: three widths at alpha = 0.1, then three at 0.05.
TABLE = {
    ("gaussian", 100): [0.58, 0.65, 0.61, 0.66, 0.74, 0.70],
    ("gaussian", 1000): [0.24, 0.28, 0.24, 0.27, 0.31, 0.27],
    ("uniform", 100): [0.08, 0.07, 0.08, 0.09, 0.08, 0.09],
    ("uniform", 1000): [0.03, 0.03, 0.03, 0.03, 0.03, 0.03],
    ("chi2", 100): [0.36, 0.28, 0.19, 0.41, 0.33, 0.23],
    ("chi2", 1000): [0.16, 0.12, 0.07, 0.18, 0.13, 0.08],
    ("expon", 100): [0.94, 0.69, 0.44, 1.06, 0.77, 0.51],
    ("expon", 1000): [0.38, 0.25, 0.15, 0.43, 0.29, 0.17],
}


def bands(draw, runs, **options):
    """Pairs of a sample and its band, less the rejected ones, which callers count as misses."""
    rng = np.random.default_rng(0)
    for _ in range(runs):
        x = draw(rng)
        try:
            yield x, band(x, **options)
        except NotLogConcaveError:
            continue


def table_row(name, n, alpha):
    """The coverage, and each width's excess over the printed one, as a share of what is allowed."""
    law, widths, covered = PAPER_LAWS[name], [], 0
    for x, b in bands(lambda rng: law.rvs(size=n, random_state=rng), RUNS, alpha=alpha):
        design = np.sort(x)[::8]
        m = len(design)
        widths.append(width(b, design[[m // 4, m // 2, 3 * (m // 4)]]))
        covered += covers(b, law)
    printed = np.array(TABLE[name, n][:3] if alpha == 0.1 else TABLE[name, n][3:])
    return covered / RUNS, (np.mean(widths, axis=0) - printed) / (
        0.005 + 3 * stats.sem(widths) + 0.03 * printed
    )


@pytest.mark.parametrize("alpha", [0.1, 0.05])
@pytest.mark.parametrize(("name", "n"), TABLE)
def test_first_table(name, n, alpha, monkeypatch):
    coverage, excess = table_row(name, n, alpha)
    assert coverage >= least_coverage(alpha, RUNS)
    assert excess.max() <= 1
    if (
        excess.min() < -1
    ):  # narrower is right only if the total mass explains it, so try again without that limit
        monkeypatch.setattr(
            peaks, "mass_limits_with_total", lambda cset: np.append(cset.intervals.ceiling, 1e6)
        )
        assert np.abs(table_row(name, n, alpha)[1]).max() <= 1


@pytest.mark.parametrize(
    ("law", "n", "step", "support"),
    [
        (stats.norm(), 1000, 0.5, (-np.inf, np.inf)),
        (stats.norm(), 10_000, 1.5, (-np.inf, np.inf)),
        (stats.expon(), 2000, 0.5, (-np.inf, np.inf)),
        (stats.expon(), 2000, 0.5, (0, np.inf)),
        (stats.uniform(-0.5, 5), 120, 1, (-np.inf, np.inf)),
        (stats.uniform(-0.5, 4), 120, 1, (-np.inf, np.inf)),
        (stats.uniform(-0.5, 4), 1000, 1, (-0.5, 3.5)),
    ],
    ids=["half-sd", "coarse", "exponential", "clipped", "five-cells", "four-cells", "four-cells-clipped"],
)
@pytest.mark.parametrize("intervals", ["paper", pytest.param("dense", marks=pytest.mark.slow)])
def test_rounded_samples_with_the_default_rng(law, n, step, support, intervals):
    def draw(rng):
        return step * np.round(law.rvs(size=n, random_state=rng) / step)

    covered = sum(
        covers(b, law) for _, b in bands(draw, RUNS, alpha=0.1, support=support, intervals=intervals)
    )
    print(covered / RUNS)
    assert covered / RUNS >= least_coverage(0.1, RUNS)


def significant(x, digits):
    unit = 10 ** (np.floor(np.log10(np.abs(x))) + 1 - digits)
    return np.round(x / unit) * unit


def mixed(x, rng, fine, coarse, share=0.5):
    return np.where(
        rng.random(len(x)) < share, coarse * np.round(x / coarse), fine * np.round(x / fine) if fine else x
    )


def converted(x, measured, stored):
    return stored * np.round(measured * np.round(x / measured) / stored)


UNEVEN = {
    "logs": (stats.norm(3, 0.5), lambda x, rng: np.log(np.maximum(np.round(np.exp(x)), 1))),
    "logs-of-small-counts": (stats.truncnorm(-3, 3, 1.2, 0.6), lambda x, rng: np.log(np.round(np.exp(x)))),
    "three-digits": (stats.gamma(9), lambda x, rng: significant(x, 3)),
    "three-digits-wide": (stats.expon(), lambda x, rng: significant(x, 3)),
    "three-digits-narrow": (stats.norm(100, 3), lambda x, rng: significant(x, 3)),
    "three-digits-just-over": (stats.norm(98.6, 0.7), lambda x, rng: significant(x, 3)),
    "three-digits-piled": (stats.norm(100, 0.3), lambda x, rng: significant(x, 3)),
    "inches-as-cm": (stats.norm(170, 10), lambda x, rng: converted(x, 2.54, 1)),
    "celsius-as-fahrenheit": (stats.norm(98.6, 0.9), lambda x, rng: converted(x, 0.18, 0.1)),
    "quarters-as-tenths": (stats.norm(20, 2), lambda x, rng: converted(x, 0.25, 0.1)),
    "one-finer-value": (stats.norm(3, 0.5), lambda x, rng: np.append(x[1:].round(), x[0].round(2))),
    "two-digits": (stats.gamma(3), lambda x, rng: significant(x, 2)),
    "mixed": (stats.norm(20, 3), lambda x, rng: mixed(x, rng, 0.1, 1)),
    "mixed-coarse": (stats.norm(), lambda x, rng: mixed(x, rng, 0.1, 1)),
    "mixed-rare": (stats.norm(20, 3), lambda x, rng: mixed(x, rng, 0.01, 1, share=0.1)),
    "mixed-with-exact": (stats.norm(20, 3), lambda x, rng: mixed(x, rng, 0, 1)),
    "mixed-with-exact-fine": (stats.norm(), lambda x, rng: mixed(x, rng, 0, 0.1)),
    "heaps": (stats.norm(45, 10), lambda x, rng: mixed(x, rng, 1, 5)),
}


def assert_covers(law, record, n):
    found = bands(lambda rng: record(law.rvs(size=n, random_state=rng), rng), 100, alpha=0.1)
    covered = sum(covers(b, law) for _, b in found)
    print(covered / 100)
    assert covered / 100 >= least_coverage(0.1, 100)


@pytest.mark.filterwarnings("ignore::logconc_nb.errors.ApproximateTiesWarning")
@pytest.mark.parametrize(
    "n", [pytest.param(200, marks=pytest.mark.slow), 1000, pytest.param(20_000, marks=pytest.mark.slow)]
)
@pytest.mark.parametrize("kind", UNEVEN)
def test_approximate_rules_for_ties(kind, n):
    assert_covers(*UNEVEN[kind], n)


@pytest.mark.filterwarnings("ignore::logconc_nb.errors.ApproximateTiesWarning")
@pytest.mark.parametrize("n", [50, 1000])  # far larger samples are a stated limit of the rules
def test_logarithms_that_were_rounded_again(n):
    assert_covers(stats.norm(3, 0.3), lambda x, rng: np.log(np.round(np.exp(x))).round(2), n)


@pytest.mark.slow
@pytest.mark.parametrize(("n", "repeats"), [(20, 3), (50, 3), (1000, 100)])
def test_duplicated_rows(n, repeats):
    runs = 2000  # enough to tell 93% from 95%
    found = bands(lambda rng: np.resize(rng.normal(size=n), n + repeats), runs)
    assert sum(covers(b, stats.norm()) for _, b in found) / runs >= least_coverage(0.05, runs)
