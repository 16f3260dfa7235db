import json
import os
import re
import shutil
import subprocess
import sys
import tomllib
from collections import Counter
from html.parser import HTMLParser

import numpy as np
import pytest

from gbas_core.geodesy import enu_axes
from tests.support import GBAS, ROOT, data, missing
from tests.support.replays import column, real_pair, refusal, rows, run, summary, xyz

CONTRACT = "gps_week,tow_s,x_m,y_m,z_m,mode,satellites,vpl_m,lpl_m,val_m,available,reason"


class Markup(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = Counter(), [], ""
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags[tag] += 1
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, text):
        self.text += f"{text}\n"


def as_files(folder):
    receivers = tomllib.loads((folder / "site.toml").read_text())["receivers"]
    ground = [(f"--ground={folder / one['source']}", f"--ground-at={xyz(one['ecef_m'])}") for one in receivers]
    return [*ground[0], *ground[1], f"--air={folder / 'air.ubx'}"]


@pytest.mark.usefixtures("undrawn")
def test_the_summary_is_what_the_rows_and_the_truth_give(tmp_path):
    told = summary("replay", *real_pair("stromlo"), "--out", tmp_path)
    table = rows(tmp_path / "epochs.csv")
    assert ",".join(table[0]).startswith(CONTRACT)
    assert told == json.loads((tmp_path / "summary.json").read_text())
    assert len(table) == told["epochs"] == 1134
    assert {row["gps_week"] for row in table} == {"2009", "2010"}
    # The rover starts nine seconds before the base.
    assert [table[8][name] for name in ("x_m", "vpl_m", "available", "reason")] == ["", "", "0", "no_corrections"]
    true_m = tomllib.loads(data("stromlo/truth.toml").read_text())["rover_ecef_m"]
    error_m = (np.stack([column(table, name) for name in ("x_m", "y_m", "z_m")], -1) - true_m) @ enu_axes(true_m).T
    np.testing.assert_allclose(column(table, "up_error_m"), error_m[:, 2], atol=1e-3)
    assert told["vertical_error_m"]["p95"] == pytest.approx(np.nanpercentile(abs(error_m[:, 2]), 95), rel=2e-3)
    assert told["vpl_m"]["median"] == pytest.approx(np.nanmedian(column(table, "vpl_m")), rel=2e-3)
    assert told["reasons"] == Counter(row["reason"] for row in table)
    assert told["available"] == column(table, "available").sum() > 900
    assert (told["misleading"], told["warnings"]) == (0, [])


def test_a_wrong_truth_shows_as_misleading_and_no_truth_as_unchecked(emulated, tmp_path):
    true_m = np.loadtxt(emulated / "truth.csv", delimiter=",", skiprows=1)[0, 2:]
    told = summary("replay", emulated, f"--truth={xyz(true_m + 30 * enu_axes(true_m)[2])}", "--out", tmp_path)
    assert told["misleading"] == told["available"] > 100
    assert f"{told['misleading']} misleading epochs" in Markup(tmp_path / "report.html").text
    assert summary("replay", *as_files(emulated), "--out", tmp_path)["misleading"] is None
    text = Markup(tmp_path / "report.html").text
    assert "Integrity not checked" in text
    assert not any(words in text for words in ("Error against", "95% vertical error", "The lateral error", "None"))


@pytest.mark.usefixtures("undrawn")
def test_an_emulated_folder_brings_its_settings_truth_and_link_outage(emulated, tmp_path):
    told = summary("replay", emulated, "--aircraft", "AIR-2", "--out", tmp_path)
    assert told["inputs"]["ground_error_models"] != ["default"] * 2
    assert told["misleading"] == 0 and told["horizontal_error_m"]["p95"] < 2
    table = rows(tmp_path / "epochs.csv")
    assert [index for index, row in enumerate(table) if row["reason"] == "stale_corrections"] == list(range(153, 170))
    assert ("air", "unavailable", "stale_corrections") in [
        (row["source"], row["action"], row["reason"]) for row in rows(tmp_path / "events.csv")
    ]
    assert "air, air-2" in refusal("replay", emulated, "--aircraft", "other", "--out", tmp_path)


