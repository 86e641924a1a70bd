"""Frequency tables, brackets, the log scale, masks and units, as a user gives them."""

import astropy.units as u
import numpy as np
import pandas as pd
import pint
import polars
import pytest
from astropy.table import MaskedColumn, QTable
from astropy.utils.masked import Masked
from helpers import assert_same
from scipy import stats

from logconc_nb import Band, band, band_from_bounds, band_from_counts, grouped_bands, logconcavity_test

RNG = np.random.default_rng(0)
EXACT = RNG.gamma(3, size=300)
ROUNDED = np.round(EXACT, 1)


def assert_equal(b, other):
    assert b.to_frame().equals(other.to_frame()) and b.n == other.n


@pytest.mark.parametrize("options", [{}, {"intervals": "dense"}, {"transform": "log"}, {"shape": -0.5}])
@pytest.mark.parametrize(
    "values", [ROUNDED, EXACT, np.append(EXACT, EXACT[:5])], ids=["rounded", "exact", "repeats"]
)
def test_a_frequency_table_gives_the_band_of_its_values(values, options):
    distinct, counts = np.unique(values, return_counts=True)
    rows = (
        np.append(distinct[::-1], [distinct[0], 99]),
        np.append(counts[::-1], [0, 0]),
    )  # any order, empty rows
    assert_equal(band(rows[0], counts=rows[1], **options), band(values, **options))


def test_a_frequency_table_is_never_expanded():
    values = np.arange(-50, 51) / 10
    counts = RNG.multinomial(10**10, np.diff(stats.norm.cdf([-np.inf, *values[1:] - 0.05, np.inf])))
    b = band(values[1:-1], counts=counts[1:-1])
    assert b.n == counts[1:-1].sum() and b.lower(0) < stats.norm.pdf(0) < b.upper(0) < b.lower(0) + 0.02


def test_a_missing_row_of_a_table_is_counted_in_full():
    values, counts = [1, 2, np.nan, 3], [20, 30, 7, 10]
    with pytest.raises(ValueError, match="7 of the 67 values are missing"):
        band(values, counts=counts)
    assert band(values, counts=counts, nan_policy="omit").summary.omitted == 7


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"counts": np.full(300, 1.5)}, "whole numbers.*Sampling weights"),
        ({"weights": np.ones(300)}, "Sampling weights.*counts="),
        ({"counts": -np.ones(300)}, "0 or more"),
        ({"counts": np.ones(299)}, "equally long"),
        ({"counts": np.full(300, np.nan)}, "counts are missing"),
        ({"shape": "heavy"}, "heavy-tailed"),
        ({"shape": 0.5}, "from -1 to 0"),
        ({"shape": True}, "from -1 to 0"),
        ({"shape": -0.5, "method": "ccp"}, "log-concave densities only"),
        ({"transform": "sqrt"}, "transform.* must be 'log'"),
        ({"transform": "log", "points": [-1, 2]}, "must be positive"),
    ],
)
def test_refused_options(options, reason):
    with pytest.raises((ValueError, TypeError), match=reason):
        band(EXACT, **options)


@pytest.mark.filterwarnings("ignore::logconc_nb.errors.ApproximateTiesWarning")
@pytest.mark.parametrize("arrange", [lambda table: table, pd.Series.sort_index])
def test_value_counts_are_not_silently_a_sample(arrange):
    table = arrange(pd.Series(np.round(RNG.uniform(0, 60, 600))).value_counts())
    with pytest.warns(UserWarning) as caught:
        band(table)
    assert "counts=" in str(caught[0].message)
    assert band(table.index, counts=table).n == 600
    assert band(pd.Series(EXACT, name="count")).n == 300


def test_censored_data_are_shown_the_way():
    with pytest.raises(TypeError, match=r"band_from_bounds\(low, high\)"):
        band(stats.CensoredData.left_censored(EXACT, EXACT < 1))


@pytest.mark.parametrize("intervals", ["paper", "dense"])
def test_brackets_of_no_width_and_shape_0_give_the_plain_band(intervals):
    for values in EXACT, np.append(EXACT, EXACT[:3]):
        plain = band(values, intervals=intervals)
        assert_equal(band_from_bounds(values, values, intervals=intervals), plain)
        assert_equal(band(values, shape=0, intervals=intervals), plain)


