"""A station on a virtual base tells its aircraft so, also when it finds that out only after its start."""

import numpy as np
import pytest

from airborne_client.aircraft import load_aircraft
from airborne_client.service import AirService
from lgf_service.service import GroundService
from lgf_service.site import load_site
from protocol.messages import StationMessage
from tests.support import bases, data, free_port
from tests.support.live import running, write_toml


@pytest.mark.slow
async def test_the_distance_reaches_the_broadcast_and_an_aircraft_on_the_radio(tmp_path):
    shared = {"nav": str(data("shanghai-a/nav.rnx.gz")), "speed": 20, "radio": f"udp://127.0.0.1:{free_port()}"}
    files = {end: bases.written(tmp_path / end, bases.epochs("shanghai-a", end)[:25]) for end in ("base", "rover")}
    receiver = {"source": files["base"], "ecef_m": bases.truth("shanghai-a")["base_ecef_m"], "survey_accuracy_m": 0}
    site = write_toml(tmp_path / "site.toml", receivers=[receiver], broker={"port": free_port()}, **shared)
    aircraft = write_toml(tmp_path / "aircraft.toml", receiver={"source": files["rover"]}, mode="sfcs", **shared)
    ground, air, sent, solved = GroundService(load_site(site)), AirService(load_aircraft(aircraft)), [], []
    ground.listeners.append(sent.append)
    air.on_solutions.append(solved.append)
    async with running(air, ground) as (flying, _):
        await flying
    assert {one.virtual_distance_m for one in sent if isinstance(one, StationMessage)} == {40_000}
    assert air._navigator.station.virtual_distance_m == 40_000
    assert np.isfinite(solved[-1].vpl_m[0]) and solved[-1].distance_m[0] < 600
