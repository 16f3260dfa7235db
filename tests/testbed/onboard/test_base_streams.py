"""What is made of a base's stream before any engine sees it, and what is sent back to it."""

import asyncio
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pytest

from airborne_client.aircraft import Aircraft
from gbas_core.errors import InputError
from gbas_core.geodesy import from_enu_m
from gbas_core.signals import SLOTS, System
from gbas_formats.decoding.facts import FileFacts
from gbas_formats.decoding.station import Placement
from gbas_formats.measurements.stream import StreamDecoder
from gbas_formats.rtcm.week import number_of
from lgf_service.facility import Facility
from lgf_service.site import Site
from testbed.onboard.service import base_source
from testbed.onboard.site import site_at
from testbed.onboard.whole_epochs import WholeEpochs
from tests.support import bases
from tests.support.builders import bit_string, rtcm
from tests.support.live import until
from tests.support.replays import run
from tests.support.streams import reading

HERE_M = (-4467102.3061, 2683039.5304, -3666949.982)
START_S = 2009 * 604_800 + 604_218.0  # of stromlo


def east(metres):
    return tuple(from_enu_m((metres, 0, 0), HERE_M).round(4).tolist())


def decoded(some_epochs, facts):
    return StreamDecoder(START_S, facts=facts).feed(bases.stream(some_epochs)).observations


def followed(position_at, virtual=False):
    facts = FileFacts()
    facts.station.follow = True
    observations = decoded(bases.stating(bases.epochs("stromlo", "base")[:30], position_at, virtual=virtual), facts)
    assert len(observations) == 30
    return [(one.from_s - START_S, one.position_ecef_m, one.running_fix) for one in facts.station.placements]


def test_a_new_position_counts_when_it_is_repeated_or_virtual_and_a_running_fix_never_does():
    def moved(index):
        return HERE_M if index < 10 else east(3)

    assert followed(lambda index: HERE_M) == [(0, HERE_M, False)]
    assert followed(moved) == [(0, HERE_M, False), (15, east(3), False)]
    assert followed(moved, virtual=True) == [(0, HERE_M, False), (10, east(3), False)]
    assert followed(lambda index: east(index / 10)) == [(0, HERE_M, False), (10, HERE_M, True)]


def physical_station(metres):
    x, y, z = (round(axis_m * 1e4) for axis_m in east(metres))
    return rtcm(bit_string((1032, 12), (0, 12), (7, 12), (0, 6), (x, 38), (y, 38), (z, 38)))


@pytest.mark.parametrize(
    ("frames", "distance_m"),
    [
        ([], 0),
        ([bases.position_message(HERE_M, virtual=True)], 40_000),
        ([rtcm(bit_string((1033, 12), (0, 12), (0, 24), (8, 8)) + b"QXWZ VRS\0\0")], 40_000),
        ([physical_station(4990)], 10_000),
        ([physical_station(30_000)], 40_000),
        ([physical_station(59_990)], 60_000),
    ],
)
def test_a_virtual_base_is_recognised_and_given_a_distance(frames, distance_m):
    facts = FileFacts()
    decoded([frames, *bases.epochs("stromlo", "base")[:2]], facts)
    assert facts.station.virtual_distance_m(HERE_M) == distance_m


@pytest.mark.parametrize(("virtual", "kept"), [(False, 10), (True, 0)])
def test_a_virtual_base_is_used_only_at_the_position_given(virtual, kept):
    facts = FileFacts(given_ecef_m=east(2))
    some = bases.stating(bases.epochs("stromlo", "base")[:10], lambda index: HERE_M, virtual=virtual)
    assert len(decoded(some, facts)) == kept


def test_an_epoch_that_lost_a_message_is_left_out_until_the_constellation_stays_away():
    lost = {3, *range(8, 20)}
    some = [
        [frame for frame in epoch if index not in lost or number_of(frame) != 1077]
        for index, epoch in enumerate(bases.epochs("stromlo", "base")[:20])
    ]
    two = (System.GPS, System.GALILEO)
    for systems, left_out in ((two, [3, 8, 9, 10, 11, 12]), (tuple(System), [3, 8, 9, 10, 11]), (two[1:], [])):
        whole = WholeEpochs(systems)
        whole.add_ephemerides(SimpleNamespace(satellite=slot) for slot in range(SLOTS))
        admitted = [whole.admits(epoch) for epoch in decoded(some, FileFacts()).epochs()]
        assert np.flatnonzero(~np.array(admitted)).tolist() == left_out


