"""What is known about one station and its aircraft: the one state that the whole page is drawn from.

No I/O: the clock is an argument. Whatever is judged current is judged so here.
"""

import math
import re
from collections import OrderedDict
from dataclasses import dataclass, field

import numpy as np

from gbas_core.approach import Approach
from gbas_core.geodesy import enu_axes
from gbas_runtime.metrics import FRESH_S
from protocol import topics
from protocol.inbox import Drop, Inbox, Received
from protocol.messages import (
    AircraftStatus,
    CorrectionsMessage,
    EventEntry,
    EventsMessage,
    GroundSatellite,
    GroundStatus,
    Message,
    ServiceStatus,
    SolutionMessage,
    StationMessage,
    VdbMessage,
)
from protocol.messages.judging import is_misleading, why_unusable
from protocol.runs import RUNS_REMEMBERED
from protocol.signing import PublicKey
from testbed.dashboard import wording
from testbed.dashboard.event_log import EventLog, Source
from testbed.dashboard.history import SPAN_S, RecentRows, Row
from testbed.dashboard.landings import LandingWatch, landing_cause
from testbed.dashboard.senders import Sender, Turn

MAX_AIRCRAFT = 250
_RUN = re.compile(rb'"run"\s*:\s*"([^"]{0,64})"')
_WATCH_S = 0.25
_AT_ONCE_S = 1.5  # senders that fall silent within this time have one cause
_SAME_EPOCH_S = 0.1


@dataclass(slots=True, kw_only=True)
class AircraftState(Sender):
    solution: SolutionMessage | None = None
    status: AircraftStatus | None = None
    approach: str | None = None  # the last that it flew; until then the page shows the station's first
    switch: EventEntry | None = None  # its latest change of mode
    history: RecentRows = field(default_factory=lambda: RecentRows(step_s=0.5))
    landings: LandingWatch = field(default_factory=LandingWatch)


def worst_iono_rate(satellite: GroundSatellite) -> tuple[float, float] | None:
    """The rate and the threshold at the receiver that is closest to an alarm."""
    pairs = zip(satellite.iono_rate_m_s, satellite.iono_rate_limit_m_s, strict=False)
    known = [(rate_m_s, limit_m_s) for rate_m_s, limit_m_s in pairs if rate_m_s is not None and limit_m_s]
    return max(known, key=lambda pair: abs(pair[0] / pair[1]), default=None)


