"""Which ephemeris to use for each satellite and epoch.

The choice depends only on the time and on when each ephemeris was received, so a replay chooses as the live run did.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from gbas_core.arrays import Floats, Ints, anywhere, clipped
from gbas_core.ephemeris import Ephemeris
from gbas_core.ephemeris_timeline import MISSING, TICKS_PER_S, EphemerisTimeline, build_timelines
from gbas_core.orbits import ELEMENT_COUNT
from gbas_core.reasons import Reason
from gbas_core.signals import ordinary_slots

_KEPT_S = 28_800.0  # after toe: four hours of use, and four more in which to check its successor
_PASSED_ON_S = 21_600.0  # after toe
_SWEEP_S = 1800.0
# Look-ups search one sorted array whose keys hold the satellite, the issue and the time in separate bits.
_TIME_BITS = 38
_ISSUE_BITS = 11


@dataclass(frozen=True, slots=True)
class EphemerisChoice:
    table: Floats  # (ELEMENT_COUNT, T, S) for orbits.propagate; NaN where there is no ephemeris
    issue: Ints  # (T, S); -1 where there is none
    reason: NDArray[np.uint8]  # (T, S); an unhealthy or suspect satellite keeps its table but is not OK
    jump_m: Floats  # (T, S) the distance from the previous ephemeris's position


class EphemerisStore:
    def __init__(self) -> None:
        self._records: dict[int, list[Ephemeris]] = {}
        self._timelines: dict[int, EphemerisTimeline] = {}
        self._index: _Index | None = None
        self._asked_s = -np.inf
        self._forgotten_s = 0.0

    def __len__(self) -> int:
        return sum(map(len, self._records.values()))

    def add(self, ephemerides: Iterable[Ephemeris]) -> None:
        for item in ephemerides:
            if item.issue >> _ISSUE_BITS:  # no satellite sends such an issue
                continue
            records = self._records.setdefault(item.satellite, [])
            if not item.from_file:
                if records and _is_repeat(item, records[-1]):
                    continue
                self._forget_before(min(self._asked_s, item.heard_s) - _KEPT_S)  # a replay reads hours ahead
            records.append(item)
            self._timelines.pop(item.satellite, None)

    def _forget_before(self, toe_s: float) -> None:
        if not toe_s >= self._forgotten_s + _SWEEP_S:
            return
        self._forgotten_s = toe_s
        for slot, records in self._records.items():
            kept = [item for item in records if item.toe_s >= toe_s]
            if len(kept) < len(records):
                records[:] = kept
                self._timelines.pop(slot, None)

    def choose(self, time_s: Floats, satellites: Ints, issue: Ints | None = None) -> EphemerisChoice:
        """The station's own choice or, where `issue` (T, S) is not -1, the ephemeris with that issue of data."""
        satellites = ordinary_slots(satellites)
        index = self._indexed(satellites)
        if len(time_s):
            self._asked_s = float(time_s[0])
        ticks = clipped(np.rint(time_s * TICKS_PER_S), 0, 2**_TIME_BITS - 1).astype(np.int64)[:, None]
        slots = satellites.astype(np.int64)
        span = index.span_key.searchsorted((slots << _TIME_BITS) + ticks, side="right") - 1
        record, reason = index.span_record[span], index.span_reason[span]
        if issue is not None:
            other = (issue >= 0) & (issue != index.issue[record])
            if anywhere(other):
                name = ((slots << _ISSUE_BITS) + issue)[other]
                when = np.broadcast_to(ticks, other.shape)[other]
                found = np.searchsorted(index.issue_key, (name << _TIME_BITS) + when, side="right") - 1
                held = (index.issue_key[found] >> _TIME_BITS == name) & (when < index.issue_end[found])
                held &= issue[other] >> _ISSUE_BITS == 0  # a larger one would spill into the next satellite's keys
                record[other] = np.where(held, index.issue_record[found], MISSING)
                reason[other & (record == MISSING) & (reason == Reason.OK)] = Reason.EPHEMERIS_MISMATCH
        return EphemerisChoice(index.table.take(record, 1), index.issue[record], reason, index.jump_m[record])

    def _indexed(self, satellites: Ints) -> "_Index":
        stale = [slot for slot in satellites.tolist() if slot not in self._timelines]
        if stale or self._index is None:
            self._timelines.update(build_timelines({slot: self._records.get(slot, []) for slot in stale}))
            self._index = _Index(self._timelines)
        return self._index


class RecentEphemerides:
    """The ephemerides that a restarted engine needs: each one once, in the order of reception."""

    def __init__(self) -> None:
        self.items: list[Ephemeris] = []
        self._latest: dict[int, Ephemeris] = {}  # by satellite

    def add(self, ephemerides: Iterable[Ephemeris]) -> None:
        for item in ephemerides:
            before = self._latest.get(item.satellite)
            if item.from_file or before is None or not _is_repeat(item, before):
                self._latest[item.satellite] = item
                self.items.append(item)

    def forget_old(self, now_s: float) -> None:
        self.items = [item for item in self.items if item.toe_s > now_s - _PASSED_ON_S]


def _is_repeat(item: Ephemeris, before: Ephemeris) -> bool:
    """Whether it is a later copy of the same ephemeris, as from another receiver."""
    return item.heard_s >= before.heard_s and replace(item, heard_s=before.heard_s) == before


class _Index:
    """All timelines concatenated. The last record, which MISSING indexes, stands for no ephemeris."""

    def __init__(self, timelines: dict[int, EphemerisTimeline]) -> None:
        slots = sorted(timelines)
        lines = [timelines[slot] for slot in slots]
        counts = [len(line.issue) for line in lines]
        firsts = np.cumsum([0, *counts]).tolist()

        def joined(parts: Iterable[Ints], last: int) -> Ints:
            return np.concatenate([*parts, [last]], dtype=np.int64)

        self.table = np.hstack([*(line.table for line in lines), np.full((ELEMENT_COUNT, 1), np.nan)])
        self.jump_m = np.concatenate([*(line.jump_m for line in lines), [np.nan]])
        self.issue = joined((line.issue for line in lines), -1)

        never = np.iinfo(np.int64).max
        self.span_key = joined(((slot << _TIME_BITS) + timelines[slot].span_tick for slot in slots), never)
        self.span_record = joined(
            (np.where(line.span_record < 0, MISSING, line.span_record + firsts[n]) for n, line in enumerate(lines)),
            MISSING,
        )
        self.span_reason = joined((line.span_reason for line in lines), Reason.NO_EPHEMERIS).astype(np.uint8)

        names = (np.repeat(np.array(slots, np.int64), counts) << _ISSUE_BITS) + self.issue[:-1]
        keys = np.append((names << _TIME_BITS) + joined((line.first_tick for line in lines), 0)[:-1], never)
        self.issue_record = np.argsort(keys, kind="stable")
        self.issue_key = keys[self.issue_record]
        self.issue_end = joined((line.end_tick for line in lines), 0)[self.issue_record]
