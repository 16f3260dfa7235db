"""GPS_RTCM_DATA, as pymavlink packs it, back into RTCM 3 frames."""

import asyncio
import os
import tty
from contextlib import closing

import numpy as np
import pytest
from pymavlink import mavutil
from pymavlink.dialects.v10 import common as mavlink_1
from pymavlink.dialects.v20 import common as mavlink_2

from airborne_client.outputs.live import LiveOutputs
from gbas_formats.measurements.framing import Framer, rtcm_frame
from hw.links.relay import RtcmRelay
from tests.support import free_port
from tests.support.devices import until
from tests.support.relay import GroundStation

SIZES = [25, 180, 360, 540, 720, 179, 181, 433, 67, 719] * 8


def frames_of(sizes, seed=0):
    rng = np.random.default_rng(seed)
    return [rtcm_frame(rng.bytes(size - 6)) for size in sizes]


def packets_of(messages, **station):
    station = GroundStation(**station)
    return [packet for message in messages for packet in station.packets(message)]


def cut(frames, size):
    stream = b"".join(frames)
    return [stream[at : at + size] for at in range(0, len(stream), size)]


async def heard(packets):
    relay = RtcmRelay()
    hear = relay.listener()
    for packet in packets:
        hear(packet)
    return Framer().feed(await asyncio.wait_for(relay.read(), 5))


@pytest.mark.parametrize("station", [{}, {"dialect": mavlink_1}, {"ends_full_fragments": False}, {"counts": False}])
async def test_frames_of_every_length_arrive_whole_and_in_order(station):
    frames = frames_of(SIZES)
    assert await heard(cut(packets_of(frames, **station), 97)) == frames


@pytest.mark.parametrize("size", [110, 180, 500, 720])
@pytest.mark.parametrize("counts", [True, False])
async def test_messages_may_be_cut_anywhere_in_the_stream(size, counts):
    frames = frames_of([1029, 25, 25, 67, 900, 433] * 6)
    assert await heard(packets_of(cut(frames, size), counts=counts)) == frames


@pytest.mark.parametrize("size", [None, 180, 720])
async def test_reordered_and_repeated_fragments_give_each_frame_once(size):
    frames, rng = frames_of(SIZES), np.random.default_rng(1)
    packets = packets_of(cut(frames, size) if size else frames)
    delayed = [(at + rng.uniform(0, 6), packet) for at, packet in enumerate(packets) for _ in range(rng.integers(1, 3))]
    assert sorted(await heard(packet for _, packet in sorted(delayed))) == sorted(frames)


async def test_a_lost_fragment_costs_only_the_frames_that_had_bytes_in_it():
    frames = frames_of([60, 300, 45, 130] * 40)
    packets = packets_of(cut(frames, 720))
    lost = np.random.default_rng(2).random(len(packets)) < 0.1
    ends = np.cumsum([len(frame) for frame in frames])
    spans = [slice((end - len(frame)) // 180, (end - 1) // 180 + 1) for frame, end in zip(frames, ends, strict=True)]
    whole = [frame for frame, span in zip(frames, spans, strict=True) if not lost[span].any()]
    assert await heard(np.array(packets, object)[~lost]) == whole != frames


async def test_two_senders_other_messages_and_noise_do_not_mix():
    ours, theirs, rng = frames_of([500] * 20), frames_of([500] * 20, seed=1), np.random.default_rng(3)
    autopilot = mavlink_2.MAVLink(None, 1, 1)
    attitude = autopilot.attitude_encode(0, 1, 2, 3, 4, 5, 6).pack(autopilot)
    mixed = zip(packets_of(ours), packets_of(theirs, system=254), strict=True)
    packets = [rng.bytes(20_000), bytes(300), *(packet for pair in mixed for packet in (*pair, attitude))]
    assert sorted(await heard(packets)) == sorted(ours + theirs)


@pytest.mark.parametrize("kind", ["udp", "tcp", "serial"])
async def test_a_peer_hears_heartbeats_before_any_fix_and_answers_on_the_same_connection(kind):
    port, (ours, theirs), relay = free_port(), os.openpty(), RtcmRelay()
    tty.setraw(theirs)
    os.set_blocking(ours, False)
    address = os.ttyname(theirs) if kind == "serial" else f"{kind}://127.0.0.1:{port}"
    parser, (frame,) = mavlink_2.MAVLink(None), frames_of([540])

    def hears_heartbeat():
        try:
            data = os.read(ours, 9999) if kind == "serial" else peer.recv(9999)
        except BlockingIOError:
            return False
        return any(one.get_type() == "HEARTBEAT" for one in parser.parse_buffer(data or b"") or ())

    with closing(mavutil.mavlink_connection(f"{'tcp' if kind == 'tcp' else 'udp'}in:127.0.0.1:{port}")) as peer:
        async with LiveOutputs(mavlink=[address], relay=relay):
            await until(hears_heartbeat)
            for packet in packets_of([frame]):
                os.write(ours, packet) if kind == "serial" else peer.write(packet)
            assert await asyncio.wait_for(relay.read(), 20) == frame
    os.close(ours)
    os.close(theirs)
