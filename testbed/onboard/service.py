"""The airborne client and its own station in one process."""

import asyncio
import logging
import math
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from airborne_client.aircraft import Aircraft, BaseReceiver
from airborne_client.engine.settings import OWN_BASE_AGE_S
from airborne_client.service import AirService
from gbas_core.ephemeris import Ephemeris, middle_toe_s
from gbas_core.ephemeris_store import EphemerisStore
from gbas_core.gps_time import nominal_time_s
from gbas_core.observations import Batch, Observations
from gbas_core.plugins import Plugin
from gbas_core.standalone import rough_position_m
from gbas_formats.measurements.files import read_batches
from hw.links.relay import MAVLINK, RtcmRelay
from hw.sources import Reading, Source, State
from hw.sources.live import LiveSource
from hw.sources.ntrip import is_caster
from protocol.messages import AircraftStatus, CorrectionsMessage, Message, StationMessage
from protocol.waiting import first_to_end
from testbed.onboard.site import approaches_of
from testbed.onboard.station import OnboardStation

_FIX_EVERY_S, _FIX_RETRY_S = 10.0, 1.0
_FIRST_EPOCHS = 10

_log = logging.getLogger(__name__)


def base_source(aircraft: Aircraft, base: BaseReceiver, relay: RtcmRelay | None = None) -> Source:
    source = (
        LiveSource(relay or RtcmRelay(), base.options(aircraft.speed), "base")
        if base.source == MAVLINK
        else aircraft.make_source(base, "base")
    )
    base.tell(source.facts)
    source.facts.station.follow = not base.is_given
    return source


def _first_batch(source: Source) -> Batch:
    """Of a recording, without disturbing the source that plays it."""
    assert source.file
    with closing(read_batches(source.file, near_time_s=source.near_time_s, warn=lambda _: None, moving=True)) as read:
        return next(read, Batch())


class OwnBaseService(AirService):
    def __init__(
        self, aircraft: Aircraft, base: BaseReceiver, *, out: Path | None = None, plugins: tuple[Plugin, ...] = ()
    ) -> None:
        super().__init__(aircraft, out=out, plugins=plugins)
        approaches_of(aircraft)  # so that a mistake shows at once
        source = base_source(aircraft, base, self._relay)
        self.station = OnboardStation(aircraft, base, source, in_step=bool(source.file or self._source.file))
        self.station.listeners.append(self._from_station)
        self.station.on_ephemerides = super()._add_ephemerides
        self.station.add_ephemerides(self._known)
        self._sends_position = is_caster(base.source) and not base.is_given
        self._ephemerides = EphemerisStore()  # for the standalone fixes that a caster may ask for
        self._ephemerides.add(self._known)
        self._fix_due_s = -math.inf
        self._frame = ""

    async def _work(self) -> None:
        if self._source.file:
            await self._look_ahead()
        await first_to_end(super()._work(), self.station.run())

    def _from_station(self, message: Message) -> None:
        if isinstance(message, StationMessage) and self._latest is None and self._next_s < message.time_s:
            # A recording that begins before its base needs the place from its first epoch, as it has in a replay.
            message = message.model_copy(update={"time_s": self._next_s})
        if isinstance(message, StationMessage | CorrectionsMessage):
            self._note_traffic()
            self._receive(message)

    def _add_ephemerides(self, items: Sequence[Ephemeris]) -> None:
        super()._add_ephemerides(items)
        self.station.add_ephemerides(items)
        self._ephemerides.add(items)

    async def _solve_when_due(self, epoch: Observations, reading: Reading) -> None:
        time_s = float(nominal_time_s(epoch.time_s)[0])
        self.station.note_aircraft_time(time_s)
        await super()._solve_when_due(epoch, reading)
        if self._sends_position and time_s >= self._fix_due_s:
            self._fix_due_s = time_s + (_FIX_EVERY_S if self._locate(epoch, self._ephemerides) else _FIX_RETRY_S)

    def _locate(self, observations: Observations, ephemerides: EphemerisStore) -> bool:
        if fix_m := rough_position_m(observations, ephemerides):
            self.station.source.facts.station.user_ecef_m = fix_m
        return fix_m is not None

    async def _look_ahead(self) -> None:
        """A recording waits for the base's first epoch, which may itself need the recording's ephemerides and fix."""
        if self.station.source.file and not self._known:  # RTCM 3 without ephemerides takes its week from the base
            base = await asyncio.to_thread(_first_batch, self.station.source)
            self._source.near_time_s = middle_toe_s(base.ephemerides)
        batch = await asyncio.to_thread(_first_batch, self._source)
        self.station.add_ephemerides(batch.ephemerides)  # none is used before the time at which it was heard
        if self._sends_position:
            store = EphemerisStore()
            store.add([*self._known, *(replace(item, from_file=True) for item in batch.ephemerides)])
            self._locate(batch.observations.take(slice(_FIRST_EPOCHS)), store)

    def status(self) -> AircraftStatus:
        own, ground, frame = super().status(), self.station.status(), self.station.frame
        if frame.partition(".")[0] != self._frame.partition(".")[0]:
            _log.info("%s", frame or "The base has no position.")
        self._frame = frame
        alarms = own.alarms + [alarm for alarm in ground.alarms if alarm not in own.alarms]
        return own.model_copy(
            update={"alarms": alarms[:32], "receivers": own.receivers + ground.receivers, "frame": frame}
        )

    def _awaited_corrections(self) -> str:
        return self.station.status().waiting_for or f"corrections from the base. {self._why_uncorrected()}"

    def _link_remedy(self) -> str:
        if self.station.source.status.state == State.ENDED:
            return "The base's recording has ended."
        return f"None of its whole epochs has come within {OWN_BASE_AGE_S:g} s. Check the link to the base."
