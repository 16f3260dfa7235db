"""Taking a sample of what each antenna measures: a whole recording, or a live source for a while."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from itertools import zip_longest
from pathlib import Path

from gbas_core import gps_time
from gbas_core.ephemeris import Ephemeris, middle_toe_s
from gbas_core.ephemeris_store import EphemerisStore
from gbas_core.geodesy import Position
from gbas_core.observations import Batch
from gbas_core.standalone import rough_position_m
from gbas_core.survey.thinning import Thinner
from gbas_formats.decoding.facts import FileFacts
from gbas_formats.measurements.files import read_batches
from hw.sources import Source, State
from hw.sources.base import log

_POLL_S = 0.2
# A receiver that is set up and has an antenna finds its first satellites well within this.
_COLD_START_S = 90.0


class Sample:
    def __init__(self, source: Source) -> None:
        self.source = source
        self._start()

    def forget(self) -> None:
        """Make ready to read the recording again."""
        self.source.facts = FileFacts()
        self._start()

    def _start(self) -> None:
        self.thinner = Thinner()
        self.ephemerides: list[Ephemeris] = []
        self.warnings: list[str] = []
        self.first_s: float | None = None
        self.span_s = 0.0
        self.clock_ahead_s: float | None = None  # how far the computer's clock is ahead of a live receiver's

    @property
    def last_s(self) -> float | None:
        return None if self.first_s is None else self.first_s + self.span_s

    @property
    def gave_up(self) -> bool:
        return self.first_s is None and self.source.status.state == State.FAILED

    def add(self, batch: Batch) -> None:
        # Nothing here is real time, so an ephemeris also serves the epochs before it was received.
        self.ephemerides += (replace(item, from_file=True) for item in batch.ephemerides)
        if len(batch.observations) and len(batch.observations.satellites):
            self.thinner.add(batch.observations)
            self.first_s = self.first_s or float(batch.observations.time_s[0])
            self.span_s = float(batch.observations.time_s[-1]) - self.first_s

    def rough_position_m(self, nav: Sequence[Ephemeris]) -> Position | None:
        """The own fix of the latest epoch, if there is one yet."""
        latest = self.thinner.observations().take(slice(-1, None))
        return rough_position_m(latest, pooled_ephemerides([self], nav))

    def read(self, path: Path, nav: Sequence[Ephemeris], progress: Callable[[float], None] | None = None) -> None:
        near_time_s = middle_toe_s(nav)
        warn, facts, moving = self.warnings.append, self.source.facts, self.source.options.airborne
        for batch in read_batches(path, progress, near_time_s=near_time_s, warn=warn, facts=facts, moving=moving):
            self.add(batch)

    async def follow(self, raw_path: Path | None) -> None:
        async with contextlib.AsyncExitStack() as stack:
            raw = stack.enter_context(raw_path.open("xb")) if raw_path else None
            async for reading in await stack.enter_async_context(contextlib.aclosing(self.source.readings())):
                if raw:
                    raw.write(reading.raw)
                self.add(reading.batch)
                if len(reading.batch.observations) and not reading.late:
                    now_s = gps_time.from_utc(datetime.now(UTC).replace(tzinfo=None))
                    self.clock_ahead_s = now_s - reading.late_s - float(reading.batch.observations.time_s[-1])


def pooled_ephemerides(samples: Sequence[Sample], nav: Sequence[Ephemeris]) -> EphemerisStore:
    store = EphemerisStore()
    store.add([*nav, *(item for sample in samples for item in sample.ephemerides)])
    return store


async def take_samples(
    samples: Sequence[Sample], enough: Callable[[], bool], most_s: float, raw_paths: Sequence[Path] = ()
) -> None:
    """Read live sources until there is enough, the time is up, or one is still silent after a cold start's time."""
    tasks = [asyncio.create_task(sample.follow(path)) for sample, path in zip_longest(samples, raw_paths)]
    started_s, level = time.monotonic(), log.level
    log.setLevel(logging.ERROR)  # the sources' warnings are in their status, which goes into the result
    try:
        while tasks and not enough():
            waited_s = time.monotonic() - started_s
            if waited_s > most_s or (waited_s > _COLD_START_S and any(one.first_s is None for one in samples)):
                break
            for task in (await asyncio.wait(tasks, timeout=_POLL_S))[0]:
                task.result()
    finally:
        log.setLevel(level)
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
