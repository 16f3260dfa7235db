"""One satellite's ephemerides in time: which is in use when, and whether it can be trusted."""

from dataclasses import dataclass

import numpy as np

from gbas_core.arrays import Bools, Floats, Ints
from gbas_core.ephemeris import Ephemeris, NavMessage
from gbas_core.geodesy import length
from gbas_core.orbits import elements, propagate
from gbas_core.reasons import Reason
from gbas_core.signals import constellation_of

TICKS_PER_S = 20
MISSING = -1
JUMP_LIMIT_M = 250.0
# Aircraft need time to decode a new issue, so the old one stays in use this long (ICAO Annex 10, B 3.6.7.2.2).
_CHANGEOVER_S = 120.0
_COMPARABLE_S = 14_400.0
# Two copies of one issue, say from a file and from a receiver, differ only by rounding.
_SAME_ORBIT_M = 0.05


@dataclass(frozen=True, slots=True)
class EphemerisTimeline:
    table: Floats  # (ELEMENT_COUNT, N)
    issue: Ints  # (N,)
    jump_m: Floats
    first_tick: Ints  # when each record becomes usable
    end_tick: Ints
    span_tick: Ints  # (M,) the times at which the choice may change, from 0
    span_record: Ints
    span_reason: Ints


def build_timelines(records: dict[int, list[Ephemeris]]) -> dict[int, EphemerisTimeline]:
    ordered = {slot: _in_order(items) for slot, items in records.items()}
    table = elements([item for items in ordered.values() for item in items])
    gaps_m = _distance_m(table, np.roll(table, 1, axis=1))  # one call for all satellites; each first is ignored
    timelines, first = {}, 0
    for slot, items in ordered.items():
        part = slice(first, first + len(items))
        timelines[slot] = _timeline(items, table[:, part].copy(), *_screen(items, table[:, part], gaps_m[part]))
        first += len(items)
    return timelines


def _received_s(item: Ephemeris) -> float:
    if abs(item.heard_s - item.toe_s) < 86_400.0 or not (item.from_file or np.isnan(item.heard_s)):
        return item.heard_s
    return item.toe_s - 7200.0 if item.message == NavMessage.LNAV else item.toe_s + 600.0


def _in_order(items: list[Ephemeris]) -> list[Ephemeris]:
    """Sort by the time of reception, and drop repeats."""
    kept: list[Ephemeris] = []
    latest: dict[tuple[int, float], Ephemeris] = {}
    for item in sorted(items, key=lambda item: (_received_s(item), not item.from_file, item.toe_s, item.health)):
        duplicate = latest.get((item.issue, item.toe_s))
        if duplicate is None or duplicate.health != item.health or not _same_orbit(duplicate, item):
            latest[item.issue, item.toe_s] = item
            kept.append(item)
    return kept


def _same_orbit(one: Ephemeris, other: Ephemeris) -> bool:
    # Elements 2 to 16 are the orbit's. Each is scaled to about the metres that it moves the satellite.
    angle, rate = 2.7e7, 2e11
    scale = np.array([1e4, angle, angle, rate, angle, rate, angle, rate, angle, angle, angle, 1, 1, angle, angle])
    return bool((np.abs(np.diff(elements([one, other])[2:17])[:, 0]) * scale).max() < _SAME_ORBIT_M)


def _distance_m(table: Floats, other: Floats) -> Floats:
    """The distance between two orbits' positions, midway between their reference times."""
    midway_s = 0.5 * (table[0] + other[0])
    with np.errstate(all="ignore"):  # elements that make no orbit give NaN, which fails every test
        return length(propagate(table, midway_s).position_ecef_m - propagate(other, midway_s).position_ecef_m)


def _screen(items: list[Ephemeris], table: Floats, gaps_m: Floats) -> tuple[Ints, Floats]:
    """Each record's verdict, and its distance from the last trusted one."""
    reason, jump_m = np.full(len(items), Reason.OK), np.full(len(items), np.nan)
    trusted: int | None = None
    for index, item in enumerate(items):
        if item.health:
            reason[index], trusted = Reason.UNHEALTHY, None  # it may come back from a manoeuvre
            continue
        if trusted is not None and abs(item.toe_s - items[trusted].toe_s) <= _COMPARABLE_S:
            before = items[trusted]
            jump_m[index] = gaps_m[index] if trusted == index - 1 else _distance_m(table[:, index], table[:, trusted])
            # Two orbits with the same issue and toe could leave the ground and the aircraft using different ones.
            same_name = (before.issue, before.toe_s) == (item.issue, item.toe_s)
            if not jump_m[index] <= (1.0 if same_name else JUMP_LIMIT_M):
                reason[index] = Reason.EPHEMERIS_JUMP
                continue
        trusted = index
    return reason, jump_m


def _timeline(items: list[Ephemeris], table: Floats, verdict: Ints, jump_m: Floats) -> EphemerisTimeline:
    issue = np.array([item.issue for item in items], np.int64)
    if not items:
        nothing = (np.array([value]) for value in (0, MISSING, Reason.NO_EPHEMERIS))
        return EphemerisTimeline(table, issue, jump_m, issue, issue, *nothing)

    def ticks(time_s: Floats) -> Ints:
        return np.clip(np.round(time_s * TICKS_PER_S), 0, 2**37).astype(np.int64)

    before_s, after_s = constellation_of(items[0].satellite).ephemeris_valid_s
    received = ticks(np.array([_received_s(item) for item in items])) + 1  # it arrived after the epoch that dates it
    start, end = ticks(table[0] - before_s), ticks(table[0] + after_s)
    first = np.where([item.from_file for item in items], start, np.maximum(start, received))
    settled = received + round(_CHANGEOVER_S * TICKS_PER_S)
    span = np.sort(np.concatenate(([0], first, received, settled, end)))
    when = span[:, None]

    # Every filter uses E1, whose own message is I/NAV. F/NAV serves only where there is no I/NAV.
    usable = (first <= when) & (when < end)
    fallback = np.array([item.message == NavMessage.FNAV for item in items])
    usable &= ~(fallback & (usable & ~fallback).any(1, keepdims=True))
    on_air = usable & (received <= when)
    earliest = np.where(usable.any(1), usable.argmax(1), MISSING)
    record = _latest(on_air & (settled <= when), earliest)
    # An unhealthy or suspect ephemeris takes effect at once, and no older one replaces it.
    newest = _latest(on_air, record)
    record = np.where(verdict[newest] != Reason.OK, newest, record)
    reason = np.where(record == MISSING, Reason.NO_EPHEMERIS, verdict[record])
    return EphemerisTimeline(table, issue, jump_m, first, end, span, record, reason)


def _latest(candidates: Bools, otherwise: Ints) -> Ints:
    return np.where(candidates.any(1), candidates.shape[1] - 1 - candidates[:, ::-1].argmax(1), otherwise)
