"""Scenarios through the real engines."""

import numpy as np
import pytest

from gbas_analysis.replay.flying import fly
from gbas_core.channels.processor import ChannelProcessor
from gbas_core.reasons import Action, Reason
from gbas_core.signals import MODES, Estimator, Mode
from gbas_emulator.emulation import Emulation
from gbas_emulator.scenario import built_in_names, load_scenario
from tests.support.emulations import emulate, measured

PARKED = [{"trajectory": "parked"}]


def happened(flown, action):
    return [event for event in flown.events if event.action == action]


def test_on_nominal_the_hybrid_stays_in_dfree_and_excludes_nothing():
    flown = fly(Emulation(load_scenario("nominal")))
    assert [event.action for event in flown.events] == [Action.AVAILABLE]
    assert MODES[flown.mode[-1]] == Mode.DFREE
    assert flown.available[20:].all() and not flown.misleading.any()


def test_an_hour_of_nominal_has_no_switch_and_no_exclusion():
    flown = fly(Emulation(load_scenario("nominal").changed(duration_s=3600)), estimator=Estimator.SMOOTHED)
    assert len(flown.elapsed_s) == 7200
    assert [event.action for event in flown.events] == [Action.AVAILABLE]
    assert flown.available[20:].all()
    assert not flown.misleading.any()


def test_the_emulated_antennas_make_ifree_available_at_10_m():
    assert fly(emulate(duration_s=400), mode=Mode.IFREE, estimator=Estimator.SMOOTHED).vpl_m[200:].max() < 10


def test_on_front_sfcs_errs_by_metres_and_the_hybrid_switches_and_lands():
    # Short-lived code noise smooths away, so that the errors are those of the front and not of the seed.
    emulation = Emulation(load_scenario("front").changed(noise={"code_correlation_time_s": 1}))
    sfcs, dfree, hybrid = (fly(emulation, mode=mode) for mode in (Mode.SFCS, Mode.DFREE, None))
    quiet, stormy = (hybrid.elapsed_s > 60) & (hybrid.elapsed_s < 200), hybrid.elapsed_s >= 200
    assert sfcs.vertical_error_m[quiet].max() < 0.7
    assert np.nanmax(sfcs.vertical_error_m[stormy]) > 2.5
    assert np.nanmax(dfree.vertical_error_m[stormy]) < 2.0
    assert not any(flown.misleading.any() for flown in (sfcs, dfree, hybrid))

    (switch,) = happened(hybrid, Action.SWITCHED)
    assert (switch.reason, switch.detail) == (Reason.IONO_EXCLUSION, Mode.IFREE)
    assert switch.time_s == happened(hybrid, Action.EXCLUDED)[0].time_s > emulation.start_s + 200
    assert hybrid.available[quiet | stormy].all()
    assert (MODES[hybrid.mode[0]], hybrid.val_m[-1]) == (Mode.DFREE, 10)


def test_divergence_builds_up_in_sfcs_and_not_in_dfree():
    """Konno eq. 6 and 7, in the smoothed range: SFCS lags a front by 2 tau times its rate, and DFree keeps up."""
    front = {"kind": "front", "satellite": "G01", "receiver": "air", "follow": True, "speed_m_s": 70, "width_km": 100}
    stormy, quiet = (
        ChannelProcessor().process(measured(emulate(duration_s=900, systems=["gps"], aircraft=PARKED, events=events)))
        for events in ([front | {"arrival_s": 450, "depth_km": 50}], [])
    )
    delay_m = (stormy.code_m - quiet.code_m)[:, 0, 0]
    lag_m = {
        name: delay_m[-1] - (stormy.filters[name].range_m - quiet.filters[name].range_m)[-1, 0, 0] for name in MODES[:2]
    }
    assert lag_m[Mode.SFCS] == pytest.approx(2 * 100 * (delay_m[-101] - delay_m[-301]) / 100, rel=0.02)
    assert lag_m[Mode.SFCS] == pytest.approx(5.6, rel=0.1)
    assert lag_m[Mode.DFREE] == pytest.approx(0, abs=0.001)


@pytest.mark.parametrize("name", sorted(set(built_in_names()) - {"nominal", "front", "drone"}))
def test_the_other_built_in_scenarios_are_mostly_available_and_never_mislead(name):
    flown = fly(Emulation(load_scenario(name)))
    # At an aeroplane's speed, the front that SFCS must allow for puts it over the alert limit.
    assert flown.available[flown.mode != MODES.index(Mode.SFCS)].mean() > 0.95 and flown.available.mean() > 0.9
    assert not flown.misleading.any()


def test_the_drone_flies_within_the_limits_of_its_pad():
    flown = fly(Emulation(load_scenario("drone")))
    assert (flown.val_m[flown.available] == 1).all() and flown.available[flown.elapsed_s >= 240].all()
    assert (np.maximum(flown.vpl_m, flown.lpl_m)[flown.elapsed_s >= 300] < 0.5).mean() >= 0.95
    assert not flown.misleading.any()


def test_no_ionosphere_monitor_sees_the_hidden_front():
    scenario = load_scenario("hidden-front")
    flown, calm = fly(Emulation(scenario)), fly(Emulation(scenario.changed(events=[])))
    assert not {event.reason for event in flown.events} & {Reason.IONO_RATE_AIR, Reason.IONO_RATE_GROUND}
    assert np.abs(flown.vertical_error_m - calm.vertical_error_m).max() > 0.5  # the noise is the same in both


RECEIVER_FAULTS = {
    "dead": {"kind": "receiver_outage"},
    "back again": {"kind": "receiver_outage", "duration_s": 20},
    "biased": {"kind": "range_bias", "bias_m": 30},
    "noisy": {"kind": "noise", "sigma_m": 20},
    "slipping": {"kind": "slip", "satellite": "all", "l1_cycles": 100},
    "knocked": {"kind": "antenna_move", "offset_enu_m": [3, 0, -4]},
    "creeping": {"kind": "antenna_move", "offset_enu_m": [0, 0, 10], "move_s": 50},
}


@pytest.mark.parametrize("fault", RECEIVER_FAULTS)
@pytest.mark.parametrize("receiver", [1, 2, 3, 4])
def test_losing_or_corrupting_any_one_of_four_receivers_does_not_interrupt_the_service(receiver, fault):
    event = RECEIVER_FAULTS[fault] | {"receiver": f"ground-{receiver}", "start_s": 40}
    flown = fly(emulate(duration_s=100, seed=receiver, events=[event]))
    assert flown.available[20:].all()
    assert not flown.misleading.any()
    assert flown.vertical_error_m[80:].max() < 1.5


def test_a_link_outage_ends_the_service_when_the_corrections_age_out():
    flown = fly(emulate(duration_s=60, events=[{"kind": "link_outage", "start_s": 30, "duration_s": 10}]))
    assert flown.elapsed_s[flown.reason == Reason.STALE_CORRECTIONS][[0, -1]].tolist() == [33.5, 39.5]
    assert flown.available[-1]
