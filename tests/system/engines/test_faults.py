"""Each monitor against its fault: who is excluded, for which reason, how soon, and when it returns."""

from dataclasses import replace

import numpy as np
import pytest

from airborne_client.engine.settings import SwitchPolicy
from gbas_analysis.replay.flying import fly
from gbas_core.reasons import Action, Reason
from gbas_core.signals import MODES, Estimator, Filter, Mode, System
from tests.support.faults import FAULT_S, emulate, ground_result


def decisions(emulation, flown, action):
    return [replace(event, time_s=event.time_s - emulation.start_s) for event in flown.events if event.action == action]


def assert_served(flown):
    assert flown.available[flown.elapsed_s >= 100].all()
    assert not flown.misleading.any()


@pytest.mark.parametrize("receivers", [1, 4])
@pytest.mark.parametrize(
    ("fault", "reason", "within_s"),
    [
        ({"kind": "satellite_clock", "step_m": 0.5}, Reason.CARRIER_STEP, 0.5),
        ({"kind": "satellite_clock", "acceleration_m_s2": 0.1}, Reason.CARRIER_ACCELERATION, 5),
        ({"kind": "satellite_clock", "acceleration_m_s2": 0.02}, Reason.RATE_LIMIT, 45),
        ({"kind": "satellite_clock", "step_m": 200, "start_s": 0}, Reason.CORRECTION_LIMIT, 0.5),
        ({"kind": "divergence", "rate_m_s": 0.2}, Reason.DIVERGENCE, 30),
        ({"kind": "weak_signal", "drop_db": 30}, Reason.WEAK_SIGNAL, 1),
        ({"kind": "bad_ephemeris"}, Reason.EPHEMERIS_JUMP, 60),
        ({"kind": "unhealthy"}, Reason.UNHEALTHY, 60),
    ],
)
def test_a_satellites_fault_costs_that_satellite_only(fault, reason, within_s, receivers):
    emulation = emulate(fault, receivers=receivers, duration_s=FAULT_S + 80)
    flown = fly(emulation)
    excluded = decisions(emulation, flown, Action.EXCLUDED)
    first = next(event for event in excluded if event.reason == reason and event.receiver is None)
    assert 0 <= first.time_s - fault.get("start_s", FAULT_S) <= within_s
    assert {event.satellite for event in excluded} == {first.satellite} != {None}
    for event in excluded if reason != Reason.UNHEALTHY else ():
        assert (abs(event.statistic) > event.threshold) == (event.reason != Reason.WEAK_SIGNAL)
    assert_served(flown)


def test_a_satellite_returns_after_a_clean_wait():
    emulation = emulate({"kind": "satellite_clock", "step_m": 1})
    flown = fly(emulation, estimator=Estimator.SMOOTHED)
    (returned,) = (one for one in decisions(emulation, flown, Action.READMITTED) if one.reason == Reason.CARRIER_STEP)
    assert returned.time_s == pytest.approx(FAULT_S + 120, abs=3)


def test_one_channels_fault_costs_that_channel_only():
    emulation = emulate({"kind": "range_bias", "bias_m": 8, "start_s": 0, "receiver": "ground-3"}, duration_s=200)
    flown = fly(emulation)
    excluded = decisions(emulation, flown, Action.EXCLUDED)
    assert {(event.reason, event.receiver) for event in excluded} == {(Reason.INCONSISTENT, 2)}
    assert len({event.satellite for event in excluded}) == 1
    assert_served(flown)


