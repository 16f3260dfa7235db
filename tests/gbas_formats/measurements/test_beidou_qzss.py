"""What is peculiar to BeiDou and QZSS. Real recordings show that the tables are right; these try the unusual cases."""

import subprocess
from dataclasses import replace

import numpy as np
import pytest

from gbas_core.ephemeris import NavMessage
from gbas_core.ephemeris_store import EphemerisStore
from gbas_core.observations import Batch
from gbas_core.signal_table import CONSTELLATIONS
from gbas_core.signals import LIGHT_M_S, SLOT_BY_NAME, Band, System
from gbas_core.standalone import median_position_m, standalone_fixes
from gbas_formats.decoding.facts import FileFacts
from gbas_formats.measurements.files import open_bytes, read_all, read_ephemerides
from gbas_formats.measurements.framing import Framer
from gbas_formats.measurements.receiver_clock import Retagger
from gbas_formats.navbits import beidou
from tests.support import data, program
from tests.support.builders import (
    ORBIT,
    START_S,
    WEEK,
    block,
    content_of,
    decode,
    header_line,
    msm4,
    navigation,
    navigation_record,
    pack,
    rawx,
    read,
    rinex,
    sfrbx,
)  # fmt: skip
from tests.support.replays import refusal, run, summary, xyz

D1, D2 = NavMessage.D1, NavMessage.D2
PRNS = {D1: 21, D2: 60}


def frames(message, start_tow_s=7260, /, signal=0, **changes):
    """The subframes that hold one ephemeris. The times are BeiDou's."""
    layout = beidou.LAYOUTS[message]
    sqrt_a = 6493.4 if message == D2 else 5282.6
    bits = pack(layout, ORBIT | {"sqrt_a": sqrt_a, "week": WEEK - beidou.FIRST_WEEK} | changes)
    left, made = layout.size_bits, []
    for number, (start, size, delay_s) in beidou.SHARES[message].items():
        left -= size
        head = {"subframe": number} if message == D1 else {"subframe": 1, "page": number}
        subframe = pack(beidou.HEAD, head | {"preamble": beidou.PREAMBLE, "tow_s": start_tow_s + delay_s})
        subframe |= (bits >> left) % (1 << size) << beidou.SUBFRAME_BITS - start - size
        made.append(sfrbx(3, PRNS[message], signal, beidou.with_parity(subframe)))
    return made


def heard(*pieces, tow_s=7274, week=WEEK):
    return decode(rawx(tow_s, week=week), *pieces)[0].ephemerides


def assert_close(one, other):
    """RINEX keeps twelve digits."""
    ours, theirs = content_of(one), content_of(other)
    assert ours.pop("message") == theirs.pop("message") and ours == pytest.approx(theirs, rel=1e-11, abs=0)


def test_convbin_reads_d2_as_we_do(tmp_path):
    """No recording has a geostationary satellite's bits, so these are made from a real ephemeris of one."""
    real = next(one for one in read_all(data("beidou-qzss/hiroshima.rtcm3.gz")).ephemerides if one.message == D2)
    week, tow_s = divmod(real.toe_s - 14, 604_800)
    times = {"toe_tow_s": tow_s, "toc_tow_s": tow_s, "week": week - beidou.FIRST_WEEK}
    (tmp_path / "raw").write_bytes(b"".join(frames(D2, tow_s, **content_of(real) | times)))
    subprocess.run([program("convbin"), "-r", "ubx", "-n", "nav", "raw"], cwd=tmp_path, check=True, capture_output=True)
    for name in "raw", "nav":
        (found,) = read_all(tmp_path / name).ephemerides
        assert_close(found, replace(real, satellite=found.satellite))
        assert (found.satellite, found.issue) == (SLOT_BY_NAME["C60"], real.issue)


