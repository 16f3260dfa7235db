"""Streams of measurements through the ground engine, the link and the airborne engines, a block at a time."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from airborne_client.engine.airborne import AirborneEngine
from airborne_client.engine.settings import AirborneSettings
from airborne_client.engine.solutions import Solutions
from gbas_core.broadcast import Broadcast, Station
from gbas_core.ephemeris import Ephemeris
from gbas_core.gps_time import TAG_TOLERANCE_S, nominal_time_s
from gbas_core.observations import Batch, Observations, concatenate
from gbas_core.plugins import Hook
from gbas_core.reasons import Event
from lgf_service.engine.ground import GroundEngine
from lgf_service.engine.result import GroundResult
from lgf_service.engine.settings import GroundSettings
from lgf_service.screening.screened import ScreenedEngine

if TYPE_CHECKING:
    from gbas_analysis.replay.vdb_link import VdbLink
    from lgf_service.screening.settings import ScreeningSettings

BLOCK_EPOCHS = 1000

Link = Callable[[Broadcast], Broadcast]  # what of a broadcast reaches the aircraft


@dataclass(frozen=True, slots=True)
class Step:
    """One stretch of time."""

    ground: GroundResult | None  # None where no reference receiver has an epoch
    solutions: list[Solutions]  # one for each airborne engine; empty where the aircraft has no epoch
    ground_events: list[Event]  # of this stretch; `ground` comes whole with the first of the stretches it spans


class Cursor:
    """Cuts a stream at any time, reading no further ahead than that needs."""

    def __init__(self, batches: Iterable[Batch], listeners: Sequence[Callable[[Iterable[Ephemeris]], object]]) -> None:
        self._batches = iter(batches)
        self._listeners = listeners
        self._blocks: list[Observations] = []

    def reach_s(self, epochs: int) -> float:
        """The time of the last of the next `epochs` epochs, or infinity if the stream ends first."""
        # One epoch more, since the ephemerides heard up to an epoch can come in the batch after it.
        while sum(map(len, self._blocks)) <= epochs:
            batch = next(self._batches, None)
            if batch is None:
                return math.inf
            if batch.ephemerides:
                for listener in self._listeners:
                    listener(batch.ephemerides)
            if len(batch.observations):
                self._blocks.append(batch.observations)
        return float(nominal_time_s(np.concatenate([block.time_s for block in self._blocks]))[epochs - 1])

    @property
    def last_s(self) -> float:
        return float(nominal_time_s(self._blocks[-1].time_s)[-1]) if self._blocks else -math.inf

    def take(self, end_s: float) -> Observations:
        taken = []
        while self._blocks:
            block = self._blocks[0]
            later = nominal_time_s(block.time_s) > end_s
            if later.any():
                count = int(later.argmax())
                taken.append(block.take(slice(count)))
                self._blocks[0] = block.take(slice(count, None))
                break
            taken.append(self._blocks.pop(0))
        return concatenate(taken)


def wire(
    ground: GroundSettings,
    aircraft: Sequence[AirborneSettings],
    screening: "ScreeningSettings | None" = None,
    ephemerides: Sequence[Ephemeris] = (),
    vdb: "VdbLink | None" = None,
) -> tuple[GroundEngine, list[AirborneEngine]]:
    """The engines for `run_chain`. With `vdb` the aircraft learn of the station from its frames."""
    if any(plugin.hook == Hook.AIR_MONITOR for settings in aircraft for plugin in settings.plugins):
        ground = replace(ground, dual_smoothing=True)
    station, engines = ScreenedEngine(ground, screening), [AirborneEngine(settings) for settings in aircraft]
    station.add_ephemerides(ephemerides)
    if vdb:
        vdb.add_ephemerides(ephemerides)
    for engine in engines:
        engine.add_ephemerides(ephemerides)
        if vdb is None:
            engine.set_station(ground.station)
    return station, engines


def _received(
    result: GroundResult, station: Station, link: Link | None, vdb: "VdbLink | None"
) -> Iterator[tuple[Station, Broadcast]]:
    """What reaches the aircraft, in stretches over which the station's data stays the same."""
    for described, sent in result.stretches(station):
        if len(part := link(sent) if link else sent):
            yield from vdb.carry(described, part) if vdb else [(described, part)]


def run_chain(
    ground: GroundEngine,
    aircraft: Sequence[AirborneEngine],
    ground_streams: Sequence[Iterable[Batch]],
    air_stream: Iterable[Batch],
    *,
    link: Link | None = None,
    vdb: "VdbLink | None" = None,
    share_ephemerides: bool = True,
    block_epochs: int = BLOCK_EPOCHS,
) -> Iterator[Step]:
    """Run until the aircraft's stream ends. Every engine in `aircraft` gets the same measurements.

    Without `share_ephemerides` each end knows only those of its own streams, as in live use.
    """
    on_ground, in_air = [ground.add_ephemerides], [engine.add_ephemerides for engine in aircraft]
    if vdb:
        on_ground.append(vdb.add_ephemerides)
    if share_ephemerides:
        on_ground = in_air = on_ground + in_air
    antennas = [Cursor(stream, on_ground) for stream in ground_streams]
    air = Cursor(air_stream, in_air)

    def fly(result: GroundResult | None, end_s: float, events: list[Event]) -> Step:
        measured = air.take(end_s)
        return Step(result, [engine.process(measured) for engine in aircraft] if len(measured) else [], events)

    station = None if vdb else ground.settings.station
    while True:
        end_s = min(cursor.reach_s(block_epochs) for cursor in (air, *antennas))
        if air.last_s == -math.inf:
            return
        end_s = min(end_s, air.last_s)
        blocks = [antenna.take(end_s) for antenna in antennas]
        result = ground.process(blocks) if any(map(len, blocks)) else None
        events: list[Event] = []
        if result is not None:
            events = result.events
            for described, part in _received(result, ground.settings.station, link, vdb):
                if described != station:  # it holds from its own epoch on
                    before_s, station = float(part.time_s[0]) - TAG_TOLERANCE_S, described
                    yield fly(result, before_s, [event for event in events if event.time_s <= before_s])
                    result, events = None, [event for event in events if event.time_s > before_s]
                    for engine in aircraft:
                        engine.set_station(station)
                for engine in aircraft:
                    engine.receive(part)
        yield fly(result, end_s, events)
