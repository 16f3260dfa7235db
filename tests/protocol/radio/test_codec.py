"""What the bits keep of an epoch, and what the receiver makes of bytes that no station sent."""

import io
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyrtcm import RTCMReader

from gbas_core.channels.band_noise import CARRIER_WHITE_SHARE
from gbas_core.reasons import Reason
from gbas_core.signals import Band, Filter
from gbas_formats.measurements.framing import Framer, rtcm_frame
from protocol.inbox import Drop
from protocol.radio.bands import LONGEST_ARC_S
from protocol.radio.columns import BitReader, BitWriter
from protocol.radio.epochs import decode_epoch, encode_epoch
from protocol.radio.frames import MESSAGE_NUMBER
from protocol.radio.parts import PART_NUMBER, Parts
from protocol.radio.resolution import COARSEST, Resolution
from tests.support.broadcasts import STATION, T0, broadcast
from tests.support.keys import KEY, OTHER_KEY
from tests.support.radio import crowded, receive, transmit


def some_frames(count=6, **options):
    _, station, sent, *_ = crowded()
    return transmit(station, sent.take(slice(-2 * count, None, 2)), 1.0, **options)[0]


def carried(sent, coarseness=3):
    return decode_epoch(encode_epoch(sent, coarseness), sent.time_s[0])


@settings(max_examples=100, derandomize=True, deadline=None)
@given(st.lists(st.lists(st.integers(-9, 9) | st.integers(-(2**32), 2**32), max_size=30), max_size=4))
def test_columns_come_back_exactly(columns):
    out = BitWriter()
    for column in columns:
        out.column(np.array(column, np.intp))
    source = BitReader(out.to_bytes() + b"rest")
    assert [source.column(len(column)).tolist() for column in columns] == columns and source.rest() == b"rest"


@pytest.mark.parametrize("coarseness", range(COARSEST + 1))
def test_every_value_is_within_half_a_step_and_its_sigma_holds_the_rounding(coarseness):
    sent, steps = crowded()[2].take(slice(-1, None)), Resolution.at(coarseness)
    heard = carried(sent, coarseness)

    def within(one, other, step):
        np.testing.assert_array_equal(np.isnan(one), np.isnan(other))
        assert np.nanmax(np.abs(one - other) / step) <= 0.500001

    def covers(sigma_m, was_m, rounding_m2):
        ratio = sigma_m / np.sqrt(was_m**2 + rounding_m2)
        assert np.nanmin(ratio) >= 1 and np.nanmax(ratio) < 1.01 * 2**steps.sigmas.octaves

    for name in ("satellites", "issue", "iono_alarm", "coarse_monitor", "receivers", "sfcs_sigma_vig_m_per_m"):
        np.testing.assert_array_equal(getattr(heard, name), getattr(sent, name))
    for name, was in sent.filters.items():
        now = heard.filters[name]
        np.testing.assert_array_equal(now.reason, was.reason)
        within(now.prc_m, was.prc_m, steps.prc_m)
        within(now.rrc_m_s, was.rrc_m_s, steps.rrc_m_s)
        within(now.b_m, was.b_m, steps.b_sigmas * now.sigma_m[..., None])
        covers(now.sigma_m, was.sigma_m, (steps.prc_m**2 + (steps.b_sigmas * now.sigma_m) ** 2) / 12)
    assert heard.bands.keys() == {Band.L1, Band.L2} and steps.carrier_m <= 1e-3
    for band, was in sent.bands.items():
        now = heard.bands[band]
        within(now.code_m, was.code_m, steps.code_m)
        within(now.carrier_m, was.carrier_m, steps.carrier_m)
        within(now.rate_m_s, was.rate_m_s, steps.carrier_rate_m_s)
        within(now.carrier_b_m, was.carrier_b_m, steps.carrier_m)
        within(now.code_b_m, was.code_b_m, steps.b_sigmas * now.code_sigma_m[..., None])
        covers(now.code_sigma_m, was.code_sigma_m, (steps.code_m**2 + (steps.b_sigmas * now.code_sigma_m) ** 2) / 12)
        rounding_m2 = (2 * steps.carrier_m**2 + (3.5 * steps.carrier_rate_m_s) ** 2) / 12
        covers(now.carrier_sigma_m, was.carrier_sigma_m, rounding_m2 / CARRIER_WHITE_SHARE)
        np.testing.assert_allclose(now.arc_s, was.arc_s)
        np.testing.assert_array_equal(now.integer, was.integer)


@pytest.mark.parametrize("receivers", [1, 3])
def test_a_band_keeps_its_gaps_its_floats_and_its_obstacles_and_no_arc_grows(receivers):
    sent = broadcast(satellites=(2, 9, 12, 40), receivers=receivers)
    sent.bands[Band.L1].arc_s[0, 0], sent.bands[Band.L1].carrier_m[0, 2] = 5000.0, 1e7
    heard = carried(sent).bands
    assert np.isfinite(heard[Band.L1].code_m[0]).tolist() == [True, False, False, True]
    assert heard[Band.L1].arc_s[0, 0] == LONGEST_ARC_S
    now, was = heard[Band.L5], sent.bands[Band.L5]
    for mine, theirs in zip(now.arrays(), was.arrays(), strict=True):
        np.testing.assert_allclose(mine, theirs, rtol=0.05, atol=0.13)
    assert now.obstructed_sigma_m[0, 0] >= was.obstructed_sigma_m[0, 0] and now.obstructed_sigma_m[0, 2] == 0


