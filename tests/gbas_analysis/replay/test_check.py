"""`--check`: RTKLIB's track of a real pair, and an emulated approach."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from airborne_client.engine.fix_check import ALARM_HOLD_S, FixChecker
from gbas_analysis.replay.chain import run_chain, wire
from gbas_core.geodesy import from_enu_m, to_enu_m
from gbas_core.gps_time import from_week
from gbas_core.misleading import lateral_error_m, vertical_error_m
from gbas_core.reasons import Reason
from gbas_core.tracks import PositionTrack
from gbas_formats.tables.epochs_csv import read_epochs
from tests.support.emulations import emulate
from tests.support.live import Pair
from tests.support.pairs import load
from tests.support.replays import real_pair, refusal, rows, summary, xyz
from tests.support.rtklib import position_file_text

pytestmark = pytest.mark.slow


def test_rtklibs_track_is_bounded_and_two_metres_added_raise_the_alarm_at_once(tmp_path):
    pair, true_m = Pair("stromlo", tmp_path).cut(255), load("stromlo").rover_ecef_m[0]
    options = *real_pair("stromlo", ground=pair.base, air=pair.rover), "--check", tmp_path / "track"
    (tmp_path / "track").write_text(text := position_file_text("stromlo", tmp_path))
    found = summary("replay", *options, "--out", tmp_path / "right", "--no-report")
    right = read_epochs(tmp_path / "right/epochs.csv")
    fixed = (right.integers > 0) & (right.vpl_m <= 0.5)
    assert fixed.sum() > 200 and np.maximum(right.checked.vpl_m, right.checked.lpl_m)[fixed].max() < 0.6
    assert (found["check"]["wrong_fix"], found["check"]["within_limits"]) == (0, found["available"])

    track = np.loadtxt(text.splitlines(), comments="%", usecols=range(6))[:250]
    for start, offset_m in ((100, (0, 0, 2)), (130, (1.2, -1.6, 0)), (160, (0, 0, -2))):
        track[start : start + 10, 2:5] = from_enu_m(offset_m, track[start : start + 10, 2:5])
    track[160:170, 5] = 0  # off as much, but it claims no fix
    track = np.delete(track, slice(200, 203), 0)
    np.savetxt(tmp_path / "track", track, "%.4f", ",", header="gps_week,tow_s,x_m,y_m,z_m,fixed", comments="")
    found = summary("replay", *options, "--out", tmp_path / "wrong")
    wrong = read_epochs(tmp_path / "wrong/epochs.csv")
    at = np.searchsorted(wrong.time_s, from_week(track[:, 0], track[:, 1]) - 0.1)
    reason, held = wrong.checked.reason[at], int(ALARM_HOLD_S) - 1
    assert np.flatnonzero(reason == Reason.WRONG_FIX).tolist() == [*range(100, 110 + held), *range(130, 140 + held)]
    assert (reason[160:170] == Reason.OK).all() and (wrong.checked.vpl_m[at][160:170] > 2).all()
    gap = slice(at[199] + 1, at[200])
    assert wrong.checked.reason[gap].tolist() == [Reason.NO_OWN_FIX] * 3 and np.isnan(wrong.checked.vpl_m[gap]).all()
    error_m, bounded = to_enu_m(track[:, 2:5], true_m), np.isfinite(wrong.vpl_m[at])
    assert (np.abs(error_m[:, 2]) <= wrong.checked.vpl_m[at])[bounded].all()
    assert (np.hypot(*error_m[:, :2].T) <= wrong.checked.lpl_m[at])[bounded].all()
    assert (
        np.isnan(wrong.checked.vpl_m[wrong.reason == Reason.NO_CORRECTIONS]).all()
        and (wrong.reason == right.reason).all()
    )
    events = [row["action"] for row in rows(tmp_path / "wrong/events.csv") if row["reason"] == "wrong_fix"]
    assert events == ["alarm", "cleared"] * 2 and found["check"]["wrong_fix"] == 2 * (10 + held)
    assert "wrong fix" in (tmp_path / "wrong/report.html").read_text()


def test_a_track_of_other_epochs_is_refused(tmp_path):
    pair, track = Pair("stromlo", tmp_path).cut(15), tmp_path / "track.csv"
    track.write_text("gps_week,tow_s,x_m,y_m,z_m\n2000,100,-4467074.39,2683011.93,-3667008.31\n")
    options = real_pair("stromlo", ground=pair.base, air=pair.rover)
    assert "no position at any airborne epoch" in refusal("replay", *options, "--check", track, "--out", tmp_path / "o")
    assert not (tmp_path / "o").exists()


def test_a_single_position_is_checked_at_every_epoch(tmp_path):
    pair, high_m = Pair("stromlo", tmp_path).cut(20), from_enu_m((0, 0, 20), load("stromlo").rover_ecef_m[0])
    options = *real_pair("stromlo", ground=pair.base, air=pair.rover), "--out", tmp_path / "o"
    summary("replay", *options, f"--check={xyz(high_m)}")
    found = read_epochs(tmp_path / "o/epochs.csv")
    assert (found.checked.reason[-5:] == Reason.WRONG_FIX).all()
    assert (found.checked.vpl_m - found.vpl_m)[-5:] == pytest.approx(20, abs=0.2)
    assert "--check 'absent.pos' is neither a file nor X,Y,Z" in refusal("replay", *options, "--check=absent.pos")


@cache
def approach(block_epochs):
    emulation = emulate(duration_s=100, rate_hz=1, station={"receivers": 1})
    ground, (air,) = wire(emulation.ground_settings(), [emulation.airborne_settings("air")])
    steps = run_chain(
        ground, [air], [emulation.batches("ground-1")], emulation.batches("air"), block_epochs=block_epochs
    )
    return emulation, [block for step in steps for block in step.solutions], air.approach


def test_at_speed_a_fix_of_a_slightly_other_time_is_bounded_whatever_the_cut():
    emulation, blocks, flown = approach(7)
    time_s = np.concatenate([block.time_s for block in blocks]) + 0.02
    true_m, on_time_m = (emulation.world.antenna_ecef_m("air", time_s - emulation.start_s - s) for s in (0, 0.02))
    error_m = np.zeros_like(true_m)
    error_m[80:83] = 30.0
    track, checker = PositionTrack(time_s, from_enu_m(error_m, true_m), np.ones(len(time_s), bool)), FixChecker()
    results = [checker.check(block, track, flown).checked for block in blocks]
    vpl_m, lpl_m, reason = (
        np.concatenate([getattr(one, name) for one in results]) for name in ("vpl_m", "lpl_m", "reason")
    )
    assert np.flatnonzero(reason == Reason.WRONG_FIX).tolist() == list(range(80, 87))
    assert np.isfinite(vpl_m[80:]).all()
    assert not (vertical_error_m(error_m, true_m, flown) > vpl_m).any()
    assert not (lateral_error_m(error_m, true_m, flown) > lpl_m).any()

    # Without the velocity's help, the 1.4 m that the aircraft moves in 20 ms would count as an error.
    last, on_time = blocks[-1], replace(track, time_s=time_s - 0.02, position_ecef_m=on_time_m)
    apart_m = [FixChecker().check(last, one, None).checked.lateral_separation_m for one in (track, on_time)]
    np.testing.assert_allclose(*apart_m, atol=0.04)


def test_a_coarse_base_hides_no_wrong_fix_if_both_use_it_and_another_failure_leaves_no_level():
    _, (*_, block), _ = approach(7)
    share_m, over = np.full(len(block), 15.0), np.full(len(block), Reason.VPL_OVER_LIMIT, np.uint8)
    coarse = replace(
        block, vpl_m=block.vpl_m + share_m, lpl_m=block.lpl_m + share_m, survey_share_m=share_m, reason=over
    )
    off_m = from_enu_m(np.c_[0 * share_m, 0 * share_m, block.vpl_m + 1], block.position_ecef_m)
    track = PositionTrack(block.time_s, off_m, np.ones(len(block), bool))
    same, other = (FixChecker(same_base).check(coarse, track, None).checked for same_base in (True, False))
    assert (set(same.reason), set(other.reason)) == ({Reason.WRONG_FIX}, {Reason.VPL_OVER_LIMIT})
    np.testing.assert_allclose(same.vpl_m, 2 * block.vpl_m + 16, atol=1e-6)
    spoofed = replace(block, reason=np.full(len(block), Reason.SPOOFING_FLAG, np.uint8))
    checked = FixChecker().check(spoofed, track, None).checked
    assert set(checked.reason) == {Reason.SPOOFING_FLAG} and np.isnan(checked.vpl_m).all()
