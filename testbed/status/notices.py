"""The notices for an absent operator: one as each fault begins, and one as it ends."""

import math
from collections.abc import Collection
from dataclasses import dataclass

from hw.sources import State
from protocol.messages import GroundStatus, ServiceStatus

_BRIEF_S = 10.0  # a shorter fault is not reported
_START_UP_S = 120.0  # a receiver and the filters may take this long to give the first corrections
_CLEAR_S, _LONGEST_CLEAR_S = 60.0, 3600.0


@dataclass(frozen=True, slots=True)
class Notice:
    title: str
    body: str
    urgent: bool = False


@dataclass(frozen=True, slots=True)
class Fault:
    label: str
    text: str
    delay_s: float = _BRIEF_S
    clear_s: float = _CLEAR_S


def faults(status: ServiceStatus) -> dict[str, Fault]:
    """The faults that are present, keyed so that each keeps its key from one status to the next."""
    texts: dict[str, list[str]] = {}
    for alarm in status.alarms:
        texts.setdefault(alarm.label, []).append(alarm.text)
    # The antenna monitor has a delay of its own and a wrong fix needs none, so those are reported at once.
    found = {
        label: Fault(label, " ".join(parts), 0.0 if label.startswith(("antenna_", "wrong_fix")) else _BRIEF_S)
        for label, parts in texts.items()
    }
    if isinstance(status, GroundStatus) and (episode := status.ionosphere_episode):
        found.pop("ionosphere", None)
        text = (
            f"An ionosphere episode began at {episode.start_utc}: {episode.duration_s or 0:.0f} s, satellites "
            f"{' '.join(episode.satellites)}, peak rate {episode.peak_mm_s or 0:.0f} mm/s."
        )
        found[f"ionosphere {episode.start_utc}"] = Fault("ionosphere", text, 0.0, 0.0)
    for number, health in enumerate(status.receivers, 1):
        name, label = health.name.capitalize(), f"receiver_{number}"
        if health.state not in (State.RUNNING, State.ENDED):
            text = f"{name} delivers nothing: {health.detail or health.state}. {health.remedy}".strip()
            found[label] = Fault(label, text, _START_UP_S if status.time_s is None else _BRIEF_S)
        elif health.reason != "ok" and health.state == State.RUNNING and not status.waiting_for:
            found[label] = Fault(label, f"{name} is left out: {health.reason.replace('_', ' ')}.", _CLEAR_S)
    if status.waiting_for:
        lack = "sent. The station" if isinstance(status, GroundStatus) else "applied. The aircraft"
        text = f"No usable corrections are {lack} waits for {status.waiting_for}"
        found["no_corrections"] = Fault("no_corrections", text, _START_UP_S)
    return found


@dataclass(slots=True)
class _Occurrence:
    fault: Fault
    since_s: float
    seen_s: float
    clear_s: float
    reported: bool = False
    present: bool = True


class Notices:
    """Debounces faults. One that recurs must be absent for twice as long each time before it counts as ended."""

    def __init__(self, ignored: Collection[str] = ()) -> None:
        self._ignored = ignored
        self._open: dict[str, _Occurrence] = {}
        self._ended: dict[str, _Occurrence] = {}

    def observe(self, status: ServiceStatus, clock_s: float) -> list[Notice]:
        present = {key: one for key, one in faults(status).items() if one.label not in self._ignored}
        self._ended = {key: one for key, one in self._ended.items() if clock_s - one.seen_s < 2 * _LONGEST_CLEAR_S}
        for key, fault in present.items():
            if key not in self._open:
                clear_s = 2 * self._ended[key].clear_s if key in self._ended else fault.clear_s
                self._open[key] = _Occurrence(fault, clock_s, clock_s, min(clear_s, _LONGEST_CLEAR_S))
            self._open[key].fault, self._open[key].seen_s = fault, clock_s
        for key, entry in self._open.items():
            entry.present = key in present
        notices = self.endings(clock_s)
        for entry in self._open.values():
            if entry.present and not entry.reported and clock_s - entry.since_s >= entry.fault.delay_s:
                entry.reported = True
                notices.append(Notice(f"{entry.fault.label} alarm", entry.fault.text, urgent=True))
        return notices

    def endings(self, clock_s: float = math.inf) -> list[Notice]:
        """Notices of the faults that have ended. Without a time, as at shutdown, of all that are absent now."""
        notices = []
        for key, entry in list(self._open.items()):
            wait_s = entry.clear_s if entry.reported else min(entry.clear_s, _BRIEF_S)
            if not entry.present and clock_s - entry.seen_s >= wait_s:
                del self._open[key]
                if entry.reported:
                    self._ended[key] = entry
                    body = f"Over after {(entry.seen_s - entry.since_s) / 60:.1f} min. It was: {entry.fault.text}"
                    notices.append(Notice(f"{entry.fault.label} ended", body))
        return notices
