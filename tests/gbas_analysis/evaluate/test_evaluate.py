import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from gbas_emulator.emulation import Emulation
from gbas_emulator.folder import write_folder
from gbas_emulator.scenario import Scenario
from gbas_formats.measurements.files import open_bytes
from tests.support import ROOT, data, program
from tests.support.replays import column, real_pair, refusal, rows, run, summary


@pytest.fixture(scope="module")
def pairs(tmp_path_factory):
    """Two recordings of 120 s. The second runs through midnight."""
    folder = tmp_path_factory.mktemp("pairs")
    parked = [{"trajectory": {"kind": "parked", "enu_m": [100, 50, 0]}}]
    for start in ("2025-06-04T12:00:00", "2025-06-05T23:58:30"):
        scenario = Scenario().changed(start=start, duration_s=120, rate_hz=1, station={"receivers": 1}, aircraft=parked)
        write_folder(Emulation(scenario), folder / start[:10])
    return Path(shutil.copy(ROOT / "tests/system/promises/version-1/pairs.toml", folder / "pairs.toml"))


@pytest.mark.usefixtures("undrawn")
def test_each_mode_gets_the_figures_of_its_own_replay(tmp_path):
    pair = real_pair("fujisawa-drive")
    told = summary("evaluate", *pair, "--out", tmp_path)
    results, carrier = told["results"], told["carrier_results"]
    assert [result["mode"] for result in carrier] == ["ifree-carrier", "hybrid-carrier"]
    assert carrier[0]["estimators"]["carrier"] > results[2]["estimators"]["carrier"] == 0
    assert [result["mode"] for result in results] == ["sfcs", "dfree", "ifree", "hybrid"]
    out = ("--no-report", "--out", tmp_path / "one")
    for result in results + carrier:
        mode = result["mode"].removesuffix("-carrier").replace("hybrid", "auto")
        alone = summary("replay", *pair, "--mode", mode, "--estimator", result["estimator"], *out)
        for key in ("epochs", "availability", "misleading", "vpl_m", "vertical_error_m", "modes", "estimators"):
            assert result[key] == alone[key]
        assert result["availability_by_val_m"]["10"] == alone["availability"]
    wider = summary("replay", *pair, "--mode", "ifree", "--estimator", "smoothed", "--val", 25, *out)
    assert results[2]["availability_by_val_m"]["25"] == wider["availability"] > results[2]["availability"]


def test_days_are_told_apart_and_pooled_for_each_smoothing_time_and_mask(pairs, tmp_path):
    result = run(
        "evaluate", pairs, "--smoothing", "10,100", "--mask", 5, "--mask", 25, "--workers", 1, "--out", tmp_path
    )
    assert result.code == 0 and "No misleading epoch" in result.out and "The baseline is 112 m." in result.out
    files = [".gbas-results.json", "gradients.csv", "plots", "report.html", "results.csv", "summary.json"]
    assert sorted(os.listdir(tmp_path)) == files
    table = [row for row in rows(tmp_path / "results.csv") if row["mode"] == "dfree"]
    epochs = {"all": "240", "2025-06-04": "120", "2025-06-05": "90", "2025-06-06": "30"}
    assert [(row["day"], row["epochs"]) for row in table] == list(epochs.items()) * 4
    vpl_m = {(row["smoothing_s"], row["mask_deg"]): float(row["median_vpl_m"]) for row in table if row["day"] == "all"}
    assert vpl_m["100.0", "5.0"] < min(vpl_m["10.0", "5.0"], vpl_m["100.0", "25.0"])
    assert table[0]["pair"] == "'=roof <b>" and "<b>" not in (tmp_path / "report.html").read_text()


@pytest.mark.usefixtures("undrawn")
def test_folders_in_worker_processes_without_their_start(pairs, tmp_path):
    folders = sorted(pairs.parent.glob("2025*"))
    results = summary("evaluate", *folders, "--skip", 100, "--workers", 2, "--out", tmp_path)["results"]
    assert [(one["pair"], one["epochs"]) for one in results[::4]] == [(str(folder), 20) for folder in folders]


@pytest.mark.usefixtures("undrawn")
def test_a_wrong_truth_is_called_misleading(pairs, tmp_path):
    result = run("evaluate", pairs.parent / "2025-06-04", "--truth=2226,-5227800,3641830", "--out", tmp_path)
    assert " misleading epochs. The vertical error" in result.out
    assert (column(rows(tmp_path / "results.csv"), "misleading") > 0).all()


def test_errors_against_an_rtklib_solution(tmp_path):
    for name in ("base.crx", "rover.crx", "nav.rnx"):
        with open_bytes(data(f"fujisawa-drive/{name}.gz")) as file:
            (tmp_path / f"{name[:-4]}.rnx").write_bytes(file.read())
    base_m = real_pair("fujisawa-drive")[1].partition("=")[2].split(",")
    command = [
        program("rnx2rtkp"),
        "-p",
        "2",
        "-m",
        "20",
        "-h",
        "-u",
        "-t",
        "-te",
        "2021/9/22",
        "6:31:00",
        "-r",
        *base_m,
    ]
    files = ["-o", "rover.pos", "rover.rnx", "base.rnx", "nav.rnx"]
    subprocess.run([*command, *files], cwd=tmp_path, check=True, capture_output=True)
    errors_m = []
    for changes in ({"truth": tmp_path / "rover.pos"}, {}):
        summary("replay", *real_pair("fujisawa-drive", **changes), "--no-report", "--out", tmp_path)
        errors_m.append(column(rows(tmp_path / "epochs.csv"), "up_error_m"))
    assert np.isfinite(errors_m[0]).sum() > 20 and np.nanmax(abs(errors_m[0] - errors_m[1])) < 0.15


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("version = 1", "version = 2", "pgrade"),
        ("trajectory", "trajectry", "trajectory"),
        ("trajectory", "#", "give either truth"),
        ('"2025-06-05"', '"2025-06-09"', "there is no file"),
        ('"2025-06-05"', '"2025-06-04"', "count twice"),
        ("days", "#", "go together"),
        ("2125.9415", "2925.9415", "own fix"),
    ],
)
def test_a_bad_pairs_file(pairs, tmp_path, old, new, said):
    bad = pairs.with_name("bad.toml")
    bad.write_text(pairs.read_text().replace(old, new))
    assert said in refusal("evaluate", bad, "--workers", 1, "--out", tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_bad_options(pairs, tmp_path):
    out = ("--workers", 1, "--out", tmp_path)
    assert "Give --truth" in refusal("evaluate", *real_pair("stromlo", truth=None), *out)
    assert "--mask takes numbers" in refusal("evaluate", pairs, "--mask", "low", *out)
    assert "shorter than" in refusal("evaluate", pairs, "--skip", 500, *out)
    assert "--truth is for one pair" in refusal("evaluate", pairs, "--truth=2226,-5227800,3641830", *out)
