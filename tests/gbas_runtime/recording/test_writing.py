import errno
import gzip
import json
import os
import shutil
import subprocess
import sys
import threading
import time
import tomllib
from dataclasses import replace
from itertools import pairwise
from random import Random
from types import SimpleNamespace

import numpy as np
import pytest

from airborne_client.aircraft import load_aircraft
from gbas_core.error_model import DEFAULT_ERROR_MODEL
from gbas_core.errors import InputError
from gbas_core.observations import Observations
from gbas_formats.measurements.files import read_all
from gbas_formats.tables.epochs_csv import read_epochs
from gbas_runtime.recording import find_recordings, journal, read_messages, retention, storage
from gbas_runtime.recording import recorder as recorder_module
from gbas_runtime.recording.journal import Entry, EntryKind, read_journal
from tests.support import ROOT, data, free_port, gbas
from tests.support.flights import START_S, recorder, some_epochs
from tests.support.live import wait_for, write_toml


@pytest.fixture(autouse=True)
def quickly(monkeypatch):
    monkeypatch.setattr(recorder_module, "WRITE_EVERY_S", 0.005)
    monkeypatch.setattr(recorder_module, "RETRY_S", 0.01)


def payloads(folder):
    return [message.payload for message in read_messages(folder)]


def segments(folder):
    return find_recordings(folder)[0].segments


def send_and_wait(writer, payload):
    writer.sent("topic", payload)

    def written():
        try:
            return payload in payloads(writer.folder)
        except (InputError, FileNotFoundError):  # not begun, or being pruned
            return False

    wait_for(written)


def test_everything_comes_back_exactly(tmp_path):
    batch = read_all(data("ubx/f9p-2hz-a.ubx.gz"))
    model = replace(DEFAULT_ERROR_MODEL, name="roof", common_m=1 / 7)
    with recorder(tmp_path, "../<b>\N{AIRPLANE}", model) as writer:
        writer.raw(0, b"\xb5b"), writer.raw(0, b"\0"), writer.ephemerides(batch.ephemerides)
        writer.measured([batch.observations], late=True)
        writer.dropped("topic", b"\xff\n" * 9999, "malformed")
        writer.solved(some_epochs([1, 2]))
    ((segment,),) = (one.segments for one in find_recordings(tmp_path))
    assert segment.path.parent.parent == tmp_path and segment.manifest.name == "../<b>\N{AIRPLANE}"
    *ephemerides, measured, dropped = read_journal(segment.path / "journal.jsonl.gz", EntryKind)
    assert [entry.ephemeris for entry in ephemerides] == list(batch.ephemerides) != []
    assert measured.late and measured.blocks[0].time_s.tolist() == batch.observations.time_s.tolist()
    for band, track in batch.observations.tracks.items():
        for stored, given in zip(measured.blocks[0].tracks[band].arrays(), track.arrays(), strict=True):
            np.testing.assert_array_equal(stored, given, strict=True)
    assert (dropped.payload, dropped.why) == (b"\xff\n" * 500, "malformed")
    assert (segment.path / "receiver-1.raw").read_bytes() == b"\xb5b\0"
    assert len(read_epochs(segment.path / "epochs.csv")) == 2
    assert load_aircraft(segment.path / "settings.toml").airborne_settings().error_model == model
    with gzip.open(segment.path / "journal.jsonl.gz") as file:
        assert [json.loads(line, parse_constant=pytest.fail)["type"] for line in file][-2:] == ["measured", "dropped"]


def test_rotation_loses_nothing_and_each_segment_has_the_ephemerides(tmp_path):
    batch = read_all(data("ubx/f9p-2hz-a.ubx.gz"))
    sent = [bytes([number]) * 2000 + Random(number).randbytes(2000).hex().encode() for number in range(4)]
    with recorder(tmp_path, keep_gb=1, rotate_minutes=1) as writer:
        writer.ephemerides([batch.ephemerides[0], replace(batch.ephemerides[0], toe_s=1e9)])
        writer.measured([batch.observations.take(slice(1))])
        for payload in sent:
            send_and_wait(writer, payload)
            writer._segment.opened_s -= 61
    parts = segments(tmp_path)
    assert payloads(tmp_path) == sent and len(parts) >= 4
    assert all(later.follows(earlier) for earlier, later in pairwise(parts))
    carried = read_journal(parts[-1].path / "journal.jsonl.gz", [EntryKind.CARRIED])
    assert [entry.ephemeris for entry in carried] == [batch.ephemerides[0]]


