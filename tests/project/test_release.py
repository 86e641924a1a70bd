"""Programs written for release 0.1.0 still run, and what it saved still opens.

That release wrote the files in data/release_0.1.0. They must never be regenerated.
"""

import importlib
import inspect
import json
import pickle
import shlex

import matplotlib.pyplot as plt
import numpy as np
import pytest
from helpers import DATA
from scipy import stats

from logconc_nb.cli import main
from logconc_nb.core import Band, band
from logconc_nb.datasets import adelie_bills, penguins

SAVED = DATA / "release_0.1.0"
EXPECTED = json.loads((SAVED / "expected.json").read_text())
INTERFACE = json.loads((SAVED / "interface.json").read_text())
NUMPY_2 = pytest.mark.skipif(
    np.__version__ < "2", reason="NumPy 1 cannot open the arrays that NumPy 2 pickled"
)


def named(path):
    module, *names = path.split(".")
    thing = importlib.import_module(f"logconc_nb.{module}")
    for name in names:
        thing = getattr(thing, name)
    return thing


@pytest.mark.parametrize("path", INTERFACE)
def test_each_name_keeps_its_path_arguments_and_defaults(path):
    thing = named(path)
    if INTERFACE[path] is not None:
        now = inspect.signature(thing).parameters
        for place, (name, kind, default) in enumerate(INTERFACE[path]):
            assert now[name].kind.name == kind and default in (repr(now[name].default), "required")
            assert kind != "POSITIONAL_OR_KEYWORD" or list(now)[place] == name
        added = [now[name] for name in now.keys() - {name for name, _, _ in INTERFACE[path]}]
        assert all(each.default is not each.empty or each.kind is each.VAR_KEYWORD for each in added)


@pytest.mark.parametrize("suffix", ["json", pytest.param("pickle", marks=NUMPY_2)])
@pytest.mark.parametrize("kind", EXPECTED)
def test_saved_bands_open_whole(kind, suffix, tmp_path):
    path, expected = SAVED / f"{kind}.{suffix}", EXPECTED[kind]
    opened = Band.load(path) if suffix == "json" else pickle.loads(path.read_bytes())
    opened.save(tmp_path / "again.json")
    t, lower, upper, mode = (np.array(expected[key], dtype=float) for key in ("t", "lower", "upper", "mode"))
    for b in opened, Band.load(tmp_path / "again.json"):
        np.testing.assert_allclose([b.lower(t), b.upper(t)], [lower, upper], rtol=1e-9)
        np.testing.assert_allclose(b.mode_interval(), mode, rtol=1e-9)
        assert (b.n, b.certified) == (expected["n"], expected["certified"]) and f"{b.n} (" in str(b)
    if (kind, suffix) == ("ccp", "pickle"):
        run = opened.bounds.run(0, "upper")
        assert run.value[-1] == pytest.approx(opened.log_upper(run.point), abs=1e-3)


@NUMPY_2
def test_other_pickles_open():
    saved = pickle.loads((SAVED / "others.pickle").read_bytes())
    assert saved["test"].pvalue == pytest.approx(0.0212297795) and "n=342" in repr(saved["test"])
    assert saved["test"].witness.sparse == pytest.approx((203.4513818, 207.6312112))
    assert saved["estimate"].pdf(39) == pytest.approx(0.1303871716) and saved["options"].kappa == 2


def test_the_examples_of_its_reference():
    plt.switch_backend("agg")
    birds, bills = penguins(), adelie_bills()
    b = band(bills, alpha=0.05, intervals="dense")
    assert b.lower(39) < stats.norm(39, 3).pdf(39) < b.upper(39) and b.contains(stats.norm(39, 3))
    assert (b.summary.level, b.summary.resolution, b.summary.doubt) == ("95%", 0.1, "")
    assert b.interpolated().summary.caveats and "dense" in b.summary.rows()["method"]
    b.plot(data=bills, data_as="histogram", estimate=stats.norm(39, 3), label="bills", color="red")

    edges = np.array([-np.inf, 34, 36, 38, 40, 42, 44, np.inf]) - 0.05
    assert named("core.band_from_counts")(edges, np.histogram(bills, edges)[0]).n == 151
    groups = named("core.grouped_bands")(birds.groupby("species")["bill_length_mm"], nan_policy="omit")
    assert len(named("core.plot_bands")(groups).get_legend().get_texts()) == 3

    result = named("core.logconcavity_test")(flippers := birds["flipper_length_mm"].dropna())
    assert result.pvalue < 0.05 and result.witness.needed >= result.witness.allowed and result.witness.crowded
    result.plot(data=flippers)
    with pytest.raises(named("errors.NotLogConcaveError")):
        band(flippers)

    options = named("core.CCPOptions")(tau0=0.1, kappa=2, start="gaussian")
    run = band(bills, solver="CLARABEL", points=[39], options=options).bounds.run(39, "upper")
    assert isinstance(run, named("ccp.Run")) and len(run.objective) == len(run.tau) == len(run.slack)
    assert named("ccp.plot_iterates")(run, log=True).lines

    fit = named("mle.mle")(bills)
    assert fit.cdf(fit.ppf(0.5)) == pytest.approx(0.5) and fit.smoothed().rvs(3, rng=0).shape == (3,)
    for interval in named("pointwise.asymptotic_interval"), named("pointwise.bootstrap_interval"):
        low, high = interval(bills, at=[39])
        assert low < fit.pdf(39) < high
    table = named("simulate.simulate")(stats.gamma(3), n=100, runs=2, progress=False)
    assert {"method", "runs", "coverage", "width_1", "rejected", "failed", "seconds"} <= set(table)
    plt.close("all")


@pytest.mark.parametrize(
    "flags",
    [
        "--example penguins --plot band.png --log --output band.csv --save band.json",
        "--example penguins -c bill_length_mm --by species -o bands.csv --alpha 0.1 --intervals dense",
        "data.csv --column mm --decimal comma --delimiter semicolon --encoding cp1252 --header 1",
        "data.txt --no-header --resolution 0.1 --support 0 inf --rng 3 --points design --method envelope",
        "data.xlsx --sheet bills --seed 3 --jobs 1",
        "data.txt --solver highs --points 39, --n-jobs 1 --tau0 5 --kappa 3 --tau-max 1e4 --max-iterations 60"
        " --tolerance 1e-3 --start gaussian",
    ],
)
def test_its_flags(flags, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    frame = adelie_bills().rename("mm").to_frame()
    frame.assign(kind="Adélie").to_csv("data.csv", sep=";", decimal=",", encoding="cp1252", index=False)
    frame.to_csv("data.txt", header=False, index=False)
    frame.to_excel("data.xlsx", sheet_name="bills", index=False)
    assert main(shlex.split(flags)) == 0 and "151 (" in capsys.readouterr().out


def test_its_help_and_version(capsys):
    assert main(["--help"]) == main(["-h"]) == main(["--version"]) == 0
    assert "--column" in capsys.readouterr().out
