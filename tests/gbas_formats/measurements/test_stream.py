"""Framing, RXM-RAWX and RTCM 3, as a serial line delivers them."""

import os
import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyrtcm import calc_crc24q

from gbas_core.observations import CarrierFlag
from gbas_core.signals import L1_HZ, LIGHT_M_S, Band
from gbas_formats.measurements.framing import Framer
from gbas_formats.measurements.stream import StreamDecoder
from gbas_formats.navbits.crc import crc24q
from tests.support.builders import NMEA, START_S, assert_same, block, decode, lnav_frames, msm4, rawx, read, rtcm, ubx

ACK = ubx(b"\x05\x01", b"\x06\x8a")
FRAMES = [NMEA, rawx(1000), *lnav_frames(), ACK, rtcm(b"\xfe\x80 any"), rawx(1000.5), NMEA, rawx(1001)]
FALSE_HEADERS = [b"\xb5\x62\x02\x15\xff\xff", b"\xb5\x62\x02\x15\xf0\x1f", b"\xd3\x03\xff", b"$GNGGA,1", b"\xb5"]


def tows_s(batch):
    return (batch.observations.time_s - START_S).tolist()


@given(st.binary(max_size=1029))
def test_crc_agrees_with_pyrtcm(content):
    assert crc24q(content) == calc_crc24q(content)


@pytest.mark.parametrize("size", [1, 3, 16, 61])
def test_short_reads_give_the_same_as_one_long_one(size):
    content = b"".join(FRAMES)
    batch, decoder = decode(*(piece for at in range(0, len(content), size) for piece in (content[at : at + size], b"")))
    assert_same(batch, decode(content)[0])
    assert (tows_s(batch), len(batch.ephemerides), decoder.skipped_bytes) == ([1000, 1000.5, 1001], 1, 0)
    assert decoder.take_frames() == [frame for frame in FRAMES if frame[2:4] != b"\x02\x15"]
    assert decoder.take_frames() == []


@pytest.mark.parametrize("noise", FALSE_HEADERS)
def test_a_false_header_is_counted_and_delays_nothing(noise):
    decoder = StreamDecoder()
    decoder.feed(noise)
    assert tows_s(decoder.feed(rawx(1000))) == [1000]
    assert decoder.skipped_bytes == len(noise)


def test_sync_bytes_inside_a_payload_do_not_break_the_frame():
    frame = ubx(b"\x0a\x04", b"".join(FALSE_HEADERS))
    framer = Framer()
    assert [found for byte in frame for found in framer.feed(bytes([byte]))] == [frame]


@pytest.mark.parametrize("wrap", [rtcm, lambda payload: ubx(b"\x0a\x04", payload)], ids=["rtcm", "ubx"])
def test_sync_bytes_before_zeros_are_no_frame_although_the_checksum_holds(wrap):
    phantom = ubx(b"\0\0", b"")
    assert phantom == b"\xb5\x62" + bytes(6)
    frame = wrap(b"\xfe\x80" + phantom + b"more")
    assert Framer().feed(phantom + frame) == [frame]


@given(st.lists(st.one_of(st.sampled_from(FRAMES + FALSE_HEADERS), st.binary(max_size=20))), st.integers(1, 200))
def test_every_frame_is_found_and_every_other_byte_counted(parts, size):
    content, framer = b"".join(parts), Framer()
    found = [frame for at in range(0, len(content), size) for frame in framer.feed(content[at : at + size])]
    framer.finish()
    assert found == [part for part in parts if part in FRAMES]
    assert framer.skipped_bytes == len(content) - sum(map(len, found))


def test_endless_noise_is_not_hoarded():
    framer = Framer()
    framer.feed(b"$GP" + b"A" * 50_000 + random.Random(1).randbytes(200_000))
    assert framer.skipped_bytes > 240_000


@pytest.mark.parametrize("invalid", [{"tracking": 1}, {"sigma": 15}, {"cycles": -0.5}, {"cycles": np.inf}])
def test_an_invalid_phase_is_missing_although_it_holds_a_number(invalid):
    track = decode(rawx(1000, [block(**invalid), block(6)]))[0].observations.tracks[Band.L1]
    assert track.code_m.tolist() == [[2.1e7, 2.1e7]]
    np.testing.assert_allclose(track.carrier_m, [[np.nan, 1.1e8 * LIGHT_M_S / L1_HZ]])


def test_tags_are_exact_and_clock_resets_are_passed_on():
    observations = decode(rawx(999.989), rawx(1000.51, status=3))[0].observations
    assert observations.time_s.tolist() == [START_S + 999.989, START_S + 1000.51]
    assert observations.clock_reset.tolist() == [False, True]


def test_week_zero_is_dropped_but_an_empty_sky_is_an_epoch():
    batch, decoder = decode(rawx(18, week=0), rawx(1000, []), rawx(1001, [block(gnss=6), block(200), block(signal=9)]))
    assert (tows_s(batch), len(batch.observations.satellites)) == ([1000, 1001], 0)
    assert decoder.facts.other_satellites == {"R05"}


