"""Gathers the parts of one satellite's message until they make an ephemeris."""

from dataclasses import dataclass, replace

from gbas_core.ephemeris import Ephemeris, NavMessage
from gbas_core.signals import prn_of
from gbas_formats.decoding.facts import FileFacts
from gbas_formats.navbits import fnav, inav, lnav
from gbas_formats.navbits.ephemerides import build, health_of, stated_time_s
from gbas_formats.navbits.layout import Values
from gbas_formats.navbits.sanity import IMPLAUSIBLE

# Issue numbers come round again, so parts heard further apart than this are not joined.
_PART_LIFE_S = 1800.0

_LAYOUTS = {NavMessage.LNAV: lnav.LAYOUTS, NavMessage.INAV: inav.LAYOUTS, NavMessage.FNAV: fnav.LAYOUTS}
_CONTENT_MASKS = {
    message: {number: layout.mask(without=("week", "tow_s")) for number, layout in layouts.items()}
    for message, layouts in _LAYOUTS.items()
}


@dataclass(slots=True)
class _Part:
    content: int
    values: Values
    heard_s: float | None


class Collector:
    def __init__(self, satellite: int, message: NavMessage, facts: FileFacts) -> None:
        self._satellite = satellite
        self._message = message
        self._facts = facts
        self._masks = _CONTENT_MASKS[message]
        self._parts: dict[int, _Part] = {}
        self._latest: Ephemeris | None = None

    def is_repeat(self, number: int, word: int, now_s: float | None) -> bool:
        """Nearly every part is one, and then needs neither checking nor decoding."""
        part = self._parts.get(number)
        if part is None or part.content != word & self._masks[number] or not _is_fresh(part, now_s):
            return False
        part.heard_s = now_s
        return True

    def add(self, number: int, word: int, now_s: float | None) -> Ephemeris | None:
        """Take a part that has passed its check. `now_s` is the receiver's last tag. Returns only what is news."""
        values = _LAYOUTS[self._message][number].unpack(word)
        prn = prn_of(self._satellite)
        if values.get("prn", prn) != prn:
            self._facts.left_out["navigation words that name another satellite"] += 1
            return None
        self._parts = {other: part for other, part in self._parts.items() if _is_fresh(part, now_s)}
        self._parts[number] = _Part(word & self._masks[number], values, now_s)
        ephemeris = self._whole(now_s) or self._withdrawn(values, now_s)
        if ephemeris is None or (self._latest and replace(self._latest, heard_s=ephemeris.heard_s) == ephemeris):
            return None
        self._latest = ephemeris
        return ephemeris

    def _whole(self, now_s: float | None) -> Ephemeris | None:
        parts = [part.values for part in self._parts.values()]
        if len(parts) < len(self._masks) or len({part["iod"] for part in parts if "iod" in part}) != 1:
            return None
        values = {name: value for part in parts for name, value in part.items()}
        values["alert"] = max(part.get("alert", 0) for part in parts)
        if now_s is None:  # the receiver has not found the time yet
            now_s = max(stated_time_s(part["week"], part["tow_s"], None) for part in parts if "week" in part)
        # An ephemeris is on the air within hours of its reference time, on whichever side of the week's end.
        ephemeris = build(self._satellite, self._message, values, now_s, now_s)
        self._facts.left_out[IMPLAUSIBLE] += ephemeris is None
        return ephemeris

    def _withdrawn(self, values: Values, now_s: float | None) -> Ephemeris | None:
        """Bad news applies to the ephemeris in use at once, without waiting for the rest of the new one."""
        if not self._latest or not (health := health_of(self._message, values)):
            return None
        return replace(self._latest, health=self._latest.health | health, heard_s=now_s or self._latest.heard_s)


def _is_fresh(part: _Part, now_s: float | None) -> bool:
    if now_s is None:
        return True
    if part.heard_s is None:
        part.heard_s = now_s
    return now_s - part.heard_s <= _PART_LIFE_S