def test_the_size_limit_keeps_the_newest(tmp_path):
    sent = [Random(seed).randbytes(8000).hex().encode() for seed in range(20)]
    with recorder(tmp_path, keep_gb=1e-4) as writer:
        for payload in sent:
            send_and_wait(writer, payload)
    kept = payloads(tmp_path)
    assert 3 < len(kept) < 12 and kept == sent[-len(kept) :]
    assert sum(path.stat().st_size for path in tmp_path.rglob("*") if path.is_file()) < 1.15e5


def record_at(folder, name, gps_days, clock_days, live=True, **limits):
    """One run with one epoch. The days say how long ago that was, by the receiver and by the computer's clock."""
    with recorder(folder, **limits) as writer:
        writer.raw(0, b"raw" * live)
        writer.measured([replace(Observations.empty(), **one_epoch(START_S - gps_days * 86_400))])
        writer.sent("topic", name)
    os.utime(segments(folder)[-1].path / "journal.jsonl.gz", (time.time() - clock_days * 86_400,) * 2)


def one_epoch(time_s):
    return {"time_s": np.array([time_s]), "clock_reset": np.zeros(1, bool), "spoofed": np.zeros(1, bool)}


def test_the_age_limit_spares_what_is_young_renamed_or_foreign_and_logs_what_it_deletes(tmp_path, caplog):
    for name, age_days in ((b"old", 40), (b"renamed", 40), (b"annotated", 40), (b"young", 20)):
        record_at(tmp_path, name, age_days, age_days, keep_days=36_500)
    old, renamed, annotated, _ = (segment.path for segment in segments(tmp_path))
    renamed.rename(f"{renamed}-keep")
    (annotated / "notes.txt").write_text("mine")
    with caplog.at_level("INFO"):
        record_at(tmp_path, b"new", 0, 0)
    assert payloads(tmp_path) == [b"renamed", b"young", b"new"]
    assert not old.exists() and os.listdir(annotated) == ["notes.txt"]
    assert [text.split(" (")[0] for text in caplog.messages] == [f"Deleted {annotated}", f"Deleted {old}"]


@pytest.mark.parametrize(
    ("gps_days", "clock_days", "was_live", "is_live"),
    [
        (0, 40, True, True),
        (0, 15_000, True, True),
        (7168, 0, True, True),
        (400, 40, False, True),
        (400, 40, True, False),
    ],
    ids=["clock behind", "clock unset", "week rollover", "an old file was played", "a later file is played"],
)
def test_no_single_clock_can_age_a_segment(tmp_path, gps_days, clock_days, was_live, is_live):
    record_at(tmp_path, b"before", gps_days, clock_days, was_live)
    record_at(tmp_path, b"after", 0, 0, is_live)
    assert payloads(tmp_path) == [b"before", b"after"]


def test_a_service_that_runs_for_longer_than_the_age_limit_needs_no_date(tmp_path, monkeypatch):
    record_at(tmp_path, b"played", 0, 0, live=False)
    (segment,) = segments(tmp_path)
    limits = retention.Retention(segment.path.parent, keep_s=100, keep_bytes=1e9, episode_bytes=0)
    for elapsed_s in (0, 99, 101):
        monkeypatch.setattr(retention, "time", SimpleNamespace(monotonic=lambda now_s=elapsed_s: now_s))
        limits.prune(None)
        assert segment.path.exists() == (elapsed_s < 100)


@pytest.mark.slow
def test_a_station_keeps_what_it_recorded_while_the_computers_clock_was_behind(tmp_path):
    released = ROOT / "tests/system/promises/released"
    folder = shutil.copytree(released / "emulated", tmp_path / "station")
    site = tomllib.loads((folder / "site.toml").read_text())
    site |= {"speed": 1000, "recording": {"directory": "recorded"}, "broker": {"port": free_port()}}
    (stored,) = shutil.copytree(released / "recorded", folder / "recorded").glob("lgf-*/0*")
    for path in stored.iterdir():
        os.utime(path, (time.time() - 40 * 86_400,) * 2)
    assert gbas("lgf", write_toml(folder / "site.toml", **site)).returncode == 0
    assert [one.name[:6] for one in sorted(stored.parent.glob("0*"))] == ["000001", "000002"]


