"""What an aircraft asks of its receiver beyond a station's needs: a higher rate, and the geoid."""

import asyncio
import gzip
import itertools
import time

import pytest

from gbas_formats.measurements.framing import Framer
from hw.sources import SourceOptions
from hw.ublox.messages import read_geoid_m
from tests.support import data
from tests.support.devices import START_S, Rig, on_a_jumping_clock, rawx


class FastRig(Rig):
    async def _measure(self):
        started_s = time.monotonic()
        for count in itertools.count():
            await asyncio.sleep(started_s + count / 20 - time.monotonic())
            self.receiver.emit(rawx(START_S + count / 20, satellites=12))


@pytest.mark.parametrize("rate_hz", [1, 4, 5, 10])
@on_a_jumping_clock
async def test_the_rate_is_set_and_the_line_carries_it(rate_hz):
    async with FastRig(SourceOptions(airborne=True, rate_hz=rate_hz)) as rig:
        await rig.receiver.configured()
        await asyncio.sleep(5)
        before = rig.status.epochs
        await asyncio.sleep(20)
        assert rig.status.epochs - before == 20 * rate_hz
        status = rig.status
        assert (status.state, status.lost_epochs, status.reconnects) == ("running", 0, 0)
        assert [text[:18] for text in status.warnings] == ["BeiDou is left off"] * (rate_hz == 10)
        assert status.baud == (460_800 if rate_hz > 2 else 230_400)


@on_a_jumping_clock
async def test_a_line_too_slow_for_the_rate_is_named():
    async with FastRig(SourceOptions(airborne=True, rate_hz=10, baud=115_200)) as rig:
        await asyncio.sleep(30)
        assert any("too slow" in text for text in rig.status.warnings)


@on_a_jumping_clock
async def test_the_geoid_is_taken_only_from_a_fix_and_outlasts_it():
    async with Rig(SourceOptions(airborne=True)) as rig:
        seen = []
        for geoid_m in (None, 47.3, None):
            rig.receiver.geoid_m = geoid_m
            await asyncio.sleep(10)
            seen.append((rig.status.tells_geoid, rig.status.geoid_m))
    assert seen == [(True, None), (True, 47.3), (True, 47.3)]


@pytest.mark.parametrize(
    ("name", "expected"),
    [("l1l2l5-walk-4hz", {(b"$", -21.4), (b"\xb5", -21.4)}), ("l1-coldstart", {(b"\xb5", 47.1)})],
)
def test_real_receivers_tell_one_geoid_in_both_protocols_and_none_before_their_fix(name, expected):
    frames = Framer().feed(gzip.decompress(data(f"ubx/{name}.ubx.gz").read_bytes())[:300_000])
    told = ((frame[:1], read_geoid_m(frame)) for frame in frames)
    assert {(start, round(geoid_m, 1)) for start, geoid_m in told if geoid_m is not None} == expected


@on_a_jumping_clock
async def test_a_receiver_whose_fix_is_checked_gives_one_each_epoch_and_keeps_its_signals():
    rig = FastRig(SourceOptions(airborne=True, rate_hz=5))
    rig.source.on_own_fix, before = print, dict(rig.settings)
    async with rig:
        await rig.settle()
        changed = {name for name in before if rig.settings[name] != before[name]}
        assert rig.settings["MSGOUT_UBX_NAV_PVT_UART1"] == 1
        assert "RATE_MEAS" in changed and not [name for name in changed if name.startswith(("SIGNAL", "NAVSPG"))]
