"""`check = true` on live receivers and on a file: from the receiver's bytes to everyone who is told."""

import re
from urllib.request import urlopen

import numpy as np

from airborne_client.own_fix_watch import OwnFixWatch
from gbas_core.reasons import Reason
from gbas_emulator.own_fix import OwnFixWriter
from gbas_emulator.scenario import Scenario
from gbas_formats.tables.epochs_csv import read_epochs
from hw.sources import make_source
from protocol.messages import AircraftStatus
from tests.support import free_port
from tests.support.emulations import emulate
from tests.support.live import until
from tests.support.replays import summary
from tests.support.rig import Rig

PARKED = [{"trajectory": {"kind": "parked", "enu_m": [100, 50, 0]}}]


async def test_a_wrong_fix_reaches_the_reports_the_log_and_the_metrics_and_replays_alike(tmp_path, monkeypatch):
    monkeypatch.setattr("gbas_emulator.own_fix.WRONG_FIX_ENU_M", (0, 0, 50))  # beyond even the first, large levels
    scenario = Scenario().changed(duration_s=300, rate_hz=1, station={"receivers": 1}, aircraft=PARKED)
    port = free_port()
    aircraft = {"check": True, "recording": {"directory": "recorded"}, "metrics": {"port": port}}
    async with Rig(tmp_path, scenario, aircraft=aircraft) as rig:
        receiver = OwnFixWriter(rig.emulation, "air", rtk=True)

        async def step(epochs_behind=0):
            rig.feeds["air"].writers[0].write(receiver.nav_pvt(rig.time_s + 1 - epochs_behind))
            return await rig.step()

        while not (solution := await step()).available:
            assert solution.check.reason != "wrong_fix"
        assert solution.check.fixed and solution.vpl_m < solution.check.vpl_m < 2 * solution.vpl_m
        assert (await step(epochs_behind=1)).check.reason == "no_own_fix"
        receiver = OwnFixWriter(rig.emulation, "air", rtk=True, wrong_from_s=0)
        solution = await step()
        assert solution.available and solution.check.reason == "wrong_fix" and solution.check.vpl_m > 50
        await until(lambda: "wrong_fix" in [alarm.label for alarm in rig.latest[AircraftStatus].alarms])
        await until(lambda: "Do not fly on it" in rig.air.output() and "own fix alarm" in rig.air.output())
        with urlopen(f"http://127.0.0.1:{port}/metrics") as answer:
            assert re.search(r"gbas_air_wrong_fix{.*} 1", answer.read().decode())
        rig.air.stop()
    summary("replay", tmp_path / "recorded", "--out", tmp_path / "again", "--no-report")
    live, again = (read_epochs(folder / "epochs.csv").checked for folder in (tmp_path, tmp_path / "again"))
    assert live.reason[-1] == Reason.WRONG_FIX and again.reason.tolist() == live.reason.tolist()
    np.testing.assert_allclose([again.vpl_m, again.lpl_m], [live.vpl_m, live.lpl_m], atol=0.0011)


async def test_a_played_file_gives_its_own_fixes_and_their_end_is_an_alarm(tmp_path):
    emulation = emulate(duration_s=20, aircraft=PARKED)
    receiver, start_s = OwnFixWriter(emulation, "air", rtk=True), emulation.start_s
    (tmp_path / "air.ubx").write_bytes(b"".join(receiver.nav_pvt(start_s + second) for second in range(3)))
    watch, seen = OwnFixWatch(make_source(str(tmp_path / "air.ubx"))), []
    for second in range(6):
        fix = await watch.fix_at(start_s + second, 0.0)
        seen.append((fix and fix.time_s - start_s, [label for label, text in watch.problems if text]))
    assert seen == [(0, []), (1, []), (2, []), (None, []), (None, []), (None, ["check"])]
