"""Our readers beside pyubx2, pyrtcm and RTKLIB's convbin, on other people's recordings."""

import gzip
import random
import subprocess
from collections import Counter
from datetime import datetime

import numpy as np
import pytest
from pyrtcm import RTCMReader
from pyubx2 import UBXReader

from gbas_core import gps_time
from gbas_core.ephemeris import NavMessage
from gbas_core.observations import CarrierFlag
from gbas_core.signals import LIGHT_M_S, SLOT_BY_NAME, Band, System, system_of
from gbas_formats.measurements.files import open_bytes, read_all
from gbas_formats.measurements.framing import Framer
from gbas_formats.rtcm.week import number_of
from tests.support import data, program
from tests.support.builders import assert_same, content_of, decode, read, ubx

UBX_EPOCHS = {
    "f9p-2hz-a": 84, "f9p-2hz-b": 84, "f9p-5hz-lossy": 99, "f9p-hpg111-no-sfrbx": 654, "f9t-l2-no-sfrbx": 299,
    "l1-coldstart": 562, "l1l2l5-walk-4hz": 536, "../beidou-qzss/japan": 36,
}  # fmt: skip
# By gnssId and sigId, with the frequency in MHz.
UBX_BANDS = {
    (0, 0): (Band.L1, 1575.42), (0, 3): (Band.L2, 1227.6), (0, 7): (Band.L5, 1176.45),
    (2, 0): (Band.L1, 1575.42), (2, 6): (Band.L2, 1207.14), (2, 4): (Band.L5, 1176.45),
    (3, 0): (Band.L1, 1561.098), (3, 2): (Band.L2, 1207.14), (3, 7): (Band.L5, 1176.45), (3, 4): (Band.L2P, 1268.52),
    (3, 5): (Band.L1C, 1575.42), (5, 0): (Band.L1, 1575.42), (5, 5): (Band.L2, 1227.6),
}  # fmt: skip
# By the family of MSM: the letter, the field of the time, that time's lag, and the band of each RINEX code's digit.
MSM_SYSTEMS = {
    107: ("G", "DF004", 0, {"1": Band.L1, "2": Band.L2, "5": Band.L5}),
    109: ("E", "DF248", 0, {"1": Band.L1, "7": Band.L2, "5": Band.L5}),
    111: ("J", "DF428", 0, {"1": Band.L1, "2": Band.L2, "5": Band.L5}),
    112: ("C", "DF427", 14, {"2": Band.L1, "7": Band.L2, "5": Band.L5, "6": Band.L2P, "1": Band.L1C}),
}


def frames_of(path):
    return Framer().feed(open_bytes(path).read())


def cell(observations, time_s, name, band):
    """Code, carrier, range rate, C/N0, lock time and flags."""
    (row,) = np.flatnonzero(np.abs(observations.time_s - time_s) < 1e-6)
    column = observations.satellites.tolist().index(SLOT_BY_NAME[name])
    return [array[row, column] for array in observations.tracks[band].arrays()]


