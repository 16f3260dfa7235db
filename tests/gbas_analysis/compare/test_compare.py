"""gbas compare, against replay's own figures and changes that are known."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

from gbas_analysis.campaign.summary import share
from testbed import api
from tests.support import ROOT
from tests.support.replays import refusal, run, summary
from tests.support.shown import shown

RELEASED = ROOT / "tests/system/promises/released"


@pytest.fixture(scope="module")
def replayed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("compare")
    (folder / "short.toml").write_text("duration_s = 150\nrate_hz = 1\n[station]\nreceivers = 2\n")
    api.emulate(folder / "short.toml", folder / "flight")
    api.replay_folder(folder / "flight", out=folder / "run", mode="dfree", report=False)
    return folder / "run"


@pytest.fixture(scope="module")
def campaigns(tmp_path_factory):
    folder = tmp_path_factory.mktemp("campaigns")
    (folder / "jumpy.py").write_text(
        "class Jumpy:\n    def air_monitor(self, epoch):\n        yield epoch.channels[0], 1, 0\n"
    )
    plan = {"approaches": 2, "only": ["nominal", "satellite-clock"], "mode": "dfree", "receivers": 2}
    api.campaign(**plan, out=folder / "plain")
    return folder / "plain", api.campaign(**plan, plugins=folder / "jumpy.py")


def test_a_run_equals_itself_and_its_figures_are_replays(replayed):
    own = json.loads((replayed / "summary.json").read_text())
    result = api.compare([replayed, api.replay_folder(replayed.parent / "flight", mode="dfree")])
    assert (result["differences"][0]["epochs"], result["settings"], result["warnings"]) == (0, {}, [])
    for key in ("availability", "misleading", "misleading_lateral", "vpl_m", "vertical_error_available_m"):
        assert [one[key] for one in result["runs"]] == [pytest.approx(own[key], rel=1e-3, abs=1e-3)] * 2


def test_only_common_epochs_count_and_each_change_is_placed(replayed, tmp_path):
    table = pd.read_csv(replayed / "epochs.csv")
    assert table.available[100:].all()
    table.loc[100:104, ["available", "reason"]] = 0, "vpl_over_limit"
    table.loc[120:121, "vpl_m"] = 1e-4
    table.tow_s += 0.002  # another receiver clock
    table[50:140].to_csv(changed := tmp_path / "<b>$x$.csv", index=False, sep=";", encoding="utf-8-sig")
    result = summary("compare", replayed, changed, "--out", tmp_path / "out")
    assert result == json.loads((tmp_path / "out/summary.json").read_text())
    assert [one["misleading"] for one in result["runs"]] == [0, 2] and result["common_epochs"] == 90
    spans = [(one["from_s"], one["until_s"], one["by_kind"]) for one in result["differences"][0]["spans"]]
    assert spans == [(50, 54, {"lost": 5}), (70, 71, {"levels": 2})]
    assert "<b>" not in (tmp_path / "out/report.html").read_text()
    said = run("compare", replayed, changed).out
    assert "in 7 of 90 common epochs: service lost in 5, other protection levels in 2" in said
    assert f"{replayed} is better than {changed}. It has 0 misleading epochs, against 2." in said
    assert f"Only {changed} had no service from 15:01:22 to 15:01:26 UTC, because the vertical protection" in said
    assert "vpl_over_limit" not in said


def test_the_better_run_is_the_one_with_more_service_and_then_with_smaller_levels(replayed, tmp_path):
    table = pd.read_csv(replayed / "epochs.csv")
    table.assign(vpl_m=table.vpl_m * 0.8).to_csv(tight := tmp_path / "tight.csv", index=False)
    assert summary("compare", replayed, tight)["best"] == str(tight)
    assert summary("compare", replayed, replayed)["best"] is None
    table.loc[100:120, ["available", "reason"]] = 0, "stale_corrections"
    table.assign(vpl_m=table.vpl_m * 0.6).to_csv(broken := tmp_path / "broken.csv", index=False)
    said = run("compare", replayed, tight, broken).out
    assert f"{tight} is the best of the 3" in said and f"On the other hand, {broken} has a median VPL of" in said


def test_a_run_that_misleads_is_not_better_than_one_without_a_truth(replayed, tmp_path):
    table = pd.read_csv(replayed / "epochs.csv")
    table.assign(vpl_m=1e-3).to_csv(wrong := tmp_path / "wrong.csv", index=False)
    table.assign(east_error_m=None, north_error_m=None, up_error_m=None).to_csv(
        blind := tmp_path / "blind.csv", index=False
    )
    assert summary("compare", wrong, blind)["best"] == str(blind)


def test_released_runs_and_recordings_compare(tmp_path):
    summary("replay", RELEASED / "recorded", "--no-report", "--out", tmp_path)
    result = summary("compare", RELEASED / "recorded", tmp_path)
    assert result["common_epochs"] == result["runs"][0]["epochs"] > 0
    assert run("compare", RELEASED / "replayed", RELEASED / "replayed/epochs.csv").code == 0


@pytest.mark.slow
def test_what_cannot_be_compared_is_refused(replayed, campaigns, tmp_path):
    table = pd.read_csv(replayed / "epochs.csv")
    table.assign(gps_week=table.gps_week + 1).to_csv(tmp_path / "later.csv", index=False)
    assert "no epoch in common" in refusal("compare", replayed, tmp_path / "later.csv")
    assert "Name 2 to" in refusal("compare", replayed)
    assert "no such" in refusal("compare", replayed, tmp_path / "missing")
    assert "holds no results" in refusal("compare", replayed, replayed.parent / "flight")
    assert "only one is a campaign" in refusal("compare", replayed, campaigns[0])
    assert "would be overwritten" in refusal("compare", replayed, replayed, "--out", replayed)


def test_a_monitor_that_always_trips_shows_as_false_alarms(campaigns):
    result = api.compare(campaigns)
    assert [one["false_alarms"]["count"] for one in result["runs"]] == [0, 2]
    assert result["differences"][0]["paired"]["by_kind"]["new_false_alarm"] == {"count": 2, "numbers": [0, 1]}
    assert campaigns[1]["tables"]["approaches"]["plugin_decisions"].tolist() == ["jumpy", "jumpy"]


def test_the_limits_of_a_change_are_near_the_normal_ones_in_a_large_sample(campaigns, tmp_path):
    for count in (1000, 1200):
        path = shutil.copytree(campaigns[0], tmp_path / str(count)) / "summary.json"
        figures = json.loads(path.read_text())
        figures["families"]["satellite-clock"]["missed_detections"] = share(count, 10_000)
        figures["families"]["nominal"]["misleading_epochs"] = count // 200
        path.write_text(json.dumps(figures))
    folders = tmp_path / "1000", tmp_path / "1200"
    change = summary("compare", *folders)["differences"][0]["missed_detections"]
    reach = 1.645 * np.sqrt((0.1 * 0.9 + 0.12 * 0.88) / 10_000)
    assert change == pytest.approx({"value": 0.02, "low": 0.02 - reach, "high": 0.02 + reach}, abs=2e-4)
    said = run("compare", *folders, "--out", tmp_path / "out").out
    assert (
        f"{folders[0]} is better than {folders[1]}, but both misled. It has missed detections in 1,000 of 10,000"
        in said
    )
    assert ["nominal", "5", "6"] in [list(row) for row in shown(tmp_path / "out").all_rows]
