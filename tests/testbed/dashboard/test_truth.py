"""Under kills, freezes and restarts, live and played back, the page shows as available only what epochs.csv does."""

import random
import signal
from contextlib import ExitStack
from datetime import datetime

import numpy as np
import pytest
from playwright.sync_api import expect

from gbas_formats.tables.epochs_csv import read_epochs
from gbas_runtime.recording import read_messages
from testbed.dashboard.board import Board
from testbed.dashboard.views import page_view
from testbed.dashboard.wording import unix_time_s
from tests.support import GBAS, free_port
from tests.support.live import Mosquitto, Pair, Process, service, write_toml
from tests.support.pages import address
from tests.support.replays import run

SEED = 18
# After every change of the page: what it says, and which run of the aircraft that is about.
WATCHER = """
window.seen = new Set();
const json = Response.prototype.json;
Response.prototype.json = async function () {
  const view = await json.call(this);
  if (this.url.includes("/update?")) window.run = view.aircraft?.solution?.run ?? null;
  return view;
};
new MutationObserver(() => setTimeout(() => {
  const find = (selector) => [...document.querySelectorAll(selector)];
  const says = (selector, text) => find(selector).some((node) => node.textContent === text);
  const claimed = says("#verdict-title", "Service available") || says("#aircraft .badge", "Available");
  const band = find("#protection:not(.old) #band :is(.dfree, .ifree, .sfcs)").map(({ dataset }) => [+dataset.fromS, +dataset.untilS]);
  seen.add(JSON.stringify({ run: window.run, moment: claimed ? find("#clock")[0].dateTime : null, band }));
})).observe(document, { subtree: true, childList: true, attributes: true, characterData: true });
"""  # noqa: E501


class Trial:
    """Real processes that play a real pair of files at their own pace."""

    def __init__(self, folder, page, stack, rng):
        self.folder, self.page, self.stack, self.rng = folder, page, stack, rng
        self.broker = stack.enter_context(Mosquitto(folder))
        pair = Pair("fujisawa-drive", folder)
        shared = {"broker": self.broker.table, "recording": {"directory": "recorded"}}
        self.aircraft_file = pair.aircraft(val_m=99, lal_m=99, **shared)  # available without minutes of smoothing
        self.outs = {}  # by the aircraft's run
        self.start_aircraft()
        self.lgf = stack.enter_context(service("lgf", pair.site(speed=1, **shared)))
        settings = write_toml(folder / "dashboard.toml", broker=self.broker.table)
        self.dashboard = stack.enter_context(service("dashboard", settings, "--no-browser", "--port", free_port()))
        page.goto(address(self.dashboard))
        self.recover()

    def start_aircraft(self):
        self.out = self.folder / f"flight-{len(self.outs)}"
        self.air = self.stack.enter_context(service("air", self.aircraft_file, "--out", self.out))

    def recover(self):
        if self.out not in self.outs.values():
            new = self.page.wait_for_function("old => !old.includes(window.run) && window.run", arg=[*self.outs])
            self.outs[new.json_value()] = self.out
        expect(self.page.locator("#verdict-title")).to_have_text("Service available")
        self.page.wait_for_timeout(self.rng.uniform(0, 500))

    def freeze_broker(self):
        self.broker.popen.send_signal(signal.SIGSTOP)
        expect(self.page.locator("#protection")).to_have_class("card old")
        self.page.wait_for_timeout(self.rng.uniform(1000, 1500))
        self.broker.popen.send_signal(signal.SIGCONT)

    def freeze_any(self):
        process = self.rng.choice([self.air, self.lgf, self.dashboard])
        process.popen.send_signal(signal.SIGSTOP)
        self.page.wait_for_timeout(self.rng.uniform(300, 1200))
        process.popen.send_signal(signal.SIGCONT)

    def restart_aircraft(self):
        self.air.kill()
        self.start_aircraft()

    def restart_station(self):
        """Its file begins again, and the aircraft's goes on."""
        self.lgf.kill()
        self.lgf.start()
        expect(self.page.locator("#verdict-why")).to_contain_text("behind the aircraft's")
        self.restart_aircraft()


