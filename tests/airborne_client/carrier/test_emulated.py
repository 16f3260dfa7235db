"""What no real pair has: several reference receivers, a lossy link, a fast aircraft, and noise of a known size."""

from dataclasses import replace

import numpy as np
import pytest

from airborne_client.engine.airborne import AirborneEngine
from gbas_core.geodesy import to_enu_m
from gbas_core.reasons import Action, Reason
from gbas_core.signals import Mode
from lgf_service.engine.ground import GroundEngine
from protocol.messages import CorrectionsMessage
from tests.support.emulations import emulate, measured
from tests.support.pairs import from_carrier


class Flight:
    def __init__(self, events=(), receivers=4, **settings):
        settings = {"duration_s": 240, "rate_hz": 1, "station": {"receivers": receivers}} | settings
        self.emulation = emulate(events=list(events), **settings)
        self.ephemerides = [item for batch in self.emulation.batches("ground-1") for item in batch.ephemerides]
        self.bases = [measured(self.emulation, name) for name in self.emulation.ground_names]
        self.ground = self.station(slice(None))

    def station(self, epochs):
        engine = GroundEngine(self.emulation.ground_settings())
        engine.add_ephemerides(self.ephemerides)
        return engine.process([base.take(epochs) for base in self.bases])

    def fly(self, *broadcasts):
        air = AirborneEngine(replace(self.emulation.airborne_settings(), mode=Mode.IFREE))
        air.set_station(self.emulation.ground_settings().station)
        air.add_ephemerides(self.ephemerides)
        for broadcast in broadcasts or [self.ground.broadcast]:
            air.receive(broadcast)
        solutions = air.process(measured(self.emulation))
        error_m = to_enu_m(solutions.position_ecef_m, self.emulation.truth_ecef_m("air", solutions.time_s))
        assert not (np.abs(error_m[:, 2]) > solutions.vpl_m).any()
        return solutions, error_m


@pytest.fixture(scope="module")
def quiet():
    flight = Flight()
    return flight, *flight.fly()


def test_a_reference_receivers_b_values_raise_the_level(quiet):
    flight, solutions, _ = quiet
    broadcast = flight.ground.broadcast
    ramp_m = np.zeros(next(iter(broadcast.bands.values())).carrier_b_m.shape)
    ramp_m[120:, :, 0] = np.linspace(0, 3, 120)[:, None] * np.sin(flight.ground.elevation_rad[120:])
    bands = {name: replace(one, carrier_b_m=one.carrier_b_m + ramp_m) for name, one in broadcast.bands.items()}
    raised, _ = flight.fly(replace(broadcast, bands=bands))
    np.testing.assert_array_equal(
        raised.position_ecef_m[from_carrier(raised)], solutions.position_ecef_m[from_carrier(raised)]
    )
    assert raised.vpl_m[-1] > solutions.vpl_m[-1] + 1.5


def test_lost_messages_end_no_arc(quiet):
    flight, solutions, _ = quiet
    heard = np.random.default_rng(0).random(240) > 0.3
    heard[100:130] = False
    lossy, _ = flight.fly(flight.ground.broadcast.take(heard))
    assert (lossy.reason[105:130] == Reason.STALE_CORRECTIONS).all()
    fresh = np.flatnonzero(heard)[-60:]
    assert from_carrier(lossy)[fresh].all()
    assert (lossy.vpl_m[fresh] < 1.25 * solutions.vpl_m[fresh]).all()


def test_a_restart_of_the_station_unseen_by_the_aircraft_ends_every_arc(quiet):
    flight, solutions, _ = quiet
    restarted = flight.station(slice(120, None)).broadcast.take(slice(20, None))
    after, _ = flight.fly(flight.ground.broadcast.take(slice(110)), restarted)
    assert not from_carrier(after)[140]
    assert from_carrier(after)[-1]
    assert after.vpl_m[-1] > 1.2 * solutions.vpl_m[-1]


def test_a_station_without_carriers_leaves_the_smoothed_solution(quiet):
    solutions, _ = quiet[0].fly(replace(quiet[0].ground.broadcast, bands={}))
    assert np.isfinite(solutions.vpl_m[60:]).all()
    assert not from_carrier(solutions).any()


def test_the_messages_carry_the_same_solution(quiet):
    flight, solutions, _ = quiet
    sent = [CorrectionsMessage.from_broadcast(flight.ground.broadcast, epoch) for epoch in range(240)]
    payloads = [message.model_copy(update={"run": "a", "sequence": 1}).encode() for message in sent]
    heard, _ = flight.fly(*(CorrectionsMessage.decode(payload).to_broadcast() for payload in payloads))
    np.testing.assert_array_equal(from_carrier(heard), from_carrier(solutions))
    np.testing.assert_allclose(heard.position_ecef_m, solutions.position_ecef_m, rtol=0, atol=5e-4)


def test_an_aircraft_at_10_hz_flies_on_a_station_at_2_hz():
    flight = Flight(receivers=1, rate_hz=10, duration_s=100)
    solutions, error_m = flight.fly(flight.station(slice(None, None, 5)).broadcast)
    assert from_carrier(solutions)[500:].all()
    on_time, between = solutions.vpl_m[500::5], solutions.vpl_m[504::5]
    assert np.median(between / on_time) < 1.02
    assert np.median(np.abs(error_m[504::5] - error_m[500::5])) < 0.1


def test_the_sigma_is_that_of_the_errors():
    """The emulator's code has the model's full sigma and no bias, so the errors should come close to it from below."""
    flights = [Flight(receivers=1, duration_s=200, rate_hz=0.5, seed=seed).fly() for seed in range(12)]
    sigmas = np.array([(error_m / solutions.sigma_enu_m)[25:] for solutions, error_m in flights])
    assert 0.5 < np.sqrt(np.mean(sigmas**2)) < 1
    assert not [e for one, _ in flights for e in one.events if e.action == Action.EXCLUDED]
