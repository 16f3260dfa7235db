"""RINEX as writers and editors leave it, compression, and the limits."""

import gzip
import random

import hatanaka
import ncompress
import numpy as np
import pytest

from gbas_core.errors import InputError
from gbas_core.observations import CarrierFlag
from gbas_core.signals import L1_HZ, LIGHT_M_S, Band
from gbas_formats.decoding.facts import CUT_SHORT
from gbas_formats.measurements.files import read_all, read_batches, read_ephemerides
from gbas_formats.rinex import epochs
from tests.support.builders import (
    PACKERS,
    START_S,
    assert_same,
    header_line,
    navigation,
    navigation_record,
    rawx,
    read,
    rinex,
    rinex_epoch,
    rinex_header,
    zipped,
)  # fmt: skip

VERSIONS = [2.11, 3.04]


SAVED = {
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "utf-8 mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "no last newline": lambda text: text.rstrip().encode(),
    "blank lines around": lambda text: f"\n\n{text}\n\n".encode(),
    "trailing spaces": lambda text: text.replace("\n", "   \n").encode(),
    "dos end of file": lambda text: text.encode() + b"\x1a",
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "recording"


def seconds(batch):
    return (batch.observations.time_s - START_S).tolist()


@pytest.mark.parametrize("version", [*VERSIONS, 4.01])
def test_values_are_read_exactly(version, path):
    batch, facts = read(path, rinex(version))
    track = batch.observations.tracks[Band.L1]
    assert (seconds(batch), batch.observations.satellites.tolist(), facts.warnings) == ([*range(6)], [4, 6, 8], [])
    assert track.code_m[2].tolist() == [20_005_002.125, 20_007_002.125, 20_009_002.125]
    assert track.carrier_m[0, 0] == pytest.approx(-99_994_999.875 * LIGHT_M_S / L1_HZ, abs=1e-7)


@pytest.mark.parametrize("save", SAVED)
@pytest.mark.parametrize("text", [*map(rinex, VERSIONS), navigation(navigation_record())], ids=["2", "3", "navigation"])
def test_an_editors_habits_change_nothing(text, save, path):
    batch, facts = read(path, SAVED[save](text))
    assert_same(batch, read(path, text)[0])
    assert not facts.warnings


@pytest.mark.parametrize("name", PACKERS)
def test_compression_is_told_from_content(name, path):
    batch, facts = read(path, PACKERS[name](hatanaka.rnx2crx(rinex().encode())))
    assert facts.compression == [name, "hatanaka"]
    assert_same(batch, read(path, rinex())[0])


@pytest.mark.parametrize("version", VERSIONS)
def test_a_long_file_comes_in_bounded_blocks_wherever_they_fall(version, path, monkeypatch):
    whole, _ = read(path, gzip.compress(rinex(version, 4500).encode()))
    assert seconds(whole) == [*range(4500)]
    monkeypatch.setattr(epochs, "BLOCK_BYTES", 1)
    monkeypatch.setattr("gbas_formats.measurements.compression.CHUNK_BYTES", 50_000)
    fractions = []
    assert max(len(batch.observations) for batch in read_batches(path, fractions.append)) < 2000
    assert fractions == sorted(fractions) and fractions[-1] == 1
    assert_same(read(path)[0], whole)


@pytest.mark.parametrize("version", VERSIONS)
def test_a_file_cut_anywhere_gives_only_whole_epochs(version, path):
    text = rinex(version)
    whole, _ = read(path, text)
    last = len(text) - len(rinex_epoch(5, version))
    for size in range(last + 2, len(text) - 64):
        batch, facts = read(path, text[:size])
        assert seconds(batch) == seconds(whole)[:5]
        assert facts.warnings


def test_a_cut_archive_gives_what_is_whole_and_says_so(path):
    packed = gzip.compress(rinex(epochs=2000).encode())
    batch, facts = read(path, packed[: len(packed) // 2])
    assert 500 < len(batch.observations) < 1500
    assert CUT_SHORT in facts.warnings


@pytest.mark.parametrize("version", VERSIONS)
def test_events_power_failures_and_joined_files(version, path):
    event = f"{'>' if version > 3 else '':{31 if version > 3 else 28}}4  1\n" + header_line("a remark", "COMMENT")
    parts = [rinex(version, 2), event, rinex_epoch(2, version, flag=1), rinex_epoch(2, version, flag=6)]
    batch, facts = read(path, "".join([*parts, rinex_header(version), rinex_epoch(3, version)]))
    assert (seconds(batch), facts.warnings) == ([0, 1, 2, 3], [])
    assert batch.observations.tracks[Band.L1].flags[:, 0].tolist() == [0, 0, CarrierFlag.LOST_LOCK, 0]


def test_time_systems_and_scale_factors_are_applied(path):
    extra = header_line(f"{'BDT':>51}", "TIME OF FIRST OBS") + header_line("G   10   1 C2L", "SYS / SCALE FACTOR")
    batch, _ = read(path, rinex_header(extra=extra) + rinex_epoch(0) + rinex_epoch(1))
    assert seconds(batch) == [14, 15]
    assert batch.observations.tracks[Band.L2].code_m[0, 0] == 2_100_500.0125


@pytest.mark.parametrize("version", VERSIONS)
def test_repeated_and_wild_epochs_are_left_out(version, path):
    body = "".join(rinex_epoch(second, version) for second in (0, 1, 1, 9000, 2, 3))
    batch, facts = read(path, rinex_header(version) + body)
    assert seconds(batch) == [0, 1, 2, 3]
    assert facts.warnings == ["Left out: epochs that repeat or go back in time (2)."]


def test_a_value_that_has_slipped_a_column_is_missing_not_misread(path):
    batch, facts = read(path, rinex().replace("G07  20007002.125", "G07  2007002.125"))
    assert np.isnan(batch.observations.tracks[Band.L1].code_m[2, 1])
    assert "not numbers in their columns" in facts.warnings[0]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"gps_week,tow_s\n2300,1\n", "is not UBX, RTCM 3 or RINEX"),
        (random.Random(1).randbytes(3 << 20) + rawx(1000), "is not UBX, RTCM 3 or RINEX"),
        (rinex()[:100], "no END OF HEADER"),
        (rinex()[:81] + header_line("", "COMMENT") * 20_000, "no END OF HEADER within 1 MiB"),
        (rinex().replace("DATA    G", "DATA G"), "does not start in column 61"),
        (rinex(5.0), "Convert it to RINEX 2, 3 or 4"),
        (rinex().replace("OBSERVATION DATA", "METEOROLOGICAL  "), "RINEX of type 'M'"),
        (rinex() + "x" * (6 << 20), "without a RINEX epoch"),
        (navigation() + "x" * 5000, "line of more than 4096 bytes"),
        (gzip.compress(rinex().encode())[:-8] + bytes(8), "damaged gzip"),
        (gzip.compress(rawx(1000) + bytes(30 << 20), 6), "expands to more than 200 times"),
        (ncompress.compress(bytes(30 << 20)), "expands to more than 200 times"),
        (gzip.compress(gzip.compress(gzip.compress(gzip.compress(rawx(1000))))), "more than 3 times over"),
        (zipped(b"one", b"two"), "zip archive of 2 files"),
    ],
    ids=lambda value: value if len(value) < 40 and isinstance(value, str) else "",
)
def test_bad_files_are_refused_by_name_and_cause(content, cause, path):
    with pytest.raises(InputError, match=cause) as caught:
        read(path, content)
    assert str(path) in str(caught.value)


def test_a_missing_file_a_folder_and_a_navigation_file_without_ephemerides(path):
    with pytest.raises(InputError, match="No such file"):
        read_all(path)
    with pytest.raises(InputError, match="is a folder without files"):
        read_all(path.parent)
    path.write_text(rinex())
    with pytest.raises(InputError, match="holds no ephemeris"):
        read_ephemerides([path])
