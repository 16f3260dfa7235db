"""The history behind a running station."""

import json
import os
import shutil
import signal
import sqlite3
import urllib.request
from contextlib import closing, nullcontext
from functools import cache

import numpy as np
import psutil
import pytest
import tomlkit

from gbas_analysis.history.figures import read_figures
from gbas_analysis.history.tasks import InputFile, Task
from gbas_emulator.folder import write_folder
from gbas_runtime.recording import read_messages
from gbas_runtime.recording.journal import measured_span_s
from gbas_runtime.recording.layout import EPISODE, JOURNAL
from gbas_runtime.recording.retention import Retention
from gbas_runtime.recording.storage import ServiceFolder
from lgf_service.performance import store
from lgf_service.performance.monitor import PerformanceMonitor
from tests.support import ROOT, free_port
from tests.support.emulations import emulate
from tests.support.live import Mosquitto, service, wait_for
from tests.support.replays import run, summary
from tests.support.stations import settings_of, station_epochs

FRONT = {"kind": "front", "start_s": 200, "arrival_s": 260}
DROP = {"kind": "weak_signal", "receiver": "ground-2", "satellite": "all", "drop_db": 9, "start_s": 240}


def station(duration_s=600):
    return emulate(duration_s=duration_s, rate_hz=0.2, systems=["gps"], station={"receivers": 2}, events=[FRONT, DROP])


@cache
def emulated_epochs():
    return station_epochs(station())


