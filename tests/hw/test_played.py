import asyncio
import gzip
import time

import numpy as np
import pytest

from gbas_core.errors import InputError
from gbas_core.observations import concatenate
from gbas_formats.measurements.files import read_all
from gbas_formats.measurements.framing import Framer
from hw.sources import make_source
from hw.sources.played import PlayClock
from tests.support import data
from tests.support.devices import on_a_jumping_clock


async def at_once(tag_s):
    pass


@pytest.mark.parametrize("name", ["ubx/f9p-2hz-a.ubx.gz", "rinex-formats/delf0010.21d"])
async def test_a_file_is_played_whole_one_epoch_at_a_time(name):
    recorded = read_all(data(name))
    readings = [reading async for reading in make_source(str(data(name)), pace=at_once).readings()]
    played = concatenate([reading.batch.observations for reading in readings])
    assert max(len(reading.batch.observations) for reading in readings) == 1
    np.testing.assert_array_equal(played.tracks["l1"].code_m, recorded.observations.tracks["l1"].code_m)
    assert (readings[-1].status.state, readings[-1].status.epochs) == ("ended", len(recorded.observations))
    assert sum(len(reading.batch.ephemerides) for reading in readings) == len(recorded.ephemerides)
    for batch in (reading.batch for reading in readings if len(reading.batch.observations)):
        assert all(ephemeris.heard_s <= batch.observations.time_s[0] for ephemeris in batch.ephemerides)


@on_a_jumping_clock
async def test_the_pace_is_the_files_own_and_a_slow_reader_does_not_shift_it():
    clock, played_s = PlayClock(speed=4), []
    for tag_s in (100.0, 102.0, 104.0, 130.0):
        await clock(tag_s)
        played_s.append(time.monotonic())
        await asyncio.sleep(0.3)
    assert played_s == pytest.approx([0, 0.5, 1, 7.5], abs=1e-3)


async def test_a_file_without_measurements_is_refused():
    with pytest.raises(InputError, match="no measurements to play"):
        await anext(r async for r in make_source(str(data("saitama/nav.rnx.gz"))).readings() if r.status.epochs)


async def test_rtcm_without_ephemerides_takes_its_week_from_the_caller(tmp_path):
    path = data("stromlo/base.rtcm3.gz")
    frames = Framer().feed(gzip.decompress(path.read_bytes())[:100_000])
    (tmp_path / "base.rtcm3").write_bytes(b"".join(frame for frame in frames if frame[3] << 4 | frame[4] >> 4 > 1070))
    first_s = read_all(data("stromlo/base.crx.gz")).observations.time_s[0]
    source = make_source("base.rtcm3", base=tmp_path, pace=at_once)
    source.near_time_s = first_s + 7200
    played = concatenate([reading.batch.observations async for reading in source.readings()])
    assert abs(played.time_s[0] - first_s) < 60
