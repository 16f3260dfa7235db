"""The debrief: approaches cut from a run, --approach, the lever arm, and the field in KML."""

import json
import xml.etree.ElementTree as ET
from dataclasses import replace

import numpy as np
import pytest

from gbas_analysis.replay.debrief.record import Debrief
from gbas_analysis.replay.debrief.wording import landings_finding
from gbas_analysis.replay.lever_arm import at_antenna
from gbas_analysis.replay.tally import Judged
from gbas_core.approach import Approach
from gbas_core.errors import InputError
from gbas_core.geodesy import from_enu_m, to_enu_m
from gbas_core.reasons import Reason
from gbas_core.trajectory import Trajectory
from gbas_formats.tables.epochs_csv import deviation_columns
from gbas_formats.tables.truth import read_truth
from testbed import api
from tests.support.flights import MEMPHIS_M, record_flight, some_epochs
from tests.support.live import write_toml
from tests.support.replays import column, refusal, rows, run, summary, xyz
from tests.support.shown import number, shown

HERE_M = tuple(np.array(MEMPHIS_M).tolist())
RUNWAY = Approach(name="09", threshold_ecef_m=HERE_M, alignment_ecef_m=tuple(from_enu_m((900, 0, 0), HERE_M)))
PAD = replace(RUNWAY, name="home", glide_path_deg=90, crossing_height_m=0, course_width_m=2)
HOP = [(0, 0, 0, 0), (60, 0, 0, 0), (80, 0, 0, 30), (100, 90, 0, 30), (120, 0, 0, 30), (150, 0, 0, 0), (300, 0, 0, 0)]


def debriefed(approach, corners, lost_s=(0, 0), block=10_000, laps=1):
    """A flight in straight lines through (seconds, east, north, up), with 0.1 m of noise."""
    corners = np.array(corners, float)
    seconds = np.arange(0, laps * corners[-1, 0], 0.5)
    enu_m = np.stack([np.interp(seconds % corners[-1, 0], corners[:, 0], axis) for axis in corners.T[1:]], -1)
    position_m = from_enu_m(enu_m + np.random.default_rng(1).normal(0, 0.1, enu_m.shape), HERE_M)
    position_m[lost := (lost_s[0] <= seconds) & (seconds < lost_s[1])] = np.nan
    epochs = some_epochs(
        seconds,
        position_ecef_m=position_m,
        reason=np.uint8(np.where(lost, Reason.STALE_CORRECTIONS, Reason.OK)),
        deviations=deviation_columns(approach.deviations(position_m), len(seconds)),
    )
    judged, debrief = Judged(epochs, np.full(len(epochs), np.nan)), Debrief()
    for start in range(0, len(epochs), block):
        debrief.add(judged.take(slice(start, start + block)), None, approach)
    return debrief.summary()["approaches"]


def test_each_descent_is_one_approach_wherever_the_run_is_cut():
    found = debriefed(PAD, HOP, laps=3)
    assert found == debriefed(PAD, HOP, laps=3, block=7) and len(found) == 3
    assert [one["duration_s"] for one in found] == pytest.approx([30] * 3, abs=1.5)
    assert [one["at_decision_height"]["above_threshold_m"] for one in found] == pytest.approx([9.7] * 3, abs=0.35)


def test_an_outage_at_the_decision_height_is_not_covered_by_the_next_solution():
    (found,) = debriefed(PAD, HOP, lost_s=(138, 143))
    assert (found["at_decision_height"]["reason"], found["availability"] < 0.9) == ("stale_corrections", True)


@pytest.mark.parametrize(
    ("lost_s", "allowed", "touched"),
    [((0, 0), True, True), ((125, 130), True, True), ((145, 147), False, True), ((130, 300), False, False)],
)
def test_a_landing_needs_the_service_from_the_decision_height_to_the_ground(lost_s, allowed, touched):
    (found,) = debriefed(PAD, HOP, lost_s)
    assert (found["allowed"], bool(found["touchdown"])) == (allowed, touched)
    finding = landings_finding([found])
    assert ("not have been allowed" in finding.headline, finding.tone) == (
        not allowed,
        "good" if allowed else "warning",
    )


