"""An optimiser that looks for extreme densities in a confidence set. It shares no code with the envelope."""

import numpy as np
from scipy import optimize

NODES, WEIGHTS = np.polynomial.legendre.leggauss(40)
SHARE = (NODES[:, None] + 1) / 2
# Across a shorter step the slope is rounding noise, behind which a curve could bend the wrong way.
SHORTEST_STEP = 1e-10


def height(log_density, s):
    """The scale on which an s-concave density is concave, up to a constant."""
    return np.expm1(s * log_density) / s if s else log_density


def joined(t, grid, ell, s):
    """The log density at `t` that is straight on that scale between the points of `grid`."""
    return np.log(np.interp(t, grid, np.exp(s * ell))) / s if s else np.interp(t, grid, ell)


def mean_densities(ell, s):
    """The average density on each segment, and the derivatives of its logarithm in the left end's log density.

    Along a line, dx is proportional to exp(s * ell) d(ell), so the average is a ratio of two smooth integrals.
    """
    along = (1 - SHARE) * ell[:-1] + SHARE * ell[1:]
    mass, length = (WEIGHTS[:, None] * np.exp(power * along) for power in (1 + s, s))
    left = (1 + s) * np.average(1 - SHARE + 0 * mass, 0, mass) - s * np.average(
        1 - SHARE + 0 * mass, 0, length
    )
    return mass.sum(0) / length.sum(0), left


def limits_on_segments(cset, grid):
    """A matrix and an offset that are at least 0 on the masses of a density in the set. W comes from its definition."""
    segment = np.searchsorted(cset.knots, grid[:-1], "right") - 1
    W = np.clip(np.minimum(cset.stop[:, None], segment + 1) - np.maximum(cset.start[:, None], segment), 0, 1)
    floor, ceiling = cset.intervals.floor, cset.intervals.ceiling
    floors = W[floor > 0] / floor[floor > 0, None]
    ceilings = np.vstack([W[ceiling < 1] / ceiling[ceiling < 1, None], np.ones(len(segment))])
    return np.vstack([floors, -ceilings]), np.repeat([-1, 1], [len(floors), len(ceilings)])


def hunt(cset, first_guess, t, sign, s=0.0):
    """Push an s-concave density of mass at most 1 up or down at t, within the set.

    Returns a grid, the log density on it and the index of t; or None if the optimiser ends outside the set.
    """
    knots = cset.knots[np.isfinite(cset.knots)]
    in_open_bins = (knots[[0, -1]] + np.ptp(knots) * np.array([-1, 1]))[np.isinf(cset.knots[[0, -1]])]
    grid = np.union1d(knots, in_open_bins)
    grid = np.unique([*grid, *(grid[1:] + grid[:-1]) / 2, t])
    grid = grid[np.diff(grid, append=np.inf) > SHORTEST_STEP]
    step, at, start = np.diff(grid), np.searchsorted(grid, t), first_guess(grid)
    limits, offset = limits_on_segments(cset, grid)
    bend = -np.diff(np.diff(np.eye(len(grid)), axis=0) / step[:, None], axis=0) / np.exp(
        s * start[1:-1, None]
    )

    def room(ell):
        return np.concatenate([limits @ (step * mean_densities(ell, s)[0]) + offset, bend @ height(ell, s)])

    def gradient(ell):
        mean, left = mean_densities(ell, s)
        both = limits * step * mean
        masses = np.pad(both * left, [(0, 0), (0, 1)]) + np.pad(both * (1 - left), [(0, 0), (1, 0)])
        return np.vstack([masses, bend * np.exp(s * ell)])

    aim = -sign * np.eye(len(grid))[at]
    found = optimize.minimize(
        lambda ell: (aim @ ell, aim),
        start,
        jac=True,
        method="SLSQP",
        bounds=[(-25, 6)] * len(grid),
        constraints={"type": "ineq", "fun": lambda ell: room(ell) - 1e-6, "jac": gradient},
        options={"maxiter": 100},
    )
    return (grid, found.x, at) if room(found.x).min() >= 0 else None