def test_rounded_values_among_brackets_are_their_cells():
    low, high = np.where(ROUNDED < 1, 0, ROUNDED), np.fmax(ROUNDED, 1)
    half = 0.05 * (low == high)
    expected = band_from_bounds(low - half, high + half)
    for resolution in 0.1, "auto":
        b = band_from_bounds(low, high, resolution=resolution)
        assert b.certified and (b.summary.resolution, b.summary.bracketed) == (0.1, np.sum(ROUNDED < 1))
    assert_same(band_from_bounds(low, high, resolution=0.1), expected)
    with pytest.raises(ValueError, match="step that they were rounded to"):
        band_from_bounds(low, high)


def test_brackets_take_counts():
    low, high, counts = [0, 1, 1.5, 2, 4], [2, 3, 2.5, 5, np.inf], [30, 50, 40, 30, 10]
    expanded = (np.repeat(end, counts) for end in (low, high))
    assert_equal(band_from_bounds(low, high, counts=counts), band_from_bounds(*expanded))


@pytest.mark.parametrize(
    ("low", "high", "options", "reason"),
    [
        (EXACT + 1, EXACT, {}, "low is above high in 300"),
        (EXACT, EXACT[1:], {}, "equally long"),
        ([np.inf] * 20, [np.inf] * 20, {}, "low is inf"),
        ([-np.inf] * 20, [np.inf] * 20, {}, "whole line"),
        (EXACT, [np.inf] * 300, {}, "Too few observations"),
        ([np.nan, *EXACT], [1, *EXACT], {}, "1 of the 301 values are missing"),
        ([-2, *EXACT], [0, *EXACT], {"support": (0, 99)}, "1 of the values lie outside"),
        ([-2, *EXACT], [0, *EXACT], {"transform": "log"}, "1 of the 301"),
    ],
)
def test_refused_brackets(low, high, options, reason):
    with pytest.raises(ValueError, match=reason):
        band_from_bounds(low, high, **options)


@pytest.mark.parametrize("counts, total", [(None, 5), (np.full(305, 2), 10)])
def test_values_and_brackets_outside_the_support_are_counted_together(counts, total):
    values = np.append(EXACT, [-1, -2, -3])
    with pytest.raises(ValueError, match=f"^{total} of the values lie outside"):
        band_from_bounds([*values, -9, -8], [*values, -7, -6], support=(0, np.inf), counts=counts)


def test_the_log_scale_speaks_in_the_units_of_the_data():
    values = np.round(stats.expon(scale=5).rvs(500, random_state=1))
    b = band(values, transform="log", points=[1, 3, 10], support=(0, 100))
    assert b.x.tolist() == [1, 3, 10] and b.summary.resolution == 1 and b.summary.transform == "log"
    assert b.certified and b.contains(stats.truncexpon(20, scale=5)) and not b.contains(stats.norm(5, 5))
    assert b.upper(-1) == b.upper(101) == b.lower(0) == 0 == b.mode_interval()[0]
    edges = np.arange(-0.5, 99)
    binned = band_from_counts(edges, np.histogram(values, edges)[0], transform="log")
    assert_same(binned, band(values, transform="log", resolution=1))
    assert_same(band(1000 * EXACT, transform="log"), band(EXACT, transform="log"), scale=1000)


@pytest.mark.parametrize(
    ("values", "reason"),
    [([0, 0, *EXACT], "2 of the 302 are no more than 0"), ([-0.1, 0, *ROUNDED], "1 of the 302 are negative")],
)
def test_values_that_have_no_logarithm_are_counted(values, reason):
    with pytest.raises(ValueError, match=reason):
        band(values, transform="log")


def test_algorithm_1_works_on_the_log_scale():
    searched = band(EXACT[:100], transform="log", solver="CLARABEL", points=[2, 3])
    certified = band(EXACT[:100], transform="log", points=[2, 3])
    np.testing.assert_allclose(searched.to_frame(), certified.to_frame(), rtol=0.02)
    assert searched.bounds.run(3, "upper").value[-1] == pytest.approx(searched.log_upper(3))


