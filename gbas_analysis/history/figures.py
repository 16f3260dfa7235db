"""What a history says about a span of time: the data of `gbas report` and of the dashboard's history view."""

import math
import sqlite3
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from gbas_core.arrays import Bools, Floats, filled
from gbas_core.errors import InputError
from gbas_core.gps_time import DAY_S
from gbas_core.reasons import Action, Reason
from lgf_service.performance import store
from lgf_service.performance.maths.arrivals import FLIGHT_S
from lgf_service.performance.maths.episodes import QUIET_S, Disturbance
from lgf_service.performance.maths.parked import CHOICES
from lgf_service.performance.maths.tallies import mean
from lgf_service.performance.rows import DETAIL_S
from lgf_service.performance.spans import episode_facts, read_disturbances, span_facts, utc_text

VERSION = 1
_SLIVER_S = 60.0  # a file of one GPS day begins some seconds before midnight UTC, which makes no day of its own
_ONE_OUTAGE_S = 60.0  # service for less than this between two outages does not end the first
_POINTS = 1500
_STEPS_S = (60, 300, 600, 1800, 3600, 10_800, 21_600, DAY_S)
_USER = store.AVAILABLE[0]
_WITHIN = "time_s >= :from AND time_s < :to"

Table = dict[str, list[Any]]  # by column; None where there is no value


@dataclass(frozen=True, slots=True)
class HistoryFigures:
    summary: dict[str, Any]
    tables: dict[str, Table]  # what the plots show: "service", "arrivals", "antennas" and "elevation"


def read_figures(
    path: Path,
    from_s: float = -math.inf,
    to_s: float = math.inf,
    last_days: int | None = None,
    known_s: Sequence[float] = (),
) -> HistoryFigures:
    """Between two Unix times, as far as the history reaches, or the times `known_s` at which the station also ran.

    `last_days` counts spans of 24 hours back from the end.
    """
    with store.reading(path) as database:
        times_s = [*_extent_s(database), *known_s]
        first_s, last_s = min(times_s, default=0.0), max(times_s, default=0.0)
        if times_s and to_s <= first_s == last_s:  # files that lie wholly after that time are not read to their end
            raise InputError(f"Nothing is known of that time, only from {utc_text(first_s)} on. Ask for a later one.")
        if not first_s < last_s:
            raise InputError("The station's history holds no time yet. That takes two epochs, or live a minute.")
        if last_days:
            from_s = min(to_s, last_s) - last_days * DAY_S
        if from_s >= last_s or to_s <= first_s:
            raise InputError(
                f"Nothing is known of that time, only of {utc_text(first_s)} to {utc_text(last_s)}. Ask within that."
            )
        return _figures(database, *_without_slivers(max(from_s, first_s), min(to_s, last_s)), known_s)


def _extent_s(database: sqlite3.Connection) -> list[float]:
    ends = ("time_s FROM service ORDER BY time_s", "end_s FROM service ORDER BY time_s DESC")
    return [time_s for end in ends for (time_s,) in database.execute(f"SELECT {end} LIMIT 1")]


def _without_slivers(from_s: float, to_s: float) -> tuple[float, float]:
    if to_s - from_s < 3 * _SLIVER_S:
        return from_s, to_s
    before_s, after_s = -from_s % DAY_S, to_s % DAY_S
    return from_s + before_s * (before_s < _SLIVER_S), to_s - after_s * (after_s < _SLIVER_S)


