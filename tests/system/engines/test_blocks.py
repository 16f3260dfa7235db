"""Live use passes one epoch at a time and replay a thousand. Both must give the same answer."""

import numpy as np
import pytest

from airborne_client.engine.airborne import AirborneEngine
from gbas_analysis.replay.chain import run_chain
from gbas_core.ephemeris_store import EphemerisStore
from gbas_core.observations import Batch, concatenate
from gbas_emulator.emulation import Emulation
from gbas_emulator.scenario import Scenario
from lgf_service.engine.ground import GroundEngine
from tests.support.altered_pairs import shortened
from tests.support.pairs import airborne_engine, ground_engine, load


def as_a_receiver_sends(observations):
    """Single epochs that list only the satellites measured."""
    for epoch in observations.epochs():
        yield Batch(epoch.keep(np.any([np.isfinite(track.code_m[0]) for track in epoch.tracks.values()], 0)))


def outcome(ground, air, bases, rover, block_epochs):
    streams = [as_a_receiver_sends(one) if block_epochs == 1 else [Batch(one)] for one in (*bases, rover)]
    steps = list(run_chain(ground, [air], streams[:-1], streams[-1], block_epochs=block_epochs))
    solutions = [block for step in steps for block in step.solutions]
    events = [event for step in steps if step.ground for event in step.ground.events]
    events += [event for block in solutions for event in block.events]
    numbers = [np.column_stack([one.position_ecef_m, one.vpl_m, one.lpl_m, one.mode, one.reason]) for one in solutions]
    return np.concatenate(numbers), sorted(
        (e.time_s, e.action, e.reason, str(e.satellite), str(e.receiver)) for e in events
    )


def assert_same(engines, bases, rover):
    whole, whole_events = outcome(*engines(), bases, rover, 10_000)
    assert len(whole_events) > 10
    for block_epochs in (1, 37):
        cut, events = outcome(*engines(), bases, rover, block_epochs)
        np.testing.assert_allclose(cut, whole, rtol=0, atol=1e-5)
        assert events == whole_events


@pytest.mark.parametrize(("name", "interval_s"), [("rosalia", 5.0), ("cardedeu-drive", 1.0)])
def test_a_recording_in_a_forest_and_one_in_streets_with_beidou(name, interval_s):
    pair = shortened(load(name), 160 * interval_s)

    def engines():
        ground = ground_engine(pair.truth["base_ecef_m"], pair.ephemerides)
        return ground, airborne_engine(ground, pair.ephemerides, interval_s)

    assert_same(engines, [pair.base], pair.rover)


@pytest.mark.parametrize("receivers", [2, 4])
def test_several_receivers_with_faults(receivers):
    events = [
        {"kind": "receiver_outage", "receiver": "ground-2", "start_s": 20, "duration_s": 15},
        {"kind": "signal_loss", "receiver": "all", "start_s": 45, "duration_s": 5},
        {"kind": "satellite_clock", "start_s": 40, "step_m": 5},
        {"kind": "range_bias", "start_s": 60, "bias_m": 30, "satellite": "highest"},
        {"kind": "second_frequency_loss", "start_s": 90, "duration_s": 10},
        {"kind": "front", "start_s": 110, "arrival_s": 130},
        {"kind": "antenna_move", "start_s": 190},
    ]
    emulation = Emulation(
        Scenario().changed(duration_s=220, rate_hz=1, station={"receivers": receivers}, events=events)
    )
    batches = [list(emulation.batches(name)) for name in (*emulation.ground_names, "air")]
    *bases, rover = (concatenate([batch.observations for batch in stream]) for stream in batches)

    def engines():
        ground, air = GroundEngine(emulation.ground_settings()), AirborneEngine(emulation.airborne_settings())
        air.set_station(ground.settings.station)
        for batch in batches[0]:
            ground.add_ephemerides(batch.ephemerides)
            air.add_ephemerides(batch.ephemerides)
        return ground, air

    assert_same(engines, bases, rover)


@pytest.mark.parametrize("station_lags", [False, True])
def test_work_begun_before_the_corrections_changes_nothing(station_lags):
    pair = load("rosalia")
    base, rover = (one.take(slice(1000, 1012)) for one in (pair.base, pair.rover))
    store = EphemerisStore()
    store.add(pair.ephemerides)
    own_issue = store.choose(base.time_s[:1], base.satellites).issue[0]
    lacking = set(zip(base.satellites.tolist(), own_issue.tolist(), strict=True)) if station_lags else set()
    known = [one for one in pair.ephemerides if (one.satellite, one.issue) not in lacking]
    ground = ground_engine(pair.truth["base_ecef_m"], known)
    broadcast = ground.process([base]).broadcast
    assert ((broadcast.issue[0] >= 0) & (broadcast.issue[0] != own_issue)).any() == station_lags
    plain, early = (airborne_engine(ground, pair.ephemerides, 5.0) for _ in range(2))
    for engine in (plain, early):
        engine.receive(broadcast)
    for epoch in rover.epochs():
        early.prepare(epoch)
        expected_m = plain.process(epoch).position_ecef_m
        np.testing.assert_array_equal(early.process(epoch).position_ecef_m, expected_m)
    assert np.isfinite(expected_m).all()
