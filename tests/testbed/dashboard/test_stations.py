"""Several stations on one broker."""

import pytest

from gbas_core.errors import InputError
from protocol.mqtt.broker import BrokerSettings
from protocol.mqtt.link import BrokerLink
from protocol.outbox import Outbox
from protocol.signing import to_pem
from testbed.dashboard import server
from testbed.dashboard.feeds import MAX_STATIONS, LiveFeed
from testbed.dashboard.settings import live_feed
from tests.support.keys import KEY, OTHER_KEY
from tests.support.live import write_toml
from tests.support.reports import corrections, solution, station

GOOD, SILENT = "Corrections are good", "The station is silent"


class Watcher:
    """A feed that is never run, so it connects to nothing."""

    def __init__(self, feed=None):
        self.feed, self.clock_s, self.outboxes = feed or LiveFeed(BrokerSettings(), "roof"), 100.0, {}
        self.feed.clock_s, self.feed.problem = lambda: self.clock_s, lambda: ""

    def hear(self, name, key=None):
        outbox = self.outboxes.setdefault(name, Outbox(name, key=key))
        for message in (station(), corrections()):
            self.feed._hear(*outbox.seal(message))

    def view(self, **query):
        return server._Routes(self.feed)._update(query, "")

    def states(self):
        return {one["name"]: one["title"] for one in self.view()["stations"]}


def test_each_station_has_its_own_state_and_page_and_goes_stale_alone():
    watcher = Watcher()
    for name in ("a/b#", "roof", "hill"):
        watcher.hear(name)
    watcher.feed._hear(*Outbox("hill", "N1").seal(solution()))
    assert list(watcher.states().items()) == [("roof", GOOD), ("a/b#", GOOD), ("hill", "Service available")]
    assert (watcher.view()["fleet"], watcher.view(station="hill")["aircraft"]["name"]) == ([], "N1")
    watcher.clock_s += 4
    watcher.hear("a/b#")
    assert watcher.states() == {"roof": SILENT, "a/b#": GOOD, "hill": SILENT}


def test_a_station_that_is_not_heard_is_not_replaced_by_another():
    watcher = Watcher()
    watcher.hear("roof")
    view = watcher.view(station="mast")
    assert (view["station"], view["verdict"]["title"]) == ("mast", "Waiting for the station")
    assert view["why_no_history"] and list(watcher.states()) == ["roof"]


def test_the_list_is_bounded_and_a_silent_station_gives_way():
    watcher = Watcher()
    for number in range(MAX_STATIONS + 5):
        watcher.hear(f"s{number}")
    watcher.hear("roof")
    assert len(watcher.states()) == watcher.view()["station_limit"] == MAX_STATIONS
    assert watcher.states()["roof"] == GOOD
    watcher.clock_s += 61
    watcher.hear("s0")
    watcher.hear("new")
    assert {"s0", "new"} < watcher.states().keys() and len(watcher.states()) == MAX_STATIONS
    assert watcher.view()["station_limit"] is None


def test_with_a_key_no_station_is_shown_unverified(tmp_path):
    for name, key in (("roof.pub", KEY), ("hill.pub", OTHER_KEY)):
        (tmp_path / name).write_bytes(to_pem(key)[1])
    settings = {"station": "roof", "station_key": "roof.pub", "station_keys": {"hill": "hill.pub", "mast": "hill.pub"}}
    watcher = Watcher(live_feed(write_toml(tmp_path / "dashboard.toml", **settings)))
    for name, key in {"roof": KEY, "hill": OTHER_KEY, "mast": KEY, "twin": KEY, "plain": None}.items():
        watcher.hear(name, key)
    refused = "The station is not verified"
    assert watcher.states() == {"roof": GOOD, "hill": GOOD, "mast": refused, "plain": refused, "twin": GOOD}
    assert watcher.view(station="plain")["satellites"] == []


async def test_a_broker_that_refuses_the_wide_filter_is_asked_for_the_one_station(monkeypatch):
    asked = []

    async def refuse(link):
        asked.extend(link._subscriptions)
        raise InputError("refused")

    monkeypatch.setattr(BrokerLink, "run", refuse)
    with pytest.raises(InputError, match="refused"):
        await LiveFeed(BrokerSettings(), "roof").run()
    assert asked == ["gbas/#", "gbas/roof/#"]