def _figures(database: sqlite3.Connection, from_s: float, to_s: float, known_s: Sequence[float]) -> HistoryFigures:
    span = {"from": from_s, "to": to_s}
    minutes = _Minutes(database, from_s, to_s)
    outages, causes_s = _outages(database, minutes, from_s, to_s)
    disturbances = [one for one in read_disturbances(database, from_s, to_s) if one.is_episode]
    arrivals = _Arrivals(database, span)
    episodes = [
        episode_facts(one)
        | _cuts(one, from_s, to_s, known_s)
        | {"service": minutes.service(max(one.start_s, from_s), min(one.end_s, to_s))}
        | {"arrivals": arrivals.figures(arrivals.during([one]))}
        for one in disturbances
    ]
    stormy = arrivals.during(disturbances)
    receiver_outages, unused = _receiver_outages(database, span)
    alarms = _antenna_alarms(database, span)
    lists = {"outages": outages, "ionosphere_episodes": episodes, "antenna_alarms": alarms}
    step_s = next((step for step in _STEPS_S if to_s - from_s <= _POINTS * step), DAY_S)
    early = span | {"from": from_s - _SLIVER_S}  # a row's time is that of its start
    summary = {
        "version": VERSION,
        "station": store.note(database, "station"),
        "from_utc": utc_text(from_s),
        "to_utc": utc_text(to_s),
        **minutes.service(from_s, to_s),
        "unavailable_s": round(sum(causes_s.values()), 2),
        "unavailable_s_by_cause": causes_s,
        "arrivals": {"in_episodes": arrivals.figures(stormy), "outside_episodes": arrivals.figures(~stormy)},
        "days": _days(minutes, lists, from_s, to_s),
        **lists,
        "receiver_outages": receiver_outages,
        "receivers_unused": unused,
        "antennas": _records(_antennas(database, early, "receiver")),
        "satellites": _records(_satellites(database, early)),
    }
    period = "CAST((time_s + span_s / 2) / :step AS INTEGER), receiver"
    antennas = _antennas(database, early | {"step": max(step_s, DETAIL_S)}, period)
    tables = {"service": minutes.table(from_s, to_s, step_s), "arrivals": arrivals.table, "antennas": antennas}
    return HistoryFigures(summary, tables | {"elevation": _bands(database, early)})


def _cuts(episode: Disturbance, from_s: float, to_s: float, known_s: Sequence[float]) -> dict[str, bool]:
    """Whether it may go on in time at which the station ran, but that lies outside the span and was not processed."""
    before_s, after_s = from_s - 2 * _SLIVER_S, to_s + 2 * _SLIVER_S
    return {
        "cut_at_start": min(known_s, default=from_s) < before_s < episode.start_s < from_s + QUIET_S,
        "cut_at_end": max(known_s, default=to_s) > to_s and to_s - QUIET_S < episode.end_s < after_s,
    }


class _Arrivals:
    def __init__(self, database: sqlite3.Connection, span: dict[str, float]) -> None:
        columns = {name: name for name in ("time_s", "reason", "mode", "vpl_m")}
        self.table: Table = {name: [] for name in columns}
        if store.has_table(database, "arrivals"):
            self.table = _query(database, columns, f"arrivals WHERE {_WITHIN} ORDER BY time_s", span)
        self._time_s, self._vpl_m = (np.array(self.table[name], float) for name in ("time_s", "vpl_m"))
        self._reasons = np.array(self.table["reason"], str)

    def during(self, episodes: Sequence[Disturbance]) -> Bools:
        """Which were in flight in any of these. A row's time is the start of the minute of its landing."""
        flying = np.zeros(len(self._time_s), bool)
        for one in episodes:
            flying |= (self._time_s + _SLIVER_S > one.start_s) & (self._time_s + _SLIVER_S < one.end_s + FLIGHT_S)
        return flying

    def figures(self, chosen: Bools) -> dict[str, Any]:
        reasons, vpl_m = Counter(self._reasons[chosen].tolist()), self._vpl_m[chosen & np.isfinite(self._vpl_m)]
        return {
            "count": int(chosen.sum()),
            "served": reasons.pop(Reason.OK.label, 0),
            "cause": max(reasons, key=reasons.__getitem__, default=None),
            "vpl_median_m": round(float(np.median(vpl_m)), 3) if len(vpl_m) else None,
            "vpl_max_m": float(vpl_m.max()) if len(vpl_m) else None,
        }