def test_repeats_and_one_wild_tag_cost_no_other_epoch():
    batch, decoder = decode(*map(rawx, [1000, 1000, 999, 1001, 500_000, 1002, 5000, 5001, 9000]))
    assert tows_s(batch) == [1000, 1001, 1002, 5000, 5001, 9000]
    assert sum(decoder.facts.left_out.values()) == 3


def test_the_pilot_is_preferred_and_a_change_of_component_is_a_loss_of_lock():
    medium, long = block(signal=4, code_m=2e7), block(signal=3)
    frames = [rawx(1000 + index, blocks) for index, blocks in enumerate([[medium], [medium], [long, medium], [long]])]
    batch, _ = decode(*frames)
    assert batch.observations.tracks[Band.L2].code_m.ravel().tolist() == [2e7, 2e7, 2.1e7, 2.1e7]
    assert batch.observations.tracks[Band.L2].flags.ravel().tolist() == [0, 0, CarrierFlag.LOST_LOCK, 0]
    assert_same(batch, decode(b"".join(frames))[0])


def test_an_msm_epoch_comes_out_with_its_last_message():
    decoder = StreamDecoder(START_S + 1003)
    assert not len(decoder.feed(msm4(1000, more=1) + msm4(1000, 1094, more=1)).observations)
    observations = decoder.feed(msm4(986, 1124)).observations
    assert observations.satellites.tolist() == [4, 36, 72]
    track = observations.tracks[Band.L1]
    assert track.code_m[0, 0] == pytest.approx((70.5 + 1000 * 2**-24) * LIGHT_M_S / 1000, abs=1e-6)
    assert (track.lock_s[0, 0], track.cn0_dbhz[0, 0]) == (1.024, 45)
    assert np.isnan(track.range_rate_m_s).all()


@pytest.mark.parametrize("invalid", [{"whole_ms": 255}, {"fine": -(2**14)}])
def test_msm_invalid_markers_give_no_code(invalid):
    batch, _ = decode(msm4(1000), msm4(1001, **invalid), near_time_s=START_S + 1000)
    assert np.isnan(batch.observations.tracks[Band.L1].code_m.ravel()).tolist() == [False, True]


def test_a_station_that_calls_every_message_the_last_keeps_both_constellations():
    batch, _ = decode(
        *(msm4(1000 + s, number) for s in range(4) for number in (1074, 1094)), near_time_s=START_S + 1000
    )
    assert np.isfinite(batch.observations.tracks[Band.L1].code_m[1:]).tolist() == [[True, True]] * 3


def test_rtcm_resumes_after_an_outage_of_days():
    batch, _ = decode(*map(msm4, [1000, 450_000, 450_001]), near_time_s=START_S + 1000)
    assert tows_s(batch) == [1000, 450_000, 450_001]


def test_another_stations_ranges_are_left_out():
    batch, decoder = decode(msm4(1000), msm4(1001, station=2), msm4(1002), near_time_s=START_S + 1000)
    assert tows_s(batch) == [1000, 1002]
    assert "other stations" in decoder.facts.warnings[0]


def test_a_file_with_rawx_and_msm_is_read_from_rawx_alone(tmp_path):
    content = b"".join(msm4(1000 + second) + rawx(1000.001 + second) for second in range(8))
    batch, facts = read(tmp_path / "both", content, near_time_s=START_S + 1000)
    assert (facts.format, set(batch.observations.tracks[Band.L1].code_m.ravel())) == ("ubx", {2.1e7})
    assert "were not used" in facts.warnings[0]


def test_rtcm_without_an_ephemeris_takes_its_week_from_the_caller_or_says_that_it_guesses(tmp_path):
    path = tmp_path / "msm"
    batch, facts = read(path, msm4(604_799) + msm4(0), near_time_s=START_S + 86_400)
    assert (tows_s(batch), facts.warnings) == ([-1, 0], [])
    os.utime(path, (1_707_000_000, 1_707_000_000))
    batch, facts = read(path)
    assert tows_s(batch) == [-1, 0]
    assert "guess from the file's date, 2024-02-03" in facts.warnings[0]


def test_live_rtcm_that_disagrees_with_the_clock_waits_a_minute_for_an_ephemeris():
    decoder = StreamDecoder(START_S + 50_000)
    assert [len(decoder.feed(msm4(tow_s)).observations) for tow_s in (1000, 1030, 1060, 1061)] == [0, 0, 3, 1]


@pytest.mark.parametrize(("number", "named"), [(1073, "MSM1 to MSM3"), (1004, "1001 to 1004")])
def test_rtcm_that_cannot_be_used_is_named(number, named):
    batch, decoder = decode(msm4(1000, number))
    assert not len(batch.observations)
    assert named in decoder.facts.warnings[0]
