"""Real RTCM 3 bases, cut into epochs and altered, and aircraft that fly on them."""

import gzip
import tomllib
from functools import cache

from airborne_client.aircraft import load_aircraft
from gbas_formats.measurements.framing import Framer
from gbas_formats.rtcm.week import number_of
from testbed.onboard.service import OwnBaseService
from tests.support import data
from tests.support.builders import bit_string, rtcm
from tests.support.live import write_toml


def truth(name):
    return tomllib.loads(data(f"{name}/truth.toml").read_text())


def is_msm(frame):
    return 1070 < number_of(frame) < 1140


@cache
def epochs(name, end):
    """Lists of frames, each ending with the MSM that says that no more follow."""
    found = [[]]
    for frame in Framer().feed(gzip.decompress(data(f"{name}/{end}.rtcm3.gz").read_bytes())[:400_000]):
        found[-1].append(frame)
        if is_msm(frame) and not frame[9] & 2:
            found.append([])
    return found[:-1]


def stream(some_epochs):
    return b"".join(frame for epoch in some_epochs for frame in epoch)


def written(path, some_epochs):
    path.write_bytes(stream(some_epochs))
    return str(path)


def position_message(position_ecef_m, station=0, virtual=False):
    x, y, z = (round(axis_m * 1e4) for axis_m in position_ecef_m)
    fields = (1005, 12), (station, 12), (0, 6), (0b101, 3), (virtual, 1), (x, 38), (0, 2), (y, 38), (0, 2), (z, 38)
    return rtcm(bit_string(*fields))


def renumbered(frame, station):
    payload = bytearray(frame[3:-3])
    payload[1:3] = (payload[1] >> 4 << 12 | station).to_bytes(2)
    return rtcm(bytes(payload))


def stating(some_epochs, position_at, station=0, every=5, virtual=False):
    """With only the measurements, under this number, and `position_at(index)` stated before some of them."""
    return [
        [position_message(position_at(index), station, virtual)] * (index % every == 0)
        + [renumbered(frame, station) for frame in epoch if is_msm(frame)]
        for index, epoch in enumerate(some_epochs)
    ]


def aircraft_file(folder, name, count, base, **settings):
    """The first `count` epochs of the pair's rover, played as fast as they can be."""
    receiver = {"source": written(folder / "rover.rtcm3", epochs(name, "rover")[:count])}
    defaults = {"speed": 1000, "systems": ["gps", "galileo"], "receiver": receiver, "base": base}
    return write_toml(folder / "aircraft.toml", **defaults | settings)


def service(path):
    """It writes to the folder `live` beside its file."""
    aircraft = load_aircraft(path)
    return OwnBaseService(aircraft, aircraft.base, out=path.with_name("live"))