class _Minutes:
    """The table `service` as running sums, from which any span's share follows. Time without a row is time lost."""

    _SUMMED = ("up_s", *store.AVAILABLE)
    _OTHERS = (*store.VPL, "vpl_max_m", "satellites", "iono_rate_mm_s")

    def __init__(self, database: sqlite3.Connection, from_s: float, to_s: float) -> None:
        names = ("time_s", "end_s", "out_from_s", "out_to_s", *self._SUMMED, *self._OTHERS)
        query = f"SELECT {', '.join(names)} FROM service WHERE time_s >= ? AND time_s < ? ORDER BY time_s"
        cursor, blocks = database.execute(query, (from_s - 2 * _SLIVER_S, to_s)), [np.empty((0, len(names)))]
        while rows := cursor.fetchmany(20_000):
            blocks.append(np.array(rows, float))
        self._columns = dict(zip(names, np.concatenate(blocks).T, strict=True))
        start_s, end_s = self._columns["time_s"], self._columns["end_s"]
        # A recording that was played twice leaves rows that overlap. Each moment counts once.
        knots_s = np.maximum.accumulate(np.append(from_s - 2 * _SLIVER_S, np.column_stack((start_s, end_s))))
        self.start_s, self.end_s = knots_s[1::2], knots_s[2::2]
        counted = filled(mean(self.end_s - self.start_s, end_s - start_s))
        self._sums_s = {
            name: (knots_s, np.append(0, np.cumsum(self._columns[name] * counted)).repeat(2)[:-1])
            for name in self._SUMMED
        }
        # The user's own outages are placed within their minutes, so that a span that cuts one has the right share.
        _, sums_s = self._sums_s[_USER]
        out_from_s, out_to_s = (
            np.clip(np.fmax(self._columns[name], self.start_s), self.start_s, self.end_s) for name in names[2:4]
        )
        before_s = np.minimum(sums_s[1::2] + out_from_s - self.start_s, sums_s[2::2])
        after_s = np.maximum(sums_s[2::2] - (self.end_s - out_to_s), before_s)
        self._sums_s[_USER] = (
            np.append(knots_s[0], np.column_stack((self.start_s, out_from_s, out_to_s, self.end_s))),
            np.append(0, np.column_stack((sums_s[1::2], before_s, after_s, sums_s[2::2]))),
        )

    def shares(self, edges_s: Floats) -> dict[str, Floats]:
        return {
            name: np.clip(mean(np.diff(np.interp(edges_s, *sums_s)), np.diff(edges_s)), 0, 1)
            for name, sums_s in self._sums_s.items()
        }

    def lost_s(self, from_s: float, to_s: float) -> float:
        return to_s - from_s - float(np.ptp(np.interp((from_s, to_s), *self._sums_s[_USER])))

    def service(self, from_s: float, to_s: float) -> dict[str, Any]:
        uptime, *available = (_plain(one, 6)[0] for one in self.shares(np.array([from_s, to_s])).values())
        rows = slice(self.end_s.searchsorted(from_s, "right"), self.start_s.searchsorted(to_s))
        vpl_m = np.array([self._columns[name][rows] for name in store.VPL])
        means_m = _plain(mean(np.nansum(vpl_m, 1), np.isfinite(vpl_m).sum(1)))
        return {
            "watched_s": round(to_s - from_s, 2),
            "uptime": uptime,
            "availability": available[0],
            "availability_by_mode": dict(zip(CHOICES[1:], available[1:], strict=True)),
            "vpl_mean_m": means_m[0],
            "vpl_mean_by_mode_m": dict(zip(CHOICES[1:], means_m[1:], strict=True)),
            "vpl_max_m": _plain(np.fmax.reduce(self._columns["vpl_max_m"][rows], initial=np.nan, keepdims=True))[0],
        }

    def table(self, from_s: float, to_s: float, step_s: float) -> Table:
        edges_s = _edges_s(from_s, to_s, step_s)
        names = ("uptime", *(f"{choice}_availability" for choice in CHOICES))
        table = {"time_s": _plain(edges_s[:-1]), "end_s": _plain(edges_s[1:])}
        table |= {name: _plain(one, 6) for name, one in zip(names, self.shares(edges_s).values(), strict=True)}
        count = len(edges_s) - 1
        bucket = np.minimum(edges_s.searchsorted(self.end_s) - 1, count - 1)
        for name in self._OTHERS:
            known = np.isfinite(self._columns[name]) & (bucket >= 0)
            values, where = self._columns[name][known], bucket[known]
            result = mean(*(np.bincount(where, weights, count).astype(float) for weights in (values, None)))
            if name in ("vpl_max_m", "iono_rate_mm_s"):
                np.fmax.at(result, where, values)
            table[name] = _plain(result)
        return table


