"""The ground tells of each channel that it leaves out, and waits as long as its filters remember."""

from dataclasses import replace

import numpy as np
import pytest

from gbas_core.broadcast import Station
from gbas_core.observations import concatenate
from gbas_core.reasons import Action, Reason
from gbas_core.signals import satellite_name
from lgf_service import reporting
from lgf_service.engine.ground import GroundEngine
from lgf_service.engine.settings import Antenna, GroundSettings
from testbed.demo.buttons import DEMO_FAULTS
from tests.support.faults import FAULT_S, emulate, ground_result
from tests.support.pairs import load


def test_the_demos_receiver_fault_is_an_event_and_an_alarm():
    fault = DEMO_FAULTS["receiver"].event
    during = ground_result(emulate(fault, duration_s=FAULT_S + 20))
    (alarm,) = reporting.channel_faults(during)
    emulation = emulate(fault, duration_s=900)
    excluded, readmitted = ground_result(emulation).events
    assert (excluded.action, excluded.reason, excluded.receiver) == (Action.EXCLUDED, Reason.NOISY_CHANNEL, 0)
    assert excluded.time_s - emulation.start_s == pytest.approx(FAULT_S, abs=1)
    assert excluded.statistic > excluded.threshold > readmitted.statistic
    assert (readmitted.action, readmitted.satellite) == (Action.READMITTED, excluded.satellite)
    assert f"Receiver 1 is not used on {satellite_name(excluded.satellite)}" in alarm and "cable" not in alarm


def test_a_storm_is_not_blamed_on_a_receiver():
    result = ground_result(emulate({"kind": "storm", "spread": 0.5}, duration_s=FAULT_S + 100))
    partial = np.flatnonzero(result.channel_reason.any((1, 2)) & result.broadcast.iono_alarm.any(1))
    assert len(partial)
    for epoch in partial:
        then = {"broadcast": result.broadcast.take([epoch]), "channel_reason": result.channel_reason[[epoch]]}
        assert not [text for text in reporting.channel_faults(replace(result, **then)) if "is not used on" in text]


def test_sound_receivers_that_fade_are_events_but_no_alarm():
    pair = load("saitama")
    antennas = tuple(Antenna(tuple(pair.truth[f"{end}_ecef_m"])) for end in ("base", "rover"))
    engine = GroundEngine(
        GroundSettings(station=Station(reference_ecef_m=antennas[0].position_ecef_m), antennas=antennas)
    )
    engine.add_ephemerides(pair.ephemerides)
    result = engine.process([pair.base, pair.rover])
    assert Reason.NOISY_CHANNEL in {event.reason for event in result.events}
    assert not result.channel_reason.any()


@pytest.mark.parametrize("smoothing_s", [30, 300])
def test_the_clean_wait_follows_the_smoothing_time(smoothing_s):
    emulation = emulate({"kind": "satellite_clock", "step_m": 1}, receivers=1, duration_s=600)
    settings = emulation.ground_settings()
    engine = GroundEngine(replace(settings, station=replace(settings.station, smoothing_s=smoothing_s)))
    batches = list(emulation.batches("ground-1"))
    engine.add_ephemerides(item for batch in batches for item in batch.ephemerides)
    events = engine.process([concatenate([batch.observations for batch in batches])]).events
    excluded, readmitted = (event for event in events if event.reason == Reason.CARRIER_STEP)
    assert readmitted.time_s - excluded.time_s == pytest.approx(1.2 * smoothing_s, abs=3)
