"""Everything between the receivers' epochs and the messages that aircraft fly by."""

import logging
from collections import deque
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gbas_core.approach import Approach
from gbas_core.ephemeris import Ephemeris
from gbas_core.errors import InputError
from gbas_core.observations import Observations
from gbas_core.plugins import Plugin
from lgf_service.engine.result import GroundResult
from lgf_service.position_check import PositionCheck
from lgf_service.screening.screened import ScreenedEngine
from lgf_service.site import Site
from lgf_service.virtual import check_virtual, virtual_text, with_virtual_distance
from protocol.messages import CorrectionsMessage, Message, StationMessage, VdbMessage
from protocol.messages.base import MAX_INTERVAL_S
from protocol.vdb.bits import VdbError
from protocol.vdb.transmitter import Transmitter, survey_accuracy_m

_STATION_REPEAT_S = 1.0

_log = logging.getLogger(__name__)


class Facility:
    def __init__(
        self, site: Site, playback_speed: float | None, can_wait: bool, plugins: tuple[Plugin, ...] = ()
    ) -> None:
        settings = replace(site.ground_settings(live=True), plugins=plugins)
        check_virtual(settings.station.virtual_distance_m, bool(site.screening), bool(site.vdb_id))
        self.settings = replace(settings, dual_smoothing=True) if site.vdb_id else settings  # for Type 11
        self.positions = PositionCheck([antenna.position_ecef_m for antenna in self.settings.antennas])
        self.result: GroundResult | None = None  # the latest epoch's
        self.station = settings.station  # as it is broadcast with that epoch
        self.has_ephemerides = False
        self._engine = ScreenedEngine(self.settings, site.screening, can_wait)
        self.screener, self.plugins = self._engine.screener, self._engine.plugins
        try:
            self._vdb = (
                Transmitter(site.vdb_id, settings.station, len(settings.antennas), settings.systems)
                if site.vdb_id
                else None
            )
        except VdbError as error:
            raise InputError(
                f"{site.path}: the station does not fit VDB messages: {error}. Change that, or remove vdb_id."
            ) from None
        self._playback_speed = playback_speed
        self._steps_s: deque[float] = deque(maxlen=8)
        self._announcement: StationMessage | None = None  # the latest

    @property
    def interval_s(self) -> float | None:
        """Between the station's epochs, once known."""
        return min(self._steps_s, default=None)

    def add_ephemerides(self, items: Sequence[Ephemeris]) -> None:
        self.has_ephemerides |= bool(items)
        self._engine.add_ephemerides(items)
        if self._vdb:
            self._vdb.add_ephemerides(items)

    def set_virtual_distance(self, distance_m: float) -> None:
        """It is broadcast from the next epoch on."""
        if distance_m != self.settings.station.virtual_distance_m:
            check_virtual(distance_m, bool(self.screener), bool(self._vdb))
            self.settings = with_virtual_distance(self.settings, distance_m)
            _log.info("%s", virtual_text(distance_m))

    def set_approaches(self, approaches: tuple[Approach, ...]) -> None:
        """They are broadcast from the next epoch on. Screening and VDB messages would keep the first ones."""
        assert not (self.screener or self._vdb)
        self.settings = replace(self.settings, station=replace(self.settings.station, approaches=approaches))

    def process(self, time_s: float, blocks: Sequence[Observations]) -> tuple[list[Message], GroundResult]:
        """One epoch, later than the one before."""
        if self.result is not None:
            self._steps_s.append(min(round(time_s - self.result.broadcast.time_s[-1], 3), MAX_INTERVAL_S))
        self.result = result = self._engine.process(blocks)
        failed = result.broadcast.satellites[result.failed_constellation[-1]]
        trusted = [block.keep(~np.isin(block.satellites, failed)) for block in blocks] if len(failed) else blocks
        self.positions.check(time_s, trusted, self._engine.ephemerides)
        before, self.station = self.station, result.station_at(-1, self.settings.station)
        return [
            *self._station_data(time_s, changed=self.station != before),
            CorrectionsMessage.from_broadcast(result.broadcast),
        ], result

    def vdb_message(self, time_s: float, result: GroundResult) -> VdbMessage | None:
        """For the epoch just processed. Encoding it takes time, so the others go first."""
        if self._vdb is None:
            return None
        frame = self._vdb.frame(result.broadcast)
        message = VdbMessage.from_blocks(frame, time_s, self.interval_s, self._playback_speed)
        return message.model_copy(update={"survey_accuracy_m": survey_accuracy_m(self.station)})

    def _station_data(self, time_s: float, changed: bool) -> list[Message]:
        message = None if changed else self._announcement
        # After an outage of the link, an aircraft must not apply corrections before it knows of a shift.
        if message and time_s - message.time_s < _STATION_REPEAT_S and not self.station.antenna_shift_m:
            return []
        if message is None or message.interval_s != self.interval_s:
            message = StationMessage.from_station(self.station, time_s, self.interval_s, self._playback_speed)
        self._announcement = message.model_copy(update={"time_s": time_s})
        return [self._announcement]
