"""The command gives what `band` gives, and ends every failure with a status and a plain message."""

import inspect
import io
import os
import signal
import subprocess
import sys
import threading
import time
import weakref
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from dataclasses import fields
from importlib import metadata
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from logconc_nb import core
from logconc_nb.cli import main
from logconc_nb.core import Band, CCPOptions, band
from logconc_nb.datasets import adelie_bills

COMMAND = [sys.executable, "-c", "import sys; from logconc_nb.cli import main; sys.exit(main())"]
X = np.random.default_rng(0).normal(10, 2, 60)

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX pipes, links and signals")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("x.csv", x=X)


@pytest.fixture
def run(capsys):
    def run(*args, status=0):
        found = main([str(arg) for arg in args])
        out, err = capsys.readouterr()
        assert found == status, err
        assert status == 0 or (err.startswith("logconc: ") and not out)
        return out, err

    return run


def write(path, **columns):
    pd.DataFrame(columns).to_csv(path, index=False)


def table(text):
    return pd.read_csv(io.StringIO(text), converters=dict.fromkeys(["x", "lower", "upper"], float))


def assert_table(found, expected):
    pd.testing.assert_frame_equal(found, expected.to_frame(), check_exact=True)


def test_the_main_job(run):
    out, err = run("--example", "penguins", "--plot", "band.png", "--output", "band.csv", "--save", "b.json")
    assert not err and "151 (1 omitted)" in out and "step 0.1" in out and "Gorman" in out
    assert Path("band.png").read_bytes().startswith(b"\x89PNG")
    assert_table(table(Path("band.csv").read_text()), band(adelie_bills()))
    assert_table(Band.load("b.json").to_frame(), band(adelie_bills()))


def test_an_untidy_file_on_standard_input_gives_the_same_table(run, monkeypatch):
    rows = [f"bird {i};{x}".replace(".", ",") for i, x in enumerate(X)]
    text = "\r\n".join(["Our birds", "Name;Größe ", *rows, "lost;", "flown;NA"])
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(text.encode("utf-16"))))
    out, err = run("-", "--column", "GRÖSSE", "--output", "-")
    assert_table(table(out), band(X))
    assert "60 (2 omitted)" in err and "decimal comma" in err and "'Our birds'" in err


def test_a_workbook(run):
    with pd.ExcelWriter("x.xlsx") as book:
        pd.DataFrame({"x": X + 5}).to_excel(book, sheet_name="old")
        pd.DataFrame({"x": X.round(6)}).to_excel(book, sheet_name="new")
    assert "--sheet" in run("x.xlsx", status=2)[1]
    assert_table(table(run("x.xlsx", "--sheet", "new", "-o", "-")[0]), band(X.round(6)))


def test_every_option_has_a_flag(run):
    out, _ = run("--help")
    names = set(inspect.signature(band).parameters) - {"data", "nan_policy", "options"}
    for name in names | {field.name for field in fields(CCPOptions)}:
        assert "--" + name.replace("_", "-") in out
    assert run("--version")[0] == f"logconc {metadata.version('logconc_nb')}\n"


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--alpha 0.2 --points design", {"alpha": 0.2, "points": "design"}),
        ("--intervals dense --rng 3 --points 4", {"intervals": "dense", "rng": 3, "points": 4}),
        ("--support -inf 20 --points -1,9.5,11", {"support": (-np.inf, 20), "points": [-1, 9.5, 11]}),
        ("--support -1e3 inf --resolution 0", {"support": (-1000, np.inf), "resolution": 0}),
        ("--points 10.0", {"points": [10.0]}),
        (
            "--solver highs --points 2 --tau0 5 --kappa 3 --tau-max 1e5 --max-iterations 80 --tolerance 1e-3 "
            "--start gaussian",
            {"solver": "HIGHS", "points": 2, "options": CCPOptions(5, 3, 1e5, 80, 1e-3, "gaussian")},
        ),
    ],
)
def test_flags_reach_band(run, flags, options):
    assert_table(table(run("x.csv", *flags.split(), "-o", "-")[0]), band(X, **options))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "Give either a FILE"),
        ("x.csv --example penguins", "Give either a FILE"),
        ("absent.csv", "absent.csv: No such file"),
        (". --column x", "error: .: "),
        ("x.csv --colum x", "--colum"),
        ("x.csv --column y", "The columns are 'x'"),
        ("x.csv --alpha 95", "pass --alpha 0.05"),
        ("x.csv --alpha 5%", "'5%' is not a number"),
        ("x.csv --support 9 inf", "outside --support 9.0 inf"),
        ("x.csv --support 9 0", "--support must be two increasing numbers, such as 0 inf"),
        ("x.csv --resolution -1", "--resolution must"),
        ("x.csv --points 1", "--points 1 is"),
        ("x.csv --n-jobs 0", "--n-jobs must"),
        ("x.csv --method envelope --solver highs", "--method"),
        ("x.csv --kappa 2", "--kappa is a setting of Algorithm 1"),
        ("x.csv --method ccp --tau-max 1", "--tau-max (1) must be at least --tau0"),
        ("x.csv --log", "needs --plot"),
        ("x.csv --decimal ;", "point or comma"),
        ("x.csv --delimiter ab", "one symbol"),
        ("x.csv --plot band.gif", ".png, .svg or .pdf"),
        ("x.csv --output band.xlsx", "writes CSV"),
        ("x.csv --save -", "needs the name of a file"),
        ("x.csv --plot band.png --output absent/band.csv", "no folder absent"),
        ("x.csv --output a.txt --save ./a.txt", "overwrite the file from --output"),
        ("x.csv --output ./x.csv", "overwrite the input"),
    ],
)
def test_bad_input(run, arguments, message):
    assert message in run(*arguments.split(), status=2)[1]
    assert os.listdir() == ["x.csv"]


