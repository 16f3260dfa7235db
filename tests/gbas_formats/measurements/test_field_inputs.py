"""Inputs that label, order or pace their measurements in ways of their own, as the commands meet them."""

import gzip
import json

import hatanaka
import numpy as np
import pytest
from pyrtcm import calc_crc24q

from gbas_analysis.replay.streams import open_streams
from gbas_core import gps_time
from gbas_core.observations import CarrierFlag
from gbas_core.signals import GPS_SLOTS, Band
from gbas_formats.decoding.facts import ELSEWHERE
from gbas_formats.measurements.framing import Framer
from gbas_formats.measurements.stream import StreamDecoder
from gbas_formats.rtcm.records import EPHEMERIDES
from gbas_formats.rtcm.week import number_of
from gbas_runtime.settings import ReceiverSettings, ServiceFile
from tests.support import data
from tests.support.builders import (
    NMEA,
    START_S,
    assert_same,
    bit_string,
    block,
    decode,
    header_line,
    msm4,
    navigation,
    navigation_record,
    rawx,
    read,
    rinex,
    rtcm,
    sfrbx,
)
from tests.support.replays import column, refusal, rows, run, summary

BASE = "-4467102.3089,2683039.5321,-3666949.9843"
ROVER = "-4467074.3939,2683011.9272,-3667008.3117"


def field(name):
    return data(f"field-inputs/{name}.gz")


def content(name):
    return gzip.decompress(field(name).read_bytes())


def options(out, ground, air):
    nav = data("stromlo/nav.rnx.gz")
    return "replay", "--ground", ground, f"--ground-at={BASE}", "--air", air, "--nav", nav, "--out", out, "--no-report"


def replay(out, ground="base.rnx", air="rover.rnx"):
    """The available epochs, and the warnings."""
    ground, air = (field(name) if isinstance(name, str) else name for name in (ground, air))
    warnings = summary(*options(out, ground, air), f"--truth={ROVER}")["warnings"]
    return [row for row in rows(out / "epochs.csv") if row["available"] == "1"], " ".join(warnings)


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return replay(tmp_path_factory.mktemp("clean"))[0]


def position(x_m, station=1):
    coordinates = (round(x_m * 1e4), 38), (0, 2), (0, 38), (0, 2), (0, 38)
    return rtcm(bit_string((1005, 12), (station, 12), (0, 10), *coordinates))


def test_a_caster_that_changes_station_misleads_nobody(tmp_path):
    available, warnings = replay(tmp_path, "base-switched.rtcm3", "rover.rtcm3")
    solved_m = np.transpose([column(available, name) for name in ("x_m", "y_m", "z_m")])
    assert len(available) > 180
    assert np.linalg.norm(solved_m - json.loads(f"[{ROVER}]"), axis=1).max() < 5
    assert "changes by 70.3 m" in warnings


def test_a_reference_is_used_only_at_its_first_position_and_an_aircraft_anywhere():
    here, there = position(6.4e6), position(6.4e6 + 70)
    frames = [position(6.5e6, station=2), here, msm4(1000), there, msm4(1001), here, msm4(1002)]
    batch, decoder = decode(*frames, near_time_s=START_S + 1000)
    assert ((batch.observations.time_s - START_S).tolist(), decoder.facts.left_out[ELSEWHERE]) == ([1000, 1002], 1)
    assert len(decode(*frames, near_time_s=START_S + 1000, moving=True)[0].observations) == 3


def test_a_drone_that_states_its_position_as_it_flies_keeps_every_epoch(tmp_path):
    flight = data("dji-flight/100_0004_PPKRAW.bin")
    assert summary("inspect", flight)["epochs"] == 2342
    warnings = []
    (aircraft,) = open_streams([flight], [], warnings.append)
    assert sum(len(batch.observations) for batch in aircraft) == 2342
    assert "position" not in " ".join(warnings + summary("inspect", flight)["warnings"])


def test_signals_that_are_not_used_are_named(tmp_path):
    assert summary("inspect", field("rover.rnx"))["other_signals"] == ["Galileo 8X"]
    assert summary("inspect", field("rover.rtcm3"))["other_signals"] == ["Galileo 8X"]
    _, decoder = decode(msm4(1000, signal=4, more=1), msm4(1000, 1094), near_time_s=START_S + 1000)
    assert decoder.facts.warnings == ["There is no open L1 signal of GPS, and these are not used: GPS 1W."]


