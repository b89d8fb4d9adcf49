import io
import os
import subprocess
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest

import jaxbnp
from jaxbnp.cli import main
from jaxbnp.cli.cache import use_cache
from jaxbnp.cli.output import check_outputs, print_csv
from tests.disks import full_disk
from tests.kernels.test_general import Line
from tests.known import autoregression, known_fit


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """An empty working folder but for geyser.csv, whose last two rows await their values."""
    monkeypatch.chdir(tmp_path)
    frame = jaxbnp.datasets.geyser()[:62].set_axis(pd.date_range("2024-01-01", periods=62))
    frame["waiting"] = frame["waiting"][:60]
    frame.to_csv("geyser.csv", index_label="date")
    with mock.patch.dict(os.environ, XDG_CACHE_HOME=str(tmp_path / "cache")):
        yield tmp_path


@pytest.fixture
def run(capsys):
    def run(line):
        status = main(line.split())
        return status, *capsys.readouterr()

    return run


def python(*arguments):
    path = {"PYTHONPATH": str(Path(jaxbnp.__file__).parents[1])}
    command = [sys.executable, *arguments]
    return subprocess.run(
        command, capture_output=True, text=True, env=os.environ | path, check=True
    )


@pytest.mark.quick
def test_inspect_prints_the_series_without_jax():
    Path("sales.csv").write_text("Umsatz;Datum\n1,5;14.01.2024\n;13.01.2024\n")
    done = python("-X", "importtime", "-m", "jaxbnp", "inspect", "sales.csv")
    assert done.stdout == "time,value\n2024-01-13,\n2024-01-14,1.5\n"
    assert "Read 2 rows of 'Umsatz', with 1 missing. The times are in 'Datum'" in done.stderr
    assert "newest first (now sorted), every day, with 0 period(s) absent" in done.stderr
    assert "Warning: This series cannot be fitted as it is. y is too short" in done.stderr
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "pandas" in imported
    assert not imported & {"jax", "jaxlib"}


def test_reading_options_arrive(run):
    Path("odd.txt").write_bytes("т\nд~2024\n01/02/2024~1.234\n02/02/2024~x\n".encode("cp1251"))
    _, out, _ = run(
        "inspect odd.txt --header 2 --delimiter ~ --decimal , --date-order mdy --encoding cp1251 "
        "--missing x --time д --column 2024"
    )
    assert out == "time,value\n2024-01-02,1234.0\n2024-02-02,\n"


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("fit", "FILE"),
        ("fit nowhere.csv", "no such file"),
        ("fit .", "cannot be read"),
        ("fit geyser.csv", "--column"),
        ("fit geyser.csv --colum waiting", "--colum"),
        ("fit geyser.csv --model arima", "arima"),
        ("fit geyser.csv --seed -1", "seed"),
        ("fit geyser.csv --exog rain", "no column 'rain'"),
        ("fit geyser.csv --column waiting --exog WAITING", "twice"),
        ("fit geyser.csv --column waiting --lags two", "--lags"),
        ("fit geyser.csv --column waiting --draws 9", "--model"),
        ("fit geyser.csv --column waiting --season monthly", "--season"),
        ("fit geyser.csv --column waiting --model linear --season 400", "season of 400"),
        ("fit geyser.csv --column waiting --model tanh --horizon 3", "--horizon"),
        ("fit geyser.csv --column waiting --model density --lags 59", "lag"),
        ("fit geyser.csv --out ./geyser.csv", "overwrite the input"),
        ("fit geyser.csv --report link.html", "overwrite the input"),
        ("fit link.html --out a --report ./a", "overwrite the file of --out"),
        ("fit other.csv --out geyser.csv", "not a jaxbnp fit"),
        ("fit geyser.csv --out no/fit.nc", "no folder"),
        ("fit geyser.csv --out .", "folder"),
        ("inspect geyser.csv --time date --no-time", "contradict"),
        ("fit geyser.csv --all-columns --column waiting", "contradict"),
        ("fit geyser.csv --by shop", "no column 'shop'"),
        ("inspect geyser.csv --encoding klingon", "unknown"),
        ("forecast geyser.csv", "--steps"),
        ("forecast geyser.csv --steps 0", "--steps"),
        ("forecast geyser.csv --steps 1", "geyser.csv"),
    ],
)
def test_bad_input_gets_one_line(run, line, cause):
    Path("link.html").symlink_to("geyser.csv")
    before = Path("geyser.csv").read_bytes()
    status, out, err = run(line)
    assert (status != 0, out, len(err.splitlines())) == (True, "", 1)
    assert err.startswith("Error: ")
    assert cause in err
    assert Path("geyser.csv").read_bytes() == before


def test_formulas_stay_text(capsys):
    print_csv(pd.DataFrame({"@a": [-1.0]}).rename_axis("=1+1"))
    assert capsys.readouterr().out == "'=1+1,'@a\n0,-1.0\n"


def test_the_oldest_files_leave_a_full_cache(folder, monkeypatch):
    os.environ.pop("JAX_COMPILATION_CACHE_DIR", None)
    monkeypatch.setattr("jaxbnp.cli.cache._MOST_BYTES", 25)
    (cache := folder / "cache" / "jaxbnp").mkdir(parents=True)
    for age, name in enumerate("bca"):
        (cache / name).write_bytes(bytes(10))
        os.utime(cache / name, (1000 - age, 1000 - age))
    use_cache()
    assert sorted(os.listdir(cache)) == ["b", "c"]


