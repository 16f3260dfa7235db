"""Clocks, time tags, signs and reference points that differ from the usual, as the commands meet them."""

import gzip
import shutil
import tomllib
import zipfile
from dataclasses import replace
from datetime import datetime
from functools import cache

import numpy as np
import pytest

from gbas_core.ephemeris_store import EphemerisStore
from gbas_core.geodesy import from_enu_m
from gbas_core.observations import CarrierFlag
from gbas_core.orbits import at_transmission, geometric_range
from gbas_core.signals import LIGHT_M_S, Band
from gbas_formats.measurements.files import read_all, read_ephemerides
from gbas_formats.measurements.framing import Framer
from gbas_formats.rinex.writing import Contents, Installation, observation_lines
from gbas_formats.rtcm.week import number_of
from tests.support import data, free_port
from tests.support.builders import START_S, assert_same, bit_string, block, decode, rawx, read, rtcm
from tests.support.replays import column, real_pair, refusal, rows, run, summary, xyz

BASE_M = np.array([-4467102.3089, 2683039.5321, -3666949.9843])
ROVER_M = np.array([-4467074.3939, 2683011.9272, -3667008.3117])
EPOCHS = 80
COUNT = np.arange(EPOCHS)


def field(name):
    return data(f"field-inputs/{name}")


@cache
def measured(end):
    return read_all(field(f"{end}.rnx.gz")).observations.take(slice(EPOCHS))


def written(path, observations):
    setup = Installation(marker="test")
    path.write_text("".join(observation_lines([observations], Contents([observations]), setup, datetime(2024, 1, 1))))
    return path


def changed(observations, **arrays):
    """Each keyword names an array of every track, and gives a function of the track."""
    tracks = observations.tracks.items()
    new = {band: replace(track, **{name: of(track) for name, of in arrays.items()}) for band, track in tracks}
    return replace(observations, tracks=new)


def with_clock(observations, ahead_s):
    ahead_m = LIGHT_M_S * np.reshape(ahead_s, (-1, 1))
    later = replace(observations, time_s=observations.time_s + ahead_s)
    return changed(later, code_m=lambda one: one.code_m + ahead_m, carrier_m=lambda one: one.carrier_m + ahead_m)


def replay(folder, base=None, rover=None, at_m=BASE_M, truth=None, more=()):
    """The summary and the rows. An end is a file, measurements, or by default the first of the clean ones."""
    ends = {"base": base, "rover": rover}
    files = [
        end if hasattr(end, "name") else written(folder / name, end or measured(name)) for name, end in ends.items()
    ]
    options = "--ground", files[0], f"--ground-at={xyz(at_m)}", "--air", files[1], f"--truth={truth or xyz(ROVER_M)}"
    out, nav = folder / "out", data("stromlo/nav.rnx.gz")
    return summary("replay", *options, *more, "--nav", nav, "--out", out, "--no-report"), rows(out / "epochs.csv")


def said(told):
    return " ".join(told["warnings"])


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    told, table = replay(tmp_path_factory.mktemp("clean"))
    assert told["available"] > 50 and told["warnings"] == []
    return told, table


def assert_as_clean(result, clean):
    assert result[0]["available"] == clean[0]["available"]
    for name, within in (("tow_s", 0.04), ("x_m", 0.05), ("y_m", 0.05), ("z_m", 0.05)):
        np.testing.assert_allclose(column(result[1], name), column(clean[1], name), rtol=0, atol=within)


def test_a_moving_rover_whose_clock_is_a_second_ahead_is_dated_rightly(tmp_path):
    pair = real_pair("fujisawa-drive", air=field("fujisawa-rover-clock-1s.rnx.gz"))
    told = summary("replay", *pair, "--out", tmp_path, "--no-report")
    assert told["available"] > 200 and told["misleading"] == 0 and told["horizontal_error_m"]["max"] < 1.5
    assert told["first_epoch"].endswith("06:30:00.000") and "1.00 s ahead" in said(told)


@pytest.mark.parametrize("end", ["base", "rover"])
@pytest.mark.parametrize("ahead_s", [-1.0, 0.3137, 18.0, COUNT * 0.002, (COUNT > 40) * 2.0], ids=range(5))
def test_a_clock_that_is_off_drifts_or_steps_changes_no_result(tmp_path, clean, end, ahead_s):
    assert_as_clean(replay(tmp_path, **{end: with_clock(measured(end), ahead_s)}), clean)


def test_survey_pairs_the_epochs_of_a_clock_that_is_off_and_a_carrier_that_is_reversed(tmp_path):
    rover = changed(with_clock(measured("rover"), 0.3), carrier_m=lambda one: -one.carrier_m)
    surveys = [
        summary("survey", field("base.rnx.gz"), written(tmp_path / "rover", one), "--nav", data("stromlo/nav.rnx.gz"))
        for one in (rover, measured("rover"))
    ]
    np.testing.assert_allclose(*(one["antennas"][1]["ecef_m"] for one in surveys), rtol=0, atol=0.002)
    assert "0.30 s ahead" in said(surveys[0]) and "carrier runs against the code" in said(surveys[0])