def test_a_stale_ephemeris_does_not_date_the_stream(tmp_path, clean):
    assert summary("inspect", field("base-stale-ephemeris.rtcm3"))["start_gps"].startswith("2018-07-14")
    assert len(replay(tmp_path, "base-stale-ephemeris.rtcm3")[0]) == len(clean)


@pytest.mark.parametrize("clock_off_s", [0, 1e8])
def test_nor_does_it_date_a_live_one(clock_off_s):
    start_s = 2009 * gps_time.WEEK_S + 604_218
    batch, _ = decode(content("base-stale-ephemeris.rtcm3"), near_time_s=start_s + clock_off_s)
    assert batch.observations.time_s[0] == start_s


def test_a_stream_whose_only_ephemeris_is_stale_takes_the_week_of_the_navigation_file(tmp_path, clean):
    stale, *frames = Framer().feed(content("base-stale-ephemeris.rtcm3"))
    (tmp_path / "base").write_bytes(stale + b"".join(one for one in frames if number_of(one) not in EPHEMERIDES))
    assert len(replay(tmp_path / "out", tmp_path / "base")[0]) == len(clean)
    assert "too few current ephemerides" in summary("inspect", tmp_path / "base")["warnings"][0]


def test_the_week_comes_from_the_middle_of_navigation_files_in_any_order(tmp_path):
    dates = ["2024 02 04 02 00 00", "2024 01 14 02 00 00", "2024 02 04 02 00 00"]
    known = read(tmp_path / "nav", navigation(*(navigation_record(date=date) for date in dates)))[0].ephemerides
    receiver = ReceiverSettings(source=str(tmp_path / "nav"))
    assert ServiceFile().make_source(receiver, "", known=known).near_time_s == START_S + 7200


def test_gps_at_half_the_rate_of_galileo_sets_the_pace(tmp_path):
    available, warnings = replay(tmp_path, "base-gps-every-2s.rtcm3", "rover.rtcm3")
    assert len(available) >= 288 and np.median(column(available, "satellites")) == 17
    assert "epochs without GPS, which comes only every 2 s (150)" in warnings


@pytest.mark.parametrize(
    ("gps", "galileo", "kept"),
    [
        (range(0, 40, 2), range(40), range(20, 40, 2)),
        (range(40), range(0, 40, 2), range(20, 40, 2)),
        (range(0, 40, 5), range(40), range(20, 40, 5)),
        (range(40), range(0, 40, 5), range(20, 40)),
        (range(0, 40, 2), range(1, 40, 2), range(20, 40, 2)),
        ([*range(0, 21, 2)], range(40), [20, *range(22, 40)]),
        ([*range(25), *range(26, 40)], range(40), range(20, 40)),
    ],
)
def test_paces_are_learned_live_however_the_stream_is_cut(gps, galileo, kept):
    skies = (gps, [block(prn) for prn in range(1, 9)]), (galileo, [block(prn, gnss=2) for prn in range(1, 5)])
    frames = [rawx(1000 + s, [one for due, sky in skies if s in due for one in sky]) for s in range(40)]
    batch, _ = decode(*frames)
    assert [s for s in (batch.observations.time_s - START_S - 1000).tolist() if s >= 20] == [*kept]
    assert_same(batch, decode(b"".join(frames))[0])


def test_a_constellation_that_trails_the_other_by_an_epoch_is_waited_for():
    frames = [one for s in range(1000, 1010) for one in (msm4(s + 1), msm4(s, 1094))]
    batch, decoder = decode(msm4(1000), *frames, near_time_s=START_S + 1000)
    assert np.isfinite(batch.observations.tracks[Band.L1].code_m[2:10]).all()
    assert decoder.facts.warnings == ["Left out: RTCM messages that came after the end of their epoch (2)."]


def test_each_satellite_has_its_own_l2_code(tmp_path):
    summary(*options(tmp_path, field("base.rnx"), field("rover-l2-code-by-satellite.rnx")), "--mode=dfree")
    assert column(rows(tmp_path / "epochs.csv"), "available").sum() >= 281


def test_a_satellite_keeps_its_code_until_that_fails_and_a_change_is_a_loss_of_lock(tmp_path):
    text = rinex(epochs=0).replace(
        header_line("G    4 C1C L1C C2L L2L", "SYS / # / OBS TYPES"),
        header_line("G    4 C1C C2L C2X L2X", "SYS / # / OBS TYPES"),
    )
    for second, codes_m in enumerate([(1, 2), (1, 0), (0, 2), (1, 2), (0, 0), (1, 2)]):
        text += (
            f"> 2024 02 04 00 00{second:11.7f}  0  1\nG05" + "".join(f"{v:14.3f}  " for v in (9, *codes_m, 9)) + "\n"
        )
    track = read(tmp_path / "file", text)[0].observations.tracks[Band.L2]
    np.testing.assert_array_equal(track.code_m.ravel(), [1, 1, 2, 2, np.nan, 2])
    assert track.flags.ravel().tolist() == [0, 0, CarrierFlag.LOST_LOCK, 0, 0, 0]
    assert np.isfinite(track.carrier_m).all()