def test_a_cell_is_quoted_as_it_stands(run):
    write("x.csv", x=[*X, "alpha=5"])
    assert "Line 62: 'alpha=5' is not a number" in run("x.csv", status=2)[1]


def test_a_rejection_points_to_flags_and_writes_nothing(run):
    half = stats.norm.ppf(np.arange(1, 500) / 500)
    write("x.csv", x=np.concatenate([half, half + 12.3456]))
    _, err = run("x.csv", "--plot", "band.png", status=3)
    assert "No log-concave density" in err and "--by COLUMN" in err and "=" not in err
    assert os.listdir() == ["x.csv"]


def test_a_failed_solve(run):
    flags = "--solver highs --points 2 --start gaussian --max-iterations 1"
    assert "--max-iterations" in run("x.csv", *flags.split(), status=1)[1]


def test_a_warning_is_one_plain_line(run):
    _, err = run("x.csv", "--alpha", 0.6)
    assert err.startswith("logconc: warning: --alpha 0.6 ") and err.count("\n") == 1 and ".py" not in err


def test_groups_share_alpha_and_their_names_stay_text(run):
    names = ["=1+1", "$a_b^$", "_../c"]
    pd.DataFrame({"g": np.repeat(names, 20), r"cost $\x_$": X}).to_csv("x.csv", index=False)
    run("x.csv", "--by", "g", "--alpha", 0.3, "-o", "out.csv", "--plot", "out.svg", "--save", "out.json")
    found = table(Path("out.csv").read_text()).groupby("group", sort=False)
    assert list(found.groups) == ["'=1+1", "$a_b^$", "_../c"]
    for (_, rows), values, tag in zip(found, np.split(X, 3), ["_1_1", "_a_b_", "__c"]):
        expected = band(values, 0.3 / 3)
        assert_table(rows.drop(columns="group").reset_index(drop=True), expected)
        assert_table(Band.load(f"out-{tag}.json").to_frame(), expected)
    texts = {text.strip().replace("\u200b", "") for text in ElementTree.parse("out.svg").getroot().itertext()}
    assert {*names, r"cost $\x_$"} <= texts


def test_groups_never_share_a_saved_file_or_take_the_input(run):
    write("b-a.json", g=["a"] * 30 + ["b"] * 30, x=X)
    assert "overwrite the input" in run("b-a.json", "--by", "g", "--save", "b.json", status=2)[1]
    write("x.csv", g=["a"] * 30 + ["A"] * 30, x=X)
    run("x.csv", "--by", "g", "--save", "c.json")
    assert sorted(map(str, Path().glob("c*"))) == ["c-1-a.json", "c-2-A.json"]


def test_a_small_group_is_named(run):
    write("x.csv", g=["many"] * 57 + ["few"] * 3, x=X)
    assert "few" in run("x.csv", "--by", "g", status=2)[1]


def test_other_output_formats(run):
    run("x.csv", "--plot", "band.PDF", "--log", "--output", "band.tsv")
    assert Path("band.PDF").read_bytes().startswith(b"%PDF")
    assert Path("band.tsv").read_text().startswith("x\tlower\tupper\n")


@posix
def test_the_input_is_safe_under_other_names(run):
    before = Path("x.csv").read_bytes()
    os.symlink("x.csv", "soft.csv")
    os.link("x.csv", "hard.csv")
    for name in ("soft.csv", "hard.csv"):
        assert "overwrite the input" in run("x.csv", "--output", name, status=2)[1]
    with open("x.csv") as file:
        done = subprocess.run([*COMMAND, "-", "-o", "x.csv"], stdin=file, capture_output=True, text=True)
    assert done.returncode == 2 and "overwrite the input" in done.stderr
    assert Path("x.csv").read_bytes() == before


