"""What operators see, and what is kept."""

import errno
import io
import json
import logging
import shutil
import threading
from contextlib import closing

import pytest
from rich.console import Console

from airborne_client.aircraft import load_aircraft
from airborne_client.outputs.epochs_file import DEMO, EpochsFile
from airborne_client.service import AirService
from gbas_core.errors import InputError
from gbas_formats.tables.epochs_csv import format_rows
from gbas_runtime.recording import storage
from lgf_service.service import GroundService
from lgf_service.site import load_site
from protocol.messages import AircraftStatus, CorrectionsMessage, SolutionMessage, StatusAlarm
from testbed.status import view
from testbed.status.lines import EventLogger
from testbed.status.logs import JsonFormatter, TextFormatter, logs_in_background
from tests.support import free_port
from tests.support.flights import some_epochs
from tests.support.live import running, service, until, write_toml
from tests.system.promises.listing import RELEASED


@pytest.fixture(autouse=True)
def wide_terminal(monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")


def shown(status_view):
    console = Console(file=io.StringIO(), width=500)
    console.print(status_view.render())
    return console.file.getvalue()


async def test_the_views_say_what_they_wait_for_and_then_what_goes_on(pair, broker):
    pair = pair()
    ground = GroundService(load_site(pair.site(broker=broker.table, speed=20)))
    air = AirService(load_aircraft(pair.aircraft(broker=broker.table)))
    ground_view, air_view = view.StatusView("[/bold] roof"), view.StatusView("van")
    ground.listeners.append(ground_view.observe)
    air.listeners.append(air_view.observe)
    async with running(air):
        await until(lambda: "Waiting for corrections from the station 'lgf'" in shown(air_view))
        async with running(ground):
            await until(lambda: "BROADCASTING corrections for" in shown(ground_view) and "VPL" in shown(air_view))
    assert "[/bold] roof" in shown(ground_view) and "35.342" in shown(air_view)
    assert "nothing cross-checks" in shown(air_view)


def test_a_solution_that_has_gone_stale_is_not_shown_as_available(monkeypatch):
    status_view = view.StatusView("van")
    status_view.observe(SolutionMessage(time_s=1.4e9, available=True, reason="ok", mode="dfree"))
    monkeypatch.setattr(view, "STALE_S", 1e9)
    assert "AVAILABLE" in shown(status_view)
    monkeypatch.setattr(view, "STALE_S", -1.0)
    assert "AVAILABLE" not in shown(status_view)


def test_an_alarm_is_logged_once_and_so_is_its_end(caplog):
    caplog.set_level(logging.INFO)
    logger_of_events, alarms = EventLogger(), [StatusAlarm(label="output", text="No room.")]
    for status in (AircraftStatus(alarms=alarms), AircraftStatus(alarms=alarms), AircraftStatus()):
        logger_of_events.observe(status)
    assert caplog.messages == ["No room.", "The output alarm is over."]


def test_a_log_record_is_one_line_whatever_it_holds():
    record = logging.makeLogRecord({"msg": 'a\n"b"\x1b[2J', "levelno": 30, "levelname": "WARNING", "fields": {"n": 1}})
    assert TextFormatter().format(record).isprintable()
    assert (
        json.loads(JsonFormatter().format(record)).items()
        >= {"message": record.msg, "level": "warning", "n": 1}.items()
    )


async def test_a_full_disk_raises_an_alarm_and_the_corrections_go_on(pair, broker, monkeypatch):
    def no_room(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    site = pair().site(broker=broker.table, speed=5, recording={"directory": "recorded"})
    ground, sent = GroundService(load_site(site)), []
    ground.listeners.append(lambda message: isinstance(message, CorrectionsMessage) and sent.append(message))
    async with running(ground):
        await until(lambda: sent)
        with monkeypatch.context() as patch:
            patch.setattr(storage.SegmentFiles, "append", no_room)
            (alarm,) = await until(lambda: ground.status().alarms)
            count = len(sent)
            await until(lambda: len(sent) > count + 3)
        await until(lambda: not ground.status().alarms)
    assert alarm.label == "recording" and "No space left" in alarm.text


def test_a_foreign_epochs_file_is_left_alone(tmp_path):
    (tmp_path / "epochs.csv").write_text("my,own\n")
    with pytest.raises(InputError, match="has other columns"):
        EpochsFile(tmp_path, "an aircraft")
    assert (tmp_path / "epochs.csv").read_text() == "my,own\n"


def test_a_second_client_cannot_write_to_a_folder_while_the_first_runs_or_afterwards(tmp_path):
    def aircraft(name):
        receiver = {"source": str(RELEASED / "emulated/air.ubx")}
        return write_toml(tmp_path / f"{name}.toml", name=name, receiver=receiver, broker={"port": free_port()})

    def refused(name, out):
        with service("air", aircraft(name), "--out", out) as second:
            second.expect("--out another folder")
            assert second.wait() == 2
        return second.output()

    out = tmp_path / "out"
    with service("air", aircraft("first").rename(tmp_path / "running.toml"), "--out", out) as first:
        first.expect("Waiting for")
        assert "Another client is writing" in refused("first", out)
    with (out / "epochs.csv").open("a") as file:
        file.write(format_rows(some_epochs([1])))
    assert "the rows of the aircraft 'first'" in refused("second", out)
    replayed = shutil.copytree(RELEASED / "replayed", tmp_path / "replayed")
    assert "of a replay or a recording" in refused("third", replayed)
    assert (replayed / "epochs.csv").read_bytes() == (RELEASED / "replayed/epochs.csv").read_bytes()


def test_no_client_writes_into_a_recording_or_a_demos_rows_or_through_a_link_to_a_file_in_use(tmp_path):
    (segment,) = shutil.copytree(RELEASED / "recorded", tmp_path / "recorded").glob("air-*/0*")
    with pytest.raises(InputError, match="or a recording"):
        EpochsFile(segment, "an aircraft")
    (tmp_path / "linked").mkdir()
    with closing(EpochsFile(tmp_path / "demo", DEMO)) as demo:
        (tmp_path / "linked/epochs.csv").symlink_to(demo.path)
        with pytest.raises(InputError, match="Another client"):
            EpochsFile(tmp_path / "linked", "an aircraft")
        demo.add(some_epochs([1]))
    with pytest.raises(InputError, match="the rows of `gbas demo`"):
        EpochsFile(tmp_path / "demo", "an aircraft")


def test_a_row_cut_by_a_power_loss_does_not_spoil_the_next_run(tmp_path):
    EpochsFile(tmp_path, "an aircraft").close()
    whole = (path := tmp_path / "epochs.csv").read_text() + "2176,1.0\n"
    path.write_text(whole + "2176,2.0,-39619")
    EpochsFile(tmp_path, "an aircraft").close()
    assert path.read_text() == whole


def test_an_output_that_is_stuck_costs_lines_and_holds_up_nothing(monkeypatch):
    resumed, written = threading.Event(), []

    class Stuck(logging.Handler):
        def emit(self, record):
            resumed.wait()
            written.append(record.msg)

    monkeypatch.setattr(logging.root, "handlers", [Stuck()])
    with logs_in_background(logging.root):
        for number in range(3000):
            logging.warning(number)
        resumed.set()
    assert written[:1000] == list(range(1000)) and len(written) <= 1001
