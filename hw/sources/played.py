"""A recording of any format, played one epoch at a time."""

import asyncio
import logging
import time
from collections.abc import AsyncGenerator, Iterator
from pathlib import Path

from gbas_core.errors import InputError
from gbas_core.observations import Batch
from gbas_formats.decoding.facts import FileFacts
from gbas_formats.measurements.file_sets import files_named
from gbas_formats.measurements.files import read_batches
from hw.sources.base import Pace, Reading, Source, SourceOptions
from hw.sources.status import State
from hw.sources.timing import EpochCounter


def single_epochs(batch: Batch) -> Iterator[Batch]:
    """Cut a batch up, holding each decoded ephemeris back until the epoch at which it was received."""
    waiting = list(batch.ephemerides)
    for index, tag_s in enumerate(batch.observations.time_s.tolist()):
        due = [ephemeris for ephemeris in waiting if ephemeris.from_file or not ephemeris.heard_s > tag_s]
        waiting = [ephemeris for ephemeris in waiting if not ephemeris.from_file and ephemeris.heard_s > tag_s]
        yield Batch(batch.observations.take(slice(index, index + 1)), due)
    if waiting:
        yield Batch(ephemerides=waiting)


class PlayClock:
    """Turns time tags into waits. Files that share one, as their `pace`, are played in step."""

    def __init__(self, speed: float = 1.0, first_tag_s: float | None = None) -> None:
        self._speed = speed
        self._first_tag_s = first_tag_s  # None takes the first that is asked for
        self._started_s: float | None = None
        self.behind_s = 0.0

    async def __call__(self, tag_s: float) -> None:
        if self._first_tag_s is None:
            self._first_tag_s = tag_s
        if self._started_s is None:
            self._started_s = time.monotonic()
        wait_s = self._started_s + (tag_s - self._first_tag_s) / self._speed - time.monotonic()
        self.behind_s = max(0.0, -wait_s)
        await asyncio.sleep(wait_s)


class PlayedFile(Source):
    file: Path

    def __init__(self, path: Path, options: SourceOptions, name: str, pace: Pace | None) -> None:
        if not files_named(path)[0].is_file():
            raise InputError(
                f"{path}: there is no such file. A source is a recording, a serial port, tcp://HOST:PORT "
                "or ntrip://HOST/MOUNTPOINT."
            )
        super().__init__(str(path), options, name)
        self.file = path
        self._pace = pace or PlayClock(options.speed)
        self._counter = EpochCounter()

    async def readings(self) -> AsyncGenerator[Reading, None]:
        facts = FileFacts(given_ecef_m=self.facts.given_ecef_m, station=self.facts.station)
        batches = read_batches(self.file, near_time_s=self.near_time_s, facts=facts, moving=self.options.airborne)
        # Decompressing can take seconds, during which the other receivers must still be served.
        while (batch := await asyncio.to_thread(next, batches, None)) is not None:
            for epoch in single_epochs(batch):
                late_s = await self._play(epoch) if len(epoch.observations) else 0.0
                yield self._reading(epoch, late_s)
        if not self._counter.epochs:
            raise InputError(f"{self.file} holds no measurements to play. `gbas inspect` says what it does hold.")
        self._enter(State.ENDED, "the file has been played to its end")
        yield self._reading(Batch(), 0.0)

    async def _play(self, epoch: Batch) -> float:
        """Wait until the epoch is due, and return by how much we missed that moment."""
        await asyncio.sleep(0)  # a pace that never waits must not starve the loop
        await self._pace(float(epoch.observations.time_s[0]))
        late_s = self._pace.behind_s if isinstance(self._pace, PlayClock) else 0.0
        self._counter.add(epoch.observations.time_s)
        self._update(epochs=self._counter.epochs, lost_epochs=self._counter.lost, interval_s=self._counter.interval_s)
        self._enter(State.RUNNING)
        if late_s > self.options.late_after_s:
            text = "this computer cannot keep up, so the file plays more slowly than asked. Lower the speed."
            self._log(logging.WARNING, text)
        return late_s

    def _reading(self, batch: Batch, late_s: float) -> Reading:
        # A recording has no present to be late for: its time is that of the epoch being played.
        return Reading(batch=batch, raw=b"", arrived_s=time.monotonic(), late_s=late_s, late=False, status=self.status)
