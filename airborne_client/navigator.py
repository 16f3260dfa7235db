"""Everything between accepted messages and measurements, and the solutions. No I/O, and no clock.

The live service and the replay of its recording make the same calls here, and so get the same answers.
"""

from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import replace

from airborne_client.engine.airborne import AirborneEngine
from airborne_client.engine.settings import BASE_LATENESS_S, AirborneSettings, replay_correction_age_s
from airborne_client.engine.solutions import Solutions
from airborne_client.station_choice import StationChoice
from gbas_core.approach import Approach
from gbas_core.broadcast import Broadcast, Station
from gbas_core.ephemeris import Ephemeris
from gbas_core.gps_time import nominal_time_s
from gbas_core.observations import Observations
from gbas_core.reasons import Reason
from protocol.messages import CorrectionsMessage, Message, StationMessage, VdbMessage
from protocol.vdb.receiver import VdbReceiver

MAX_WAITING = 4096  # messages ahead of the aircraft's time: a played file can lag far behind its station


class Navigator:
    def __init__(self, settings: AirborneSettings) -> None:
        self.settings = settings
        self.time_s: float | None = None  # of the latest epoch
        self.has_ephemerides = False
        self._engine = AirborneEngine(settings)
        self.plugins = self._engine.plugins
        self.station: Station | None = None
        self.choice = StationChoice(trusting=settings.own_base)
        self._vdb = VdbReceiver()
        self._waiting: deque[tuple[float, StationMessage | VdbMessage | Broadcast]] = deque(maxlen=MAX_WAITING)

    @property
    def max_correction_age_s(self) -> float:
        return self._engine.max_correction_age_s

    @property
    def overflowing(self) -> bool:
        return len(self._waiting) == MAX_WAITING

    @property
    def flown(self) -> Approach | None:
        return self._engine.approach

    @property
    def approach(self) -> str:
        """The name of the approach being flown, if any."""
        return self.flown.name if self.flown else ""

    @property
    def problem(self) -> str:
        """Where the station's data does not fit the aircraft's settings: the cause and the remedy."""
        station, settings = self.station, self.settings
        if self.choice.problem:
            return self.choice.problem
        if station is not None and station.smoothing_s != settings.smoothing_s:
            return (
                f"The station smooths over {station.smoothing_s:g} s and this aircraft over "
                f"{settings.smoothing_s:g} s. Give both the same smoothing_s."
            )
        if station is not None and settings.approach and not self.approach:
            offered = ", ".join(repr(approach.name) for approach in station.approaches) or "none"
            return f"The station has no approach {settings.approach!r}, so there is no guidance. It offers: {offered}."
        return self._vdb.problem

    def add_ephemerides(self, items: Iterable[Ephemeris]) -> None:
        listed = list(items)
        self.has_ephemerides |= bool(listed)
        self._engine.add_ephemerides(listed)
        self._vdb.add_ephemerides(listed)

    def catch_up(self) -> None:
        self._engine.catch_up()

    def receive(self, message: Message) -> bool:
        """Whether it is the followed station's.

        It is held back until the aircraft's time reaches the message's, so that a wrong date cannot block later ones.
        """
        if not isinstance(message, StationMessage | CorrectionsMessage | VdbMessage):
            return False
        if followed := self.choice.admits(message, self.time_s, self.max_correction_age_s):
            self._hold(message.time_s, message.to_broadcast() if isinstance(message, CorrectionsMessage) else message)
        return followed

    def _hold(self, time_s: float, item: StationMessage | VdbMessage | Broadcast) -> None:
        while self._waiting and self._waiting[-1][0] > time_s:  # the station's time has gone back
            self._waiting.pop()
        self._waiting.append((time_s, item))

    def _is_new(self, observations: Observations) -> bool:
        return self.time_s is None or bool(nominal_time_s(observations.time_s)[0] > self.time_s)

    def prepare(self, observations: Observations) -> None:
        """Begin on the epoch that `solve` gets next, while its corrections are on their way."""
        if self._is_new(observations):
            self._engine.prepare(observations)

    def solve(self, observations: Observations, late: bool | Callable[[], bool] = False) -> Solutions | None:
        """None for an epoch that is not after the one before. Station data takes effect from the block's start.

        A callable `late` is asked once the work is done.
        """
        if not self._is_new(observations):
            return None
        self.time_s = float(nominal_time_s(observations.time_s)[-1])
        while self._waiting and self._waiting[0][0] <= self.time_s:
            _, item = self._waiting.popleft()
            if isinstance(item, StationMessage):
                self._set_station(item.to_station(), item)
            elif isinstance(item, Broadcast):
                self._engine.receive(item)
            elif received := self._vdb.receive(item.to_blocks(), item.time_s, item.run):
                station, broadcast = received
                self._set_station(replace(station, survey_accuracy_m=item.survey_accuracy_m), item)
                self._engine.receive(broadcast)
        self.choice.note_epoch(self.time_s)
        is_late = late if callable(late) else lambda: late
        return self._engine.process(
            observations, lambda: Reason.LATE_MEASUREMENTS if is_late() else self.choice.objection
        )

    def _set_station(self, station: Station, message: StationMessage | VdbMessage) -> None:
        if station != self.station:
            self.station = station
            self._engine.set_station(station)
        own_base, limit_s = self.settings.own_base, self.settings.max_correction_age_s
        if message.interval_s and (message.playback_speed or own_base):
            limit_s = replay_correction_age_s(message.interval_s) + BASE_LATENESS_S * own_base
        self._engine.max_correction_age_s = limit_s