@pytest.mark.parametrize("name", UBX_EPOCHS)
def test_rawx_agrees_with_pyubx2(name):
    path = data(f"ubx/{name}.ubx.gz")
    ours = read_all(path).observations
    assert len(ours) == UBX_EPOCHS[name]
    frames = [frame for frame in frames_of(path) if frame[2:4] == b"\x02\x15" and frame[14:16] != b"\0\0"]
    for message in map(UBXReader.parse, frames[:: len(frames) // 10]):
        time_s, codes = gps_time.from_week(message.week, message.rcvTow), 0
        for index in range(1, message.numMeas + 1):
            its = {key[:-3]: value for key, value in vars(message).items() if key.endswith(f"_{index:02}")}
            if (its["gnssId"], its["sigId"]) not in UBX_BANDS or not its["prValid"]:
                continue
            band, frequency_mhz = UBX_BANDS[its["gnssId"], its["sigId"]]
            satellite, length_m = f"{'G-EC-J'[its['gnssId']]}{its['svId']:02}", LIGHT_M_S / (frequency_mhz * 1e6)
            expected = [
                its["prMes"],
                its["cpMes"] * length_m if its["cpValid"] and its["cpStd"] != 15 else np.nan,
                -its["doMes"] * length_m,
                its["cno"],
                its["locktime"] / 1000 if its["locktime"] < 64_500 else np.inf,
                2 * (1 - its["halfCyc"]) + 4 * its["subHalfCyc"],
            ]
            assert cell(ours, time_s, satellite, band) == pytest.approx(expected, abs=1e-7, rel=0, nan_ok=True)
            codes += 1
        assert codes == sum(np.isfinite(track.code_m[ours.time_s == time_s]).sum() for track in ours.tracks.values())


def convbin(folder, content, *options):
    (folder / "raw").write_bytes(content)
    command = [program("convbin"), *options, "-od", "-os", "-o", "out.obs", "-n", "out.nav", "raw"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return folder / "out.obs", folder / "out.nav"


def assert_includes(ours, theirs):
    """RINEX keeps twelve digits."""
    by_name = {(item.satellite, item.issue, item.toe_s): content_of(item) for item in ours}
    for item in theirs:
        mine, expected = dict(by_name[item.satellite, item.issue, item.toe_s]), content_of(item)
        assert mine.pop("message") == expected.pop("message")
        assert mine == pytest.approx(expected, rel=1e-11, abs=1e-30)


def with_nine_words(frame):
    """RTKLIB 2.4.3 reads I/NAV in no other length."""
    if frame[2:4] == b"\x02\x13" and (frame[6], frame[10]) == (2, 8) and frame[8] != 3:
        return ubx(frame[2:4], frame[6:10] + b"\x09" + frame[11:-2] + bytes(4))
    return frame


@pytest.mark.parametrize("name", [name for name in UBX_EPOCHS if "no-sfrbx" not in name])
def test_decoded_ephemerides_agree_with_convbin(name, tmp_path):
    path = data(f"ubx/{name}.ubx.gz")
    ours = read_all(path).ephemerides
    frames = map(with_nine_words, frames_of(path))  # convbin also loses frames to false headers
    theirs = read_all(convbin(tmp_path, b"".join(frames), "-r", "ubx", "-v", "3.04")[1]).ephemerides
    assert {item.message for item in theirs} >= {NavMessage.LNAV, NavMessage.INAV}
    assert_includes(ours, theirs)
    # It waits for I/NAV words that hold no ephemeris, so a short recording can give it one satellite less.
    assert len({item.satellite for item in ours} - {item.satellite for item in theirs}) <= 1


@pytest.mark.parametrize(
    ("name", "options", "counts"),
    [
        ("japan.ubx", ["-r", "ubx"], {System.BEIDOU: 8, System.QZSS: 4}),
        ("sfrbx-only.ubx", ["-r", "ubx"], {System.BEIDOU: 23}),
        ("hiroshima.rtcm3", ["-r", "rtcm3", "-tr", "2022/12/13", "01:00:00"], {System.BEIDOU: 21, System.QZSS: 3}),
    ],
)
def test_beidou_and_qzss_ephemerides_are_those_of_convbin(name, options, counts, tmp_path):
    path = data(f"beidou-qzss/{name}.gz")
    converted = convbin(tmp_path, open_bytes(path).read(), *options, "-v", "3.04")[1]
    ours, theirs = (
        [item for item in read_all(source).ephemerides if system_of(item.satellite) in counts]
        for source in (path, converted)
    )
    assert Counter(system_of(item.satellite) for item in ours) == counts and len(theirs) == len(ours)
    assert_includes(ours, theirs)


def test_real_fnav_has_the_orbit_of_inav_and_a_clock_of_its_own():
    found = read_all(data("ubx/l1l2l5-walk-4hz.ubx.gz")).ephemerides
    inav = {(item.satellite, item.iod): item for item in found if item.message == NavMessage.INAV}
    pairs = [(item, inav.get((item.satellite, item.iod))) for item in found if item.message == NavMessage.FNAV]
    pairs = [pair for pair in pairs if pair[1]]
    assert len(pairs) >= 5
    for one, other in pairs:
        differing = {name for name, value in content_of(one).items() if value != getattr(other, name)}
        assert differing <= {"message", "af0_s", "af1", "group_delay_s", "health"}
        assert one.af0_s == pytest.approx(other.af0_s, abs=5e-9)


@pytest.mark.parametrize("version", ["2.11", "2.12", "3.02", "3.04"])
def test_rinex_from_convbin_reads_as_the_ubx_it_came_from(version, tmp_path):
    path = data("beidou-qzss/japan.ubx.gz" if version >= "3" else "ubx/f9p-2hz-a.ubx.gz")
    raw = read_all(path).observations.only([System.GPS, System.GALILEO] if version == "2.11" else System)
    text = read_all(convbin(tmp_path, open_bytes(path).read(), "-r", "ubx", "-v", version)[0]).observations
    np.testing.assert_allclose(text.time_s, raw.time_s, atol=1e-6, rtol=0)
    np.testing.assert_array_equal(text.satellites, raw.satellites)
    for band in Band.L1, Band.L2:
        np.testing.assert_allclose(text.tracks[band].code_m, raw.tracks[band].code_m, atol=6e-4, rtol=0)
        for name in "carrier_m", "range_rate_m_s", "cn0_dbhz":
            difference = np.abs(getattr(text.tracks[band], name) - getattr(raw.tracks[band], name))
            assert np.isfinite(difference).sum() > 700
            assert np.nanmax(difference) < 2e-4


@pytest.mark.parametrize("end", ["base", "rover"])
def test_rtcm_matches_the_stations_rinex_across_the_weeks_end(end):
    stream, facts = read(data(f"stromlo/{end}.rtcm3.gz"))
    text, text_facts = read(data(f"stromlo/{end}.crx.gz"))
    assert not +facts.left_out  # the base lets BeiDou's time go negative as the week begins
    ours, theirs = stream.observations.only([System.GPS, System.GALILEO]), text.observations
    np.testing.assert_array_equal(ours.time_s, theirs.time_s)
    np.testing.assert_array_equal(ours.satellites, theirs.satellites)
    assert facts.codes.items() >= text_facts.codes.items()
    assert len(set(gps_time.to_week(ours.time_s)[0])) == 2
    for band, track in theirs.tracks.items():
        for name in "code_m", "carrier_m", "range_rate_m_s", "cn0_dbhz":
            np.testing.assert_allclose(getattr(ours.tracks[band], name), getattr(track, name), atol=6e-4, rtol=0)


@pytest.mark.parametrize("end", ["base", "rover"])
def test_rtcm_ephemerides_agree_with_convbin(end, tmp_path):
    path = data(f"stromlo/{end}.rtcm3.gz")
    options = "-r", "rtcm3", "-v", "3.04", "-tr", "2018/07/14", "23:50:00"
    theirs = read_all(convbin(tmp_path, open_bytes(path).read(), *options)[1]).ephemerides
    midnight_s = gps_time.from_calendar(datetime(2018, 7, 15))
    current = [item for item in theirs if abs(item.toe_s - midnight_s) < 4 * 3600]
    assert len(current) > 25
    assert any(item.toe_s == midnight_s for item in current)
    assert_includes(read_all(path).ephemerides, current)


def test_station_position_comes_from_rtcm():
    _, facts = read(data("stromlo/base.rtcm3.gz"))
    assert facts.position_ecef_m == pytest.approx((-4467102.3089, 2683039.5321, -3666949.9843), abs=0.005)


@pytest.mark.parametrize(
    "name",
    [
        "stromlo/base.rtcm3.gz", "stromlo/rover.rtcm3.gz", "rtcm/ublox-base-msm7-mixed.bin.gz",
        "beidou-qzss/hiroshima.rtcm3.gz", "sichuan-bds/base.rtcm3.gz",
    ],
)  # fmt: skip
def test_msm_agrees_with_pyrtcm(name):
    ours = read_all(data(name)).observations
    frames = [frame for frame in frames_of(data(name)) if frame[0] == 0xD3 and number_of(frame) // 10 in MSM_SYSTEMS]
    compared = 0
    for message in map(RTCMReader.parse, frames[:: len(frames) // 20 | 1]):
        its, (letter, time_field, lag_s, bands) = vars(message), MSM_SYSTEMS[message.DF002 // 10]
        time_s = gps_time.nearest_time_s(its[time_field] / 1000 + lag_s, ours.time_s[0])
        rows = {its[f"PRN_{row:02}"]: f"_{row:02}" for row in range(1, message.NSat + 1)}
        for index in (f"_{index:02}" for index in range(1, message.NCell + 1)):
            prn, code = its["CELLPRN" + index], its["CELLSIG" + index]
            band = Band.L2P if code == "2W" else bands.get(code[0])
            fine = [its.get(new + index, its.get(old + index)) for new, old in (("DF405", "DF400"), ("DF406", "DF401"))]
            if band is None or code in ("1W", "7D", "N/A") or fine[0] <= -(2**-10) or fine[1] <= -(2**-8):
                continue
            rough_ms = its["DF397" + rows[prn]] + its["DF398" + rows[prn]]
            found = cell(ours, time_s, f"{letter}{int(prn) % 192:02}", band)
            assert found[:2] == pytest.approx([(rough_ms + ms) * LIGHT_M_S / 1000 for ms in fine], abs=1e-6, rel=0)
            assert found[3] == its.get("DF408" + index, its.get("DF403" + index))
            assert bool(found[5] & CarrierFlag.HALF_CYCLE_UNKNOWN) == its["DF420" + index]
            compared += 1
    assert compared > 200


@pytest.mark.parametrize("name", ["ubx/f9p-5hz-lossy.ubx.gz", "stromlo/rover.rtcm3.gz"])
def test_a_real_stream_gives_the_same_however_it_is_cut(name):
    content = gzip.decompress(data(name).read_bytes())[:400_000]
    cuts = [0, *sorted(random.Random(1).sample(range(len(content)), 1500)), len(content)]
    (whole, first), (pieces, second) = decode(content), decode(*map(content.__getitem__, map(slice, cuts, cuts[1:])))
    assert len(whole.observations) and whole.ephemerides
    assert_same(whole, pieces)
    assert first.skipped_bytes == second.skipped_bytes


@pytest.mark.parametrize(
    ("name", "version", "epochs", "ephemerides"),
    [
        ("ACOR00ESP_R_20213550000_01D_30S_MO.crx", "3.04", 25, 0),
        ("ACOR00ESP_R_20213550000_01D_30S_MO.rnx", "3.04", 25, 0),
        ("KMS300DNK_R_20221591000_01H_30S_MO.crx", "4.00", 19, 0),
        ("KMS300DNK_R_20221591000_01H_MN.rnx.gz", "4.00", 0, 175),
        ("ac660270.18o.Z", "2.11", 23, 0),
        ("cbw10010.21n.gz", "2.11", 0, 187),
        ("delf0010.21d", "2.11", 105, 0),
        ("delf0010.21o", "2.11", 105, 0),
    ],
)
def test_every_rinex_format_is_read_whole(name, version, epochs, ephemerides):
    batch, facts = read(data(f"rinex-formats/{name}"))
    assert (facts.rinex_version, len(batch.observations), len(batch.ephemerides)) == (version, epochs, ephemerides)
    assert not facts.warnings


@pytest.mark.parametrize(
    ("plain", "compact"),
    [("delf0010.21o", "delf0010.21d"), [f"ACOR00ESP_R_20213550000_01D_30S_MO.{kind}" for kind in ("rnx", "crx")]],
)
def test_compact_rinex_equals_its_plain_twin(plain, compact):
    assert_same(read_all(data(f"rinex-formats/{plain}")), read_all(data(f"rinex-formats/{compact}")))
