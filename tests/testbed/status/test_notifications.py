import json
import logging
import queue
import socket
import threading
from datetime import datetime
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from airborne_client.aircraft import Aircraft
from gbas_core.gps_time import from_utc
from gbas_emulator.emulation import Emulation
from gbas_emulator.scenario import Scenario
from lgf_service.site import Site
from protocol.messages import AircraftStatus, EpisodeFigure, GroundStatus, ReceiverHealth, StatusAlarm
from testbed.status import delivery
from testbed.status.notices import Notice, Notices
from testbed.status.notifier import Notifier
from tests.support import free_port, gbas
from tests.support.flights import MEMPHIS_M
from tests.support.replays import refusal, run
from tests.support.stations import observe, settings_of, write_history

SECRET = "s3cr3t-t0ken"


@pytest.fixture
def server(monkeypatch):
    """A web hook on loopback, which answers with the codes in `answers` first."""

    class Hook(BaseHTTPRequestHandler):
        def do_POST(self):
            message = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            code = hook.answers.pop(0) if hook.answers else 200
            if code == 200:
                hook.messages.put(message)
            self.send_response(code)
            self.end_headers()

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Hook) as hook:
        hook.messages, hook.answers = queue.Queue(), []
        hook.url = f"json://lab:{SECRET}@127.0.0.1:{hook.server_port}/{SECRET}"
        monkeypatch.setenv("GBAS_NOTIFY_URLS", hook.url)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        threading.Thread(target=hook.serve_forever, args=(0.05,), daemon=True).start()
        yield hook
        hook.shutdown()


def site(**values):
    receivers = [{"source": "roof.ubx", "ecef_m": MEMPHIS_M}]
    return Site(**{"name": "roof", "receivers": receivers, "notifications": {}} | values)


def status(*labels, time_s=1.4e9, **values):
    return GroundStatus(
        time_s=time_s, alarms=[StatusAlarm(label=one, text=f"{one} is bad") for one in labels], **values
    )


def told(statuses, **options):
    notices = Notices(**options)
    return [(second, one.title) for second, each in enumerate(statuses) for one in notices.observe(each, second)]


def test_a_trouble_is_told_once_as_it_begins_and_once_as_it_ends():
    story = [status("broker")] * 5 + [status()] * 95 + [status("broker", "radio")] * 500 + [status()] * 100
    assert told(story, ignored=["radio"]) == [(110, "broker alarm"), (659, "broker ended")]


def test_an_episode_is_one_trouble_however_it_grows():
    episodes = (EpisodeFigure(start_utc="x", duration_s=n, satellites=["G01"], peak_mm_s=n) for n in range(50))
    story = [status("ionosphere", ionosphere_episode=one) for one in episodes] + [status()]
    assert told(story) == [(0, "ionosphere alarm"), (50, "ionosphere ended")]


def test_a_silent_receiver_is_a_trouble_but_starting_up_is_none():
    silent = [ReceiverHealth(name="receiver 1", state="waiting")]
    starting = status(time_s=None, receivers=silent, waiting_for="the first epoch")
    assert told([starting] * 100 + [status()] * 100 + [status(receivers=silent)] * 20) == [(210, "receiver_1 alarm")]


def test_a_trouble_that_comes_and_goes_all_day_is_no_flood():
    assert [title[10:] for _, title in told(([status("antenna_1")] * 30 + [status()] * 170) * 432)] == [
        *2 * ["alarm", "ended"],
        "alarm",
    ]


def test_past_the_limit_notices_wait_and_go_together(server, monkeypatch):
    monkeypatch.setattr(delivery, "BURST", 2)
    (sender,) = delivery.make_senders(site(), site().notifications)
    sender.start()
    for number in range(50):
        sender.post([Notice(f"n{number}", "text")])
        assert number >= 2 or server.messages.get(timeout=30)["title"] == f"GBAS station roof: n{number}"
    sender.close()
    last = server.messages.get(timeout=30)
    assert last["title"].endswith("40 notices") and "n49: text\n8 earlier notices" in last["message"]


def test_a_dead_server_delays_no_other_and_a_failure_is_tried_again(server, monkeypatch, caplog):
    monkeypatch.setattr(delivery, "RETRY_S", 0.01)
    caplog.set_level(logging.DEBUG)
    server.answers = [500]
    with socket.create_server(("127.0.0.1", 0)) as deaf:
        monkeypatch.setenv("GBAS_NOTIFY_URLS", f"json://127.0.0.1:{deaf.getsockname()[1]}/?rto=600 {server.url}")
        with Notifier(site(), site().notifications) as notifier:
            notifier.observe(status("antenna_2"))
            message = server.messages.get(timeout=30)
            deaf.close()
    assert message["type"] == "warning" and message["message"] == "antenna_2 is bad (2024-05-17 16:53:02 UTC)"
    ours = [record.getMessage() for record in caplog.records if record.name.startswith("testbed")]
    assert any("URL 2 (JSON) failed" in text for text in ours) and SECRET not in str(ours)