def test_decimal_commas_change_nothing(tmp_path, clean):
    assert replay(tmp_path / "out", air="rover-decimal-commas.rnx") == (clean, "")
    for text in rinex(2.11), navigation(navigation_record()):
        assert_same(read(tmp_path / "a", text.replace(".", ","))[0], read(tmp_path / "b", text)[0])


def test_compact_rinex_without_a_final_newline_keeps_its_last_epoch(tmp_path):
    (tmp_path / "file").write_bytes(hatanaka.rnx2crx(rinex().encode()).rstrip())
    assert summary("inspect", tmp_path / "file")["epochs"] == 6


@pytest.mark.parametrize("version", [2.11, 3.04])
def test_compact_rinex_cut_in_its_last_epoch_gives_no_wrong_value(version, tmp_path):
    packed = hatanaka.rnx2crx(rinex(version, 2).encode())
    whole = read(tmp_path / "file", packed)[0].observations
    for size in range(len(packed) - 40, len(packed)):
        cut, facts = read(tmp_path / "file", packed[:size])
        assert facts.warnings
        for band, track in cut.observations.tracks.items():
            for ours, right in zip(track.arrays()[:2], whole.tracks[band].arrays(), strict=False):
                assert (np.isnan(ours) | (ours == right[: len(ours)])).all()


@pytest.mark.parametrize(
    ("name", "held", "needed"),
    [
        ("base-msm3.rtcm3", "1073", "MSM4"),
        ("base-1004.rtcm3", "1004", "MSM4"),
        ("septentrio.sbf", "Septentrio SBF", "convbin"),
    ],
)
def test_a_sound_file_of_another_kind_is_named_by_every_command(name, held, needed, tmp_path):
    inspected = run("inspect", field(name))
    for text in (
        inspected.out + inspected.err,
        refusal(*options(tmp_path / "a", field(name), field("rover.rnx"))),
        refusal("calibrate", field(name), "--out", tmp_path / "b"),
        refusal("survey", field(name)),
    ):
        text = " ".join(text.split())
        assert held in text and needed in text
        assert not any(word in text for word in ("damaged", "noise", "cut short", "--nav"))


def test_another_format_is_named_among_nmea_sentences_too(tmp_path):
    (tmp_path / "file").write_bytes(NMEA + content("septentrio.sbf") + NMEA)
    assert "Septentrio SBF" in summary("inspect", tmp_path / "file")["lacks"][0]


def test_flagged_l5_is_used_in_a_file_and_the_user_is_told():
    found = summary("inspect", data("ubx/l1l2l5-walk-4hz.ubx.gz"))
    assert "GPS L5" in found["signals"]
    assert "GPS L5 is flagged unhealthy by G08 G10 G18 G23 G24 G27 G32, and is used all the same." in found["warnings"]


def test_a_decoder_can_keep_flagged_l5_out():
    recording = gzip.decompress(data("ubx/l1l2l5-walk-4hz.ubx.gz").read_bytes())
    observations = StreamDecoder(drop_unhealthy_l5=True).feed(recording).observations
    has_l5 = np.isfinite(observations.tracks[Band.L5].code_m).any(axis=0)
    assert observations.satellites[has_l5].min() >= GPS_SLOTS


def test_l5_follows_its_flag_from_the_moment_that_it_is_heard():
    def cnav(flag):
        bits = (0x8B << 268 | 5 << 262 | 10 << 256 | flag << 222).to_bytes(35)
        message = int.from_bytes(bits + calc_crc24q(bits).to_bytes(3)) << 20
        return sfrbx(0, 5, 6, [message >> shift & 0xFFFFFFFF for shift in range(288, -1, -32)])

    first, second, third = (rawx(1000 + s, [block(), block(signal=7)]) for s in range(3))
    batch, _ = decode(first + cnav(0) + second + cnav(1) + third, drop_unhealthy_l5=True)
    assert np.isfinite(batch.observations.tracks[Band.L5].code_m).ravel().tolist() == [False, True, False]