class Board:
    """With `recorded`, the clock runs at the pace of the epochs. With `expected`, the station is about to be heard."""

    def __init__(
        self, name: str | None, key: PublicKey | None = None, *, recorded: bool = False, expected: bool = False
    ) -> None:
        self.name = name  # None until a station is heard
        self.expected = expected
        self.ground = Sender()
        self.station: StationMessage | None = None
        self.approaches: tuple[Approach, ...] = ()  # to runways and to pads
        self.status: GroundStatus | None = None
        self.corrections: CorrectionsMessage | None = None
        self.aircraft: dict[str, AircraftState] = {}
        self.iono = RecentRows(step_s=1.0)
        self.events = EventLog()
        self.link_problem = ""
        self.refusal, self.refused_s = "", -math.inf  # the last message that was dropped
        self.unverified_s = -math.inf  # when one was last dropped for its signature
        self.recorded, self._key = recorded, key
        self._inbox = Inbox(name or "")
        # One for each run of the station, or a second station's messages would make the first one's look wrong.
        self._ground_inboxes: OrderedDict[bytes, Inbox] = OrderedDict()
        self._interval_s = 0.0
        self._axes = np.eye(3)
        self._cut_off_s = self._watched_s = -math.inf
        self._corrections_missed = False
        self._stopped_run: str | None = None

    # What is current

    @property
    def fresh_s(self) -> float:
        """How long an epoch counts as current: longer only for a station whose epochs are far apart."""
        return max(FRESH_S, min(1.5 * self._interval_s, 60))

    def is_heard(self, sender: Sender, clock_s: float) -> bool:
        if sender.run is not None and sender.run == self._stopped_run:
            return False
        # Its last status may be a second younger than its last epoch, which must not make it look merely idle.
        if sender.heard_s - sender.worked_s < _AT_ONCE_S and self._is_overdue(sender, clock_s):
            return False
        steady = sender.statuses and not self.recorded  # a recording keeps no time between its epochs
        return self._is_recent(sender.heard_s, clock_s, FRESH_S if steady else self.fresh_s)

    def is_working(self, sender: Sender, clock_s: float) -> bool:
        return self.is_heard(sender, clock_s) and not self._is_overdue(sender, clock_s)

    def current(self, aircraft: AircraftState, clock_s: float) -> SolutionMessage | None:
        return aircraft.solution if self.is_working(aircraft, clock_s) else None

    def held_by(self, name: str) -> list[tuple[str, str, str]]:
        """What an aircraft's own monitors keep from some mode, though the mode in use may not care."""
        aircraft = self.aircraft[name]
        satellites = aircraft.solution.satellites if aircraft.solution else []
        in_view = {one.name for one in satellites if one.reason not in ("not_tracked", "below_mask")}
        held = [hold for hold in self.events.held((name, aircraft.run or "")) if hold[0] in in_view]
        for one in satellites:
            tripped = one.iono_rate_limit_m_s and abs(one.iono_rate_m_s or 0) > one.iono_rate_limit_m_s
            if tripped and one.name in in_view and (one.name, "iono_rate_air") not in (hold[:2] for hold in held):
                held.append((one.name, "iono_rate_air", ""))
        return [hold for hold in held if hold[1] not in wording.ROUTINE]

    def approach_of(self, aircraft: AircraftState) -> Approach | None:
        return next((one for one in self.approaches if aircraft.approach in (one.name, None)), None)

    def on_plan_m(self, ecef_m: object) -> list[float] | None:
        """East and north of the station."""
        if self.station is None or ecef_m is None:
            return None
        offset_m = np.array(ecef_m, float) - self.station.reference_ecef_m
        return (self._axes[:2] @ offset_m).round(2).tolist() if (np.abs(offset_m) < 1e8).all() else None

    @property
    def heard_s(self) -> float:
        """When anything valid last came from the station or its aircraft."""
        return max(one.heard_s for one in (self.ground, *self.aircraft.values()))

    @property
    def time_s(self) -> float | None:
        """The latest epoch of whoever worked last."""
        senders = (one for one in (self.ground, *self.aircraft.values()) if one.time_s is not None)
        return max(senders, key=lambda one: one.worked_s, default=self.ground).time_s

    def _is_overdue(self, sender: Sender, clock_s: float) -> bool:
        missed = sender is self.ground and self._corrections_missed
        return missed or not self._is_recent(sender.worked_s, clock_s, self.fresh_s)

    def _is_recent(self, then_s: float, clock_s: float, limit_s: float) -> bool:
        return not self.link_problem and then_s > self._cut_off_s and clock_s - then_s <= limit_s

    # What happens

    def hear(self, topic: str, payload: bytes, clock_s: float) -> None:
        if self.link_problem or clock_s - self._watched_s >= _WATCH_S:
            self.watch(clock_s)
        if (received := self._open(topic, payload, clock_s)) is None:
            return
        name, message = received.topic.aircraft, received.message
        sender = self.ground if name is None else self._aircraft(name)
        if not self._follow(sender, name, message.run, clock_s):
            return
        source = name, message.run
        if isinstance(message, ServiceStatus):
            sender.note_status(message)
            if message.recap is not None:
                self.events.recap(source, message.recap, message.time_s or 0)
        if isinstance(message, EventsMessage):
            self.events.add(source, message.events)
        if isinstance(sender, AircraftState):
            self._from_aircraft(sender, source, message, clock_s)
        else:
            self._from_ground(source, message, clock_s)

    def note_stop(self) -> None:
        """For one who has just stopped the station, and need not wait for its silence."""
        self._stopped_run = self.ground.run

    def watch(self, clock_s: float, link_problem: str = "") -> None:
        """Let time pass. Silence sends no message, so its events are made here."""
        self._watched_s = clock_s
        if link_problem and not self.link_problem:
            self._cut_off_s = self.heard_s
            if self._cut_off_s > -math.inf:
                self.events.note(self.time_s, None, "stale", "The dashboard lost the broker")
        self.link_problem = link_problem
        for name in [name for name, one in self.aircraft.items() if clock_s - one.heard_s > SPAN_S]:
            self._forget(name)
        for who, sender in ((None, self.ground), *self.aircraft.items()):
            if sender.heard_s > self._cut_off_s and not link_problem:
                self._note_outage(who, sender, clock_s)

    def _note_outage(self, name: str | None, sender: Sender, clock_s: float) -> None:
        subject, work = (wording.subject(name), "corrections" if name is None else "solutions")
        if not self.is_heard(sender, clock_s):
            if name is not None and abs(sender.heard_s - self.ground.heard_s) < _AT_ONCE_S:
                return
            outage, level = f"{subject} {'was stopped' if sender.run == self._stopped_run else 'fell silent'}", "stale"
        elif sender.worked_s > -math.inf and not self.is_working(sender, clock_s):
            outage, level = f"{subject} sends no {work}", "bad"
        elif sender.outage and self.is_working(sender, clock_s):
            outage, level = "", "good"
        else:
            return
        if outage != sender.outage:
            sender.outage = outage
            status = sender.status if isinstance(sender, AircraftState) else self.status
            cause = f"waiting for {status.waiting_for}" if level == "bad" and status and status.waiting_for else ""
            title = outage or f"{subject} sends {work} again"
            self.events.note(sender.time_s, (name, sender.run or ""), level, title, cause)

    def _open(self, topic: str, payload: bytes, clock_s: float) -> Received | None:
        inbox, run = self._inbox, None
        if (parsed := topics.parse(topic)) and parsed.aircraft is None:
            run = found[1] if (found := _RUN.search(payload)) else b""
            inbox = self._ground_inboxes.get(run) or Inbox(self.name or "", self._key)
        if (received := inbox.open(topic, payload, clock_s)) is None:
            self.refusal, self.refused_s = inbox.last_drop, clock_s
            if inbox.last_cause in (Drop.UNSIGNED, Drop.BAD_SIGNATURE):
                self.unverified_s = clock_s
        elif run is not None:
            self._ground_inboxes[run] = inbox
            self._ground_inboxes.move_to_end(run)
            if len(self._ground_inboxes) > RUNS_REMEMBERED:
                self._ground_inboxes.popitem(last=False)
        return received

    def _follow(self, sender: Sender, name: str | None, run: str, clock_s: float) -> bool:
        """Whether this is the run to show. Nothing that another run said stays current."""
        before = sender.run or ""
        turn = sender.turn(run, clock_s)
        if turn in (Turn.SAME, Turn.RIVAL):
            return turn == Turn.SAME
        self.events.follow((name, run))
        sender.outage = ""
        if isinstance(sender, AircraftState):
            sender.solution = sender.status = sender.switch = None
            sender.landings = LandingWatch()
        else:
            self.status = self.corrections = None
        if turn == Turn.RESTARTED:
            self.events.note(self.time_s, (name, run), "switch", f"{wording.subject(name)} started again")
        elif turn == Turn.RETURNED:
            self.events.retract((name, before))
            self.events.note(self.time_s, (name, run), "bad", wording.two_senders(name))
        return True

    def _aircraft(self, name: str) -> AircraftState:
        if name not in self.aircraft and len(self.aircraft) >= MAX_AIRCRAFT:
            self._forget(min(self.aircraft, key=lambda other: self.aircraft[other].heard_s))
        return self.aircraft.get(name) or self.aircraft.setdefault(name, AircraftState())

    def _forget(self, name: str) -> None:
        del self.aircraft[name]
        self.events.forget(name)

    def _note_epoch(self, sender: Sender, source: Source, time_s: float, clock_s: float, serves: bool) -> None:
        if sender.time_s is not None and time_s < sender.time_s and not sender.is_contested(clock_s):
            title = f"{wording.subject(source[0])} went back in time by {wording.span(sender.time_s - time_s)}"
            self.events.note(time_s, source, "caution", title, "as when a file is played again")
        sender.note_epoch(time_s, clock_s, serves)

    def _from_ground(self, source: Source, message: Message, clock_s: float) -> None:
        if isinstance(message, StationMessage | VdbMessage):
            self._interval_s = (message.interval_s or 0) / (1 if self.recorded else message.playback_speed or 1)
        if isinstance(message, StationMessage):
            self.station, self.approaches = message, message.to_station().approaches
            self._axes = enu_axes(message.reference_ecef_m)
        elif isinstance(message, CorrectionsMessage):
            self.corrections = message
            self._note_epoch(self.ground, source, message.time_s, clock_s, not why_unusable(message))
            self._corrections_missed = False
        elif isinstance(message, VdbMessage) and self.corrections is None:
            self._note_epoch(self.ground, source, message.time_s, clock_s, serves=False)
        elif isinstance(message, GroundStatus):
            missed = self.status is None or message.sequence != self.status.sequence + 1
            self._note_alarms(source, message)
            self.status = message
            if message.time_s is not None:
                rates = {one.name: worst_iono_rate(one) for one in message.satellites}
                shares = {name: _share(*pair) for name, pair in rates.items() if pair}
                row = {"time_s": wording.unix_time_s(message.time_s), "shares": shares}
                self.iono.add(row, missed=missed, least_gap_s=FRESH_S)

    def _note_alarms(self, source: Source, status: GroundStatus) -> None:
        """The other alarms repeat what an event has said."""
        known = {alarm.label for alarm in self.status.alarms} if self.status else ()
        for alarm in status.alarms:
            if alarm.label not in known and alarm.label.startswith(("antenna", "recording", "history")):
                title = f"{alarm.label.replace('_', ' ').capitalize()} alarm"
                self.events.note(status.time_s, source, "caution", title, alarm.text)

    def _from_aircraft(self, aircraft: AircraftState, source: Source, message: Message, clock_s: float) -> None:
        if isinstance(message, AircraftStatus):
            aircraft.status = message
        if events := getattr(message, "events", None) or getattr(message, "recap", None):
            switches = [event for event in (aircraft.switch, *events) if event and event.action == "switched"]
            aircraft.switch = max(switches, key=lambda event: event.time_s, default=None)
        if not isinstance(message, SolutionMessage):
            return
        if message.vpl_m is None:  # the limits depend on the place, so without one they are only defaults
            message = message.model_copy(update={"val_m": None, "lal_m": None})
        before, aircraft.solution = aircraft.solution, message
        self._note_epoch(aircraft, source, message.time_s, clock_s, message.available)
        aircraft.approach = message.deviations.approach if message.deviations else aircraft.approach
        missed = before is None or message.sequence != before.sequence + 1
        if landing := aircraft.landings.add(message, self.approach_of(aircraft), missed):
            words = landing.level, landing.title, landing_cause(landing)
            self.events.note(landing.solution.time_s, source, *words, marker="Landing")
        aircraft.history.add(
            _history_row(message) | {"plan_m": self.on_plan_m(message.position_ecef_m)},
            urgent=before is None or _standing(before) != _standing(message) or is_misleading(message),
            missed=missed,
        )
        if message.reason == "stale_corrections" and message.correction_age_s and self.corrections:
            # It misses the same corrections as we do, and in a fast run it knows sooner than our clock.
            last_heard_s = message.time_s - message.correction_age_s
            self._corrections_missed |= abs(last_heard_s - self.corrections.time_s) < _SAME_EPOCH_S


