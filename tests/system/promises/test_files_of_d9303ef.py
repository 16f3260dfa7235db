"""Files stored by d9303ef open whole. That release wrote everything in d9303ef/, so none of it is ever edited.

pad/ holds both services' recordings of a vehicle that stands on a pad, with carrier corrections and the station's
history. radio/ holds the vehicle's recording of the same minute over a radio. history.sqlite covers seven minutes with
a storm and a failing antenna, and history-report.json is that release's report on it.

A later release may bound the errors otherwise, so a replay must be valid, and need not have the stored levels.
"""

import gzip
import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from gbas_analysis.replay.recorded import recorded_message
from gbas_runtime.recording import read_messages
from protocol.messages import StationMessage
from testbed import api
from tests.support.replays import column, rows, run, summary

STORED = Path(__file__).with_name("d9303ef")
EPOCHS = 70


def journal(recording, role, kind):
    (path,) = recording.glob(f"{role}-*/*/journal.jsonl.gz")
    entries = map(json.loads, gzip.decompress(path.read_bytes()).splitlines())
    return [entry for entry in entries if entry["type"] == kind]


def station_messages(name):
    return journal(STORED / name, *(("lgf", "sent") if name == "pad" else ("air", "received")))


@pytest.mark.parametrize(("name", "options"), [("pad", []), ("pad", ["--smoothing=100"]), ("radio", [])])
def test_a_recording_replays_every_epoch_within_its_levels(name, options, tmp_path):
    result = summary("replay", STORED / name, *options, "--details", "--no-report", "--out", tmp_path)
    now, then = (
        api.read_epochs(path) for path in (tmp_path / "epochs.csv", *(STORED / name).glob("air-*/*/epochs.csv"))
    )
    np.testing.assert_allclose(now["tow_s"], then["tow_s"], rtol=0, atol=0.005)  # then the tag, now the solved time
    assert len(now["tow_s"]) == EPOCHS and result["misleading"] == 0 and now["available"].sum() >= 20
    available = now["available"].astype(bool)
    for axis in ("x_m", "y_m", "z_m"):
        np.testing.assert_allclose(now[axis][available], then[axis][available], rtol=0, atol=2)
    # The vehicle stands on the pad, and the runway is 500 m away.
    assert np.abs(column(rows(tmp_path / "epochs.csv"), "lateral_deviation_m")[available]).max() < 2
    # The stored ionosphere-free carrier corrections are no longer used. The station's raw data give the bands' anew.
    carrier_vpl_m = column(rows(tmp_path / "bounds.csv"), "vpl_ifree_carrier_m")
    assert np.isfinite(carrier_vpl_m).sum() >= 10 if options else np.isnan(carrier_vpl_m).all()


@pytest.mark.parametrize("name", ["pad", "radio"])
def test_every_message_is_read_and_the_pad_keeps_its_place_among_the_approaches(name):
    read = [recorded_message(one.topic, one.payload, STORED) for one in read_messages(STORED / name)]
    assert len(read) == len(station_messages(name)) + len(journal(STORED / name, "air", "sent")) > 2 * EPOCHS
    stations = [message.to_station() for message in read if isinstance(message, StationMessage)]
    assert {tuple((one.name, one.to_pad) for one in station.approaches) for station in stations} == {
        (("home", True), ("09", False))
    }


@pytest.mark.parametrize("name", ["pad", "radio"])
def test_a_recording_exports_every_epoch_and_correction(name, tmp_path):
    for table in ("solutions", "corrections"):
        assert run("export", STORED / name, "--table", table, "--out", tmp_path / f"{table}.csv").code == 0
    stored = rows(*(STORED / name).glob("air-*/*/epochs.csv"))
    assert [{key: row[key] for key in stored[0]} for row in rows(tmp_path / "solutions.csv")] == stored
    messages = [json.loads(one["payload"]) for one in station_messages(name) if one["topic"].endswith("/corrections")]
    assert any(message.get("carriers") for message in messages)
    stored_m = [prc_m for one in messages for part in one["filters"].values() for prc_m in part["prc_m"]]
    np.testing.assert_array_equal(column(rows(tmp_path / "corrections.csv"), "prc_m"), np.array(stored_m, float))


def without_new_keys(now, then):
    if isinstance(then, dict):
        return {key: without_new_keys(now[key], value) for key, value in then.items()}
    return [without_new_keys(*pair) for pair in zip(now, then, strict=True)] if isinstance(then, list) else now


def test_a_history_gives_the_report_that_its_own_release_gave():
    now, then = summary("report", STORED / "history.sqlite"), json.loads((STORED / "history-report.json").read_text())
    assert all(then[key] for key in ("outages", "ionosphere_episodes", "antenna_alarms", "antennas", "satellites"))
    assert without_new_keys(now, then) == then


def test_a_history_keeps_every_row_when_a_later_release_writes_to_it(tmp_path):
    def tables(path):
        with closing(sqlite3.connect(f"{path.as_uri()}?immutable=1", uri=True)) as database:
            names = [name for (name,) in database.execute("SELECT name FROM sqlite_master WHERE name != 'notes'")]
            return {
                name: database.execute(f"SELECT * FROM {name} WHERE time_s > 1749049300").fetchall() for name in names
            }

    recording = shutil.copytree(STORED / "pad", tmp_path / "pad")
    as_recorded = summary("report", recording)
    history = Path(shutil.copy(STORED / "history.sqlite", recording / "lgf-emulated"))
    rebuilt = summary("report", recording, "--rebuild", "--workers=1")
    assert as_recorded["watched_s"] == EPOCHS - 1 and rebuilt["watched_s"] > 400
    assert tables(history) == tables(STORED / "history.sqlite") | {"arrivals": []}
    assert tables(history)["ionosphere_alarms"]