class Feeder:
    def __init__(self, path):
        self.path, self.emulation, self.done = path, station(), 0
        self.known, self.epochs = emulated_epochs()
        self.start()

    def start(self):
        self.monitor = PerformanceMonitor(settings_of(self.emulation), self.path)
        self.ephemerides = self.known

    def until(self, elapsed_s):
        epochs, self.done = self.epochs[self.done : elapsed_s // 5], elapsed_s // 5
        ephemerides, self.ephemerides = self.ephemerides, []
        return self.monitor.add(ephemerides, epochs)


def test_a_full_disk_is_an_alarm_and_loses_nothing_once_there_is_room(tmp_path, monkeypatch):
    def full(*_):
        raise sqlite3.OperationalError("database or disk is full")

    feeder = Feeder(tmp_path / "history.sqlite")
    assert not feeder.until(100).alarms["history"]
    with monkeypatch.context() as patch:
        patch.setattr(store, "write", full)
        status = feeder.until(250)
    assert "disk is full" in status.alarms["history"] and status.service.available
    assert not feeder.until(400).alarms["history"]
    feeder.monitor.close()
    figures = read_figures(feeder.path).summary
    assert figures["watched_s"] == 395 and "receiver_silent" not in figures["unavailable_s_by_cause"]


def test_a_restart_keeps_the_episode_and_the_antennas_past(tmp_path):
    feeder = Feeder(tmp_path / "history.sqlite")
    before = feeder.until(330)
    feeder.monitor.close()
    feeder.start()
    after = feeder.until(600)
    feeder.monitor.close()
    assert after.alarms["ionosphere"] == before.alarms["ionosphere"]
    assert after.antennas[1].cn0_drop_db == pytest.approx(9, abs=1) and "receiver 2" in after.alarms["antenna_2"]


def test_a_damaged_history_is_set_aside(tmp_path):
    (tmp_path / "history.sqlite").write_bytes(b"junk" * 2000)
    feeder = Feeder(tmp_path / "history.sqlite")
    assert "was damaged" in feeder.until(200).alarms["history"]
    feeder.monitor.close()
    assert (tmp_path / "history.damaged-1.sqlite").read_bytes() == b"junk" * 2000
    assert read_figures(feeder.path).summary["watched_s"] == 195


def test_retention_spares_the_newest_episodes_within_their_limit(tmp_path):
    folder = ServiceFolder(tmp_path)
    for number in range(1, 8):
        folder.new_segment({JOURNAL: bytes(1000)} | ({EPISODE: b""} if number <= 3 else {}))
    Retention(tmp_path, keep_s=1e9, keep_bytes=4000, episode_bytes=2000).prune(None)
    assert sorted(int(path.name[:6]) for path in tmp_path.glob("0*")) == [2, 3, 6, 7]
    Retention(tmp_path, keep_s=-10, keep_bytes=4000, episode_bytes=2000).prune(None)
    assert sorted(int(path.name[:6]) for path in tmp_path.glob("0*")) == [2, 3]
    folder.close()


def test_days_tile_the_time_and_each_reads_only_its_own_pieces_and_a_warm_up(tmp_path):
    files = tuple(InputFile(86_400 * 20_000 + 3600 * hour - 18, tmp_path / str(hour)) for hour in range(72))
    days = Task(settings_of(station()), (files,)).days(-np.inf, np.inf)
    assert [day.from_s for day in days[1:]] == [day.to_s for day in days[:-1]] == [86_400 * 20_001, 86_400 * 20_002]
    assert [[file.path.name for file in day.files[0][:: len(day.files[0]) - 1]] for day in days] == [
        ["0", "24"],
        ["23", "48"],
        ["47", "71"],
    ]


def test_a_station_that_is_killed_has_told_its_figures_and_left_the_history_that_its_recording_gives(tmp_path):
    write_folder(station(6000), tmp_path)
    site, port, recorded = tomlkit.parse((tmp_path / "site.toml").read_text()), free_port(), tmp_path / "recorded"

    def metrics():
        with urllib.request.urlopen(f"http://127.0.0.1:{port}/metrics") as answer:
            lines = [line for line in answer.read().decode().splitlines() if line.startswith("gbas_")]
        return {line.rpartition(" ")[0].replace(',station="emulated"', ""): float(line.split()[-1]) for line in lines}

    with Mosquitto(tmp_path) as broker:
        site.update(speed=100, broker=broker.table, metrics={"port": port}, user={"val_m": 12, "error_model": "aad-b"})
        site.update(recording={"directory": "recorded", "rotate_minutes": 0.02})
        (tmp_path / "site.toml").write_text(tomlkit.dumps(site))
        with service("lgf", tmp_path / "site.toml") as lgf:
            lgf.expect("The antenna of receiver 2: its signal strength has dropped")
            lgf.expect("An ionosphere episode began at 2025-06-04T15:0")
            # The first segment with epochs was closed before the episode. Any before it were filled by the start-up.
            first = next(path for path in sorted(recorded.glob(f"*/0*/{JOURNAL}")) if measured_span_s(path))
            wait_for(first.with_name(EPISODE).exists)
            figures = metrics()
            (monitor,) = psutil.Process(lgf.popen.pid).children()
            os.kill(lgf.popen.pid, signal.SIGKILL)
            wait_for(lambda: not monitor.is_running() or monitor.status() == psutil.STATUS_ZOMBIE)
    assert 0 < figures['gbas_lgf_service_vpl_meters{mode="auto"}'] < 12
    assert abs(figures['gbas_lgf_antenna_vertical_error_meters{receiver="1"}']) < 10
    assert [figures[f'gbas_lgf_antenna_alarm{{receiver="{number}"}}'] for number in (1, 2)] == [0, 1]

    history, span = recorded / "lgf-emulated/history.sqlite", ["--to", "2025-06-04T15:05", "--json"]
    live = json.loads(run("report", shutil.copy(history, tmp_path), *span).out)
    history.unlink()
    rebuilt = json.loads(run("report", recorded, "--rebuild", *span).out)
    assert live["station"]["val_m"] == 12 and live["ionosphere_episodes"] and live["antenna_alarms"]
    for name in ("uptime", "availability", "availability_by_mode", "vpl_mean_m", "outages"):
        assert rebuilt[name] == live[name]


HANGS_IN_THE_STATION = """
import os, time

class Hangs:
    epochs = 0

    def ground_monitor(self, epoch):
        self.epochs += 1
        if self.epochs == 40 and os.getsid(0) == {session}:
            time.sleep(60)
"""


def test_when_a_ground_plugin_times_out_the_service_figure_and_the_history_say_unavailable(tmp_path):
    """The plug-in would answer in any other process, as one does that hangs by chance."""
    write_folder(emulate(duration_s=1200, rate_hz=0.2, systems=["gps"], station={"receivers": 1}), tmp_path)
    (tmp_path / "hangs.py").write_text(HANGS_IN_THE_STATION.format(session=os.getsid(0)))
    site, recorded = tomlkit.parse((tmp_path / "site.toml").read_text()), tmp_path / "recorded"
    site.update(speed=100, broker={"port": free_port()}, recording={"directory": "recorded"})
    (tmp_path / "site.toml").write_text(tomlkit.dumps(site))

    def figures_after_the_failure():
        statuses = (json.loads(one.payload) for one in read_messages(recorded) if one.topic.endswith("/status"))
        figures = [status["service"] for status in statuses if status["service"]]
        return [figure for figure in figures if figure["watched_s"] > 240]

    with service("lgf", tmp_path / "site.toml", "--plugin", tmp_path / "hangs.py") as lgf:
        lgf.expect("it gave no answer within 2 s")
        wait_for(figures_after_the_failure, lgf.output)
        lgf.stop()
    assert not any(one["available"] or any(one["available_by_mode"].values()) for one in figures_after_the_failure())
    live, rebuilt = (summary("report", recorded, *more, "--workers=1") for more in ([], ["--rebuild"]))
    assert 60 < live["availability"] * live["watched_s"] <= live["uptime"] * live["watched_s"] < 200
    assert (rebuilt["availability"], rebuilt["outages"]) == (live["availability"], live["outages"])
    assert "plug-ins" in rebuilt["warnings"][0]


@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_a_report_through_a_link_has_every_row_of_a_history_that_is_being_written(link, tmp_path):
    feeder = Feeder(tmp_path / "station/history.sqlite")
    feeder.until(100)
    link(feeder.path, tmp_path / "latest.sqlite")
    with store.reading(feeder.path) if link is os.symlink else nullcontext():  # a reader keeps new rows in the log
        feeder.until(400)
        assert summary("report", tmp_path / "latest.sqlite") == summary("report", feeder.path)
        assert summary("report", feeder.path)["watched_s"] > 300
    feeder.monitor.close()


def test_a_report_takes_from_the_recording_what_a_killed_monitor_did_not_write(tmp_path):
    recording = shutil.copytree(ROOT / "tests/system/promises/d9303ef/pad", tmp_path / "pad")
    whole = summary("report", recording)
    with closing(sqlite3.connect(recording / "lgf-emulated/history.sqlite")) as database, database:
        last = "time_s = (SELECT max(time_s) FROM service)"
        database.execute(f"UPDATE service SET time_s = time_s + 20, up_s = up_s - 20, started = 1 WHERE {last}")
    assert "station_stopped" in summary("report", recording / "lgf-emulated/history.sqlite")["unavailable_s_by_cause"]
    assert summary("report", recording, "--workers=1")["uptime"] == whole["uptime"]


@pytest.mark.parametrize("again_s", [5, 45, 145])
def test_a_file_that_is_played_again_and_stopped_sooner_leaves_no_outage(again_s, tmp_path):
    causes = []
    for elapsed_s in (200, again_s):
        feeder = Feeder(tmp_path / "history.sqlite")
        feeder.until(elapsed_s)
        feeder.monitor.close()
        causes.append(read_figures(feeder.path).summary["unavailable_s_by_cause"])
    assert causes[1] == causes[0]


def test_a_shorter_run_that_is_worked_through_later_leaves_the_rest_of_its_last_minute(tmp_path):
    def minute(start_s, end_s):
        return [start_s, end_s, *[None] * (len(store.TABLES["service"][1]) - 1)]

    with closing(store.open_for_writing(tmp_path / "history.sqlite")) as database:
        store.write(database, [{"service": [minute(0, 60), minute(60, 120)]}])
        store.write(database, [{"service": [minute(0, 60), minute(60, 70)]}], (0, 70))
        assert database.execute("SELECT time_s, end_s FROM service").fetchall() == [(0, 60), (60, 120)]
