"""Corrections that arrive seconds after their epoch."""

import numpy as np
import pytest

from airborne_client.engine.airborne import AirborneEngine
from airborne_client.engine.settings import OWN_BASE_AGE_S, AirborneSettings
from gbas_core.geodesy import to_enu_m
from tests.support.pairs import ground_engine, load


@pytest.mark.slow
def test_the_integers_are_fixed_within_a_minute_though_corrections_are_three_seconds_late():
    pair = load("stromlo")
    ground = ground_engine(pair.truth["base_ecef_m"], pair.ephemerides)
    broadcast = ground.process([pair.base.take(slice(60))]).broadcast
    air = AirborneEngine(AirborneSettings(max_correction_age_s=OWN_BASE_AGE_S))
    air.add_ephemerides(pair.ephemerides)
    air.set_station(ground.settings.station)
    for epoch in pair.rover.take(slice(60)).epochs():
        air.receive(broadcast.take(np.abs(broadcast.time_s + 3 - epoch.time_s[0]) < 0.1))
        solved = air.process(epoch)
    error_m = to_enu_m(solved.position_ecef_m, pair.rover_ecef_m[:1])
    assert (solved.correction_age_s[0], solved.available[0]) == (3, True) and solved.integers[0] > 20
    assert np.abs(error_m).max() < 0.05 < solved.vpl_m[0] < 0.5