@pytest.mark.parametrize("position", [{}, {"ecef_m": list(HERE_M)}], ids=["stated", "given"])
@pytest.mark.parametrize("count", [0, 5], ids=["silent", "rtcm"])
async def test_nothing_is_written_to_a_base_that_may_be_a_radio(position, count, monkeypatch):
    monkeypatch.setattr("hw.sources.live.SILENCE_S", 1.0)
    heard = asyncio.get_running_loop().create_future()

    async def serve(reader, writer):
        writer.write(bases.stream(bases.epochs("stromlo", "base")[:count]))
        heard.set_result(await reader.read())

    with closing(await asyncio.start_server(serve, "127.0.0.1", 0)) as server:
        base = {"source": f"tcp://127.0.0.1:{server.sockets[0].getsockname()[1]}", **position}
        aircraft = Aircraft(receiver={"source": "air.ubx"}, base=base)
        async with reading(source := base_source(aircraft, aircraft.base)):
            await until(lambda: source.status.state == "waiting")
        assert await heard == b""


@pytest.mark.parametrize(
    ("base_m", "accuracy_m", "virtual", "bound_m"),
    [(HERE_M, None, False, 0.2), (east(3), None, False, 50.2), (east(3), 0, False, 25.2), (east(3), 0, True, 0.2)],
)
def test_a_mark_stays_where_it_is_when_the_base_is_elsewhere(base_m, accuracy_m, virtual, bound_m):
    then = {"station_ecef_m": [list(HERE_M)], "station_accuracy_m": 25 if accuracy_m is None else accuracy_m}
    approach = {"name": "pad", "pad": {"ecef_m": list(east(20)), "mark_accuracy_m": 0.2, **then}}
    base = {"source": "base.rtcm3", "survey_accuracy_m": accuracy_m}
    aircraft = Aircraft(receiver={"source": "air.ubx"}, base=base, approaches=[approach])
    (pad,) = site_at(aircraft, aircraft.base, Placement(0, base_m), virtual).ground_settings().station.approaches
    assert (pad.threshold_ecef_m, pad.mark_accuracy_m) == (east(20), pytest.approx(bound_m))


@pytest.mark.parametrize("settings", [{"vdb_id": "TEST"}, {"screening": {}}])
def test_what_cannot_allow_for_a_virtual_base_is_refused(settings):
    site = Site(receivers=[{"source": "base.rtcm3", "ecef_m": list(HERE_M)}], **settings)
    with pytest.raises(InputError, match="The station is virtual"):
        Facility(site, None, can_wait=True).set_virtual_distance(40_000)


def test_init_writes_one_file_that_needs_no_station(tmp_path):
    result = run("init", tmp_path, "--base=mavlink", "--mavlink=udp://127.0.0.1:9", "--air=tcp://127.0.0.1:9")
    assert result.code == 0 and [path.name for path in tmp_path.iterdir()] == ["aircraft.toml"]
    aircraft = bases.load_aircraft(tmp_path / "aircraft.toml")
    assert aircraft.takes_rtcm_from_autopilot and aircraft.station == aircraft.name and not aircraft.broker.named


def source_of(receiver="tcp://127.0.0.1:9", **base):
    aircraft = Aircraft(mavlink="udp://127.0.0.1:9", receiver={"source": receiver}, base=base)
    return base_source(aircraft, aircraft.base)


def test_a_source_is_taken_as_the_other_links_are_written():
    radio = source_of(source="/dev/ttyUSB9?baud=57600")
    assert (radio.address, radio.options.baud) == ("/dev/ttyUSB9", 57_600)
    assert source_of(source="MAVLink").address == "mavlink"


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"source": "/dev/ttyUSB9?baud=57600", "baud": 9600}, "two rates"),
        ({"source": "/dev/ttyUSB9?rate=57600"}, "Write it as in"),
        ({"source": "/dev/ttyUSB9,57600"}, "Write it as in"),
        ({"source": "COM9", "receiver": "mavlink"}, r"belongs in \[base\]"),
    ],
)
def test_a_source_that_would_be_awaited_for_ever_is_refused(settings, cause):
    with pytest.raises((InputError, ValueError), match=cause):
        source_of(**settings)