def _standing(solution: SolutionMessage) -> tuple[object, ...]:
    return (
        solution.mode,
        solution.estimator,
        solution.integers > 0,
        solution.available,
        solution.check and solution.check.reason,
    )


def _share(rate_m_s: float, limit_m_s: float) -> float:
    return round(min(abs(rate_m_s / limit_m_s), 999), 2)  # JSON has no infinity


def _history_row(solution: SolutionMessage) -> Row:
    shares = [
        _share(one.iono_rate_m_s, one.iono_rate_limit_m_s)
        for one in solution.satellites
        if one.iono_rate_m_s is not None and one.iono_rate_limit_m_s
    ]
    guidance = solution.deviations
    return {
        "time_s": wording.unix_time_s(solution.time_s),
        "mode": solution.mode,
        "estimator": solution.estimator,
        "integers": solution.integers,
        "available": solution.available,
        "misleading": is_misleading(solution),
        "vpl_m": solution.vpl_by_mode_m | {solution.mode: solution.vpl_m},
        "ifree_vpl_m": solution.vpl_by_estimator_m,
        "val_m": solution.val_m,
        "lpl_m": solution.lpl_m,
        "checked_vpl_m": solution.check and solution.check.vpl_m,
        "error_m": solution.error_enu_m and solution.error_enu_m[2],
        "iono_share": max(shares, default=None),
        "place_m": guidance and (guidance.to_threshold_m, guidance.height_m),
    }
