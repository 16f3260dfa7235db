import json

import numpy as np
import pytest

from gbas_analysis.availability.maths.shively import Option
from gbas_analysis.availability.places import box_grid, conus_grid
from gbas_analysis.availability.request import Request, StudyModel
from gbas_analysis.availability.results import percent
from gbas_analysis.availability.study import run_studies
from gbas_analysis.running import Runner
from gbas_core.error_model import DEFAULT_ERROR_MODEL
from gbas_formats.settings.error_models import error_model_text
from tests.support import data, gbas
from tests.support.replays import refusal, rows, run, summary

MEMPHIS = "--site=35.0424,-89.9767"

# Worked out independently from the papers' equations: Konno's availability, then Shively's unavailability.
REFERENCE = {
    "35.0424,-89.9767": (0.97886, 0.95034, 0.97509, 0.02584, 0.00110, 0.00076),
    "33.9425,-118.4081": (0.99978, 0.97487, 0.99953, 0.00142, 0.00072, 0.00057),
    "40.6398,-73.7789": (0.99978, 0.98160, 0.99255, 0.00145, 0.00073, 0.00051),
}


@pytest.mark.parametrize("site", REFERENCE)
def test_the_reference_values(site):
    def found(*options):
        return summary("availability", f"--site={site}", "--model", *options)["availability"]

    konno = [found(model) for model in ("konno-dfree", "konno-l5-dfree", "konno-ifree")]
    shively = [1 - found("shively", *more) for more in (["--val", 7.5], [], ["--with", "dual-both", "--val", 5.3])]
    assert konno + shively == pytest.approx(REFERENCE[site], abs=1e-5)


def test_the_command_prints_one_object():
    done = gbas("availability", MEMPHIS, "--json")
    assert (done.returncode, done.stderr) == (0, "")
    assert json.loads(done.stdout)["availability"] == pytest.approx(0.97886, abs=1e-5)


def test_konnos_map():
    grid = conus_grid(2.0)
    availability = run_studies([Request(model=StudyModel.KONNO_DFREE).study()], grid, Runner())[0]["availability"]
    assert (availability > 0.999).mean() == pytest.approx(0.77, abs=0.03)
    assert (availability < 0.99).mean() == pytest.approx(0.15, abs=0.03)
    weak = availability < 0.99
    assert grid.longitude_deg[weak].min() > -100
    assert grid.latitude_deg[weak].mean() < grid.latitude_deg.mean()


@pytest.mark.parametrize(
    ("base", "change"),
    [
        *((["--model", "shively"], ["--with", option]) for option in Option),
        (["--model", "shively", "--with", "mvs"], ["--with", "mvs,Dual_Ground, carrier"]),
        (["--model", "shively"], ["--critical", "any"]),
        (["--critical", "1"], ["--critical", "2"]),
        ([], ["--mask", 0]),
        ([], ["--outages", "none"]),
        ([], ["--gradient-mm-km", 200]),
        ([], ["--distance-km", 2]),
        ([], ["--systems", "gps,galileo", "--max-subsets", 2000]),
        (["--receivers", 2], ["--receivers", 3]),
        (["--error-model", "default"], ["--air-error-model", "aad-b"]),
        (["--error-model", "default"], ["--ground-error-model", "gad-c"]),
        (["--model", "testbed", "--distance-km", 1], ["--model", "konno-hybrid", "--error-model", "default"]),
    ],
    ids=lambda words: " ".join(map(str, words)),
)  # fmt: skip
def test_each_improvement_raises_the_availability(base, change):
    def availability(words):
        options = dict(zip(words[::2], words[1::2], strict=True))  # the later of two replaces the earlier
        given = (f"{name}={value}" for name, value in options.items())
        return summary("availability", MEMPHIS, "--epochs", 36, "--val", 8, *given)["availability"]

    assert availability([*base, *change]) > availability(base)


def test_a_calibrations_file_is_an_error_model(tmp_path):
    (tmp_path / "error-model.toml").write_text(error_model_text(DEFAULT_ERROR_MODEL))
    named, saved = (summary("availability", MEMPHIS, "--error-model", model) for model in ("default", tmp_path))
    assert saved["availability"] == pytest.approx(named["availability"], abs=0.004)
    assert saved["availability"] < summary("availability", MEMPHIS)["availability"] - 0.01


def test_a_cut_off_that_matters_is_reported():
    result = summary("availability", MEMPHIS, "--systems", "gps,galileo", "--max-subsets", 100, "--epochs", 12)
    assert 1e-4 < result["left_out_probability"] <= result["unavailability"] + 1e-12
    assert "--max-subsets" in result["warnings"][0]


