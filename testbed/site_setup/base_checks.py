"""An aircraft's `[base]`: listening to it as the service would, and what its sample says of its position."""

import asyncio
import math
from collections.abc import AsyncIterator, Iterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager

from airborne_client.aircraft import Aircraft, BaseReceiver
from gbas_core.ephemeris import Ephemeris
from gbas_core.errors import InputError
from gbas_core.survey.absolute import CodePosition
from gbas_formats.decoding.station import Placement
from gbas_formats.fix import Fix
from hw.links.relay import MAVLINK, RtcmRelay
from lgf_service.virtual import virtual_text
from testbed.onboard.service import base_source
from testbed.onboard.site import frame_shift_m, site_at
from testbed.onboard.station import NO_POSITION
from testbed.site_setup import receiver_checks
from testbed.site_setup.findings import Finding, Grade
from testbed.site_setup.sampling import Sample

SUBJECT = "base"
_STATED_WITHIN_S = 35.0  # bases seldom leave longer between two statements of their position


class BaseSample(Sample):
    """`own` is the sample of the aircraft's receiver, whose time and position a caster may need."""

    def __init__(self, aircraft: Aircraft, base: BaseReceiver, own: Sample, nav: Sequence[Ephemeris]) -> None:
        self.is_relayed, self._relay = base.source == MAVLINK, RtcmRelay()
        super().__init__(base_source(aircraft, base, self._relay))
        self._aircraft, self._base, self._own, self._nav = aircraft, base, own, nav
        self._facts = self.source.facts.station
        self._facts.user_time_s = lambda: own.first_s

    @property
    def awaits_position(self) -> bool:
        return not self.gave_up and self._facts.stated_ecef_m is None and self.span_s < _STATED_WITHIN_S

    @asynccontextmanager
    async def connected(self) -> AsyncIterator[None]:
        """Gives a caster the aircraft's position, and an autopilot the heartbeats without which it forwards nothing."""
        async with AsyncExitStack() as stack:
            lines = []
            for address in self._aircraft.mavlink if self.is_relayed else ():
                from airborne_client.outputs.mavlink_line import MavlinkLine  # pymavlink is slow to import
                from airborne_client.outputs.mavlink_messages import heartbeat

                line = MavlinkLine(address, self._aircraft.folder)
                line.sink.on_bytes = self._relay.listener()
                await line.sink.open()
                stack.push_async_callback(line.sink.close, b"")
                lines.append(line)

            async def each_second() -> None:
                while True:
                    for line in lines:
                        line.sink.write(line.pack([heartbeat(Fix())]))
                    self._facts.user_ecef_m = self._facts.user_ecef_m or self._own.rough_position_m(self._nav)
                    await asyncio.sleep(1.0)

            stack.callback(asyncio.create_task(each_second()).cancel)
            yield

    def check_position(self, own: CodePosition | None) -> Iterator[Finding]:
        base, facts = self._base, self._facts
        if not (base.is_given or facts.placements):
            yield Finding(Grade.PROBLEM, SUBJECT, f"It states no position. {NO_POSITION}")
            return
        placement = Placement(-math.inf, base.position_ecef_m) if base.is_given else facts.placements[-1]
        found = receiver_checks.check_position(own, placement.position_ecef_m, SUBJECT)
        remedy = "Survey the base, or give [base] its antenna's position"
        yield Finding(found.verdict, SUBJECT, found.text.replace("Correct the site file and start again", remedy))
        try:
            site_at(self._aircraft, base, placement, facts.is_virtual)
        except InputError as error:
            yield Finding(Grade.PROBLEM, SUBJECT, str(error))
        if placement.running_fix:
            text = "It states its own running fix, so every run has another frame. Give it a fixed position."
            yield Finding(Grade.WARNING, SUBJECT, text)
        elif apart_m := frame_shift_m(base, placement, facts):
            text = f"It states a position {apart_m:.1f} m from the one given, which shifts other RTK fixes by as much."
            yield Finding(Grade.WARNING, SUBJECT, text)
        elif base.survey_accuracy_m is None:
            text = (
                "No survey_accuracy_m is stated, so the levels include some metres for its position, except towards a "
                "pad that `gbas mark` has measured. State its 95% bound in [base], or 0 if it defines your frame."
            )
            yield Finding(Grade.WARNING, SUBJECT, text)
        if distance_m := facts.virtual_distance_m(placement.position_ecef_m):
            yield Finding(Grade.WARNING, SUBJECT, f"{virtual_text(distance_m)} Expect levels of metres.")