def test_the_touchdown_is_where_the_descent_ends_also_past_the_end_of_the_path():
    (found,) = debriefed(RUNWAY, [(0, -3000, 4, 172), (60, 0, 4, 15), (69, 450, 4, 2), (90, 900, 4, 2)])
    assert found["touchdown"]["beyond_m"] == pytest.approx(450, abs=26)
    assert found["touchdown"]["left_m"] == pytest.approx(4, abs=0.3)
    assert "left of the centre line, by its own position" in landings_finding([found]).detail
    (low_pass,) = debriefed(RUNWAY, [(0, -3000, 0, 172), (60, 0, 0, 15), (90, 1500, 0, 100)])
    assert (low_pass["allowed"], low_pass["touchdown"]) == (True, None)


def test_a_go_around_a_van_and_a_vehicle_that_only_leaves():
    (early,) = debriefed(RUNWAY, [(0, -5000, 0, 277), (50, -2000, 0, 120), (90, -2000, 2000, 300)])
    assert early["at_decision_height"] is None
    (van,) = debriefed(RUNWAY, [(0, -1500, 3, 2), (100, 0, 3, 2)])
    assert van["at_decision_height"]["to_threshold_m"] == pytest.approx(45.96 / np.tan(np.radians(3)), abs=8)
    assert van["at_decision_height"]["lateral_deviation_m"] == pytest.approx(3, abs=0.4)
    assert debriefed(RUNWAY, [(0, 0, 0, 2), (100, -1500, 0, 2)]) == debriefed(PAD, HOP[:4]) == []


def test_a_lever_arm_turns_with_the_track_and_holds_while_the_vehicle_stands():
    seconds = np.arange(40.0)
    enu_m = np.stack((5 * np.clip(seconds - 5, 0, 10), 5 * np.clip(seconds - 20, 0, 10), 0 * seconds), -1)
    truth = Trajectory(seconds, from_enu_m(enu_m, HERE_M))
    shift_m = to_enu_m(at_antenna(truth, (2, 1, 0.5)).position_ecef_m, truth.position_ecef_m)
    assert shift_m[[2, 10, 18, 25, 38]] == pytest.approx(np.array([[2, -1, 0.5]] * 3 + [[1, 2, 0.5]] * 2), abs=1e-3)
    with pytest.raises(InputError, match="heading_deg"):
        at_antenna(Trajectory(seconds[:5], truth.position_ecef_m[:5]), (2, 0, 0))


def test_a_lever_arm_turns_with_the_attitude_in_the_file(tmp_path):
    lines = [
        f"2000,{second},{xyz(HERE_M)},{angles}" for second, angles in ((3, "0,0,90"), (1, "90,0,0"), (2, "0,90,0"))
    ]
    path = tmp_path / "truth.csv"
    path.write_text("\n".join(["gps_week,tow_s,x_m,y_m,z_m,heading_deg,pitch_deg,roll_deg", *lines]))
    shift_m = to_enu_m(at_antenna(read_truth(path), (2, 0, 1), path).position_ecef_m, HERE_M)
    assert shift_m == pytest.approx(np.array([[2, 0, 1], [0, -1, 2], [1, 2, 0]]), abs=1e-3)


@pytest.fixture(scope="module")
def drone(tmp_path_factory):
    folder = tmp_path_factory.mktemp("drone")
    hops = {"trajectory": {"kind": "hops", "take_off_s": 40}}
    scenario = write_toml(folder / "hop.toml", duration_s=155, rate_hz=1, station={"receivers": 1}, aircraft=[hops])
    assert run("emulate", scenario, "--out", folder / "run").code == 0
    pad = {"name": "<$a$ & b>", "pad": {"ecef_m": read_truth(folder / "run/truth.csv").position_ecef_m[0].tolist()}}
    return folder / "run", write_toml(folder / "pads.toml", approaches=[pad])


@pytest.mark.slow
def test_the_fixed_integers_reach_the_summary_the_debrief_the_exports_and_the_api(drone, tmp_path):
    folder, pads = drone
    found = summary("replay", folder, "--approach", pads, "--no-report", "--out", tmp_path / "run")
    epochs = api.read_epochs(tmp_path / "run/epochs.csv")
    integers, elapsed_s = epochs["integers"], epochs["tow_s"] - epochs["tow_s"][0]
    assert integers[0] == 0 and found["integers"]["max"] == integers.max() > 10
    assert found["fixed"] == np.count_nonzero(integers)
    assert found["time_to_first_fix_s"] == pytest.approx(elapsed_s[integers > 0][0], abs=0.01)
    assert found["approaches"][0]["at_decision_height"]["integers"] > 10
    assert run("export", tmp_path / "run", "--out", tmp_path / "track.geojson").code == 0
    features = json.loads((tmp_path / "track.geojson").read_text())["features"]
    assert [one["properties"]["integers"] for one in features] == integers.tolist()