def test_a_full_disk_raises_the_alarm_and_recording_resumes(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with recorder(tmp_path) as writer:
        send_and_wait(writer, b"before")
        with monkeypatch.context() as patch:
            patch.setattr(os, "fsync", full)
            writer.sent("topic", b"lost")
            wait_for(lambda: "No space left" in writer.problem and "keep_gb" in writer.problem and not writer._queue)
        wait_for(lambda: not writer.problem)
        writer.sent("topic", b"after")
    assert payloads(tmp_path)[-1] == b"after" and b"lost" not in payloads(tmp_path)
    assert not segments(tmp_path)[1].follows(segments(tmp_path)[0])


def test_a_hung_disk_delays_no_caller_and_fills_no_memory(tmp_path, monkeypatch):
    answers, append = threading.Event(), storage._append
    monkeypatch.setattr(storage, "_append", lambda *arguments: answers.wait() and append(*arguments))
    monkeypatch.setattr(recorder_module, "QUEUE_LIMIT", 50)
    with recorder(tmp_path) as writer:
        with monkeypatch.context() as patch:
            patch.setattr(recorder_module, "STALLED_S", 0.05)
            wait_for(lambda: "stalled" in writer.problem)
        for number in range(1000):
            writer.sent("topic", b"%d" % number)
        answers.set()
        wait_for(lambda: not writer._queue)
        writer.sent("topic", b"after")
    assert payloads(tmp_path) == [b"%d" % number for number in range(50)] + [b"after"]
    assert not segments(tmp_path)[-1].follows(segments(tmp_path)[0])


def test_what_cannot_be_recorded_to_is_refused_at_the_start(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match=r"recording\.directory"):
        recorder(tmp_path / "file")
    with recorder(tmp_path), pytest.raises(InputError, match="Another service"):
        recorder(tmp_path)


def test_a_killed_service_has_written_what_it_was_given_and_can_start_again(tmp_path):
    code = (
        "import sys; from tests.support.flights import recorder\n"
        "writer = recorder(sys.argv[1]); writer.start(); writer.sent('topic', b'last words'); input()"
    )
    with subprocess.Popen([sys.executable, "-c", code, tmp_path], cwd=ROOT, stdin=subprocess.PIPE) as process:
        wait_for(lambda: any(path.stat().st_size for path in tmp_path.glob("*/0*/journal.jsonl.gz")))
        process.kill()
    with recorder(tmp_path) as writer:
        writer.sent("topic", b"back")
    assert payloads(tmp_path) == [b"last words", b"back"]


def test_every_write_is_synced(tmp_path, monkeypatch):
    synced, fsync = {}, os.fsync

    def noted(descriptor):
        fsync(descriptor)
        synced[os.fstat(descriptor).st_ino] = os.fstat(descriptor).st_size

    monkeypatch.setattr(os, "fsync", noted)
    with recorder(tmp_path) as writer:
        writer.raw(0, b"raw"), writer.sent("topic", b"sent"), writer.solved(some_epochs([1]))
    files = [path.stat() for path in segments(tmp_path)[0].path.iterdir()]
    assert len(files) == 6 and all(synced[file.st_ino] == file.st_size for file in files)


@pytest.mark.parametrize("filler", [b"", bytes(100), b"\x1f\x8b\x08" * 30])
def test_a_power_cut_at_any_byte_costs_only_the_last_write(tmp_path, filler):
    first, last = (journal.encode([Entry(EntryKind.SENT, 1.0, "topic", text)]) for text in (b"first", b"last"))
    for size in range(1, len(last) - 4):  # its last bytes are zeros themselves
        (tmp_path / "journal").write_bytes(first + last[:size] + filler)
        warnings = []
        entries = list(read_journal(tmp_path / "journal", EntryKind, warnings.append))
        assert (
            entries == [Entry(EntryKind.SENT, 1.0, "topic", b"first"), Entry(EntryKind.DAMAGE)]
            and "power cut" in warnings[0]
        )


def test_a_damaged_byte_costs_its_own_write_and_is_never_misread(tmp_path):
    entries = [Entry(EntryKind.SENT, 1.0, "topic", text) for text in (b"one", b"two", b"three")]
    one, two, three = (journal.encode([entry]) for entry in entries)
    for index in range(len(two)):
        (tmp_path / "journal").write_bytes(one + two[:index] + bytes([two[index] ^ 0x41]) + two[index + 1 :] + three)
        read = list(read_journal(tmp_path / "journal", EntryKind, lambda text: None))
        assert read in (entries, [entries[0], Entry(EntryKind.DAMAGE), entries[2]])


@pytest.mark.parametrize(
    "text", [b'{"type":"sent"}', b'{"type":"sent","a":' + b"[" * 100_000, bytes(33_000_000)], ids=len
)
def test_a_journal_that_no_service_wrote_is_refused(tmp_path, text):
    (tmp_path / "journal").write_bytes(gzip.compress(text, 1))
    with pytest.raises(InputError, match="no service wr"):
        list(read_journal(tmp_path / "journal", EntryKind))
