"""A page's numbers are those of its files, on seeded inputs."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

from gbas_core.geodesy import from_enu_m
from gbas_emulator.emulation import Emulation
from gbas_emulator.folder import write_folder
from gbas_emulator.scenario import Scenario
from testbed.cli import screen
from tests.support import data
from tests.support.replays import summary, xyz
from tests.support.shown import number, shown

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("undrawn")]


@pytest.fixture(scope="module")
def flight(tmp_path_factory):
    parked = [{"trajectory": {"kind": "parked", "enu_m": [100, 50, 0]}}]
    scenario = Scenario().changed(duration_s=80, rate_hz=1, systems=["gps"], station={"receivers": 1}, aircraft=parked)
    write_folder(Emulation(scenario), folder := tmp_path_factory.mktemp("flight"))
    summary("replay", folder, "--no-report", "--out", folder / "right")
    return folder


def between(values_m, rng):
    """Clear of each by more than the rounding in epochs.csv."""
    ordered_m = np.sort(values_m)
    row = rng.choice(np.flatnonzero(np.diff(ordered_m) > 0.03))
    return ordered_m[row : row + 2].mean()


@pytest.fixture(params=[(0, 1), (1, 0), (2, 1)], ids=["both", "lateral", "both again"])
def truth(request, flight):
    """Off by about the levels, which shrink through the run, so that only some epochs mislead by each."""
    seed, vertical = request.param
    epochs, rng = pd.read_csv(flight / "right/epochs.csv").query("available == 1"), np.random.default_rng(seed)
    margins_m = epochs.lpl_m + epochs.north_error_m, epochs.vpl_m + epochs.up_error_m
    north_m, up_m = (between(margin_m, rng) for margin_m in margins_m)
    true_m = np.loadtxt(flight / "truth.csv", delimiter=",", skiprows=1)[0, 2:5]
    return f"--truth={xyz(from_enu_m((0, north_m, vertical * up_m), true_m))}"


def plotted(folder, name, series):
    (path,) = folder.glob(f"plots/{name}*.csv")
    return pd.read_csv(path).query("series == @series")


def test_replay_and_compare_count_the_misleading_rows_of_epochs_csv(flight, truth, tmp_path):
    told, page = summary("replay", flight, truth, "--out", out := tmp_path / "wrong"), shown(out)
    epochs = pd.read_csv(out / "epochs.csv")
    served = epochs.query("available == 1")
    vertical, lateral = served.up_error_m.abs() > served.vpl_m, served.north_error_m.abs() > served.lpl_m  # runway 09
    count = (vertical | lateral).sum()
    assert 0 < lateral.sum() <= count < len(served)
    assert [told[key] for key in ("misleading_epochs", "misleading", "misleading_lateral")] == [
        count,
        vertical.sum(),
        lateral.sum(),
    ]
    assert page.tone == "bad" and page.banner.startswith(f"{count} misleading epochs")
    assert [len(plotted(out, name, "Misleading")) for name in ("01", "02")] == [vertical.sum(), lateral.sum()]
    assert len(plotted(out, "03", "Misleading")) and plotted(out, "03", "Available").value.sum() == len(served) - count
    assert number(page.facts["Epochs"]) == len(epochs) and number(page.rows["Available"][0]) == len(served)
    assert number(page.facts["Available"]) == pytest.approx(100 * epochs.available.mean(), abs=0.05)
    for title, values_m in (("VPL", epochs.vpl_m), ("Vertical error, while available", served.up_error_m.abs())):
        expected_m = values_m.quantile([0.5, 0.95, 1]).tolist()
        assert list(map(number, page.rows[title])) == pytest.approx(expected_m, rel=1e-3, abs=0.006)

    compared, page = summary("compare", out, flight / "right", "--out", tmp_path / "both"), shown(tmp_path / "both")
    assert (compared["best"], page.tone, page.rows["Misleading epochs"]) == (
        str(flight / "right"),
        "bad",
        [str(count), "0"],
    )
    assert f"It has 0 misleading epochs, against {count}." in page.banner
    assert sum(spell["epochs"] for spell in compared["runs"][0]["misleading_spells"]) == count


@pytest.mark.parametrize("truth", [(1, 0)], indirect=True)
def test_the_banner_of_an_evaluation_is_the_sum_of_its_table(flight, truth, tmp_path):
    summary("evaluate", flight, truth, "--smoothing", 600, "--workers", 1, "--out", tmp_path)
    page, table = shown(tmp_path), pd.read_csv(tmp_path / "results.csv").query("day == 'all'")
    rows = [row for row in page.all_rows if row[0] == str(flight)]
    assert [int(row[5]) for row in rows] == table.misleading_epochs.tolist() and not table.misleading.any()
    assert page.tone == "bad" and number(page.banner) == table.misleading_epochs.sum() > 0
    assert [number(row[-1]) for row in rows] == pytest.approx(table.baseline_m.tolist(), abs=0.5)
    assert "Smoothing for longer than 100 s hardly lowers the levels" in page.text


@pytest.mark.parametrize("seed", range(2))
def test_the_studies_of_a_site_show_the_figures_of_their_tables(seed, tmp_path, monkeypatch):
    site = "--site={:.1f},{:.1f}".format(*np.random.default_rng(seed).uniform((-60, -180), (60, 180)))
    told = summary("availability", site, "--epochs=6", "--workers=1", "--out", out := tmp_path / "availability")
    page, day = shown(out), pd.read_csv(out / "day.csv")
    assert number(page.facts["Availability"]) == pytest.approx(100 * told["availability"], abs=1e-3)
    assert number(page.facts["Largest VPL, all healthy"]) == pytest.approx(day.vpl_m.max(), abs=0.006)
    assert page.facts["Availability"] in page.banner and (page.tone == "bad") == (told["availability"] < told["target"])

    monkeypatch.setattr(screen, "ScreeningStudy", partial(screen.ScreeningStudy, epochs=4))
    told = summary("screen", site, "--distance-km=0", "--out", out := tmp_path / "screen")
    page, day = shown(out), pd.read_csv(*out.glob("*.csv"))
    assert number(page.facts["Largest VPL, inflated"]) == pytest.approx(day.vpl_inflated_m.max(), abs=0.006)
    assert f"{told['unsafe_subsets_uninflated']:,} without inflation, {told['unsafe_subsets_left']} left" in page.banner


def test_a_calibration_shows_its_summary_and_no_legend_covers_a_panel(tmp_path, monkeypatch):
    figures = []
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda figure, *_, **__: figures.append(figure))
    told, page = (
        summary("calibrate", data("stromlo/base.crx.gz"), "--nav", data("stromlo/nav.rnx.gz"), "--out", tmp_path),
        shown(tmp_path),
    )
    assert number(page.facts["Raw L1 sigma, m"]) == pytest.approx(told["model"]["raw_m"]["sigma"], abs=6e-4)
    assert all(text in page.text for text in told["findings"]) and "final prediction error (FPE)" in page.text
    panels = [axes for figure in figures for axes in figure.axes if axes.get_legend()]
    assert len(panels) > 10 and not any(axes.get_legend().get_window_extent().overlaps(axes.bbox) for axes in panels)