@pytest.mark.slow
def test_a_vertical_landing_has_the_levels_of_no_approach_and_ends_in_a_debrief(drone, tmp_path):
    folder, pads = drone
    found = summary("replay", folder, "--approach", pads, "--val", 6, "--lal", 4, "--out", tmp_path / "pad")
    (approach,) = found["approaches"]
    there = approach["at_decision_height"]
    assert (found["misleading"], found["misleading_lateral"], there["available"]) == (0, 0, True)
    assert (there["val_m"], there["lal_m"]) == (6, 4)
    assert np.hypot(there["lateral_deviation_m"], there["vertical_deviation_m"]) == pytest.approx(
        there["lateral_error_m"], abs=0.005
    )
    page = (tmp_path / "pad/report.html").read_text()
    assert approach["touchdown"]["by_truth"] and abs(approach["touchdown"]["left_m"]) < 0.01
    assert page.index("The landing would have been allowed") < page.index("Epochs")
    epochs = rows(tmp_path / "pad/epochs.csv")
    since_decision_s = column(epochs, "tow_s") - there["tow_s"]
    end_s = approach["tow_s"] + approach["duration_s"] - there["tow_s"]
    largest_m = column(epochs, "vpl_m")[(since_decision_s > -0.1) & (since_decision_s < end_s + 0.1)].max()
    facts = shown(tmp_path / "pad").facts
    assert number(facts["Largest VPL on landing"]) == pytest.approx(largest_m, abs=0.006) and "Median VPL" not in facts
    assert "Approach 1: Pad &lt;$a$ &amp; b&gt;" in page and "Plan view" in page

    files = ["--ground", folder / "ground-1.ubx", f"--ground-at={xyz(found['station']['reference_ecef_m'])}"]
    files += ["--air", folder / "air.ubx", "--no-report"]
    summary("replay", *files, "--out", tmp_path / "plain")
    summary("replay", *files, "--approach", f"{pads}:<$A$ & B>", "--out", tmp_path / "files")
    plain, flown = (rows(tmp_path / name / "epochs.csv") for name in ("plain", "files"))
    for level in ("vpl_m", "lpl_m"):
        assert np.array_equal(column(plain, level), column(flown, level), equal_nan=True)
    assert np.nanmax(column(flown, "above_threshold_m")) == pytest.approx(30, abs=1.5)
    assert np.isnan(column(plain, "above_threshold_m")).all()

    assert run("export", tmp_path / "pad", "--out", tmp_path / "track.kml").code == 0
    names = [one.text for one in ET.parse(tmp_path / "track.kml").iterfind(".//{*}Folder/{*}Placemark/{*}name")]
    assert names == ["Station", "Pad <$a$ & b>", "Path to <$a$ & b>"]


def test_a_recording_takes_a_pad_that_was_marked_afterwards(tmp_path):
    record_flight(tmp_path, range(40, 50))
    pads = write_toml(tmp_path / "pads.toml", approaches=[{"name": "home", "pad": {"ecef_m": HERE_M}}])
    options = [tmp_path / "recorded", "--no-report", "--out", tmp_path / "out"]
    summary("replay", *options, "--approach", pads)
    last = rows(tmp_path / "out/epochs.csv")[-1]
    north_m = to_enu_m([float(last[axis]) for axis in ("x_m", "y_m", "z_m")], HERE_M)[1]
    assert float(last["to_threshold_m"]) == pytest.approx(-north_m, abs=0.001)
    assert "one of 09" in refusal("replay", *options, "--approach", "27")


@pytest.mark.parametrize(
    ("option", "said"),
    [
        ("--approach=nowhere.toml", "no such file"),
        ("--approach=27", "one of 09"),
        ("--lever-arm=1,2", "three lengths"),
        ("--lever-arm=0,0,500", "between -100 and 100"),
    ],
)
def test_bad_options_are_refused(drone, tmp_path, option, said):
    assert said in refusal("replay", drone[0], option, "--out", tmp_path / "out")