@pytest.mark.parametrize("value", [2e5, -1e30, np.inf])
@pytest.mark.parametrize("field", ["prc_m", "rrc_m_s", "sigma_m", "b_m"])
def test_a_value_out_of_range_costs_its_satellite_and_says_so(field, value):
    sent = broadcast()
    getattr(sent.filters[Filter.SFCS], field)[0, 1] = value
    heard = carried(sent)
    assert heard.filters[Filter.SFCS].reason[0].tolist() == [Reason.OK, Reason.CORRECTION_LIMIT, Reason.BELOW_MASK]
    assert np.isnan(heard.filters[Filter.SFCS].prc_m[0, 1])
    np.testing.assert_allclose(heard.filters[Filter.IFREE_L2].prc_m, sent.filters[Filter.IFREE_L2].prc_m, atol=0.004)


@pytest.mark.parametrize(("sent", "heard"), [(np.inf, np.inf), (1.2341e-5, 1.235e-5), (0.0, 0.0)])
def test_screening_is_rounded_up(sent, heard):
    screened = replace(broadcast(), sfcs_sigma_vig_m_per_m=np.array([sent]))
    assert carried(screened).sfcs_sigma_vig_m_per_m[0] == pytest.approx(heard)


def test_a_frame_of_an_earlier_version_is_dropped_and_not_misread():
    (frame,) = some_frames(1, key=None)
    earlier = rtcm_frame(frame[3:4] + bytes([frame[4] - 2]) + frame[5:-3])
    assert receive([earlier], key=None) == ([], {Drop.NEWER_VERSION: 1})


def test_pyrtcm_finds_every_frame():
    frames = some_frames()
    read = list(RTCMReader(io.BytesIO(b"".join(frames)), quitonerror=2))
    assert b"".join(raw for raw, _ in read) == b"".join(frames)
    assert {int(message.identity) for _, message in read} == {MESSAGE_NUMBER, PART_NUMBER}


def test_an_aircraft_that_comes_late_pieces_many_approaches_together():
    rng, one = np.random.default_rng(0), STATION.approaches[0]
    places = (one.threshold_ecef_m + rng.normal(0, 500, (12, 3))).tolist()
    approaches = tuple(replace(one, name=f"Süd {n}", threshold_ecef_m=tuple(at)) for n, at in enumerate(places))
    station = replace(STATION, approaches=approaches)
    frames, _ = transmit(station, crowded()[2].take(slice(-40, None)), 0.5)
    messages, dropped = receive(frames[5:])
    assert messages[0].to_station() == station and 0 < dropped[Drop.NO_STATION] <= 6


def test_garbage_replayed_and_foreign_frames_are_dropped_and_counted():
    frames = some_frames()
    altered = rtcm_frame(frames[3][3:60] + bytes([frames[3][60] ^ 1]) + frames[3][61:-3])
    later = rtcm_frame(frames[3][3:4] + bytes([frames[3][4] + 2]) + frames[3][5:-3])
    stream = b"".join([
        b"\xd3\x03\xffnoise", frames[0], frames[1], frames[1], frames[2], frames[0], altered, later,
        rtcm_frame(bytes.fromhex("3ed0") + bytes(17)), some_frames(name="other")[3], some_frames(key=None)[3],
        some_frames(key=OTHER_KEY)[3], frames[3][:99], frames[4], frames[5],
    ])  # fmt: skip
    for size in (1, 77, len(stream)):
        messages, dropped = receive(stream[at : at + size] for at in range(0, len(stream), size))
        assert [message.sequence for message in messages[1::2]] == [0, 1, 2, 4, 5]
        assert dropped == {
            Drop.DAMAGED: 2, Drop.REPEATED: 1, Drop.REORDERED: 1, Drop.BAD_SIGNATURE: 2, Drop.NEWER_VERSION: 1,
            Drop.FOREIGN: 2, Drop.UNSIGNED: 1,
        }  # fmt: skip
    assert receive(frames, now_s=messages[-1].time_s + 4) == ([], {Drop.OLD: 6})


def test_a_signed_broadcast_serves_an_aircraft_without_the_key():
    assert len(receive(some_frames(), key=None)[0]) == 12


@pytest.mark.slow
def test_fuzzed_frames_with_sound_checksums_raise_nothing_and_never_pass_a_key():
    rng, outcomes = np.random.default_rng(1), set()
    long_frame = map(Parts().add, Framer().feed(some_frames(1)[0]))
    samples = [rtcm_frame(list(long_frame)[-1]), transmit(STATION, broadcast(T0), None)[0][0]]
    for round_ in range(1500):
        original = samples[round_ % 2][3:-3]
        payload, at = bytearray(original), int(rng.integers(len(original)))
        count = int(rng.integers(1, 12))
        edits = (bytes([payload[at] ^ 1 << count % 8]), rng.bytes(count), bytes(count), b"\xff" * count, b"")
        edit = edits[round_ % 5]
        payload[at : at + len(edit) if edit else None] = edit
        messages, dropped = receive([rtcm_frame(bytes(payload))], key=None)
        assert len(messages) // 2 + dropped.total() == 1
        outcomes |= set(dropped) or {messages[1].to_broadcast() and "read"}
        if round_ % 7 == 0 and payload != original:
            assert receive([rtcm_frame(bytes(payload))], KEY)[0] == []
    assert {"read", Drop.MALFORMED, Drop.FOREIGN} <= outcomes