def test_two_receivers_that_disagree_lose_the_satellite():
    emulation = emulate({"kind": "range_bias", "bias_m": 8, "start_s": 0}, receivers=2)
    corrections = ground_result(emulation).broadcast.filters[Filter.DFREE]
    assert (corrections.reason[-1] == Reason.INCONSISTENT).sum() == 1


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        ({"kind": "receiver_outage"}, Reason.RECEIVER_SILENT),
        ({"kind": "antenna_move", "offset_enu_m": (0, 0, -1)}, Reason.ANTENNA_MOVED),
        ({"kind": "antenna_move", "offset_enu_m": (3, 0, 0), "move_s": 100}, Reason.ANTENNA_MOVED),
        ({"kind": "noise", "sigma_m": 10, "correlation_time_s": 10}, Reason.RECEIVER_FAULT),
    ],
)
def test_a_receivers_fault_costs_that_receiver_only(fault, reason):
    emulation = emulate(fault | {"receiver": "ground-2"})
    flown = fly(emulation)
    excluded = decisions(emulation, flown, Action.EXCLUDED)
    assert {event.receiver for event in excluded} == {1}
    assert reason in {event.reason for event in excluded if event.satellite is None}
    assert_served(flown)


def test_steady_errors_beyond_the_broadcast_sigma_cost_the_receiver():
    names = ["G01", "G06", "G08", "G09", "G12", "G13", "E05", "E06", "E07", "E08"]
    emulation = emulate(
        *(
            {"kind": "range_bias", "satellite": name, "bias_m": 2 * (-1) ** n, "start_s": 0}
            for n, name in enumerate(names)
        )
    )
    flown = fly(emulation)
    excluded = decisions(emulation, flown, Action.EXCLUDED)
    assert {(event.reason, event.receiver) for event in excluded if event.satellite is None} == {(Reason.B_SPREAD, 0)}
    assert_served(flown)


@pytest.mark.parametrize("start_s", [0, FAULT_S])
def test_of_two_receivers_the_one_that_is_plainly_misplaced_goes_alone(start_s):
    emulation = emulate(
        {"kind": "antenna_move", "offset_enu_m": (60, 0, 0), "start_s": start_s}, receivers=2, duration_s=start_s + 150
    )
    assert ground_result(emulation).receiver_reason[-1].tolist() == [Reason.ANTENNA_MOVED, Reason.OK]
    assert_served(fly(emulation))


def test_a_lone_antenna_that_is_knocked_stops_the_service_until_it_is_put_back():
    there, back = ({"kind": "antenna_move", "offset_enu_m": (0, 0, up_m)} for up_m in (-3, 3))
    flown = fly(emulate(there, back | {"start_s": 400}, receivers=1, duration_s=700))
    assert not flown.available[(flown.elapsed_s >= FAULT_S) & (flown.elapsed_s < 500)].any()
    assert flown.available[-1]
    assert not flown.misleading.any()


def test_a_receiver_joins_again_without_a_step():
    result = ground_result(emulate({"kind": "receiver_outage", "duration_s": 30}, duration_s=500))
    corrections = result.broadcast.filters[Filter.DFREE]
    assert result.broadcast.receivers[[390, 430, -1]].tolist() == [4, 3, 4]
    high = result.elevation_rad.min(0) > np.radians(15)
    assert np.isfinite(corrections.b_m[-1, high]).all()
    steps_m = np.diff(corrections.prc_m[:, high], axis=0)
    assert np.abs(steps_m[410:]).max() < 2 * np.abs(steps_m[200:395]).max() < 0.1


def test_b_values_are_each_receivers_part_in_the_error():
    clean, biased = (
        ground_result(emulate(*faults)).broadcast.filters[Filter.DFREE].b_m[-1]
        for faults in ([], [{"kind": "range_bias", "bias_m": 0.4, "start_s": 0}])
    )
    change_m = np.nan_to_num(biased - clean)
    # A long range is a low correction. Aligning the clocks spreads a part of the bias over the other satellites.
    assert change_m[np.abs(change_m[:, 0]).argmax()] == pytest.approx([-0.1, 0.033, 0.033, 0.033], rel=0.3)


