"""The events as people want them: one entry for one cause, however many monitors it trips at either end."""

import math
from collections import OrderedDict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from protocol.messages import EventEntry
from testbed.dashboard import wording
from testbed.dashboard.history import Row, next_number

MAX_ENTRIES = 200
_MAX_EXCLUSIONS = 300  # in one entry; a long storm goes on in another
_REMEMBERED = 4000  # decisions, so that a repeated one is known
_TOGETHER_S = 10.0  # exclusions this close together, with something in common, have one cause
_LINGERING_S = 600.0  # the slower monitors follow, for as long as the first still holds
_IONOSPHERE = {"iono_rate_ground", "iono_rate_air"}
_DELAY = {*_IONOSPHERE, "divergence"}
_SUDDEN = ("carrier_step", "carrier_acceleration", "ephemeris_jump")  # these follow nothing: each is a new cause

Source = tuple[str | None, str]  # the aircraft's name, or None for the station; and its run
_Hold = tuple[Source, str | None, int | None, str, str]


def _hold(source: Source, event: EventEntry) -> _Hold:
    return source, event.satellite, event.receiver, event.reason, event.detail


@dataclass(slots=True)
class _Exclusion:
    """From one decision to exclude until the readmission that follows it."""

    source: Source
    event: EventEntry
    ended_s: float = math.inf

    @property
    def hold(self) -> _Hold:
        return _hold(self.source, self.event)

    def overlaps(self, other: "_Exclusion") -> bool:
        return self.event.time_s < other.ended_s and other.event.time_s < self.ended_s


@dataclass(slots=True, eq=False)
class _Entry:
    time_s: float | None
    source: Source | None
    level: str
    title: str = ""
    cause: str = ""
    marker: str = ""  # its label in the plots against time, if it has one
    exclusions: list[_Exclusion] = field(default_factory=list)  # by time, in place of a title and a cause


