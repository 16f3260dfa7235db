"""Forty satellites and four reference receivers on each link, and what a slow one leaves out."""

from dataclasses import replace
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from airborne_client.engine.airborne import AirborneEngine
from gbas_core.geodesy import to_enu_m
from gbas_core.reasons import Reason
from gbas_core.signals import (
    RANGING_BANDS,
    Band,
    Filter,
    System,
    is_established,
    satellite_name,
)
from hw.links.radio import RadioLine
from hw.links.relay import RtcmRelay
from lgf_service.radio import RadioBroadcaster
from protocol.messages import CorrectionsMessage
from protocol.messages.base import MAX_PAYLOAD_BYTES
from protocol.radio.transmitter import RadioTransmitter
from protocol.vdb.codec import decode
from protocol.vdb.transmitter import Transmitter
from tests.support.emulations import measured
from tests.support.keys import KEY
from tests.support.radio import receive, whole_sky
from tests.support.relay import GroundStation
from tests.support.sik import Sik

pytestmark = pytest.mark.slow

FACTORY_SIK, ROOMY_SIK = "/dev/ttyABSENT", "/dev/ttyABSENT?baud=57600&capacity_bit_s=16000"
GPS_AND_GALILEO = (System.GPS, System.GALILEO)


def send(broadcast, radio=FACTORY_SIK, systems=None):
    """Each frame's parts, and what the station says at the end. `broadcast` is from the start of `whole_sky`."""
    _, station, result, *_ = whole_sky(systems)
    transmitter = RadioTransmitter("lgf", station, RadioLine(radio).bytes_per_s, KEY)
    transmitter.selection.set_sky(broadcast.satellites, result.azimuth_rad[0], result.elevation_rad[0])
    frames = [transmitter.frame(broadcast.take(slice(n, n + 1)), 1.0) for n in range(len(broadcast))]
    return frames, transmitter.shortfall


@cache
def on_air(radio=FACTORY_SIK, systems=None):
    return send(whole_sky(systems)[2].broadcast, radio, systems)


def heard(frames):
    return [message.to_broadcast() for message in receive(b"".join(parts) for parts in frames)[0][1::2]]


def with_carrier(broadcast, band=Band.L1):
    return set(broadcast.satellites[np.isfinite(broadcast.bands[band].carrier_m[-1])].tolist())


def fly(broadcasts):
    emulation, station, _, ephemerides, settings = whole_sky()
    engine = AirborneEngine(settings)
    engine.add_ephemerides(ephemerides)
    engine.set_station(station)
    for one in broadcasts:
        engine.receive(one)
    solutions = engine.process(measured(emulation))
    up_m = to_enu_m(solutions.position_ecef_m, emulation.truth_ecef_m("air", solutions.time_s))[:, 2]
    assert (np.abs(up_m) < solutions.vpl_m)[solutions.available].all()
    return solutions


def with_all_bands(broadcast):
    filters = dict.fromkeys((Filter.IFREE_L2, Filter.IFREE_L2P), broadcast.filters[Filter.IFREE_L5])
    bands = dict.fromkeys(RANGING_BANDS, broadcast.bands[Band.L5])
    return replace(broadcast, filters=filters | broadcast.filters, bands=bands | broadcast.bands)


def test_a_roomy_line_carries_every_satellite_in_parts_that_a_relay_takes():
    (frames, shortfall), whole = on_air(ROOMY_SIK), whole_sky()[2].broadcast
    assert not shortfall and with_carrier(heard(frames)[-1]) == with_carrier(whole) and len(with_carrier(whole)) >= 38
    assert len(frames[-1]) == 2 and max(len(part) for parts in frames for part in parts) == 720


def test_parts_may_come_in_any_order_and_those_of_two_frames_never_join():
    frames = on_air(ROOMY_SIK)[0]
    (first, _), (_, second), third = frames[3:6]
    messages, _ = receive([*frames[0], *frames[1], *frames[2], first, second, *reversed(third)], key=None)
    assert [one.sequence for one in messages[1::2]] == [0, 1, 2, 5]


def test_the_default_capacity_keeps_all_of_gps_and_galileo_and_names_what_it_leaves_out():
    (frames, shortfall), whole = on_air(), whole_sky()[2].broadcast
    alone, filled = heard(on_air(systems=GPS_AND_GALILEO)[0]), heard(frames)
    assert max(sum(map(len, parts)) for parts in frames) <= 0.85 * 960
    for fewer, more in zip(alone, filled, strict=True):
        assert all(with_carrier(fewer, band) <= with_carrier(more, band) for band in fewer.bands)
    omitted = sorted(with_carrier(whole) - with_carrier(filled[-1]))
    assert 5 < len(omitted) < 15 and shortfall.endswith(" ".join(map(satellite_name, omitted)))
    without, with_them = fly(alone), fly(filled)
    assert with_them.available.mean() >= without.available.mean() > 0.5
    assert np.nanmedian(with_them.vpl_m / without.vpl_m) < 0.9