@pytest.mark.parametrize("size", [{"bias_m": 3}, {"bias_m": 50}, {"bias_m": 1e5}, {"ramp_m_s": 0.05}])
def test_the_aircrafts_own_fault_is_left_out(size):
    emulation = emulate({"kind": "range_bias", "receiver": "air", "carrier": True} | size)
    default, smoothed = fly(emulation), fly(emulation, estimator=Estimator.SMOOTHED)
    # The carrier estimator may instead take a small step for a cycle slip, and keep the satellite.
    for flown in (smoothed,) if size == {"bias_m": 3} else (smoothed, default):
        assert Reason.RESIDUAL in {event.reason for event in decisions(emulation, flown, Action.EXCLUDED)}
    for flown in (smoothed, default):
        assert flown.available[-1] and flown.vertical_error_m[-1] < 1
        assert not flown.misleading.any()


def test_beyond_the_maximum_distance_there_is_no_service():
    flown = fly(emulate(aircraft=[{"trajectory": {"kind": "parked", "enu_m": [43e3, 0, 3000]}}], duration_s=30))
    assert flown.reason[-1] == Reason.TOO_FAR
    assert flown.vertical_error_m[-1] < 5


FRONT = {"kind": "front", "start_s": 0, "arrival_s": FAULT_S, "width_km": 25, "speed_m_s": 300}


def test_first_exclusion_switches_at_once_and_smaller_vpl_does_not_need_to():
    emulation = emulate(FRONT, duration_s=260)
    eager, patient = (
        fly(emulation, policy=policy, estimator=Estimator.SMOOTHED)
        for policy in (SwitchPolicy.FIRST_EXCLUSION, SwitchPolicy.SMALLER_VPL)
    )
    (switch,) = decisions(emulation, eager, Action.SWITCHED)
    assert (switch.reason, switch.detail) == (Reason.IONO_EXCLUSION, "ifree")
    assert switch.time_s == decisions(emulation, eager, Action.EXCLUDED)[0].time_s
    assert patient.mode[-1] == MODES.index(Mode.DFREE)
    assert patient.vpl_m[-1] < eager.vpl_m[-1]


def test_sfcs_stops_when_the_ionosphere_monitor_sees_a_front():
    flown = fly(emulate(FRONT), mode=Mode.SFCS)
    assert Reason.IONO_FRONT in flown.reason
    assert not flown.misleading.any()


def test_a_flickering_second_band_does_not_make_the_mode_chatter():
    losses = [{"kind": "second_frequency_loss", "start_s": start_s, "duration_s": 4} for start_s in range(200, 260, 8)]
    emulation = emulate(*losses)
    flown = fly(emulation)
    assert [event.detail for event in decisions(emulation, flown, Action.SWITCHED)] == ["sfcs", "dfree"]
    assert_served(flown)


@pytest.mark.parametrize("lost_s", [0, FAULT_S])
def test_only_a_chosen_sfcs_goes_without_the_ionosphere_bound(lost_s):
    flying = [{"trajectory": {"kind": "circuit"}}]
    emulation = emulate({"kind": "second_frequency_loss", "start_s": lost_s}, aircraft=flying)
    auto, chosen = fly(emulation), fly(emulation, mode=Mode.SFCS)
    assert auto.mode[-1] == MODES.index(Mode.SFCS)
    assert auto.vpl_m[-1] > chosen.vpl_m[-1] + 2


@pytest.mark.parametrize("correlation_time_s", [8, 50])
def test_code_so_noisy_that_it_restarts_the_filters_is_not_trusted(correlation_time_s):
    noise = {"kind": "noise", "receiver": "air", "sigma_m": 20, "correlation_time_s": correlation_time_s}
    emulation = emulate(noise, duration_s=260)
    assert not fly(emulation, systems=(System.GPS,)).misleading.any()  # The carriers serve for a few seconds more.
    flown = fly(emulation, systems=(System.GPS,), estimator=Estimator.SMOOTHED)
    noisy = flown.elapsed_s > FAULT_S
    assert not flown.available[noisy].any()
    assert np.isfinite(flown.vpl_m[noisy]).mean() > 0.5  # the sigmas follow, so the residuals no longer fail
