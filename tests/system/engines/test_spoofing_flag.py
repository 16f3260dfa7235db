"""The receiver's own spoofing flag in UBX files, at either end, through `gbas replay`."""

import struct

import pytest

from gbas_emulator.ubx import frame
from gbas_formats.measurements.files import read_all
from gbas_formats.measurements.framing import Framer
from gbas_formats.measurements.stream import StreamDecoder
from tests.support import data
from tests.support.replays import rows, run, summary

FLAGGED, CLEAR = 2, 1
MESSAGES = {
    "sec-sig 1": lambda state: frame(b"\x27\x09", struct.pack("<B7xB3x", 1, 1 | state << 1)),
    "sec-sig 2": lambda state: frame(b"\x27\x09", bytes([2, 0b1000 | state << 4, 0, 0])),
    "nav-status": lambda state: frame(b"\x01\x03", struct.pack("<7xB8x", state << 3)),
}
SCENARIO = """
duration_s = 200
rate_hz = 1
station = { receivers = 2 }
aircraft = [{ trajectory = { kind = "parked", enu_m = [100, 50, 0] } }]
"""


@pytest.fixture(scope="module")
def emulated(tmp_path_factory):
    folder = tmp_path_factory.mktemp("spoofing")
    (folder / "parked.toml").write_text(SCENARIO)
    result = run("emulate", folder / "parked.toml", "--out", folder / "files")
    assert result.code == 0, result.err
    return folder / "files"


def flagged_once(stream, message, at_epoch):
    epochs, marked = 0, b""
    for one in Framer().feed(stream):
        if one[2:4] == b"\x02\x15":
            marked += message(FLAGGED if epochs == at_epoch else CLEAR)
            epochs += 1
        marked += one
    return marked


@pytest.mark.parametrize(
    ("receiver", "kind", "reason"),
    [
        ("air", "sec-sig 1", "spoofing_flag"),
        ("air", "nav-status", "spoofing_flag"),
        ("ground-2", "sec-sig 2", "no_reference_receiver"),
    ],
)
def test_one_flagged_epoch_ends_the_service_for_a_minute(emulated, receiver, kind, reason, tmp_path):
    for path in emulated.iterdir():
        stream = path.read_bytes()
        is_flagged = path.name == f"{receiver}.ubx"
        (tmp_path / path.name).write_bytes(flagged_once(stream, MESSAGES[kind], 70) if is_flagged else stream)
    summary("replay", tmp_path, "--val", 999, "--lal", 999, "--no-report", "--out", tmp_path / "out")
    reasons = [row["reason"] for row in rows(tmp_path / "out/epochs.csv")]
    assert reasons[69] == reasons[-1] == "ok" and set(reasons[70:130]) == {reason}
    assert "spoofing_flag" in {row["reason"] for row in rows(tmp_path / "out/events.csv")}


def test_the_flag_does_not_depend_on_how_the_bytes_arrive(emulated):
    stream = flagged_once((emulated / "air.ubx").read_bytes(), MESSAGES["sec-sig 2"], 70)
    decoder = StreamDecoder()
    pieces = [decoder.feed(stream[start : start + 777]).observations for start in range(0, len(stream), 777)]
    marked = [flag for piece in pieces for flag in piece.spoofed.tolist()]
    assert marked == StreamDecoder().feed(stream).observations.spoofed.tolist() and 60 <= sum(marked) <= 62


def test_a_real_receivers_flag_is_read_and_its_measurements_are_kept():
    observations = read_all(data("ubx/l1-coldstart.ubx.gz")).observations
    assert len(observations) == 562 and observations.spoofed.all()
    assert "reports spoofing" in run("inspect", data("ubx/l1-coldstart.ubx.gz")).out
