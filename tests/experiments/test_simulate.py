"""`simulate` against loops written by hand, and on each of joblib's back ends."""

import joblib
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from logconc_nb.core import CCPOptions, band
from logconc_nb.mle import mle
from logconc_nb.pointwise import asymptotic_interval
from logconc_nb.simulate import simulate

GAMMA = stats.gamma(3)


def quiet(*args, **options):
    return simulate(*args, progress=False, **options).drop(columns="seconds")


def recording(samples):
    """An `at` that also keeps each sample."""

    def at(data):
        samples.append(data)
        return [2.0, 3.0]

    return at


def curves(result):
    return lambda t: (result.lower(t), result.upper(t))


BY_HAND = {
    "envelope": lambda data: curves(band(data, 0.2)),
    "dense": lambda data: curves(band(data, 0.2, intervals="dense")),
    "interpolated": lambda data: curves(band(data, 0.2, points="design").interpolated()),
    "ccp": lambda data: curves(band(data, 0.2, solver="HIGHS")),
    "asymptotic": lambda data: lambda t: asymptotic_interval(data, t, 0.2),
}


@pytest.mark.parametrize("method", BY_HAND)
def test_each_run_is_the_method_called_by_hand(method):
    samples, options = [], {"solver": "HIGHS", "runs": 1} if method == "ccp" else {"runs": 6}
    runs = quiet(GAMMA, 40, method, 0.2, at=recording(samples), summary=False, **options)
    assert len(samples) == len(runs) == options["runs"]
    for data, run in zip(samples, runs.itertuples()):
        limits, t = BY_HAND[method](data), np.linspace(data.min(), data.max(), 10_000)
        lower, upper = limits(t)
        assert run.covered == np.all((lower <= GAMMA.pdf(t)) & (GAMMA.pdf(t) <= upper))
        assert [run.width_1, run.width_2] == pytest.approx(np.diff(limits([2.0, 3.0]), axis=0)[0])


def test_samples_are_shared_and_follow_the_distribution():
    samples = []
    quiet(GAMMA, 200, ["asymptotic", "interpolated"], runs=5, at=recording(samples))
    assert np.array_equal(samples[:5], samples[5:]) and len(np.unique(samples)) == 1000
    assert stats.kstest(np.unique(samples), GAMMA.cdf).pvalue > 1e-4


def test_rejected_samples_are_misses():
    settings = {"distribution": stats.t(2), "n": 800, "alpha": 0.1, "runs": 30}
    runs, table = quiet(**settings, summary=False), quiet(**settings).iloc[0]
    rejected, kept = runs[runs["rejected"]], runs[~runs["rejected"]]
    assert 0 < len(rejected) < 30 and not rejected["covered"].any() and rejected["width_1"].isna().all()
    assert (table["runs"], table["rejected"], table["failed"]) == (30, len(rejected), 0)
    assert table["coverage"] == kept["covered"].sum() / 30
    assert table["width_2"] == pytest.approx(kept["width_2"].mean())
    assert table["width_2_se"] == pytest.approx(stats.sem(kept["width_2"]))


def test_failed_solves_are_misses_and_leave_the_envelope_alone():
    table = quiet(
        GAMMA, 40, ["envelope", "ccp"], runs=2, solver="HIGHS", options=CCPOptions(max_iterations=1)
    )
    assert table["failed"].tolist() == [0, 2] and table["coverage"][1] == 0
    pd.testing.assert_frame_equal(table[:1], quiet(GAMMA, 40, runs=2))


def test_coverage_has_its_binomial_error():
    table = quiet(stats.norm, 50, "asymptotic", runs=40).iloc[0]
    assert 0 < table["coverage"] < 1
    assert table["coverage_se"] == pytest.approx(stats.bernoulli.std(table["coverage"]) / np.sqrt(40))


def test_options_reach_the_band():
    free, bounded = (quiet(stats.expon, 50, runs=2, at=-0.01, **o) for o in ({}, {"support": (0, np.inf)}))
    assert bounded["width_1"][0] == 0 < free["width_1"][0]


def test_seeds():
    def runs(count, rng):
        return quiet(GAMMA, 30, "asymptotic", runs=count, rng=rng, summary=False)

    assert runs(4, 1)[:2].equals(runs(2, 1)) and not runs(2, 1).equals(runs(2, 2))
    assert runs(2, np.random.default_rng(1)).equals(runs(2, np.random.default_rng(1)))


def test_other_kinds_of_distribution():
    kinds = [mle(GAMMA.rvs(50, random_state=0))] + ([stats.Normal()] if hasattr(stats, "Normal") else [])
    for distribution in kinds:
        samples = []
        table = quiet(distribution, 500, alpha=1e-4, runs=2, at=recording(samples))
        assert table["coverage"][0] == 1 and stats.kstest(np.ravel(samples), distribution.cdf).pvalue > 1e-4


def test_progress_bar(capsys):
    simulate(GAMMA, [20, 30], "asymptotic", runs=2)
    assert "4/4" in capsys.readouterr().err
    quiet(GAMMA, 20, "asymptotic", runs=2)
    assert capsys.readouterr().err == ""


def mixed(**options):
    methods = ["envelope", "dense", "interpolated", "asymptotic", "bootstrap"]
    return quiet(GAMMA, [30, 40], methods, runs=3, n_resamples=5, summary=False, **options)


@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_workers_change_nothing(backend):
    with joblib.parallel_config(backend=backend):
        parallel = mixed(n_jobs=2)
    pd.testing.assert_frame_equal(parallel, mixed(), check_exact=True)


def test_a_dask_cluster_changes_nothing():
    distributed = pytest.importorskip("distributed")
    settings = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    # With no dashboard the scheduler still serves its health checks, so give that a free local port too.
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(**settings, scheduler_kwargs=scheduler) as cluster,
        distributed.Client(cluster) as client,
        joblib.parallel_config(backend="dask"),
    ):
        parallel = mixed()
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) > 0
    pd.testing.assert_frame_equal(parallel, mixed(), check_exact=True)


@pytest.mark.parametrize(
    ("change", "error", "words"),
    [
        ({"distribution": stats.poisson(3)}, TypeError, "continuous"),
        ({"distribution": "norm"}, TypeError, "continuous"),
        ({"distribution": stats.norm([0, 1])}, ValueError, "array parameters"),
        ({"n": 5}, ValueError, "at least 10"),
        ({"n": 50.5}, TypeError, "whole number"),
        ({"n": [50, 50]}, ValueError, "different"),
        ({"method": []}, ValueError, "method"),
        ({"method": "kernel"}, ValueError, "'bootstrap'"),
        ({"runs": 0}, ValueError, "runs"),
        ({"rng": -1}, ValueError, "rng"),
        ({"alpha": 95}, ValueError, "alpha"),
        ({"n_resamples": 10}, TypeError, "n_resamples"),
        ({"solver": "HIGHS"}, TypeError, "solver"),
    ],
)
def test_bad_arguments(change, error, words):
    with pytest.raises(error, match=words):
        quiet(**{"distribution": GAMMA, "n": 50, "runs": 1} | change)


def test_a_family_without_its_parameters_is_refused():
    with pytest.raises(TypeError, match=r"parameters \(a\)"):
        simulate(stats.gamma, 50)
