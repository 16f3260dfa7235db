"""What a live source says about a real caster's stream that it cannot use."""

import asyncio
import gzip

import pytest

from hw.sources import SourceOptions
from tests.support import data
from tests.support.devices import Rig, on_a_jumping_clock

PIECE_BYTES = 4000


@pytest.mark.parametrize(
    ("name", "cause"),
    [("base-switched", "another station position"), ("base-msm3", "GPS MSM3")],
)
@on_a_jumping_clock
async def test_the_real_cause_is_named(name, cause):
    stream = gzip.decompress(data(f"field-inputs/{name}.rtcm3.gz").read_bytes())
    rig = Rig(SourceOptions(listen_only=True), bridged=True)
    rig.cable.to_computer = lambda data: b""
    said = set()
    async with rig:
        await asyncio.sleep(1)
        size = min(PIECE_BYTES, len(stream) // 50)
        for start in range(0, len(stream), size):
            rig.cable.link.arrivals.put_nowait(stream[start : start + size])
            await asyncio.sleep(0.5)
            said.add(f"{rig.status.detail} {rig.status.remedy}")
    assert any(cause in text for text in said), said