def test_survey_pairs_receivers_that_measure_at_different_instants(tmp_path):
    """The rover keeps its whole-second tags, and measures 0.3 s before them."""
    rover, store = measured("rover"), EphemerisStore()
    store.add(read_ephemerides([nav := data("stromlo/nav.rnx.gz")]))
    table = store.choose(rover.time_s, rover.satellites).table

    def range_m(time_s):
        state = at_transmission(table, time_s[:, None], rover.tracks[Band.L1].code_m)
        return geometric_range(state.position_ecef_m, ROVER_M)[0] - state.clock_m

    more_m = range_m(rover.time_s - 0.3) - range_m(rover.time_s) + 0.3 * LIGHT_M_S
    early = changed(rover, code_m=lambda one: one.code_m + more_m, carrier_m=lambda one: one.carrier_m + more_m)
    told = summary("survey", field("base.rnx.gz"), written(tmp_path / "rover", early), "--nav", nav)
    first_m, second_m = (np.array(one["ecef_m"]) for one in told["antennas"])
    np.testing.assert_allclose(second_m - first_m, ROVER_M - BASE_M, rtol=0, atol=0.05)


def stream(ahead_s, carrier_sign=1):
    """Twelve epochs of five satellites, each at its own range rate, as RXM-RAWX."""
    frames = []
    for second in range(12):
        ranges_m = {prn: 2.1e7 + 5e5 * prn + 300 * (prn - 3) * second + LIGHT_M_S * ahead_s for prn in range(1, 6)}
        blocks = [block(prn, code_m=m, cycles=carrier_sign * m * 1575.42e6 / LIGHT_M_S) for prn, m in ranges_m.items()]
        frames.append(rawx(1000 + second + ahead_s, blocks))
    return frames


@pytest.mark.parametrize("ahead_s", [-600.0, 0.5])
def test_a_live_stream_is_put_right_however_it_is_cut(ahead_s):
    frames = stream(ahead_s, carrier_sign=-1)
    (batch, decoder), expected = decode(*frames), decode(*stream(0.0))[0].observations
    assert_same(batch, decode(b"".join(frames))[0])
    np.testing.assert_allclose(batch.observations.time_s, START_S + 1000 + np.arange(12), rtol=0, atol=1e-6)
    track = batch.observations.tracks[Band.L1]
    np.testing.assert_allclose(track.code_m, expected.tracks[Band.L1].code_m, rtol=0, atol=1e-3)
    np.testing.assert_allclose(track.carrier_m[1:], expected.tracks[Band.L1].carrier_m[1:], rtol=0, atol=1e-3)
    assert (track.flags[1] & CarrierFlag.LOST_LOCK).all() and not track.flags[2:].any()
    assert len(decoder.facts.warnings) == 2


def test_one_wild_range_moves_no_epoch():
    blocks = [block(prn, code_m=2.2e7) for prn in range(1, 5)]
    batch, decoder = decode(rawx(1000, [*blocks, block(9, code_m=-5e10)]), rawx(1001, [block(9, code_m=5e10)]))
    assert (batch.observations.time_s - START_S).tolist() == [1000, 1001] and decoder.facts.warnings == []
    assert np.isnan(batch.observations.tracks[Band.L1].code_m[:, -1]).all()


@pytest.mark.parametrize(("end", "late_s", "words"), [("base", 0.1, "ms later"), ("rover", -18.0, "18.00 s earlier")])
def test_tags_that_contradict_their_ranges_are_named_as_the_cause(tmp_path, end, late_s, words):
    (folder := tmp_path / "files").mkdir()
    path = written(folder / "mistagged", replace(measured(end), time_s=measured(end).time_s + late_s))
    told, _ = replay(tmp_path, **{end: path})
    assert told["available"] == 0 and words in said(told) and "antenna moved" not in said(told)
    assert words in refusal("survey", path, "--nav", shutil.copy(data("stromlo/nav.rnx.gz"), folder))
    assert words in said(summary("inspect", folder))


def test_a_carrier_with_the_opposite_sign_is_named_and_read(tmp_path):
    negated = field("rover-carrier-negated.rnx.gz")
    assert "carrier runs against the code" in said(summary("inspect", negated))
    assert_same(read_all(negated), read_all(field("rover.rnx.gz")))
    told, _ = replay(tmp_path, rover=negated)
    assert told["available"] > 50 and "carrier runs against the code" in said(told)