def test_each_option_reaches_the_engines(emulated, tmp_path):
    def told(*options):
        return summary("replay", emulated, "--no-report", "--out", tmp_path, *options)

    usual = told()
    for mode in ("sfcs", "dfree", "IFree"):
        assert [name for name, count in told("--mode", mode)["modes"].items() if count] == [mode.lower()]
    assert set(told("--mask", 30)["satellites"]) < set(usual["satellites"])
    assert {name[0] for name in told("--systems", "galileo")["satellites"]} == {"E"}
    assert told("--val", 0.5)["available"] == 0
    assert told("--service", "cat3-strict")["available"] < usual["available"]
    assert told("--policy", "first-exclusion")["inputs"]["policy"] == "first-exclusion"

    def smoothed_vpl_m(*options):
        return told("--estimator", "smoothed", *options)["vpl_m"]["median"]

    usual_m = smoothed_vpl_m()
    assert smoothed_vpl_m("--smoothing", 10) > usual_m
    ends = [smoothed_vpl_m(f"--{end}error-model", "default") for end in ("ground-", "air-", "")]
    assert usual_m < min(ends[:2]) and max(ends[:2]) < ends[2]


def test_the_report_is_self_contained_and_a_file_name_stays_text(emulated, tmp_path):
    air = tmp_path / "<script>.ubx"
    air.write_bytes((emulated / "air.ubx").read_bytes())
    options = (*as_files(emulated)[:-1], "--air", air, "--truth", emulated / "truth.csv", "--out", tmp_path / "out")
    assert "No misleading epoch" in run("replay", *options).out
    page = Markup(tmp_path / "out/report.html")
    assert all(link.startswith(("data:", "#")) for link in page.links)
    assert not page.tags["script"] and page.tags["img"] == 8 + ("No integer was fixed" not in page.text)
    assert "<script>.ubx" in page.text
    assert not re.search(r"\b(nan|inf)\b", page.text)
    run("replay", *options, "--no-report")
    assert sorted(os.listdir(tmp_path / "out")) == [".gbas-results.json", "epochs.csv", "events.csv", "summary.json"]


def test_rtcm_takes_its_week_from_the_navigation_file(tmp_path):
    files = {"ground": data("stromlo/base.rtcm3.gz"), "air": data("stromlo/rover.rtcm3.gz")}
    told = summary("replay", *real_pair("stromlo", **files), "--no-report", "--out", tmp_path)
    assert told["first_epoch"].startswith("2018-07-14") and told["availability"] > 0.9 and told["misleading"] == 0


def test_a_terminal_shows_progress_and_standard_output_stays_json(emulated, tmp_path):
    if sys.platform == "win32":
        missing("a pseudo-terminal")
    screen, terminal = os.openpty()
    command = [*GBAS, "replay", emulated, "--json", "--no-report", "--out", tmp_path]
    printed = subprocess.run(
        command, stdout=subprocess.PIPE, stderr=terminal, cwd=ROOT, env=os.environ | {"TERM": "xterm"}
    )
    assert json.loads(printed.stdout)["epochs"] == 240
    assert b"Replaying" in os.read(screen, 100_000)
    os.close(screen), os.close(terminal)


def test_replaying_files_imports_no_heavy_library():
    code = "import sys, testbed.cli.replay; print(*sys.modules)"
    imported = set(subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).split())
    assert "numpy" in imported and not imported & {"scipy", "matplotlib", "rich", "asyncio"}


def test_a_folders_screening_inflates_only_the_single_frequency_level(emulated, tmp_path):
    screened = shutil.copytree(emulated, tmp_path / "screened")
    with (screened / "site.toml").open("a") as site:
        site.write("\n[screening]\n")

    def vpl_m(folder, mode):
        options = ("--mode", mode, "--systems", "gps", "--no-report", "--out", tmp_path / "out")
        return summary("replay", folder, *options)["vpl_m"]["median"]

    assert vpl_m(screened, "sfcs") > vpl_m(emulated, "sfcs") and vpl_m(screened, "dfree") == vpl_m(emulated, "dfree")
