"""What several test files share."""

import json
import math
from pathlib import Path

import numpy as np
from scipy import stats

DATA = Path(__file__).parent / "data"

# Smooth, kinked, flat and truncated log-concave densities.
LAWS = {
    "gaussian": stats.norm(),
    "logistic": stats.logistic(),
    "gamma": stats.gamma(1.5),
    "laplace": stats.laplace(),
    "triangle": stats.triang(0.2),
    "uniform": stats.uniform(),
    "exponential": stats.expon(),
    "truncated": stats.truncnorm(-0.5, 2),
}


def reference_cases(name):
    return json.loads((DATA / f"{name}.json").read_text())["cases"]


def least_coverage(alpha, runs):
    """The nominal level less three binomial standard errors."""
    return 1 - alpha - 3 * math.sqrt(alpha * (1 - alpha) / runs)


def covers(band, law):
    """Whether the band holds the law's density at its own points, between them and far beyond them."""
    span = band.x[-1] - band.x[0]
    t = np.concatenate(
        [band.x, np.linspace(band.x[:-1], band.x[1:], 6)[1:-1].ravel(), band.x[[0, -1]] + [-span, span]]
    )
    with np.errstate(divide="ignore"):
        truth = law.logpdf(t)
    return bool(np.all((band.log_lower(t) <= truth) & (truth <= band.log_upper(t))))


def width(band, t):
    return band.upper(t) - band.lower(t)