def test_the_daily_summary_tells_of_the_day_before_once(server, tmp_path):
    emulation = Emulation(Scenario().changed(duration_s=900, rate_hz=1 / 30, station={"receivers": 1}))
    (tmp_path / "lgf-roof").mkdir()
    write_history(tmp_path / "lgf-roof/history.sqlite", settings_of(emulation), *observe(emulation))
    roof = site(recording={"directory": str(tmp_path)}, notifications={"daily_summary_utc": "6:00"})
    with Notifier(roof, roof.notifications) as notifier:
        for hour, minute in ((5, 0), (5, 59), (6, 0), (6, 1), (23, 0)):
            notifier.observe(status(time_s=from_utc(datetime(2025, 6, 5, hour, minute, 1))))
        message = server.messages.get(timeout=30)
    assert message["title"].endswith("daily summary of 2025-06-04")
    assert message["message"].startswith("The station was up 100")
    assert server.messages.empty()


def test_a_failure_that_ends_the_station_is_told_unless_it_could_be_a_restart_loop(server, monkeypatch):
    for settled_s in (600, 0):
        monkeypatch.setattr("testbed.status.notifier.SETTLED_S", settled_s)
        with pytest.raises(OSError), Notifier(site(), site().notifications):
            raise OSError(settled_s, SECRET)
    message = server.messages.get(timeout=30)
    assert message["title"].endswith("stopped") and SECRET not in message["message"] and server.messages.empty()


def site_file(folder, notifications, source="roof.ubx", top=""):
    receiver = f"[[receivers]]\nsource = '{source}'\necef_m = {list(MEMPHIS_M)}"
    (folder / "site.toml").write_text(f"version = 1\n{top}\n{receiver}\n[notifications]\n{notifications}\n")
    return folder / "site.toml"


def test_the_set_up_can_be_tried_and_no_refusal_quotes_a_url(server, tmp_path, monkeypatch):
    monkeypatch.setattr("testbed.cli.lgf.start_logs", lambda form: None)
    (tmp_path / "urls").write_text(f"# the lab's\r\n{server.url}\r\n", encoding="utf-8-sig")
    good = ("lgf", site_file(tmp_path, "urls_file = 'urls'"), "--test-notifications")
    assert run(*good).code == 0 and server.messages.get_nowait()["title"] == "GBAS station lgf: test"
    server.answers = [401]
    assert "did not reach URL 1" in refusal(*good)
    monkeypatch.setenv("GBAS_NOTIFY_URLS", f"nonsense://{SECRET}")
    for table, cause in (
        ("", "URL 1 in the environment variable"),
        (f"urls = ['{server.url}']", "a URL is a secret"),
        ("urls_env = 'GBAS_UNSET'", "holds 0"),
        ("daily_summary_utc = true", "time of day"),
    ):
        assert cause in (text := refusal("lgf", site_file(tmp_path, table))) and SECRET not in text


@pytest.mark.slow
def test_a_station_tells_of_an_episode_and_writes_no_secret(server, tmp_path):
    front = "[[events]]\nkind = 'front'\narrival_s = 150"
    (tmp_path / "s.toml").write_text(f"version = 1\nduration_s = 400\nrate_hz = 1\nstation.receivers = 1\n{front}\n")
    assert run("emulate", tmp_path / "s.toml", "--out", tmp_path / "e").code == 0
    top = f"speed = 80\nrecording.directory = 'kept'\nbroker.port = {free_port()}"
    result = gbas("lgf", site_file(tmp_path, "", "e/ground-*.ubx", top))
    assert str([one["title"] for one in server.messages.queue]).count("ionosphere alarm") == 1, result.stderr
    written = [file.read_bytes() for file in (tmp_path / "kept").rglob("*") if file.is_file()]
    assert written and SECRET.encode() not in b"".join([*written, result.stdout.encode(), result.stderr.encode()])


def test_an_aircraft_tells_of_a_wrong_fix_at_once(server):
    aircraft = Aircraft(name="drone", receiver={"source": "air.ubx"}, check=True, notifications={"ignore": "check"})
    alarms = [StatusAlarm(label=label, text=f"{label} is bad") for label in ("wrong_fix", "output")]
    with Notifier(aircraft, aircraft.notifications) as notifier:
        notifier.observe(AircraftStatus(time_s=1.4e9, alarms=alarms))
        message = server.messages.get(timeout=30)
    assert (message["title"], message["type"]) == ("GBAS aircraft drone: wrong_fix alarm", "warning")
