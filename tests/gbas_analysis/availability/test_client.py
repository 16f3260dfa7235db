"""The `testbed` model against the engines that it predicts."""

import numpy as np
import pytest

from gbas_analysis.availability.maths.antennas import Antennas
from gbas_analysis.availability.maths.client import client_level
from gbas_analysis.availability.maths.engine import AssumedService, assess
from gbas_analysis.availability.maths.konno import Konno
from gbas_analysis.availability.maths.outages import OUTAGES
from gbas_analysis.availability.maths.skies import Location, Tracks
from gbas_analysis.replay.flying import fly
from gbas_core.almanac import from_ephemerides
from gbas_core.signals import Estimator, Mode
from gbas_emulator.emulation import Emulation
from gbas_emulator.scenario import Scenario


@pytest.mark.parametrize(
    ("mode", "systems"),
    [(Mode.DFREE, ["gps"]), (Mode.IFREE, ["gps", "galileo"]), (Mode.DFREE, ["gps", "beidou", "qzss"])],
)
def test_the_prediction_is_close_to_the_settled_live_level(mode, systems):
    parked = [{"trajectory": {"kind": "parked", "enu_m": [3000, 0, 0]}}]
    # Noise this short-lived smooths away, so that no channel has its sigma raised above the model by chance.
    noise = {"code_correlation_time_s": 1}
    scenario = Scenario().changed(duration_s=700, rate_hz=1, systems=systems, aircraft=parked, noise=noise)
    if "beidou" in systems:
        # The standing errors would show in the residuals, which no forecast knows.
        none = {"standing_share": 0, "older_code_error_m": 0}
        scenario = scenario.changed(station={"longitude_deg": 139.8}, second_band="all", peculiarities=none)
    emulation = Emulation(scenario)
    flown = fly(emulation, mode=mode, estimator=Estimator.SMOOTHED)  # the one that the model predicts
    world, station = emulation.world, emulation.scenario.station
    heard = [one for batch in emulation.batches("air") for one in batch.ephemerides]
    settled = flown.elapsed_s >= 500
    tracks = Tracks.of(from_ephemerides("heard", heard).ephemerides, emulation.start_s + flown.elapsed_s[settled])

    level = client_level(Konno(Antennas(world.ground_model, world.air_models[0]), distance_m=3000))
    service = AssumedService(level=getattr(level, mode), outages=OUTAGES["none"])
    (day,) = assess(service, [Location(station.latitude_deg, station.longitude_deg)], tracks)

    ratio = flown.vpl_m[settled] / day.vpl_m
    assert 0.97 < ratio.min() < ratio.max() < 1.15
    assert np.median(ratio) == pytest.approx(1, abs=0.03)