@pytest.mark.parametrize(("capacity_bit_s", "label"), [(7680, "radio_capacity"), (3000, "radio")])
def test_only_a_loss_to_gps_and_galileo_has_the_label_of_a_failure(capacity_bit_s, label):
    _, station, result, *_ = whole_sky()
    site = SimpleNamespace(name="lgf", folder=Path(), radio=f"{FACTORY_SIK}?capacity_bit_s={capacity_bit_s}")
    radio = RadioBroadcaster(site, station, KEY, None)
    radio.send(replace(result, broadcast=result.broadcast.take(slice(1))), 1.0, station)
    assert radio.alarm[0] == label and "help least" in radio.alarm[1]


def test_a_satellite_that_was_given_up_does_not_come_and_go():
    sent = [with_carrier(one) for one in heard(on_air()[0])]
    on = np.array([[satellite in epoch for epoch in sent] for satellite in set().union(*sent)], int)
    assert (np.diff(on) < 0).sum(1).max() <= 1 and (np.diff(on) < 0).sum() <= 4


def test_satellites_that_only_fill_the_room_get_two_bands_and_the_others_keep_theirs():
    whole = with_all_bands(whole_sky()[2].broadcast.take(slice(12)))
    frames, shortfall = send(whole, "/dev/ttyABSENT?capacity_bit_s=10000")
    last = heard(frames)[-1]
    bands = sum(np.isfinite(one.carrier_m[0]) for one in last.bands.values())
    first = is_established(last.satellites)
    assert (bands[first].max(), bands[~first].max()) == (4, 2) and "ifree_l2 of BeiDou" in shortfall


def test_an_ionosphere_alarm_arrives_though_its_satellite_is_left_out():
    whole = whole_sky()[2].broadcast.take(slice(12))
    omitted = min(with_carrier(whole) - with_carrier(heard(on_air()[0])[11]))
    last = heard(send(replace(whole, iono_alarm=whole.iono_alarm | (whole.satellites == omitted)))[0])[-1]
    assert last.satellites[last.iono_alarm[0]].tolist() == [omitted]
    assert last.filters[Filter.SFCS].reason[last.iono_alarm].tolist() == [Reason.NO_CORRECTION]


@pytest.mark.parametrize(
    ("radio", "settings"), [(FACTORY_SIK, {}), (FACTORY_SIK, {"error_correction": True}), (ROOMY_SIK, {})]
)
def test_a_sik_brings_every_frame_before_the_next_is_due(radio, settings):
    frames, sik = on_air(radio)[0], Sik(**settings)
    times_s, packets = zip(*sik.carry(enumerate(map(b"".join, frames))), strict=True)
    messages, dropped = receive(packets)
    assert (len(messages), dropped, sik.overflow_bytes) == (2 * len(frames), {}, 0)
    ends = np.searchsorted(np.cumsum(list(map(len, packets))), np.cumsum([len(b"".join(parts)) for parts in frames]))
    assert (np.array(times_s)[ends] - np.arange(len(frames))).max() < 1


def test_a_sik_overflows_if_the_stated_capacity_is_beyond_its_air_rate():
    sik = Sik(air_kbit_s=16)
    list(sik.carry(enumerate(map(b"".join, on_air(ROOMY_SIK)[0]))))
    assert sik.overflow_bytes > 1850


async def test_through_a_ground_stations_relay_with_a_tenth_of_the_fragments_lost():
    frames, station, relay, rng = on_air()[0], GroundStation(), RtcmRelay(), np.random.default_rng(0)
    hear = relay.listener()
    for packet in (packet for parts in frames for part in parts for packet in station.packets(part)):
        if rng.random() >= 0.1:
            hear(packet)
    got = heard([[await relay.read()]])
    assert 0.4 < len(got) / len(frames) < 0.8 and fly(got).available.mean() > 0.85


def test_mqtt_carries_that_sky_on_four_bands_with_room_to_spare():
    whole = with_all_bands(whole_sky()[2].broadcast)
    payload = CorrectionsMessage.from_broadcast(whole, len(whole) - 1).encode()
    assert with_carrier(CorrectionsMessage.decode(payload).to_broadcast()) == with_carrier(whole)
    assert 1.5 * len(payload) < MAX_PAYLOAD_BYTES


def test_the_vdb_carries_gps_as_it_does_without_the_others():
    def sources(systems):
        _, station, result, ephemerides, _ = whole_sky(systems)
        transmitter = Transmitter("RJTT", station, 4)
        transmitter.add_ephemerides(ephemerides)
        blocks = map(decode, transmitter.frame(result.broadcast.take(slice(-1, None))))
        return [(one["id"], one["iod"]) for block in blocks if block["type"] == 1 for one in block["sources"]]

    assert sources(None) == sources(GPS_AND_GALILEO) != []