def test_the_test_follows_the_shape_and_the_scale():
    values = np.random.default_rng(0).pareto(1, 2000) + 1
    assert logconcavity_test(values).pvalue < 1e-6
    assert logconcavity_test(values, shape="heavy-tailed").pvalue > 0.01
    assert logconcavity_test(values, transform="log").pvalue > 0.01
    humps = logconcavity_test(np.sort(np.append(EXACT, 100 * EXACT + 500)), transform="log")
    assert EXACT.mean() < np.mean(humps.witness.sparse) < 700


def test_hidden_values_of_astropy_are_omitted_and_counted():
    values, mask = np.append(EXACT, [-999] * 5), np.arange(305) >= 300
    table = QTable([MaskedColumn(values, mask=mask, unit="m", name="length")])
    for data in (
        Masked(values, mask),
        Masked(values * u.m, mask),
        table["length"],
        MaskedColumn(values, mask=mask),
    ):
        b = band(data)
        assert_equal(b, band(EXACT))
        assert b.summary.omitted == 5
    assert np.isnan(b.upper(Masked([1.0, 2.0], [True, False]))).tolist() == [True, False]


@pytest.mark.parametrize("units", [u, pint.UnitRegistry()], ids=["astropy", "pint"])
def test_quantities_are_converted_or_refused(units, tmp_path):
    band(EXACT * units.m).save(tmp_path / "band.json")
    b, plain = Band.load(tmp_path / "band.json"), band(EXACT)
    assert b.upper(250 * units.cm) == b.upper(2.5 * units.m) == b.upper(2.5) == plain.upper(2.5)
    assert band(EXACT * units.m, points=np.array([200.0, 300.0]) * units.cm).x.tolist() == [2, 3]
    assert_same(
        band_from_bounds(EXACT * units.m, 101 * EXACT * units.cm), band_from_bounds(EXACT, 1.01 * EXACT)
    )
    for mistake in [
        lambda: b.lower(2 * units.kg),
        lambda: plain.lower(2 * units.m),
        lambda: b.lower([2 * units.cm, 3 * units.cm]),
        lambda: band(EXACT * units.m, resolution=1 * units.cm),
        lambda: band(EXACT * units.m, support=np.array([0, 5000.0]) * units.cm),
        lambda: band([each * units.m for each in EXACT]),
    ]:
        with pytest.raises((ValueError, TypeError)):
            mistake()


def test_a_band_that_says_nothing_says_why():
    assert "one narrow peak between 2.5 and 3.5" in " ".join(str(band([3] * 11 + [4])).split())
    assert not band(EXACT).summary.unbounded


def test_a_tiny_group_can_be_left_out():
    groups = {"a": EXACT, "tiny": [1, 2, 3, np.nan], "b": iter(EXACT + 1)}
    with pytest.warns(UserWarning, match="tiny was left out: it has 3 values"):
        bands = grouped_bands(groups, 0.1, small_groups="omit", nan_policy="omit")
    assert {name: (each.alpha, each.n) for name, each in bands.items()} == {
        "a": (0.05, 300),
        "b": (0.05, 300),
    }
    with pytest.raises(ValueError, match='group tiny: .*small_groups="omit"'):
        grouped_bands({"a": EXACT, "tiny": [1, 2, 3]})


def test_groups_take_counts_and_name_themselves_in_errors():
    frame = pd.DataFrame({"kind": list("aaabbb"), "value": [1, 2, 3] * 2, "people": [9, 20, 7, 5, 30, 10]})
    groups = frame.groupby("kind")
    assert [each.n for each in grouped_bands(groups["value"], counts=groups["people"]).values()] == [36, 45]
    with pytest.raises(TypeError, match="group b: .*text"):
        grouped_bands({"a": EXACT, "b": ["1"] * 20})


def test_the_line_that_polars_users_are_given_works():
    frame = polars.DataFrame({"group": ["a", "b"] * 150, "column": EXACT})
    with pytest.raises(ValueError, match="For polars, pass") as refusal:
        grouped_bands(frame.group_by("group"))
    line = str(refusal.value).removeprefix("For polars, pass ").rstrip(".")
    assert_equal(grouped_bands(eval(line))["a"], band(EXACT[::2], 0.025))
