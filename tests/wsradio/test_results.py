"""What results offer in a notebook: a short repr, a table, a DataFrame and a plot."""

import inspect
import pickle
import subprocess
import sys
from dataclasses import replace
from functools import cache
from xml.etree import ElementTree

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.figure import Figure

import wsradio
from tests.support import ROOT
from wscore.results import PlottableResult, Result, TabularResult

EXAMPLES = ROOT / "examples"
HOSTILE = "<script>&$x_{$"
PLOTTED = {
    "sense": lambda **more: wsradio.sense(EXAMPLES / "scan.csv", **more),
    "mask": lambda **more: wsradio.mask(EXAMPLES / "analyser-trace.csv", channel=30, **more),
    "rssi": lambda **more: wsradio.rssi("sim", duration_s=0.5, **more),
    "pathloss": lambda **more: wsradio.calibrate_pathloss(EXAMPLES / "walk.csv", floor_dbm=-100, **more),
    "design": wsradio.design,
    "extrapolate": lambda **more: wsradio.extrapolate(EXAMPLES / "survey.toml", **more),
    "allocate": lambda **more: wsradio.allocate(EXAMPLES / "office-problem.toml", method="paper", **more),
}
OTHERS = {
    "doctor": lambda: wsradio.doctor("sim"),
    "devices": wsradio.devices,
    "profile": lambda: wsradio.calibrate_transmitter("sim#transmitter", declared_dbm=10, gain_db=20),
    "transmit": lambda: wsradio.transmit("sim#transmitter", channel=33, duration_s=0.01),
    "beacon": lambda: wsradio.beacon("sim#transmitter", count=1),
}
MAKERS = PLOTTED | OTHERS
RESULTS = [
    c for name in dir(wsradio) if inspect.isclass(c := getattr(wsradio, name)) and issubclass(c, Result)
]


@cache
def result_of(name):
    return MAKERS[name]()


def html_rows(result):
    page = ElementTree.fromstring(f"<div>{result._repr_html_()}</div>")
    return [[cell.text for cell in row] for row in page.iter("tr")]


def test_every_result_class_has_the_short_repr():
    assert len(RESULTS) > 18
    assert [cls for cls in RESULTS if cls.__repr__ is not Result.__repr__] == []


def test_every_function_that_can_save_a_plot_returns_a_result_that_draws_it():
    for name in dir(wsradio):
        function = getattr(wsradio, name)
        if inspect.isfunction(function) and "plot" in (signature := inspect.signature(function)).parameters:
            assert name in ("watch", "demo") or issubclass(signature.return_annotation, PlottableResult)


@pytest.mark.parametrize("name", MAKERS)
def test_a_result_is_a_few_lines_and_a_table(name):
    result = result_of(name)
    assert repr(result).startswith(f"{type(result).__name__}(")
    assert len(repr(result).splitlines()) <= 4
    assert ("simulated=True" in repr(result)) == getattr(result, "simulated", False)
    assert len(html_rows(result)) >= 3


def test_the_repr_of_sensing_gives_the_answer():
    assert repr(wsradio.sense("sim#wideband", channels="29-31", dwell_s=0.005)).startswith(
        "SenseResult(source='sim#wideband', plan='us', occupied='30-31', vacant='29', usable='29',"
    )


def test_a_long_table_is_cut_and_warnings_are_whole():
    result = result_of("sense")
    long = replace(result, channels=result.channels * 50, warnings=("x" * 500,))
    assert ["warning", "x" * 500] in html_rows(long)
    assert len(html_rows(long)) < 80
    assert f"The first 60 of {len(long.channels):,} rows" in long._repr_html_()


def test_a_users_text_stays_text():
    ap = wsradio.AccessPoint(HOSTILE, 10, 1, (2.0,))
    allocation = wsradio.allocate(wsradio.Problem((ap,), (wsradio.Whitespace(470, 476),)), method="paper")
    assert html_rows(allocation)[-1][0] == HOSTILE
    assert ["source", HOSTILE] in html_rows(replace(result_of("sense"), source=HOSTILE))
    assert allocation.plot()._repr_png_().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("name", "rows", "column", "value"),
    [
        ("sense", "channels", "low_hz", lambda row: row.low_hz),
        ("mask", "margins", "margin_db", lambda row: row.margin_db),
        ("rssi", "bursts", "sender", lambda row: row.frame.sender),
        ("extrapolate", "whitespaces", "conflicts", lambda row: row.conflicts),
        ("allocate", "grants", "ap", lambda row: row.ap),
        ("doctor", "checks", "status", lambda row: row.status),
    ],
)
def test_a_dataframe_has_a_row_for_each_item(name, rows, column, value):
    result = result_of(name)
    assert list(result.to_dataframe()[column]) == [value(row) for row in getattr(result, rows)] != []
    assert list(replace(result, **{rows: ()}).to_dataframe()) == list(result.to_dataframe())


def test_the_other_dataframes():
    fit, design = result_of("pathloss"), result_of("design")
    assert fit.to_dataframe().set_index("term").value["sigma_db"] == fit.intervals["sigma_db"].value
    assert design.to_dataframe().set_index("choice").power_dbm["best"] == design.best.power_dbm
    assert set(result_of("profile").to_dataframe().value) == {10}
    assert "source" in result_of("devices").to_dataframe()
    assert issubclass(wsradio.StatusResult, TabularResult)


def test_without_pandas_only_the_dataframe_is_missing(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    assert html_rows(result_of("sense"))
    with pytest.raises(ImportError, match="pip install pandas"):
        result_of("sense").to_dataframe()


@pytest.mark.parametrize("name", PLOTTED)
def test_a_figure_shown_later_is_the_one_that_the_command_saves(name, tmp_path):
    style = dict(mpl.rcParams)
    result = PLOTTED[name](plot=tmp_path / "saved.png")
    figure = pickle.loads(pickle.dumps(result)).plot()
    assert isinstance(figure, Figure)
    assert figure._repr_png_() == (tmp_path / "saved.png").read_bytes()
    assert dict(mpl.rcParams) == style


def test_a_result_with_no_spectrum_still_has_a_plot(tmp_path):
    figure = replace(result_of("sense"), trace=None).plot(tmp_path / "plot.svg")
    assert figure.axes[0].get_ylabel() == "No spectrum was measured"
    assert (tmp_path / "plot.svg").stat().st_size > 1000
    with pytest.raises(wsradio.FileError, match=r"\.png"):
        result_of("sense").plot(tmp_path / "plot.bmp")


def test_only_a_pass_has_passed():
    result = result_of("mask")
    assert [replace(result, verdict=v).passed for v in ("pass", "fail", "inconclusive")] == [
        True,
        False,
        False,
    ]
    silence = np.random.default_rng(0).normal(size=(50_000, 2)).view(complex)[:, 0] * 1e-3
    nothing = wsradio.mask(silence, frequency_hz=569e6, sample_rate_hz=20e6)
    assert (nothing.verdict, nothing.passed) == ("inconclusive", False)
    assert result.passed is True


def test_the_notebook_example_runs():
    done = subprocess.run([sys.executable, "examples/notebook.py"], cwd=ROOT, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert "Passed: True" in done.stdout


def test_the_mask_legend_names_a_detector_only_if_one_was_applied():
    def labels(result):
        return [text.get_text() for text in result.plot().legends[0].get_texts()]

    assert "Trace" in labels(MAKERS["mask"]())
    assert "Trace (average)" in labels(wsradio.mask("sim#wideband", channel=30, dwell_s=0.005))