def test_prediction_for_a_trial(tmp_path):
    almanac = ["--almanac", data("almanac/alm01jan2020.txt")]
    result = summary("availability", MEMPHIS, *almanac, "--date", "2020-01-03", "--val", 7, "--out", tmp_path)
    day, windows = rows(tmp_path / "day.csv"), result["windows_to_avoid"]
    assert (len(day), day[0]["utc"], day[0]["gps_week"], day[0]["tow_s"]) == (
        1440,
        "2020-01-03T00:00:00Z",
        "2086",
        "432018.0",
    )
    assert len(windows) > 1
    for row in day[1:]:
        inside = any(one["start_utc"] < row["utc"] < one["end_utc"] for one in windows)
        assert inside == (float(row["vpl_m"]) > 7) == (row["available"] == "0")
        assert float(row["one_out_vpl_m"]) > float(row["vpl_m"])
    assert json.loads((tmp_path / "summary.json").read_text()) == result
    assert "Windows to avoid" in (tmp_path / "report.html").read_text()

    later = run("availability", MEMPHIS, *almanac, "--date", "2020-03-01", "--val", 7, "--epochs", 96)
    assert "58 days from the date" in later.err
    assert "hours and minutes UTC" in later.out
    assert "limit is 180" in refusal("availability", MEMPHIS, *almanac, "--date", "2021-01-03")
    assert "no healthy GALILEO" in refusal("availability", MEMPHIS, *almanac, "--systems", "galileo")


def test_a_day_without_any_solution_still_gets_its_report(tmp_path):
    result = summary(
        "availability", MEMPHIS, "--mask", 80, "--model", "konno-hybrid", "--epochs", 24, "--out", tmp_path
    )
    assert (result["availability"], result["smallest_val_m"], result["max_vpl_m"]) == (0, None, None)
    assert [(one["start_h"], one["end_h"]) for one in result["windows_to_avoid"]] == [(0, 24)]
    assert {row["vpl_m"] for row in rows(tmp_path / "day.csv")} == {""}


def test_a_list_of_sites_and_their_names(tmp_path):
    (tmp_path / "sites.csv").write_text("name,lat,lon\n=1+1,33.9425,-118.4081\n<script>$x$,35.0424,-89.9767\n")
    out = tmp_path / "out"
    result = summary("availability", "--sites", tmp_path / "sites.csv", "--out", out)
    assert [one["availability"] for one in result["sites"]] == pytest.approx([0.99978, 0.97886], abs=1e-5)
    assert (result["availability"], result["share_meeting_target"]) == (result["worst"]["availability"], 0.5)
    assert [row["name"] for row in rows(out / "availability.csv")] == ["'=1+1", "<script>$x$"]
    assert "<script>" not in (out / "report.html").read_text()
    assert sorted(path.name for path in out.glob("[!.]*")) == [
        "availability.csv",
        "plots",
        "report.html",
        "summary.json",
    ]


def test_a_list_is_not_overwritten_by_its_results(tmp_path):
    (tmp_path / "availability.csv").write_text("lat,lon\n1,2\n")
    assert "is an input" in refusal("availability", "--sites", tmp_path / "availability.csv", "--out", tmp_path)
    assert (tmp_path / "availability.csv").read_text() == "lat,lon\n1,2\n"


def test_grids():
    pacific = box_grid(-10, 10, 170, -170, 10)
    assert [pacific.site(index).longitude_deg for index in range(3)] == [170, 180, -170]
    assert len(box_grid(-90, 90, -180, 180, 30)) == 7 * 12
    assert np.ptp(box_grid(0, 0.3, 0, 0, 0.1).latitude_deg) == 0.3
    printed = run("availability", "--grid=-10,10,170,-170", "--step-deg", 10, "--model", "konno-hybrid", "--epochs", 12)
    assert "9 of 9 places meet 99.9%" in printed.out
    assert "IFree at the first exclusion" in printed.out


def test_a_near_miss_is_not_rounded_up_to_the_target():
    assert (percent(0.9989999), percent(0.999), percent(1.0)) == ("99.8999%", "99.9000%", "100.0000%")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([], "Give one of"),
        ([MEMPHIS, "--grid", "conus"], "Give one of"),
        (["--site=-118.4,33.9"], "swapped"),
        ([MEMPHIS, "--model", "konno"], "Choose from konno-dfree"),
        ([MEMPHIS, "--with", "mvs"], "--model shively"),
        ([MEMPHIS, "--model", "shively", "--with", "magic"], "Choose from historical"),
        ([MEMPHIS, "--model", "shively", "--gradient-mm-km", 300], "no bound for ionosphere fronts"),
        ([MEMPHIS, "--model", "shively", "--with", "reduced-air", "--error-model", "default"], "replaces"),
        ([MEMPHIS, "--val", "nan"], "--val must be"),
        ([MEMPHIS, "--target", 99.9], "--target must be"),
        ([MEMPHIS, "--epochs", 0], "--epochs must be"),
        ([MEMPHIS, "--date", "2026-01-05"], "sky of no date"),
        ([MEMPHIS, "--date", "05/01/2026"], "YYYY-MM-DD"),
        ([MEMPHIS, "--almanac", "nowhere.alm"], "nowhere.alm is not a file"),
        ([MEMPHIS, "--workers", 0], "--workers"),
        (["--grid", "world", "--step-deg", 0.01], "Raise --step-deg"),
        (["--grid", "conus", "--step-deg", 80], "Lower --step-deg"),
        (["--grid", "50,40,0,10"], "SOUTH,NORTH,WEST,EAST"),
    ],
)
def test_bad_requests(arguments, cause):
    assert cause in refusal("availability", *arguments)
