"""Coverage and width of the default band, by simulation."""

import numpy as np
import pytest
from helpers import bands, covers, least_coverage, width
from scipy import stats

from logconc_nb.envelope import ceilings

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
        monkeypatch.setattr(ceilings, "_TOTAL_MASS", 1e6)
        assert np.abs(table_row(name, n, alpha)[1]).max() <= 1
