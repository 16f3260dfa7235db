"""Where a dashboard's messages come from."""

import asyncio
import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

from gbas_core.errors import InputError
from protocol import topics
from protocol.mqtt.broker import BrokerSettings
from protocol.mqtt.link import BrokerLink
from protocol.signing import PublicKey
from protocol.waiting import first_to_end
from testbed.dashboard.board import Board

MAX_STATIONS = 16
_WATCH_S = 0.5
_CROWDED_S = 60.0  # a station keeps its place in a full list until it has been silent for this long


@dataclass(frozen=True, slots=True)
class Button:
    label: str
    hint: str
    press: Callable[[], object]
    enabled: bool = True


@dataclass(frozen=True, slots=True)
class Scrubber:
    position_s: float
    length_s: float
    measured: bool  # the length is final


class Feed(ABC):
    """Fills `board`. A feed that starts over puts a new board there."""

    board: Board
    history_file: Path | None = None  # the station's, though it may not exist yet

    @abstractmethod
    async def run(self) -> None:
        """Until cancelled."""

    @abstractmethod
    def clock_s(self) -> float:
        """The clock by which the board's contents age."""

    @abstractmethod
    def caption(self, board: Board) -> str:
        """What the page is showing, so that nobody takes a recording or an emulation for the real sky."""

    def problem(self) -> str:
        return ""

    def others(self) -> Mapping[str, Board]:
        """The further stations that can be shown, by name."""
        return {}

    def is_crowded(self) -> bool:
        """Whether there are more stations than are listed."""
        return False

    def buttons(self, aircraft: str | None = None) -> dict[str, Button]:
        """For a page that shows this aircraft."""
        return {}

    def story(self) -> list[str]:
        """What the viewer is about to see, and then how it is going."""
        return []

    def scrubber(self) -> Scrubber | None:
        """Only for a feed that can `seek`."""
        return None

    def seek(self, position_s: float) -> None:  # noqa: B027
        pass


class LiveFeed(Feed):
    """One more subscriber. Without a station's name, its own is the first station that it hears.

    `keys` holds single stations' keys, and `key` is for every other one, so that no unsigned station is shown beside
    a signed one.
    """

    def __init__(
        self,
        broker: BrokerSettings,
        station: str | None,
        key: PublicKey | None = None,
        keys: Mapping[str, PublicKey] | None = None,
    ) -> None:
        self._broker, self._key, self._keys = broker, key, keys or {}
        self.board = Board(station, self._keys.get(station or "", key))
        self._others = {name: Board(name, own) for name, own in self._keys.items() if name != station}
        self._crowded_s = -math.inf
        self.link = BrokerLink(broker, [topics.everything()], self._hear)

    async def run(self) -> None:
        await first_to_end(self._listen(), self._watch())

    async def _listen(self) -> None:
        try:
            await self.link.run()
        except InputError:
            if self.board.name is None:
                raise
            # Some brokers refuse a filter that is wider than the account's rights. Any other refusal will recur.
            self.link = BrokerLink(self._broker, [topics.everything(self.board.name)], self._hear)
            await self.link.run()

    async def _watch(self) -> None:
        """An outage belongs in the events though no page is open."""
        while True:
            await asyncio.sleep(_WATCH_S)
            for board in (self.board, *self._others.values()):
                board.watch(self.clock_s(), self.problem())

    def clock_s(self) -> float:
        return time.monotonic()

    def caption(self, board: Board) -> str:
        station = board.station
        return f"Live, from files at {station.playback_speed:g}x" if station and station.playback_speed else "Live"

    def problem(self) -> str:
        return "" if self.link.connected else self.link.problem

    def others(self) -> Mapping[str, Board]:
        return self._others

    def is_crowded(self) -> bool:
        return self.clock_s() - self._crowded_s < _CROWDED_S

    def _hear(self, topic: str, payload: bytes) -> None:
        if (parsed := topics.parse(topic)) and (board := self._board_for(parsed)):
            board.hear(topic, payload, self.clock_s())

    def _board_for(self, topic: topics.Topic) -> Board | None:
        name = topic.station
        if self.board.name is None:
            if topic.aircraft is not None:
                return None
            unnamed, self.board = self.board, Board(name, expected=self.board.expected)
            self.board.events = unnamed.events
        if name == self.board.name:
            return self.board
        if name not in self._others and self._has_room():
            self._others[name] = Board(name, self._key)
        return self._others.get(name)

    def _has_room(self) -> bool:
        """In a full list, the station that has been silent for longest gives way, unless it has a key of its own."""
        if len(self._others) + 1 < MAX_STATIONS:
            return True
        heard_s = {name: board.heard_s for name, board in self._others.items() if name not in self._keys}
        quietest = min(heard_s, key=heard_s.__getitem__, default=None)
        if quietest is None or self.clock_s() - heard_s[quietest] < _CROWDED_S:
            self._crowded_s = self.clock_s()
            return False
        del self._others[quietest]
        return True
