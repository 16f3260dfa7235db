"""Messages' contents as people read them."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import UTC

from gbas_analysis.reports.style import MODE_NAMES
from gbas_core.gps_time import to_utc
from gbas_core.reasons import CAUTION_TEXT, REASON_BY_LABEL
from gbas_core.signals import Estimator
from protocol.messages import EventEntry, SolutionMessage
from testbed.status.wording import integers_text

# Satellites rise, set, fade and are under repair all day. None of that is news.
ROUTINE = frozenset({
    "not_tracked", "below_mask", "no_ephemeris", "no_second_frequency", "no_correction", "unhealthy", "weak_signal",
    "not_screened", "new_arc",
})  # fmt: skip

_LISTED = 6
_CAUTIONS = {str(caution.name).lower(): text for caution, text in CAUTION_TEXT.items()}
_EVENT_LEVELS = {
    "excluded": "caution",
    "failed": "caution",
    "unavailable": "bad",
    "alarm": "bad",
    "switched": "switch",
    "available": "good",
}


def unix_time_s(time_s: float) -> float:
    return round(to_utc(time_s).replace(tzinfo=UTC).timestamp(), 1)


def sentence(text: str) -> str:
    return text and text[0].upper() + text[1:] + ("" if text.endswith((".", "?")) else ".")


def span(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.0f} h"


def listed(names: Sequence[str]) -> str:
    more = len(names) - _LISTED + 1
    return ", ".join(names) if len(names) <= _LISTED else f"{', '.join(names[: _LISTED - 1])} and {more} more"


def satellites_text(names: Iterable[str]) -> str:
    ordered = sorted(set(names))
    return ", ".join(ordered) if len(ordered) <= _LISTED else f"{len(ordered)} satellites"


def in_natural_order(names: Iterable[str]) -> list[str]:
    """air-2 before air-10."""
    return sorted(names, key=lambda name: (re.sub(r"[0-9]+", lambda digits: digits[0].zfill(64), name), name))


def why_text(label: str) -> str:
    """A label that is not ours is a plug-in's own name."""
    return REASON_BY_LABEL[label].text if label in REASON_BY_LABEL else f"flagged by {label}"


def called(aircraft: str | None) -> str:
    return "the station" if aircraft is None else "the aircraft" if aircraft == "aircraft" else f"aircraft {aircraft}"


def subject(aircraft: str | None) -> str:
    name = called(aircraft)
    return name[0].upper() + name[1:]


def two_senders(aircraft: str | None) -> str:
    return "Two stations have one name" if aircraft is None else f"Two aircraft are named {aircraft}"


def mode_name(label: str) -> str:
    return MODE_NAMES.get(label, label)


def method(solution: SolutionMessage) -> str:
    if solution.integers:
        return f"{mode_name(solution.mode)} on {integers_text(solution)}"
    return mode_name(solution.mode) + (" from the carrier" if solution.estimator == Estimator.CARRIER else "")


def filter_name(label: str) -> str:
    mode, _, band = label.partition("_")
    return f"{mode_name(mode)} {band.upper()}".strip()


def caution_text(label: str) -> str:
    return sentence(_CAUTIONS.get(label, label.replace("_", " ")))


def merged(events: list[EventEntry]) -> list[EventEntry]:
    """A monitor that runs for each mode reports each apart. People want one line, with the first one's figures."""
    groups = defaultdict(list)
    for event in events:
        groups[event.time_s, event.action, event.reason, event.satellite, event.receiver].append(event)
    return [
        group[0].model_copy(update={"detail": modes_text(one.detail for one in group)}) for group in groups.values()
    ]


def modes_text(details: Iterable[str]) -> str:
    labels = (label for detail in details for label in detail.split(", ") if label)
    return ", ".join(dict.fromkeys(map(mode_name, labels)))


def event_level(event: EventEntry) -> str:
    routine = event.reason == "position_unchecked" or (event.satellite and event.reason in ROUTINE)
    return "plain" if routine else _EVENT_LEVELS.get(event.action, "plain")


def event_title(event: EventEntry) -> str:
    if event.action == "failed":  # a plug-in, whose name is the reason
        return f"Plug-in {event.reason} failed"
    if event.action in ("alarm", "cleared"):
        return "The receiver's own fix is wrong" if event.action == "alarm" else "The alarm on the receiver's fix ended"
    if event.action == "switched":
        return f"Switched to {mode_name(event.detail)}"
    return f"{event_subject(event)} {event.action}" + (f" ({event.detail})" if event.detail else "")


def event_subject(event: EventEntry) -> str:
    receiver = f"receiver {event.receiver}" if event.receiver else None
    what = " on ".join(filter(None, (event.satellite, receiver))) or "service"
    return what[0].upper() + what[1:]


def event_cause(event: EventEntry) -> str:
    if event.action == "failed":
        return event.detail
    if event.reason == "ok" or event.action in ("readmitted", "cleared"):
        return ""
    if event.statistic is None or event.threshold is None:
        return why_text(event.reason)
    scale, unit = (1000, "mm/s") if event.unit == "m/s" and abs(event.threshold) < 1 else (1, event.unit)
    decimals = 1 if abs(scale * event.threshold) >= 10 else 2
    figures = f"{scale * event.statistic:.{decimals}f} against {scale * event.threshold:.{decimals}f} {unit}".strip()
    return f"{why_text(event.reason)} ({'VPL ' if event.action == 'switched' else ''}{figures})"