class EventLog:
    def __init__(self) -> None:
        self.begun = self._changed = next_number()
        self._entries: list[_Entry] = []  # oldest first
        self._runs: dict[str | None, str] = {}  # the present one of each sender
        self._seen: OrderedDict[tuple[_Hold, str, float], None] = OrderedDict()
        self._holds: OrderedDict[_Hold, tuple[float, bool]] = OrderedDict()  # the latest decision, and if it excludes

    def follow(self, source: Source) -> None:
        """Whatever another run of this sender has said is now of the past."""
        self._runs[source[0]], self._changed = source[1], next_number()

    def forget(self, aircraft: str) -> None:
        self._runs.pop(aircraft, None)

    def note(
        self, time_s: float | None, source: Source | None, level: str, title: str, cause: str = "", marker: str = ""
    ) -> None:
        self._insert(_Entry(time_s, source, level, title, cause, marker))

    def retract(self, source: Source) -> None:
        self._entries = [entry for entry in self._entries if entry.source != source]
        self._changed = next_number()

    def add(self, source: Source, events: Iterable[EventEntry], late: bool = False) -> None:
        """Those that are known already are passed over. A `late` one goes to its place in time."""
        others = []
        for event in events:
            if (key := (_hold(source, event), event.action, event.time_s)) in self._seen:
                continue
            _remember(self._seen, key, None)
            if event.action in ("excluded", "readmitted"):
                self._decide(source, event, late)
            else:
                others.append(event)
        for event in wording.merged(others):
            words = wording.event_level(event), wording.event_title(event), wording.event_cause(event)
            self._insert(_Entry(event.time_s, source, *words), late)

    def recap(self, source: Source, events: list[EventEntry], time_s: float) -> None:
        """A recap lists every exclusion in force, so the others have ended, though their end was not heard."""
        self.add(source, events, late=True)
        listed = {_hold(source, event) for event in events}
        for hold, (since_s, held) in list(self._holds.items()):
            if held and hold[0] == source and hold not in listed and since_s < time_s:
                self._holds[hold], self._changed = (time_s, False), next_number()
                self._end(hold, time_s)

    def held(self, source: Source) -> list[tuple[str, str, str]]:
        """The satellites that this sender's monitors exclude now, each with the reason and the modes."""
        holds = (hold for hold, (_, held) in self._holds.items() if held and hold[0] == source)
        return [(satellite, reason, modes) for _, satellite, _, reason, modes in holds if satellite]

    def left_out(self, source: Source, receiver: int) -> set[str]:
        """The satellites on which a fault of this one receiver keeps it out. The ionosphere is not its fault."""
        holds = (hold for hold, (_, held) in self._holds.items() if held and hold[0] == source and hold[2] == receiver)
        return {name for _, name, _, reason, _ in holds if name and reason not in _DELAY | wording.ROUTINE}

    def since(self, number: int) -> dict[str, Any]:
        """Entries grow and end, so any change replaces the page's whole list."""
        fresh = number < self._changed
        return {"fresh": fresh, "rows": [self._row(entry) for entry in self._entries] if fresh else []}

    def _decide(self, source: Source, event: EventEntry, late: bool) -> None:
        hold, self._changed = _hold(source, event), next_number()
        exclusion = _Exclusion(source, event)
        if hold not in self._holds or event.time_s >= self._holds[hold][0]:
            _remember(self._holds, hold, (event.time_s, event.action == "excluded"))
        else:  # its end may have arrived before it
            ends_s = [time_s for other, action, time_s in self._seen if other == hold and action == "readmitted"]
            ends_s += [] if self._holds[hold][1] else [self._holds[hold][0]]
            exclusion.ended_s = min((time_s for time_s in ends_s if time_s >= event.time_s), default=math.inf)
        if event.action != "excluded":
            self._end(hold, event.time_s)
            return
        related = [entry for entry in self._entries if self._explains(entry, exclusion)]
        if not related:
            related = [_Entry(event.time_s, source, wording.event_level(event))]
            self._insert(related[0], late)
        first, *others = related
        for other in others:
            first.exclusions += other.exclusions
            self._entries.remove(other)
        first.exclusions = sorted([*first.exclusions, exclusion], key=lambda one: one.event.time_s)
        first.time_s = first.exclusions[0].event.time_s

    def _end(self, hold: _Hold, time_s: float) -> None:
        for entry in self._entries:
            for one in entry.exclusions:
                if one.event.time_s <= time_s < one.ended_s and one.hold == hold:
                    one.ended_s = time_s

    def _explains(self, entry: _Entry, new: _Exclusion) -> bool:
        event = new.event
        if not 0 < len(entry.exclusions) < _MAX_EXCLUSIONS or self._is_past(entry.source):
            return False
        apart_s = max(event.time_s - entry.exclusions[-1].event.time_s, (entry.time_s or 0) - event.time_s)
        if apart_s > _LINGERING_S or entry.level != wording.event_level(event):
            return False
        if apart_s <= _TOGETHER_S:
            return any(_have_one_cause(one.event, event, close=True) for one in entry.exclusions)
        if event.reason in _SUDDEN or entry.level == "plain":
            return False
        in_force = (one for one in entry.exclusions if one.overlaps(new) and not self._is_past(one.source))
        return any(_have_one_cause(one.event, event, close=False) for one in in_force)

    def _is_past(self, source: Source | None) -> bool:
        return source is not None and self._runs.get(source[0], source[1]) != source[1]

    def _insert(self, entry: _Entry, late: bool = False) -> None:
        place = len(self._entries)
        while late and place and (before := self._entries[place - 1]).time_s and not self._is_past(before.source):
            if before.time_s <= (entry.time_s or 0):
                break
            place -= 1
        self._entries.insert(place, entry)
        if len(self._entries) > MAX_ENTRIES:  # routine entries go first, so that a day of them hides no fault
            older = self._entries[: MAX_ENTRIES // 2]
            self._entries.remove(next((one for one in older if one.level == "plain"), older[0]))
        self._changed = next_number()

    def _row(self, entry: _Entry) -> Row:
        title, cause, ended_s, parts = entry.title, entry.cause, math.inf, []
        senders = [entry.source[0]] if entry.source else []
        if exclusions := entry.exclusions:
            title, cause = _told([one.event for one in exclusions])
            senders = list(dict.fromkeys(one.source[0] for one in exclusions))
            # What an earlier run excluded is never readmitted, and must not keep the entry open.
            ended_s = max(one.ended_s for one in [e for e in exclusions if not self._is_past(e.source)] or exclusions)
            parts = _parts(exclusions)
        return {
            "time_s": entry.time_s and wording.unix_time_s(entry.time_s),
            "aircraft": entry.source and entry.source[0],
            "by": wording.listed(["Ground" if name is None else name for name in senders]),
            "level": entry.level,
            "title": title,
            "cause": cause,
            "ended_s": _end_time_s(ended_s),
            "parts": parts if len(parts) > 1 else [],
            "marker": entry.marker,
            "earlier_run": self._is_past(entry.source),
        }


def _end_time_s(ended_s: float) -> float | None:
    return wording.unix_time_s(ended_s) if math.isfinite(ended_s) else None


def _parts(exclusions: list[_Exclusion]) -> list[Row]:
    """Each exclusion with its own times. Those of several modes or senders at one moment are one."""
    ends_s: dict[tuple[float, str, str], float] = {}
    for one in exclusions:
        key = wording.unix_time_s(one.event.time_s), wording.event_subject(one.event), one.event.reason
        ends_s[key] = max(one.ended_s, ends_s.get(key, 0))
    return [
        {"time_s": time_s, "ended_s": _end_time_s(ended_s), "text": f"{subject}: {wording.why_text(reason)}"}
        for (time_s, subject, reason), ended_s in ends_s.items()
    ]


def _have_one_cause(first: EventEntry, then: EventEntry, close: bool) -> bool:
    """A storm holds every satellite, and must not swallow a fault that comes during it."""
    if (first.reason in _DELAY) != (then.reason in _DELAY):
        return False
    channels = first.satellite and then.satellite
    return bool(
        (then.satellite and first.satellite == then.satellite)
        or (then.receiver and first.receiver == then.receiver and (close or not channels))
        or {first.reason, then.reason} <= _IONOSPHERE
        or (first.reason == then.reason and close)
    )


def _remember(known: "OrderedDict[Any, Any]", key: object, value: object) -> None:
    known[key] = value
    known.move_to_end(key)
    if len(known) > _REMEMBERED:
        known.popitem(last=False)


def _told(events: list[EventEntry]) -> tuple[str, str]:
    """The title and the cause. A whole receiver's exclusion says more than those of its channels."""
    lead = next((event for event in events if event.satellite is None), events[0])
    satellites = wording.satellites_text(event.satellite for event in events if event.satellite)
    receivers = {event.receiver for event in events}
    modes = wording.modes_text([event.detail for event in events]) if all(event.detail for event in events) else ""
    whole = {"satellite": satellites, "receiver": receivers.pop() if len(receivers) == 1 else None, "detail": modes}
    title = wording.event_title(lead.model_copy(update=whole) if lead.satellite else lead)
    others = dict.fromkeys(wording.why_text(event.reason) for event in events if event.reason != lead.reason)
    return title, wording.event_cause(lead) + (f"; also {'; '.join(others)}" if others else "")
