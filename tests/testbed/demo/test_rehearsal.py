"""`gbas rehearse`: what its ports give, as pyubx2, pynmeagps and the driver see it."""

import asyncio
import contextlib
import math
import re

import numpy as np
import pytest
from pynmeagps import NMEAReader
from pyubx2 import UBXReader

from gbas_core.errors import InputError
from gbas_core.geodesy import to_ecef_m
from gbas_emulator.device import MODELS
from gbas_emulator.device.firmware import Firmware
from gbas_emulator.emulation import Emulation
from gbas_emulator.own_fix import OwnFixWriter
from gbas_emulator.scenario import load_scenario
from gbas_formats.tables.truth import read_truth
from hw.sources import SourceOptions, make_source
from testbed.demo.rehearsal import Rehearsal, Wiring, for_now

DRONE = load_scenario("drone")


@pytest.mark.parametrize(
    ("rtk", "elapsed_s", "least_m", "most_m"), [(True, 270, 0, 0.06), (True, 280, 1.9, 2.1), (False, 270, 0.1, 6)]
)
def test_the_rover_reports_its_fix_in_both_protocols(rtk, elapsed_s, least_m, most_m):
    emulation = Emulation(DRONE)
    time_s = emulation.start_s + elapsed_s
    device = Firmware(MODELS["f9p"], bytes(5), "USB", {"MSGOUT_UBX_NAV_PVT_USB": 1})
    binary, text = device.select([OwnFixWriter(emulation, "air", rtk=rtk, wrong_from_s=275).nav_pvt(time_s)])
    pvt, gga = UBXReader.parse(binary), NMEAReader.parse(text)
    true_m = emulation.truth_ecef_m("air", np.array([time_s]))[0]
    for place in ((pvt.lat, pvt.lon, pvt.height / 1000), (gga.lat, gga.lon, gga.alt + gga.sep)):
        assert least_m < math.dist(to_ecef_m(*np.radians(place[:2]), place[2]), true_m) < most_m
    assert (pvt.fixType, pvt.carrSoln, gga.quality) == ((3, 2, 4) if rtk else (3, 0, 1))
    assert (pvt.iTOW, pvt.second, gga.time.second) == (1000 * (time_s % 604_800), *[(elapsed_s - 18) % 60] * 2)
    assert pvt.velE > 1000 and -29 < gga.sep < -26


def test_the_driver_and_an_rtcm_client_get_measurements_and_the_truth_is_written(tmp_path):
    emulation = Emulation(for_now(DRONE, 2, ["gps", "beidou"], take_off_s=0))
    rehearsal = Rehearsal(emulation, Wiring(listen="127.0.0.1", ports=(0, 0), base_port=0), speed=5)

    async def first_epoch(address, **options):
        source = make_source(address, SourceOptions(speed=5, **options))
        async with contextlib.aclosing(source.readings()) as readings:
            return await anext(one.batch.observations async for one in readings if len(one.batch.observations))

    async def listen():
        said = asyncio.Queue()
        running = asyncio.create_task(rehearsal.run(said.put_nowait, tmp_path / "truth.csv"))
        async with asyncio.timeout(60):
            ground, air, base = [re.search(r"tcp://[\d.:]+", await said.get())[0] for _ in range(3)]
            epochs = await asyncio.gather(first_epoch(ground), first_epoch(air), first_epoch(base, listen_only=True))
        running.cancel()
        await asyncio.gather(running, return_exceptions=True)
        return epochs

    for epoch in asyncio.run(listen()):
        assert set(epoch.satellites.tolist()) <= set(emulation.world.satellites.tolist())
        assert len(epoch.satellites) >= 8
        time_s = np.round(epoch.time_s[:1], 1)
        assert read_truth(tmp_path / "truth.csv").at(time_s) == pytest.approx(
            emulation.truth_ecef_m("air", time_s), abs=1e-3, rel=0
        )


def test_options_that_do_not_fit_the_scenario_are_refused():
    with pytest.raises(InputError, match="--port 2 times, for ground-1, air"):
        Rehearsal(Emulation(DRONE), Wiring(listen="127.0.0.1", ports=(0,)), 1)
    with pytest.raises(InputError, match="waits on a pad"):
        for_now(load_scenario("nominal"), 2, [], take_off_s=10)