def _plain(values: Floats, decimals: int = 3) -> list[Any]:
    return [None if value != value else value for value in values.round(decimals).tolist()]


def _edges_s(from_s: float, to_s: float, step_s: float) -> Floats:
    return np.clip(np.arange(from_s // step_s, math.ceil(to_s / step_s) + 1) * step_s, from_s, to_s).astype(float)


def _days(minutes: _Minutes, lists: dict[str, list[Any]], from_s: float, to_s: float) -> list[dict[str, Any]]:
    """What lasts past midnight is listed on the day on which it began."""
    begun: defaultdict[tuple[str, str], list[Any]] = defaultdict(list)
    for name, items in lists.items():
        for item in items:
            begun[name, max(item["start_utc"], utc_text(from_s))[:10]].append(item)
    edges_s = _edges_s(from_s, to_s, DAY_S).tolist()
    days = []
    for start_s, end_s in pairwise(edges_s):
        date = utc_text(math.floor(start_s))[:10]
        days.append({"date": date, **minutes.service(start_s, end_s), **{name: begun[name, date] for name in lists}})
    return days


def _outages(
    database: sqlite3.Connection, minutes: _Minutes, from_s: float, to_s: float
) -> tuple[list[dict[str, Any]], dict[str, float]]:
    """When the user had no service, and the seconds lost to each cause."""
    parts = database.execute(
        "SELECT out_from_s, out_to_s, reason FROM service WHERE time_s >= ? AND time_s < ? AND reason IS NOT NULL",
        (from_s - 2 * _SLIVER_S, to_s),
    ).fetchall()
    gaps_s = np.column_stack((np.append(from_s, minutes.end_s), np.append(minutes.start_s, to_s)))
    for start_s, end_s in gaps_s[gaps_s[:, 1] - gaps_s[:, 0] > 0.01].tolist():
        query = "SELECT started FROM service WHERE time_s >= ? ORDER BY time_s LIMIT 1"
        (started,) = database.execute(query, (end_s - 0.01,)).fetchone() or (False,)
        reason = Reason.STATION_STOPPED if started else Reason.RECEIVER_SILENT
        parts.append((start_s, end_s, reason.label))
    spans: list[tuple[list[float], defaultdict[str, float]]] = []
    total_s: defaultdict[str, float] = defaultdict(float)
    for start_s, end_s, label in sorted(parts):
        start_s, end_s = max(start_s, spans[-1][0][1] if spans else from_s), min(end_s, to_s)
        if end_s > start_s:
            if not spans or start_s - spans[-1][0][1] >= _ONE_OUTAGE_S:
                spans.append(([start_s, end_s], defaultdict(float)))
            spans[-1][0][1] = end_s
            for seconds in (spans[-1][1], total_s):
                seconds[label] += minutes.lost_s(start_s, end_s)
    outages = [
        span_facts(*span_s) | {"unavailable_s": round(sum(lost.values()), 2), "cause": max(lost, key=lost.__getitem__)}
        for span_s, lost in spans
    ]
    return outages, {label: round(seconds, 2) for label, seconds in sorted(total_s.items(), key=lambda item: -item[1])}


def _antenna_alarms(database: sqlite3.Connection, span: dict[str, float]) -> list[dict[str, Any]]:
    rows = database.execute(
        "SELECT time_s, end_s, receiver, kind, worst_db FROM antenna_alarms "
        "WHERE end_s > :from AND time_s < :to ORDER BY time_s",
        span,
    )
    return [
        span_facts(start_s, end_s) | {"receiver": receiver, "kind": kind, "worst_db": worst_db}
        for start_s, end_s, receiver, kind, worst_db in rows
    ]


def _receiver_outages(
    database: sqlite3.Connection, span: dict[str, float]
) -> tuple[list[dict[str, Any]], list[dict[str, Any]]]:
    """When the station did without one receiver, and for how long in all. A new start forgets every exclusion."""
    rows = database.execute(
        "SELECT time_s, action, receiver, reason FROM events "
        "WHERE time_s < :to AND satellite IS NULL AND receiver IS NOT NULL AND reason != :unchecked "
        "UNION ALL SELECT time_s, '', 0, '' FROM service WHERE time_s < :to AND started ORDER BY 1, 2",
        span | {"unchecked": Reason.POSITION_UNCHECKED.label},
    )
    since_s: dict[tuple[int, str], float] = {}
    spans = []
    for time_s, action, receiver, reason in (*rows, (span["to"], "", 0, "")):
        if action == Action.EXCLUDED:
            since_s.setdefault((receiver, reason), time_s)
        else:
            spans += [
                (since_s.pop(key), time_s, *key) for key in list(since_s) if not action or key == (receiver, reason)
            ]
    outages, counted_s, unused_s = [], defaultdict[int, float](lambda: span["from"]), defaultdict[int, float](float)
    for start_s, end_s, receiver, cause in sorted(spans):
        if end_s > span["from"]:
            cuts = {"cut_at_start": start_s < span["from"] - _SLIVER_S, "cut_at_end": end_s == span["to"]}
            outages.append(
                span_facts(max(start_s, span["from"]), end_s) | {"receiver": receiver, "cause": cause} | cuts
            )
            unused_s[receiver] += max(end_s - max(start_s, counted_s[receiver]), 0)  # two causes may overlap
            counted_s[receiver] = max(counted_s[receiver], end_s)
    return outages, [{"receiver": one, "unused_s": round(seconds, 2)} for one, seconds in sorted(unused_s.items())]


def _weighted(value: str, weight: str) -> str:
    return f"sum({value} * 1.0 * {weight}) / sum(({value} IS NOT NULL) * {weight})"


def _query(database: sqlite3.Connection, columns: dict[str, str], rest: str, values: dict[str, float]) -> Table:
    selected = ", ".join(f'{formula} AS "{name}"' for name, formula in columns.items())
    rows = database.execute(f"SELECT {selected} FROM {rest}", values).fetchall()
    table = {name: [row[index] for row in rows] for index, name in enumerate(columns)}
    for name, values_ in table.items():
        root = 0.5 if name.endswith(("rms_m", "multipath_m")) else 1  # those are averaged as squares
        table[name] = [round(value**root, 4) if isinstance(value, float) else value for value in values_]
    return table


def _signals(weight: str) -> dict[str, str]:
    formulas = {name: _weighted(name, weight) for name in ("cn0_dbhz", "second_cn0_dbhz", "slips_per_hour")}
    return formulas | {"multipath_m": _weighted("multipath_m * multipath_m", weight)}


def _antennas(database: sqlite3.Connection, values: dict[str, float], groups: str) -> Table:
    columns = ({"time_s": "min(time_s)", "end_s": "max(time_s + span_s)"} if "step" in values else {}) | {
        "receiver": "receiver",
        "in_use": "sum(in_use_s) * 1.0 / sum(span_s)",
        **_signals("span_s"),
        "over_others_db": _weighted("over_others_db", "span_s"),
        **{name: _weighted(f"{name} * {name}", "solved_s") for name in ("horizontal_rms_m", "vertical_rms_m")},
        "vertical_max_m": "max(vertical_max_m)",
        "misleading_s": "CASE WHEN sum(solved_s) > 0 THEN sum(misleading_s) END",  # unknown without a cross-check
    }
    return _query(database, columns, f"antennas WHERE {_WITHIN} GROUP BY {groups} ORDER BY {groups}", values)


def _bands(database: sqlite3.Connection, span: dict[str, float]) -> Table:
    columns = {"receiver": "receiver", "elevation_deg": "elevation_deg", **_signals("tracked_s")}
    return _query(database, columns, f"antenna_bands WHERE {_WITHIN} GROUP BY 1, 2 ORDER BY 1, 2", span)


def _satellites(database: sqlite3.Connection, span: dict[str, float]) -> Table:
    columns = {
        "satellite": "satellite",
        "visible_s": "sum(visible_s)",
        "corrected": "sum(corrected_s) * 1.0 / sum(visible_s)",
        "iono_rate_max_mm_s": "max(iono_rate_mm_s)",
    }
    return _query(database, columns, f"satellites WHERE {_WITHIN} GROUP BY 1 ORDER BY 1", span)


def _records(table: Table) -> list[dict[str, Any]]:
    return [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)]