@pytest.mark.parametrize(("error", "status"), [(OSError(28, "Disk full"), 2), (KeyboardInterrupt(), 130)])
def test_a_failed_write_keeps_the_old_file(run, monkeypatch, error, status):
    def fail(_):
        raise error

    Path("band.csv").write_text("old")
    monkeypatch.setattr(os, "fsync", fail)
    _, err = run("x.csv", "--output", "band.csv", status=status)
    assert "band.csv: Disk full" in err or "interrupted" in err
    assert Path("band.csv").read_text() == "old" and sorted(os.listdir()) == ["band.csv", "x.csv"]


def test_a_terminal_that_lacks_a_letter(monkeypatch):
    write("x.csv", Länge=X)
    monkeypatch.setattr("sys.stdout", terminal := io.TextIOWrapper(io.BytesIO(), encoding="ascii"))
    assert main(["x.csv"]) == 0
    assert rb"L\xe4nge" in terminal.buffer.getvalue()


def test_running_out_of_memory(run, monkeypatch):
    def fail(*_, **__):
        raise MemoryError

    monkeypatch.setattr(core, "band", fail)
    assert "Out of memory" in run("x.csv", status=2)[1]


@posix
def test_a_closed_pipe_ends_quietly():
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([*COMMAND, "x.csv", "-o", "-"], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")


def press():
    signal.raise_signal(signal.SIGINT)


def lose_in_a_callback():
    weakref.finalize(set(), press)


def lose_in_an_import():
    try:
        press()
    except KeyboardInterrupt:
        sys.excepthook(*sys.exc_info())  # as an extension module does, before it raises ImportError


@pytest.fixture
def usual_handler():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits SIG_IGN
    yield
    signal.signal(signal.SIGINT, before)


def signal_state():
    return signal.getsignal(signal.SIGINT), sys.unraisablehook, sys.excepthook, set(threading.enumerate())


@posix
@pytest.mark.usefixtures("usual_handler")
@pytest.mark.parametrize("lose", [lose_in_a_callback, lose_in_an_import])
@pytest.mark.parametrize("then", ["waits", "fails"])
def test_a_lost_interrupt_still_ends_the_command(run, monkeypatch, lose, then):
    went_on = []

    def solve(*_, **__):
        lose()
        if then == "waits":
            time.sleep(120)  # only another interrupt cuts this short
            went_on.append(True)
        raise ImportError("initialization failed")

    monkeypatch.setattr(core, "band", solve)
    before = signal_state()
    assert run("x.csv", "-o", "band.csv", status=130)[1] == "logconc: interrupted\n"
    assert not went_on and os.listdir() == ["x.csv"]
    after = signal_state()
    assert after[:3] == before[:3] and after[3] <= before[3]


@pytest.mark.usefixtures("usual_handler")
def test_a_second_interrupt_lets_the_cleaning_up_finish(run, monkeypatch):
    cleaned = []

    def results():
        try:
            yield
        finally:
            press()
            cleaned.append(True)

    def solve(*_, **__):
        with closing(results()) as workers:
            next(workers)
            press()

    monkeypatch.setattr(core, "band", solve)
    run("x.csv", status=130)
    assert cleaned


@pytest.mark.usefixtures("usual_handler")
def test_a_caller_keeps_its_own_signal_handling(run, monkeypatch):
    run("x.csv")
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    with ThreadPoolExecutor(1) as pool:
        pool.submit(run, "x.csv").result()

    heard = []
    signal.signal(signal.SIGINT, lambda *_: heard.append(True))
    monkeypatch.setattr(core, "band", lambda *args, **options: press() or band(*args, **options))
    run("x.csv")
    assert heard == [True]


def members(group):
    """The command lines of the living processes in a process group."""
    found = []
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            state, _, its_group = (process / "stat").read_text().rpartition(")")[2].split()[:3]
            if int(its_group) == group and state != "Z":
                found.append((process / "cmdline").read_text())
    return found


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize("pause", [0.2, pytest.param(8, marks=pytest.mark.slow)], ids=["starting", "solving"])
def test_ctrl_c_leaves_no_traceback_and_no_workers(pause):
    write("x.csv", x=np.random.default_rng(0).normal(size=10_000))  # far more work than the pause
    with subprocess.Popen(
        [*COMMAND, "x.csv", "--solver", "clarabel", "--n-jobs", "2", "-o", "band.csv"],
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job inherits SIG_IGN
    ) as process:
        try:
            wait_until(lambda: sum("LokyProcess" in line for line in members(process.pid)) == 2)
            time.sleep(pause)
            os.killpg(process.pid, signal.SIGINT)  # as a terminal does: to the workers too
            _, err = process.communicate(timeout=120)
            wait_until(lambda: not members(process.pid))
        finally:
            if members(process.pid):
                os.killpg(process.pid, signal.SIGKILL)
    assert process.returncode == 130 and err.endswith("logconc: interrupted\n"), err
    assert "Traceback" not in err and "Warning" not in err, err
    assert os.listdir() == ["x.csv"]


def test_nothing_slow_is_imported_before_ctrl_c_is_caught():
    code = "import sys, logconc_nb.cli; sys.exit(len({'numpy', 'scipy', 'pandas'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