def check(page, flights):
    """Returns how many moments the page has claimed."""
    moments = set()
    for sample in page.evaluate("[...seen].map((one) => JSON.parse(one))"):
        if not (sample["moment"] or sample["band"]):
            continue
        times_s, available = flights[sample["run"]]
        spans_s = sample["band"]
        if sample["moment"]:
            moment_s = datetime.fromisoformat(sample["moment"]).timestamp()
            moments.add((sample["run"], moment_s))
            spans_s = [*spans_s, (moment_s, moment_s)]
        for from_s, until_s in spans_s:
            # A kill may come between sending an epoch and writing it.
            claimed_s = np.arange(from_s, min(max(until_s, from_s + 0.5), times_s[-1] + 0.5))
            assert np.isin(claimed_s, times_s[available]).all() and until_s <= times_s[-1] + 1, sample
    return len(moments)


@pytest.mark.slow
def test_no_moment_is_shown_as_available_that_was_not(page, tmp_path):
    rng, recorded = random.Random(SEED), tmp_path / "recorded"
    page.add_init_script(WATCHER)
    with ExitStack() as stack:
        trial = Trial(tmp_path, page, stack, rng)
        faults = [trial.freeze_any, trial.restart_aircraft, trial.restart_station]
        for fault in (trial.freeze_broker, *rng.sample(faults, len(faults))):
            fault()
            trial.recover()
        trial.air.stop()
        trial.lgf.stop()
    tables = {name: read_epochs(out / "epochs.csv") for name, out in trial.outs.items()}
    flights = {name: (np.array([*map(unix_time_s, one.time_s)]), one.available) for name, one in tables.items()}
    assert check(page, flights) >= len(flights) == 3
    assert sum((~available).sum() for _, available in flights.values()) >= 2

    # Played back, no outage is made up either: each epoch has the banner that its row calls for.
    board, shown = Board("lgf", recorded=True), 0
    for message in read_messages(recorded):
        board.hear(message.topic, message.payload, message.time_s or 0)
        if message.topic.endswith("/solution"):
            view = page_view(board, message.time_s, "", None)
            solution = view["aircraft"]["solution"]
            times_s, available = flights[solution["run"]]
            for was in available[times_s == unix_time_s(solution["time_s"])]:
                assert (view["aircraft"]["verdict"]["title"] == "Available") == was
                shown += bool(was and view["verdict"]["title"] == "Service available")
    assert shown >= sum(available.sum() for _, available in flights.values()) - 3 * len(flights)  # lost in the kills

    command = [*GBAS, "dashboard", recorded, "--no-browser", "--port", 0, "--speed", 1]
    with Process(command, tmp_path / "playback.log") as playback:
        page.goto(address(playback))
        page.get_by_role("button", name="Pause").click()
        expect(page.locator("#position-text")).not_to_contain_text("at least")
        length_s = int(float(page.locator("#position").get_attribute("max")))
        for position_s in rng.sample(range(length_s), 4):
            page.locator("#position").fill(str(position_s))
            page.wait_for_timeout(200)
        page.get_by_role("button", name="Restart").click()
        for speed in (2, 4, 8, 16):
            page.get_by_role("button", name="Faster").click()
            expect(page.locator("#caption")).to_have_text(f"Recording at {speed}x, paused")
        page.get_by_role("button", name="Play").click()
        expect(page.locator("#caption")).to_have_text("Recording, ended")
        expect(page.locator("#event-list")).to_contain_text("The station went back in time")
        assert check(page, flights)

    replayed = run("replay", recorded, "--no-report", "--out", tmp_path / "replayed")
    assert "there are 3 runs" in replayed.err + replayed.out
