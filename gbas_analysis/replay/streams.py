"""One receiver's measurements as a stream, noting what went by so that bad input can be named."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Protocol

import numpy as np

from gbas_core.b1c import without_b1i
from gbas_core.ephemeris import Ephemeris, middle_toe_s
from gbas_core.errors import InputError
from gbas_core.gps_time import WEEK_S
from gbas_core.observations import Batch, Observations
from gbas_core.signals import Band, System, systems_of
from gbas_formats.decoding.facts import FileFacts
from gbas_formats.decoding.readings import ANY_SYSTEM
from gbas_formats.measurements.files import read_batches

_EPOCHS_FOR_INTERVAL = 50
_WARNINGS_KEPT = 50

Warn = Callable[[str], None]
Progress = Callable[[float], None]


class Warnings(list[str]):
    """`warn` keeps each text once, and only as many as a person would read."""

    def warn(self, text: str) -> None:
        if text not in self and len(self) < _WARNINGS_KEPT:
            self.append(text)


class Readable(Protocol):
    """Measurements that are not one file. `str()` names them in messages."""

    def batches(self, progress: Progress, warn: Warn) -> Iterator[Batch]: ...


class Stream:
    """Opening it reads the first epochs. It can be iterated once. `files` narrows a folder or a pattern to those."""

    def __init__(
        self,
        origin: Path | Readable,
        warn: Warn,
        near_time_s: float | None = None,
        moving: bool = False,
        files: Sequence[Path] = (),
    ) -> None:
        self.origin = origin
        self.facts = FileFacts()
        self.fraction_read = 0.0
        self.ended = False
        self.last_s = -math.inf  # of what has been read so far
        self.toe_s: set[float] = set()
        self.latest = Observations.empty()  # the last block that was handed out
        self.drops_b1i = False
        self._systems = tuple(System)
        if isinstance(origin, Path):
            batches = read_batches(
                origin,
                self._note_progress,
                near_time_s=near_time_s,
                warn=warn,
                facts=self.facts,
                moving=moving,
                files=files,
            )
            self._batches = self._noted(batches)
        else:
            self._batches = self._noted(origin.batches(self._note_progress, warn))
        self._ahead: list[Batch] = []
        time_s: list[float] = []
        for batch in self._batches:
            self._ahead.append(batch)
            time_s += batch.observations.time_s[:_EPOCHS_FOR_INTERVAL].tolist()
            if len(time_s) >= _EPOCHS_FOR_INTERVAL:
                break
        if not time_s:
            raise InputError(self._why_empty())
        self.first_s = time_s[0]
        self.first_ephemerides = [item for batch in self._ahead for item in batch.ephemerides]
        steps_s = np.sort(np.diff(time_s[:_EPOCHS_FOR_INTERVAL]))
        self.interval_s = round(float(steps_s[(len(steps_s) - 1) // 2]), 2) if len(steps_s) else 0.0

    def choose(self, systems: tuple[System, ...]) -> None:
        """A file that has these constellations then skips the epochs of which only other ones' messages have come."""
        if isinstance(self.origin, Path) and any(system in systems for system, _ in self.facts.codes):
            self._systems = systems

    def __iter__(self) -> Iterator[Batch]:
        while (batch := self._ahead.pop(0) if self._ahead else next(self._batches, None)) is not None:
            if self.drops_b1i:
                batch = replace(batch, observations=without_b1i(batch.observations))
            if len(self._systems) < len(System):
                batch = replace(batch, observations=_with_any_of(self._systems, batch.observations))
            if len(batch.observations):
                self.latest = batch.observations
            yield batch

    def _noted(self, batches: Iterator[Batch]) -> Iterator[Batch]:
        for batch in batches:
            self.toe_s.update(ephemeris.toe_s for ephemeris in batch.ephemerides)
            if len(batch.observations):
                self.last_s = float(batch.observations.time_s[-1])
            yield batch
        self.ended = True

    def _note_progress(self, fraction: float) -> None:
        self.fraction_read = fraction

    def _why_empty(self) -> str:
        if self.facts.format != "rinex" and self.facts.warnings:
            return f"{self.origin} holds no measurements that can be used. {' '.join(self.facts.warnings)}"
        if self.toe_s and self.facts.format in ("ubx", "rtcm3"):
            return f"{self.origin} holds ephemerides but no measurements. Record RXM-RAWX or MSM4 to MSM7 too."
        if self.toe_s:
            return (
                f"{self.origin} holds ephemerides but no measurements. Give a navigation file with --nav, "
                "and observation files with --ground and --air."
            )
        return (
            f"{self.origin} holds no complete epoch of raw measurements of {ANY_SYSTEM}. "
            "It may be cut short; `gbas inspect` says what it has."
        )


def _with_any_of(systems: tuple[System, ...], observations: Observations) -> Observations:
    if Band.L1 not in observations.tracks:
        return observations
    coded = np.isfinite(observations.tracks[Band.L1].code_m)
    chosen = coded[:, np.isin(systems_of(observations.satellites), systems)]
    return observations.take(np.flatnonzero(chosen.any(1) | ~coded.any(1)))


def open_streams(origins: Sequence[Path | Readable], ephemerides: Sequence[Ephemeris], warn: Warn) -> list[Stream]:
    """RTCM 3 has no week. It takes that of a stream that knows its own, or else of the navigation files.

    The last origin is the aircraft's.
    """
    near_s = middle_toe_s(ephemerides)
    streams = [Stream(origin, warn, near_s, index == len(origins) - 1) for index, origin in enumerate(origins)]
    if near_s is None:  # navigation files may lie in a receiver's folder
        near_s = middle_toe_s([item for stream in streams for item in stream.first_ephemerides])
    near_s = next((stream.first_s for stream in streams if not stream.facts.week_guessed), near_s)
    for index, stream in enumerate(streams):
        if near_s is not None and stream.facts.week_guessed and abs(stream.first_s - near_s) > WEEK_S / 2:
            streams[index] = Stream(stream.origin, warn, near_s, index == len(origins) - 1)
    _agree_on_b1c(streams)
    return streams


def _agree_on_b1c(streams: Sequence[Stream]) -> None:
    """Where one file lacks B1I and all have B1C, all are ranged on B1C."""
    b1i, b1c = ([(System.BEIDOU, band) in stream.facts.codes for stream in streams] for band in (Band.L1, Band.L1C))
    for stream in streams:
        stream.drops_b1i = all(b1c) and not all(b1i)