def test_a_drones_doppler_has_the_opposite_sign():
    flight = data("dji-flight/100_0004_PPKRAW.bin")
    assert "Doppler runs against the code" in said(summary("inspect", flight))
    track = read_all(flight).observations.tracks[Band.L1]
    miss_m_s = np.diff(track.carrier_m, axis=0) / 0.2 - track.range_rate_m_s[1:]
    assert np.nanmedian(np.abs(miss_m_s - np.nanmedian(miss_m_s, axis=1, keepdims=True))) < 0.5


def test_satellites_that_are_listed_twice_cost_only_themselves(tmp_path, clean):
    told, table = replay(tmp_path, rover=field("rover-satellite-twice.rnx.gz"))
    assert told["available"] > 50 and told["misleading"] == 0 and "G01 G22 E07" in said(told)
    assert int(table[60]["satellites"]) == int(clean[1][60]["satellites"]) - 3


def test_so_does_a_signal_that_a_stream_measures_twice():
    batch, decoder = decode(rawx(1000, [block(5), block(5, code_m=2.1e7 + 2), block(7), block(7)]))
    assert batch.observations.satellites.tolist() == [6] and "twice: G05." in decoder.facts.warnings[0]


def test_a_bases_daily_archives_are_read_as_its_log(tmp_path):
    log = gzip.decompress(field("base.rtcm3.gz").read_bytes())
    assert summary("inspect", field("rtkbase-day.zip"))["epochs"] == 300
    third = len(log) // 3
    pieces = {"14_23-50-00": log[:third], "14_23-51-40": log[third : 2 * third], "15_00-00-00": log[2 * third :]}
    for stamp, piece in reversed(pieces.items()):
        with zipfile.ZipFile(tmp_path / f"2018-07-{stamp[:2]}.zip", "a") as archive:
            archive.writestr(f"2018-07-{stamp}_GNSS-1.rtcm3", piece)
            archive.writestr(f"2018-07-{stamp}_GNSS-1.rtcm3.tag", b"TIMETAG RTKLIB")
    assert_same(read_all(tmp_path), read_all(field("base.rtcm3.gz")))


def test_the_track_of_a_marker_is_moved_to_the_antenna_once(tmp_path, clean):
    for more in ((), ("--lever-arm=0,0,2",)):
        told, _ = replay(tmp_path, truth=field("truth-of-the-marker.pos"), more=more)
        assert told["vertical_error_m"]["median"] == pytest.approx(clean[0]["vertical_error_m"]["median"], abs=0.03)
        assert told["warnings"] == []


def test_a_truth_from_another_position_of_the_base_is_named(tmp_path):
    told, _ = replay(tmp_path, at_m=from_enu_m((0, 0, 1.5), BASE_M), truth=field("truth-of-the-marker.pos"))
    assert "1.50 m from the reference position" in said(told)


def position(ecef_m, height_m=0.0):
    """Message 1006 of the station in the field inputs."""
    x, y, z = ((round(m * 1e4), 38) for m in ecef_m)
    station = int.from_bytes(next(one for one in base_frames() if number_of(one) == 1077)[4:6]) & 0xFFF
    return rtcm(bit_string((1006, 12), (station, 12), (0, 10), x, (0, 2), y, (0, 2), z, (round(height_m * 1e4), 16)))


@cache
def base_frames(name="base"):
    return Framer().feed(gzip.decompress(field(f"{name}.rtcm3.gz").read_bytes()))


def restated(path, offsets_m, name="base", height_m=0.0):
    """The stream with each stated position moved up by the next of the offsets, or left out for None."""
    offsets_m, frames = iter(offsets_m), []
    for frame in base_frames(name):
        if number_of(frame) not in (1005, 1006):
            frames.append(frame)
        elif (up_m := next(offsets_m)) is not None:
            frames.append(position(from_enu_m((0, 0, up_m), BASE_M), height_m))
    path.write_bytes(b"".join(frames))
    return path


@pytest.mark.parametrize("form", ["rinex", "rtcm"])
def test_a_marker_that_is_given_for_the_antenna_is_named(tmp_path, form):
    marker_m, path = from_enu_m((0, 0, -2), BASE_M), tmp_path / "pole"
    if form == "rtcm":
        restated(path, [0] * 99, height_m=2)
    else:
        zeros, stated = 3 * f"{0:14.4f}", "".join(f"{m:14.4f}" for m in marker_m)
        text = written(path, measured("base")).read_text()
        path.write_text(text.replace(zeros, stated, 1).replace(zeros, f"{2:14.4f}{zeros[14:]}", 1))
    np.testing.assert_allclose(summary("inspect", path)["position_ecef_m"], BASE_M, rtol=0, atol=1e-3)
    assert "marker" not in said(replay(tmp_path, path)[0])
    assert "2.00 m from its marker" in said(replay(tmp_path, path, at_m=marker_m)[0])
    surveyed = summary("survey", path, f"--at={xyz(marker_m)}", "--nav", data("stromlo/nav.rnx.gz"))
    assert "2.00 m from its marker" in said(surveyed)


