"""Gathers the parts of one satellite's message until they make an ephemeris."""

from dataclasses import dataclass, replace

from gbas_core.ephemeris import BEIDOU_TIME_OFFSET_S, Ephemeris, NavMessage
from gbas_core.signals import prn_of
from gbas_formats.decoding.facts import FileFacts
from gbas_formats.navbits import beidou, fnav, inav, lnav
from gbas_formats.navbits.ephemerides import build, first_band_message, health_of, stated_time_s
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


class _Collector:
    def __init__(self, satellite: int, message: NavMessage, facts: FileFacts) -> None:
        self._satellite = satellite
        self.message = message
        self._facts = facts
        self._latest: Ephemeris | None = None

    def _built(self, values: Values, now_s: float) -> Ephemeris | None:
        # An ephemeris is on the air within hours of its reference time, on whichever side of the week's end.
        ephemeris = build(self._satellite, self.message, values, now_s, now_s)
        self._facts.left_out[IMPLAUSIBLE] += ephemeris is None
        return ephemeris

    def _withdrawn(self, values: Values, now_s: float | None) -> Ephemeris | None:
        """Bad news applies to the ephemeris in use at once, without waiting for the rest of the new one."""
        if not self._latest or not (health := health_of(self._satellite, self.message, values)):
            return None
        return replace(self._latest, health=self._latest.health | health, heard_s=now_s or self._latest.heard_s)

    def _if_new(self, ephemeris: Ephemeris | None) -> Ephemeris | None:
        if ephemeris is None or (self._latest and replace(self._latest, heard_s=ephemeris.heard_s) == ephemeris):
            return None
        self._latest = ephemeris
        return ephemeris


class IssueCollector(_Collector):
    """For the messages whose parts name their issue of data, and so may be heard in any order."""

    def __init__(self, satellite: int, message: NavMessage, facts: FileFacts) -> None:
        super().__init__(satellite, message, facts)
        self._masks = _CONTENT_MASKS[message]
        self._parts: dict[int, _Part] = {}

    def is_repeat(self, number: int, word: int, now_s: float | None) -> bool:
        """Nearly every part is one, and then needs neither checking nor decoding."""
        part = self._parts.get(number)
        if part is None or part.content != word & self._masks[number] or not _is_fresh(part, now_s):
            return False
        part.heard_s = now_s
        return True

    def add(self, number: int, word: int, now_s: float | None) -> Ephemeris | None:
        """Take a part that has passed its check. `now_s` is the receiver's last tag. Returns only what is news."""
        values = _LAYOUTS[self.message][number].unpack(word)
        prn = prn_of(self._satellite)
        if values.get("prn", prn) != prn:
            self._facts.left_out["navigation words that name another satellite"] += 1
            return None
        self._parts = {other: part for other, part in self._parts.items() if _is_fresh(part, now_s)}
        self._parts[number] = _Part(word & self._masks[number], values, now_s)
        return self._if_new(self._whole(now_s) or self._withdrawn(values, now_s))

    def _whole(self, now_s: float | None) -> Ephemeris | None:
        parts = [part.values for part in self._parts.values()]
        if len(parts) < len(self._masks) or len({part["iod"] for part in parts if "iod" in part}) != 1:
            return None
        values = {name: value for part in parts for name, value in part.items()}
        values["alert"] = max(part.get("alert", 0) for part in parts)
        if now_s is None:  # the receiver has not found the time yet
            now_s = max(stated_time_s(part["week"], part["tow_s"], None) for part in parts if "week" in part)
        return self._built(values, now_s)


class FrameCollector(_Collector):
    """For BeiDou, whose parts name no issue. Only those of one signal's same 30 s are known to belong together."""

    def __init__(self, satellite: int, facts: FileFacts) -> None:
        super().__init__(satellite, first_band_message(satellite), facts)
        self._shares, self._layout = beidou.SHARES[self.message], beidou.LAYOUTS[self.message]
        self._frames: dict[int, tuple[float, dict[int, int]]] = {}  # by signal: when it began, and its parts so far
        self._repeated: int | None = None  # the bits of the latest ephemeris

    def needs(self, subframe: int) -> bool:
        return self._place(subframe)[0] in self._shares

    def _place(self, subframe: int) -> tuple[int, float]:
        """The number of the share that a subframe would hold, and its time of week."""
        head = beidou.HEAD.unpack(subframe)
        number = head["subframe"] if self.message == NavMessage.D1 else head["page"] if head["subframe"] == 1 else 0
        return int(number), head["tow_s"]

    def add(self, signal: int, subframe: int, now_s: float | None) -> Ephemeris | None:
        """Take a subframe that is needed and has passed its check. Returns only what is news."""
        number, tow_s = self._place(subframe)
        share = self._shares[number]
        start_tow_s = tow_s - share.delay_s
        if signal not in self._frames or self._frames[signal][0] != start_tow_s:
            self._frames[signal] = start_tow_s, {}
        parts = self._frames[signal][1]
        parts[number] = subframe >> (beidou.SUBFRAME_BITS - share.start - share.bits) & ((1 << share.bits) - 1)
        if number == 1:
            state = beidou.STATE.unpack(parts[1] >> (share.bits - beidou.STATE.size_bits))
            if withdrawn := self._if_new(self._withdrawn(state, now_s)):
                self._repeated = None
                return withdrawn
        return self._whole(parts, tow_s, now_s) if len(parts) == len(self._shares) else None

    def _whole(self, parts: dict[int, int], tow_s: float, now_s: float | None) -> Ephemeris | None:
        bits = 0
        for number, share in self._shares.items():
            bits = bits << share.bits | parts[number]
        if bits == self._repeated:
            return None
        values = self._layout.unpack(bits)
        if values["toe_tow_s"] != values["toc_tow_s"]:  # the satellite changed its ephemeris within the frame
            return None
        self._repeated = bits
        if now_s is None:
            now_s = stated_time_s(beidou.FIRST_WEEK + values["week"], tow_s + BEIDOU_TIME_OFFSET_S, None)
        return self._if_new(self._built(values, now_s))


def _is_fresh(part: _Part, now_s: float | None) -> bool:
    if now_s is None:
        return True
    if part.heard_s is None:
        part.heard_s = now_s
    return now_s - part.heard_s <= _PART_LIFE_S
