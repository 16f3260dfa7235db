"""What a live source makes of a caster's stream, and what it tells the operator."""

import gzip
import logging

import pytest

from gbas_core.gps_time import WEEK_S
from hw.sources import SourceOptions, make_source
from tests.support import data
from tests.support.devices import until
from tests.support.streams import caster, reading


async def heard(name, **options):
    """The epochs of a stream that has been taken in whole, and the last status."""
    stream = data(name).read_bytes()
    stream = gzip.decompress(stream) if name.endswith(".gz") else stream
    async with caster(b"ICY 200 OK\r\n" + stream) as (host, _):
        source = make_source(f"ntrip://{host}/ROOF", SourceOptions(**options))
        async with reading(source) as readings:
            await until(lambda: sum(len(one.raw) for one in readings) == len(stream))
    return [time_s for one in readings for time_s in one.batch.observations.time_s.tolist()], source.status


async def test_nothing_of_the_other_station_gets_through(caplog):
    with caplog.at_level(logging.WARNING):
        times_s, status = await heard("field-inputs/base-switched.rtcm3.gz")
    assert times_s[-1] % WEEK_S == 604_218 + 199
    assert "changes by 70.3 m" in " ".join(status.warnings)
    assert "changes by 70.3 m" in caplog.text


async def test_an_aircraft_may_state_its_position_as_it_flies():
    times_s, _ = await heard("dji-flight/100_0004_PPKRAW.bin", airborne=True)
    assert len(times_s) > 2300


@pytest.mark.parametrize(
    ("name", "cause"),
    [("base-gps-every-2s", "comes only every 2 s"), ("base-msm3", "MSM1 to MSM3"), ("base-1004", "1001 to 1004")],
)
async def test_what_is_left_out_is_named(name, cause):
    _, status = await heard(f"field-inputs/{name}.rtcm3.gz")
    assert cause in " ".join(status.warnings)


@pytest.mark.parametrize(("systems", "shown"), [(("gps", "beidou"), True), (("gps",), False)])
async def test_a_wanted_constellation_that_cannot_be_used_stays_in_the_status(systems, shown, monkeypatch):
    monkeypatch.setattr("hw.sources.live._LEFT_OUT_SHOWN_S", 0.0)
    _, status = await heard("ubx/l1l2l5-walk-4hz.ubx.gz", systems=systems)
    assert ("but not on B1I" in " ".join(status.warnings)) == shown