def test_the_cache_is_the_users_unless_another_is_set(folder):
    os.environ.pop("JAX_COMPILATION_CACHE_DIR", None)
    use_cache()
    assert os.environ["JAX_COMPILATION_CACHE_DIR"] == str(folder / "cache" / "jaxbnp")
    os.environ["JAX_COMPILATION_CACHE_DIR"] = "mine"
    use_cache()
    assert os.environ["JAX_COMPILATION_CACHE_DIR"] == "mine"


@pytest.mark.parametrize("temporary", [".", "gone"])
def test_a_fit_that_cannot_be_saved_is_kept_elsewhere(run, folder, monkeypatch, temporary):
    def save(path):
        if path == Path("fit.nc"):
            raise OSError("No space left on device")
        Path(path).write_text("the fit")

    result = mock.Mock(
        save=save, explanation="", summary=lambda: pd.DataFrame({"the summary": [1]})
    )
    auto = mock.Mock(return_value=result)
    monkeypatch.setitem(vars(jaxbnp), "auto", auto)
    monkeypatch.setattr("tempfile.tempdir", str(folder / temporary))
    status, out, err = run(
        "fit geyser.csv --column waiting --lags 4 --transform log-diff --season none --out fit.nc"
    )
    assert auto.call_args.kwargs == {
        "max_lags": 4,
        "season": None,
        "holidays": None,
        "horizon": None,
        "budget": None,
        "observation": None,
        "transform": "log-diff",
        "seed": 0,
        "progress": True,
    }
    (spare,) = folder.glob("jaxbnp-*.nc")
    assert (status, spare.read_text()) == (1, "the fit")
    assert str(spare) in err
    assert "the summary" in out


def test_a_full_disk_is_found_before_the_fit():
    with full_disk(0), pytest.raises(jaxbnp.InputError, match="Cannot write"):
        check_outputs(Path("geyser.csv"), {"--out": Path("fit.nc")})


def test_auto_can_be_kept_off_logs(run, monkeypatch):
    auto = mock.MagicMock()
    monkeypatch.setitem(vars(jaxbnp), "auto", auto)
    status, _, _ = run("fit geyser.csv --column waiting --transform identity")
    assert (status, auto.call_args.kwargs["transform"]) == (0, "identity")


@pytest.mark.filterwarnings("ignore::jaxbnp.JaxBNPWarning")
def test_many_series_get_a_fit_each(run, folder, monkeypatch):
    days = pd.date_range("2024-01-01", periods=40, name="date")
    shops = {"../a": autoregression(40), "..\\a": autoregression(30, seed=1), "flat": np.ones(40)}
    long = pd.concat({name: pd.Series(y, days[: len(y)]) for name, y in shops.items()})
    long.rename("sales").rename_axis(["shop", "date"]).to_csv("long.csv")
    long.unstack(0).to_csv("wide.csv")
    monkeypatch.setitem(vars(jaxbnp), "DensityAR", Line)
    status, out, err = run("fit long.csv --by shop --model density --draws 8 --out fit.nc")
    assert (status, "in 3 series by 'shop'" in err, "'flat'" in err) == (0, True, True)
    assert sorted(path.name for path in folder.glob("*.nc")) == ["fit-_a-2.nc", "fit-_a.nc"]
    assert out.count("2024-02-10") == out.count("2024-01-31") == 1  # each after its own end
    monkeypatch.setattr(
        "jaxbnp.panels.running.choose",
        lambda _, own: known_fit(pd.Series(own.values, own.index), [0.5]),
    )
    status, out, err = run("fit wide.csv --all-columns")
    assert (status, out.count("2024-01-31"), "('flat') could not" in err) == (0, 1, True)
    assert run("inspect long.csv --by shop")[1] == run("inspect wide.csv --all-columns")[1]


def test_the_report_says_how_the_file_was_read(run, monkeypatch):
    Path("a.csv").write_text("Title\n" + Path("geyser.csv").read_text().replace("duration", "<b>"))
    monkeypatch.setitem(vars(jaxbnp), "auto", lambda y, **_: known_fit(y, [0.5]))
    monkeypatch.setattr("jaxbnp.report.page.render", lambda *_, **__: mock.MagicMock())
    assert run("fit a.csv --column waiting --report report.html")[0] == 0
    page = Path("report.html").read_text(encoding="utf-8")
    assert "Line 1 is left out: above the table. Not used: &#39;&lt;b&gt;&#39;." in page


def test_fit_then_forecast(run):
    fitted = python(
        *("-m", "jaxbnp", "fit", "geyser.csv", "--exog", "duration", "--model", "linear"),
        *("--lags", "1", "--draws", "50", "--out", "fit.nc"),
    )
    assert "transition_mean" in fitted.stdout
    assert "Saved the fit" in fitted.stderr

    status, out, _ = run("forecast fit.nc --steps 2 --exog geyser.csv")
    printed = pd.read_csv(io.StringIO(out), index_col=0)
    assert (status, list(printed.index)) == (0, ["2024-03-01", "2024-03-02"])
    future = jaxbnp.datasets.geyser()["duration"][60:62].to_numpy()
    np.testing.assert_allclose(printed, jaxbnp.load("fit.nc").forecast(2, future).to_frame())
    assert "--exog" in run("forecast fit.nc --steps 2")[2]
    assert "2024-03-03" in run("forecast fit.nc --steps 3 --exog geyser.csv")[2]