def test_a_base_that_states_its_running_fix_serves_as_if_it_stated_nothing(tmp_path):
    truth, stretches = tomllib.loads(data("laos/truth.toml").read_text()), {}
    for end in ("base", "rover"):
        stretches[end] = gzip.decompress(data(f"laos/{end}.rtcm3.gz").read_bytes())[:400_000]
    stretches["silent"] = b"".join(one for one in Framer().feed(stretches["base"]) if number_of(one) != 1005)
    for name, content in stretches.items():
        (tmp_path / name).write_bytes(content)
    options = f"--ground-at={xyz(truth['base_ecef_m'])}", "--air", tmp_path / "rover", "--no-report"
    stating, silent = (
        summary("replay", "--ground", tmp_path / name, *options, "--nav", data("laos/nav.rnx.gz"), "--out", tmp_path)
        for name in ("base", "silent")
    )
    assert stating["available"] == silent["available"] > 100 and "position" not in said(stating)
    live, _ = decode(stretches["base"], near_time_s=read_all(tmp_path / "base").observations.time_s[0])
    assert len(live.observations) == len(read_all(tmp_path / "silent").observations)


WANDER_M = (33 + np.sin(np.arange(99))).tolist()


@pytest.mark.parametrize(
    ("name", "offsets_m", "epochs"),
    [
        ("base", WANDER_M, 300),
        ("base", [0] * 5 + WANDER_M[:1] + [0] * 99, 270),  # a leap that is taken back
        ("base", [0] * 5 + [0.8] * 99, 300),  # corrected coordinates
        ("base-switched", [0] * 7 + [0.8] * 99, 200),
        ("base-switched", [0] * 7 + np.sin(np.arange(1, 99)).tolist(), 200),
        ("base-switched", WANDER_M[:7] + [0] * 99, 200),
        ("base-switched", [0] * 7 + [None] * 2 + [70] * 99, 200),  # the other station is slow to say where it is
    ],
)
def test_another_station_is_told_from_another_statement_by_its_carriers(tmp_path, name, offsets_m, epochs):
    path = restated(tmp_path / "base", offsets_m, name)
    batch, facts = read(path, warn=lambda text: None)
    assert len(batch.observations) == epochs and (facts.warnings == []) == (epochs == 300)
    live, _ = decode(*Framer().feed(path.read_bytes()), near_time_s=batch.observations.time_s[0])
    np.testing.assert_array_equal(live.observations.time_s, batch.observations.time_s)


def test_a_base_that_was_switched_is_not_said_to_end(tmp_path):
    told, _ = replay(tmp_path, field("base-switched.rtcm3.gz"), field("rover.rtcm3.gz"))
    assert told["misleading"] == 0 and "changes station" in said(told) and "ends at" not in said(told)


def test_an_export_for_a_ppp_service_has_whole_seconds_and_keeps_the_losses_of_lock(tmp_path):
    base, out = with_clock(measured("base"), -0.007), tmp_path / "roof.obs"
    base = changed(base, flags=lambda one: one.flags.copy())
    base.tracks[Band.L1].flags[20, 0] |= int(CarrierFlag.LOST_LOCK)
    assert (
        run("export", written(tmp_path / "raw", base), "--table=observations", "--interval=30", "--out", out).code == 0
    )
    thinned, expected = read_all(out).observations, measured("base").take([12, 42, 72])
    np.testing.assert_array_equal(thinned.time_s, expected.time_s)
    ours, theirs = thinned.tracks[Band.L1], expected.tracks[Band.L1]
    np.testing.assert_allclose(np.diff(ours.code_m[:, :2]), np.diff(theirs.code_m[:, :2]), rtol=0, atol=0.002)
    assert ours.flags[:, 0].tolist() == [0, CarrierFlag.LOST_LOCK, 0]


def test_doctor_names_a_marker_and_tags_that_contradict_their_ranges(tmp_path):
    restated(tmp_path / "pole", [0] * 99, height_m=2)
    written(tmp_path / "mistagged", replace(measured("base"), time_s=measured("base").time_s + 1))
    places = {"pole": from_enu_m((0, 0, -2), BASE_M), "mistagged": ROVER_M}
    receivers = "".join(f'[[receivers]]\nsource = "{name}"\necef_m = [{xyz(at_m)}]\n' for name, at_m in places.items())
    (tmp_path / "site.toml").write_text(f'name = "roof"\n{receivers}[broker]\nport = {free_port()}\n')
    result = run("doctor", tmp_path / "site.toml")
    assert result.code == 1, result.err
    words = " ".join(result.out.split())
    assert "2.00 m from its marker" in words and "1.00 s later than its ranges" in words