@pytest.mark.parametrize("message", PRNS)
def test_parts_of_different_frames_or_signals_are_never_joined(message):
    first, later, other_signal = frames(message), frames(message, 7290, af0_s=1e-4), frames(message, signal=2)
    assert len(heard(*first, *frames(message, 7290))) == 1
    for cut in range(1, len(first)):
        assert not heard(*first[:cut], *later[cut:])
        assert not heard(*first[:cut], *other_signal[cut:])
    assert not heard(*frames(message, toe_tow_s=10_800))  # the satellite changed over after the clock's part
    assert len(heard(*(one for pair in zip(first, other_signal, strict=True) for one in pair))) == 1


@pytest.mark.parametrize("message", PRNS)
def test_a_wrong_bit_is_found(message):
    *sound, last = frames(message)
    words = np.frombuffer(last[14:-2], "<u4")
    for place in range(19, 150):
        damaged = words ^ (np.arange(10) == place // 30) * (1 << 29 - place % 30)
        assert not heard(*sound, sfrbx(3, PRNS[message], 0, damaged.tolist()))


@pytest.mark.parametrize("message", PRNS)
@pytest.mark.parametrize("news", [{"health": 1}, {"accuracy": 15}])
def test_bad_health_withdraws_the_ephemeris_at_once_until_it_is_good_again(message, news):
    found = heard(*frames(message), frames(message, 7290, **news)[0], *frames(message, 7320))
    assert [bool(one.health) for one in found] == [False, True, False]


@pytest.mark.parametrize("knows_the_time", [True, False])
@pytest.mark.parametrize(
    ("week", "start_tow_s", "toe_tow_s", "toe_s"),
    [(WEEK - 1, 604_770, 601_200, -3586), (WEEK - 1, 604_770, 0, 14), (WEEK, 0, 601_200, -3586), (WEEK, 0, 0, 14)],
)
def test_the_reference_time_is_right_around_a_weeks_end(knows_the_time, week, start_tow_s, toe_tow_s, toe_s):
    made = frames(D1, start_tow_s, week=week - beidou.FIRST_WEEK, toe_tow_s=toe_tow_s, toc_tow_s=toe_tow_s)
    (found,) = heard(*made, tow_s=2) if knows_the_time else decode(*made)[0].ephemerides
    assert found.toe_s == found.toc_s == START_S + toe_s


def test_ephemerides_that_are_valid_together_have_different_issues():
    (one,) = heard(*frames(D1))
    steps = round(sum(CONSTELLATIONS[System.BEIDOU].ephemeris_valid_s) / 8)
    issues = [replace(one, toe_s=one.toe_s + 8 * step).issue for step in range(2 * steps)]
    assert all(len(set(issues[start : start + steps])) == steps for start in range(steps)) and max(issues) < 2048
    assert replace(one, iod=3, group_delay_s=1e-9).issue == one.issue != replace(one, crs_m=2**-6).issue


@pytest.mark.parametrize(("health", "usable"), [(0, True), (1, True), (2, True), (16, False), (8, False), (62, False)])
def test_only_the_health_of_the_qzss_signals_that_we_use_counts(health, usable, tmp_path):
    record = navigation_record("J02").replace(f"{5153.6:.12E}", f"{6493.4:.12E}")
    record = record.replace(f"{0:19.12E}{1e-9:19.12E}", f"{health:19.12E}{1e-9:19.12E}")
    (found,) = read(tmp_path / "nav", navigation(record))[0].ephemerides
    assert (not found.health) == usable


def test_qzss_navigation_in_rinex_2(tmp_path):
    record = navigation_record("J 2", date="24  2  4  2  0  0.0").replace(f"{5153.6:.12E}", f"{6493.4:.12E}")
    head = header_line("     2.12           N: GNSS NAV DATA    J: QZSS", "RINEX VERSION / TYPE")
    (found,) = read(tmp_path / "nav", head + header_line("", "END OF HEADER") + record)[0].ephemerides
    assert (found.satellite, found.toe_s) == (SLOT_BY_NAME["J02"], START_S + 7200)


@pytest.mark.parametrize(
    ("version", "types", "bands"),
    [
        (3.01, "C2I C7I", [Band.L1, Band.L2]),
        (3.02, "C1X C7X", [Band.L1, Band.L2]),
        (3.02, "C1I C1X", [Band.L1, Band.L1C]),
        (3.03, "C1X C2I", [Band.L1C, Band.L1]),
        (3.04, "C1I C6I", [Band.L1, Band.L2P]),
        (3.04, "C1X C5X", [Band.L1C, Band.L5]),
    ],
)
@pytest.mark.parametrize(("time_system", "lag_s"), [("", 14), ("BDT", 14), ("QZS", 0)])
def test_a_beidou_file_has_its_bands_by_its_version_and_its_own_time(
    version, types, bands, time_system, lag_s, tmp_path
):
    lines = [
        header_line(f"{version:9.2f}           OBSERVATION DATA    C", "RINEX VERSION / TYPE"),
        header_line(f"C    2 {types}", "SYS / # / OBS TYPES"),
        header_line(f"  2024     2     4     0     0    0.0000000     {time_system}", "TIME OF FIRST OBS"),
        header_line("", "END OF HEADER"),
        f"> 2024 02 04 00 00  0.0000000  0  1\nC21{2.3e7:14.3f}  {2.4e7:14.3f}\n",
    ]
    observations = read(tmp_path / "file", "".join(lines))[0].observations
    assert observations.time_s.tolist() == [START_S + lag_s]
    assert [observations.tracks[band].code_m.item() for band in bands] == [2.3e7, 2.4e7]


def test_beidou_is_left_out_of_rinex_2_where_its_bands_are_in_doubt(tmp_path):
    batch, facts = read(tmp_path / "file", rinex(2.11).replace("G09", "C09"))
    assert batch.observations.satellites.tolist() == [4, 6] and "Convert" in facts.warnings[0]


def test_beidou_that_a_station_tags_in_gps_time_does_not_cost_the_other_constellations():
    stream = [msm4(tow_s, more=1) + msm4(tow_s, 1124) for tow_s in range(1000, 1020)]
    batch, decoder = decode(*stream, near_time_s=START_S + 1000)
    assert (len(batch.observations), batch.observations.satellites.tolist()) == (20, [4])
    assert "tagged in GPS time" in decoder.facts.warnings[0]


@pytest.mark.parametrize(("slow", "fast", "epochs"), [(3, 0, 30), (0, 3, 17)])
def test_a_slow_beidou_is_not_waited_for_as_a_slow_gps_is(slow, fast, epochs):
    def sky(gnss):
        return [block(prn, gnss, code_m=2.3e7) for prn in range(20, 26)]

    batch, _ = decode(*(rawx(1000 + at, sky(fast) + sky(slow) * (at % 2 == 0)) for at in range(30)))
    assert len(batch.observations) == epochs


@pytest.fixture(scope="module")
def hiroshima():
    return read_all(data("beidou-qzss/hiroshima.rtcm3.gz"))


@pytest.mark.parametrize("orbits", ["all", "medium", "high"])
@pytest.mark.parametrize("ahead_s", [0.0, 0.1, -1.0])
def test_beidou_alone_shows_the_offset_of_a_receivers_clock(hiroshima, orbits, ahead_s):
    true = hiroshima.observations.only([System.BEIDOU]).take(slice(3))
    is_high = true.tracks[Band.L1].code_m[0] > 3e7
    true = true.keep({"all": is_high | True, "medium": ~is_high, "high": is_high}[orbits])
    retagged = Retagger(FileFacts()).retag(Batch(true.with_clock_set_back(np.full(3, -ahead_s)))).observations
    np.testing.assert_allclose(retagged.time_s, true.time_s, atol=1e-6, rtol=0)


def test_a_standalone_fix_from_beidou_allows_for_its_group_delays(hiroshima):
    def fixes(systems, **changes):
        store = EphemerisStore()
        store.add(replace(one, from_file=True, **changes) for one in hiroshima.ephemerides)
        return standalone_fixes(hiroshima.observations.only(systems), store)

    ours, ignored = fixes([System.BEIDOU]), fixes([System.BEIDOU], group_delay_s=0.0, second_group_delay_s=0.0)
    assert max(abs(one.group_delay_s) for one in hiroshima.ephemerides) * LIGHT_M_S > 5
    assert np.median(ours.zenith_sigma_m) < 2 and np.median(ignored.zenith_sigma_m) > 4
    assert np.linalg.norm(median_position_m(ours) - median_position_m(fixes([System.GALILEO]))) < 5


def test_rtklib_solves_exported_beidou_and_qzss(hiroshima, tmp_path):
    source = data("beidou-qzss/hiroshima.rtcm3.gz")
    files = [tmp_path / f"{table}.rnx" for table in ("observations", "ephemerides")]
    for path in files:
        assert run("export", source, "--table", path.stem, "--out", path).code == 0
    written = {(one.satellite, one.issue): one for one in hiroshima.ephemerides}
    for one in read_ephemerides(files[1:]):
        assert_close(one, written.pop((one.satellite, one.issue)))
    assert not written
    solved = {}
    for systems in "G", "C", "C,J":
        text = subprocess.check_output([program("rnx2rtkp"), "-p", "0", "-sys", systems, "-e", *files], text=True)
        solved[systems] = np.loadtxt(text.splitlines(), comments="%", usecols=(2, 3, 4, 6))[-1]
    assert solved["C,J"][3] > solved["C"][3] >= 15  # satellites
    assert all(np.linalg.norm(one[:3] - solved["G"][:3]) < 10 for one in solved.values())


def test_b1c_without_b1i_gets_a_warning():
    found = summary("inspect", data("ubx/l1l2l5-walk-4hz.ubx.gz"))
    assert {"BeiDou B1C", "BeiDou B2a", "BeiDou B3I"} < set(found["signals"])
    assert "BeiDou is measured on B1C but not on B1I, so it is used only if both ends" in found["warnings"][0]


def test_messages_that_are_not_decoded_are_named_as_the_cause(tmp_path):
    real = Framer().feed(open_bytes(data("beidou-qzss/sfrbx-only.ubx.gz")).read(200_000))
    bits = [frame for frame in real if frame[2:4] == b"\x02\x13" and frame[6] == 3 and frame[8] in (6, 8)]
    epochs = [rawx(1000 + at, [block(prn, 3, code_m=2.3e7) for prn in range(20, 26)]) for at in range(3)]
    (path := tmp_path / "file").write_bytes(b"".join([*bits, *epochs]))
    found, place = summary("inspect", path), xyz((6378137.0, 0.0, 0.0))
    replay = "replay", f"--ground={path}", f"--air={path}", f"--ground-at={place}", "--systems=beidou"
    assert "RXM-SFRBX" not in found["lacks"][0]
    for text in (
        found["warnings"][0],
        decode(*bits)[1].facts.warnings[0],
        refusal(*replay, "--out", tmp_path / "a"),
        refusal(*replay, "--nav", path, "--out", tmp_path / "b"),
    ):
        assert "B-CNAV1 and B-CNAV2, which is not decoded" in " ".join(text.split())
    assert not decode(*bits, *frames(D1))[1].facts.warnings


def test_a_beidou_station_is_not_blamed_on_its_ephemerides_when_systems_leaves_beidou_out(tmp_path):
    (path := tmp_path / "base").write_bytes(open_bytes(data("sichuan-bds/base.rtcm3.gz")).read(20_000))
    files = f"--ground={path}", f"--air={path}", "--ground-at=-1083470.765,5483523.332,3066263.69"
    text = refusal("replay", *files, "--systems=gps,galileo", "--out", tmp_path / "out")
    assert "measure only beidou, which `systems` leaves out" in " ".join(text.split())


def test_l1cb_is_named():
    signals = [block(), block(4, 5, 12), block(4, 5, 5)]
    (warning,) = decode(rawx(1000, signals))[1].facts.warnings
    assert "L1C/B" in warning
