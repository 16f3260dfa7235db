"""A recorded trial as a feed. Its clock is the recording's, so an outage looks as it did and a pause ages nothing."""

import asyncio
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from pydantic_core import from_json, to_json

from gbas_core.errors import InputError
from gbas_runtime.recording import RecordedMessage, read_messages, recorded_stations
from gbas_runtime.recording.layout import find_histories, service_folder_name
from protocol.inbox import MAX_RATE_HZ
from protocol.messages.base import MAX_INTERVAL_S
from protocol.topics import Kind
from protocol.waiting import first_to_end
from testbed.dashboard.board import Board
from testbed.dashboard.feeds import Button, Feed, Scrubber
from testbed.dashboard.history import SPAN_S

_SPEEDS = tuple(2.0**power for power in range(-2, 7))  # those that the buttons step through
_SKIP_S = 300.0
_LONGEST_GAP_S = 1.6 * MAX_INTERVAL_S  # stale at any rate; nobody wants to sit through a night between two flights
_TICK_S = 0.05


class Playback(Feed):
    def __init__(self, folder: Path, speed: float = 1.0, station: str | None = None) -> None:
        self._folder, self._speed, self._paused = folder, speed, False
        self._stations = recorded_stations(folder)
        if not self._stations:
            raise InputError(f"{folder} holds no messages. Give a folder that `gbas lgf` or `gbas air` recorded into.")
        if station is not None and station not in self._stations:
            raise InputError(f"{folder} has no station {station!r}. It has {', '.join(map(repr, self._stations))}.")
        self._choose(station or self._stations[0])

    def clock_s(self) -> float:
        return self._shown_s

    def caption(self, board: Board) -> str:
        if self._seeking:
            return "Recording, seeking"
        if self._next is None:
            return f"Recording, stopped: {self._damage}" if self._damage else "Recording, ended"
        return f"Recording at {self._speed:g}x{', paused' if self._paused else ''}"

    def buttons(self, aircraft: str | None = None) -> dict[str, Button]:
        more = self._next is not None
        pause = Button("Play" if self._paused else "Pause", "", self._toggle)
        slower = max((speed for speed in _SPEEDS if speed < self._speed), default=self._speed)
        faster = min((speed for speed in _SPEEDS if speed > self._speed), default=self._speed)
        buttons = {
            "pause": pause if more or self._seeking else Button("Play again", "", self._play_again),
            "slower": Button("Slower", "", partial(self._set_speed, slower), slower != self._speed),
            "faster": Button("Faster", "", partial(self._set_speed, faster), faster != self._speed),
            "back": Button("Back 1 min", "", lambda: self.seek(self._target_s - 60)),
            "skip": Button("Skip 5 min", "", lambda: self.seek(self._target_s + _SKIP_S), more),
            "restart": Button("Restart", "", lambda: self.seek(0)),
        }
        for number, name in enumerate(self._stations if len(self._stations) > 1 else (), 1):
            choose = partial(self._choose, name)
            buttons[f"station-{number}"] = Button(f"Station {name}", "", choose, name != self._station)
        return buttons

    def scrubber(self) -> Scrubber:
        position_s = self._target_s if self._seeking else self._shown_s
        return Scrubber(position_s, max(self._length_s, self._clock_s), self._measuring is None)

    def seek(self, position_s: float) -> None:
        """The way there is played onto a board that is not yet shown, so the page is as if it had been watched."""
        self._target_s, self._seeking = max(position_s, 0.0), True
        if self._target_s < self._clock_s or self._target_s - self._clock_s > SPAN_S:
            self._rewind()

    async def run(self) -> None:
        await first_to_end(self._keep_playing(), self._keep_measuring())

    def _choose(self, station: str) -> None:
        self._station = station
        own = service_folder_name("lgf", station)
        self.history_file = next(
            (one for one in find_histories(self._folder) if one.resolve().parent.name == own), None
        )
        self._length_s = self._target_s = self._shown_s = 0.0
        self._seeking = False
        self._measuring: Iterator[tuple[float, RecordedMessage]] | None = self._timed()
        self._rewind()
        self.board = self._filling

    def _rewind(self) -> None:
        self._filling = Board(self._station, recorded=True)
        self._clock_s, self._damage = 0.0, ""
        self._watched_from_s = self._target_s - SPAN_S
        self._messages = self._timed()
        self._next = next(self._messages, None)

    async def _keep_playing(self) -> None:
        while True:
            started_s = time.monotonic()
            caught_up = self._play(until_wall_s=started_s + _TICK_S)
            if caught_up:
                self.board, self._seeking = self._filling, False
            if self.board is self._filling:
                self._shown_s = self._clock_s
            await asyncio.sleep(_TICK_S if caught_up else 0.001)
            if self._next and not (self._paused or self._seeking):
                # A slow machine plays slower; it does not run up a debt that a pause would then pay off.
                stride_s = (time.monotonic() - started_s) * self._speed
                self._target_s = max(self._target_s, self._clock_s + stride_s)

    async def _keep_measuring(self) -> None:
        """The length of a long recording takes a while to find, and playing does not wait for it."""
        while True:
            until_wall_s = time.monotonic() + _TICK_S / 2
            while self._measuring and time.monotonic() < until_wall_s:
                if timed := next(self._measuring, None):
                    self._length_s = timed[0]
                else:
                    self._measuring = None
            await asyncio.sleep(0.001 if self._measuring else _TICK_S)

    def _play(self, until_wall_s: float) -> bool:
        """Whether the target was reached."""
        while self._next and self._next[0] <= self._target_s:
            self._clock_s, message = self._next
            payload = message.payload if self._clock_s >= self._watched_from_s else _abridged(message)
            self._filling.hear(message.topic, payload, self._clock_s)
            self._next = next(self._messages, None)
            if time.monotonic() > until_wall_s:
                return False
        if self._next is None and self._watched_from_s > max(self._clock_s - SPAN_S, 0):  # sought past the end
            self._target_s = self._clock_s
            self._rewind()
            return False
        self._clock_s = self._target_s = self._target_s if self._next else self._clock_s
        return True

    def _timed(self) -> Iterator[tuple[float, RecordedMessage]]:
        recorded_s, clock_s, before_s = 0.0, 0.0, None
        try:
            for message in read_messages(self._folder, self._station):
                if message.time_s is not None:
                    recorded_s += 0 if before_s is None else min(max(message.time_s - before_s, 0), _LONGEST_GAP_S)
                    before_s = message.time_s
                clock_s = max(clock_s, recorded_s)
                yield clock_s, message
                if before_s is not None:
                    clock_s += 1.1 / MAX_RATE_HZ  # an aircraft that catches up must not look like a flood
        except (InputError, OSError) as error:  # the retention limit may take a segment away under us
            self._damage = str(error)

    def _toggle(self) -> None:
        self._paused = not self._paused

    def _play_again(self) -> None:
        self._paused = False
        self.seek(0)

    def _set_speed(self, speed: float) -> None:
        self._speed = speed


def _abridged(message: RecordedMessage) -> bytes:
    """Without the figures for each satellite. They are slow to check, and a message long past leaves only events."""
    try:
        fields = from_json(message.payload)
    except ValueError:
        return message.payload
    if not isinstance(fields, dict) or "satellites" not in fields:
        return message.payload
    if message.topic.endswith(f"/{Kind.CORRECTIONS}"):
        fields |= {name: type(value)() for name, value in fields.items() if isinstance(value, list | dict)}
    return to_json(fields | {"satellites": []})
