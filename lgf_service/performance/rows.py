"""Turns a station's minutes into the history's rows, and checks the health of its antennas."""

import json
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gbas_core.arrays import Floats
from gbas_core.gps_time import to_unix_s
from gbas_core.reasons import REASONS, Action, Event
from gbas_core.signals import MODES, satellite_name
from lgf_service.performance.maths.antenna_health import AntennaHealth
from lgf_service.performance.maths.episodes import disturbances
from lgf_service.performance.maths.tallies import BAND_DEG, Measure, Merger, Tallies, mean
from lgf_service.performance.settings import PerformanceSettings
from lgf_service.performance.store import Rows

DETAIL_S, BANDS_S = 600, 3600  # the periods of the satellites' and antennas' rows, and of those by elevation
# So that no fault can fill the disk. Whole receivers' events have an allowance of their own.
EVENTS_PER_HOUR = 100

EventRow = Sequence[Any]


def event_rows(events: Sequence[Event]) -> Iterator[EventRow]:
    numbers: Counter[float] = Counter()
    for event in events:
        numbers[event.time_s] += 1
        yield (
            round(float(to_unix_s(np.array([event.time_s]))[0]), 2),
            numbers[event.time_s],
            event.action.value,
            event.reason.label,
            None if event.satellite is None else satellite_name(event.satellite),
            None if event.receiver is None else event.receiver + 1,
            event.statistic,
            event.threshold,
            event.unit,
            event.detail,
        )


class RowBuilder:
    """`past` is an earlier run's note "antennas": the baseline of each antenna whose position has not changed."""

    def __init__(self, settings: PerformanceSettings, past: Any = None) -> None:
        self._station = settings.describe()
        self.health = AntennaHealth(len(settings.ground.antennas))
        for receiver, position_m in enumerate(self._station["antennas_ecef_m"]):
            for antenna in past or ():
                if (antenna["receiver"], antenna["ecef_m"]) == (receiver + 1, position_m):
                    self.health.past[:, receiver] = antenna["past"]
        self._details, self._bands = Merger(DETAIL_S), Merger(BANDS_S)
        self._hour, self._events = 0.0, Counter[bool]()
        self._excluded: dict[tuple[int, str], bool] = {}

    def past(self) -> list[dict[str, Any]]:
        return [
            {"receiver": receiver + 1, "ecef_m": position_m, "past": self.health.past[:, receiver].round(3).tolist()}
            for receiver, position_m in enumerate(self._station["antennas_ecef_m"])
        ]

    def add(self, minutes: Tallies, events: Sequence[EventRow]) -> Rows:
        """At least one minute. Rows of longer periods come again each time that they grow."""
        alarms, details = self.health.process(minutes), self._details.add(minutes)
        return {
            "service": _service_rows(minutes),
            "arrivals": _arrival_rows(minutes.take(np.flatnonzero(np.isfinite(minutes.arrival_reason)))),
            "satellites": _satellite_rows(details),
            "antennas": _antenna_rows(details),
            "antenna_bands": _band_rows(self._bands.add(minutes)),
            "antenna_alarms": [(one.start_s, one.receiver + 1, one.kind, one.end_s, one.worst_db) for one in alarms],
            "ionosphere_alarms": [
                (one.start_s, one.end_s, " ".join(sorted(one.satellites)), one.peak_mm_s, one.alarm_s)
                for one in disturbances(minutes)
            ],
            "events": [row for row in events if self._has_room(row)],
            "notes": [("station", json.dumps(self._station)), ("antennas", json.dumps(self.past()))],
        }

    def _has_room(self, event: EventRow) -> bool:
        time_s, _, action, reason, satellite, receiver, *_ = event
        if satellite is None and action == Action.READMITTED:  # always kept, or the outage would never end
            return self._excluded.pop((receiver, reason), False)
        if time_s // 3600 != self._hour:
            self._hour, self._events = time_s // 3600, Counter()
        self._events[satellite is None] += 1
        room = self._events[satellite is None] <= EVENTS_PER_HOUR
        if satellite is None and room:
            self._excluded[receiver, reason] = True
        return room


def _rows(*columns: ArrayLike) -> list[tuple[Any, ...]]:
    """SQLite stores NaN as NULL."""
    arrays = (np.asarray(column) for column in columns)
    return list(zip(*((one.round(3) if one.dtype == float else one).tolist() for one in arrays), strict=True))


def _service_rows(minutes: Tallies) -> list[tuple[Any, ...]]:
    causes = minutes.reason_s[:, 1:]
    labels = np.array([reason.label for reason in REASONS[1:]], object)
    return _rows(
        minutes.start_s,
        minutes.end_s,
        minutes.started,
        minutes.up_s,
        *minutes.available_s.T,
        *mean(minutes.vpl_total, minutes.bounded_s).T,
        minutes.vpl_max_m,
        mean(minutes.satellites_total, minutes.end_s - minutes.start_s).round(),
        1e3 * np.fmax.reduce(minutes.iono_rate_m_s, 1),
        minutes.out_from_s,
        minutes.out_to_s,
        np.where(causes.any(1), labels[causes.argmax(1)], None),
    )


def _arrival_rows(minutes: Tallies) -> list[tuple[Any, ...]]:
    reasons = [REASONS[int(reason)].label for reason in minutes.arrival_reason]
    return _rows(
        minutes.start_s, reasons, [MODES[int(mode)].value for mode in minutes.arrival_mode], minutes.arrival_vpl_m
    )


def _satellite_rows(periods: Tallies) -> list[tuple[Any, ...]]:
    cells = np.nonzero(periods.visible_s)
    return _rows(
        periods.start_s[cells[0]],
        [satellite_name(slot) for slot in cells[1].tolist()],
        np.degrees(periods.elevation_rad[cells]).round(),
        periods.visible_s[cells],
        periods.corrected_s[cells],
        1e3 * periods.iono_rate_m_s[cells],
    )


def _signals(means: Floats) -> tuple[Floats, ...]:
    """From (N, Measure)."""
    return (
        means[:, Measure.CN0_DBHZ],
        means[:, Measure.SECOND_CN0_DBHZ],
        np.sqrt(means[:, Measure.MULTIPATH_M2]),
        means[:, Measure.SLIPS_PER_HOUR],
    )


def _antenna_rows(periods: Tallies) -> list[tuple[Any, ...]]:
    cells = rows, receivers = np.nonzero(np.ones(periods.in_use_s.shape))
    means, solved_s = mean(periods.measure_total.sum(-1), periods.measured_s.sum(-1))[cells], periods.solved_s[cells]
    return _rows(
        periods.start_s[rows],
        receivers + 1,
        periods.reason_s.sum(1)[rows],
        periods.in_use_s[cells],
        *_signals(means),
        means[:, Measure.OVER_OTHERS_DB],
        solved_s,
        np.sqrt(mean(periods.horizontal_m2_total[cells], solved_s)),
        np.sqrt(mean(periods.vertical_m2_total[cells], solved_s)),
        periods.vertical_max_m[cells],
        periods.misleading_s[cells],
    )


def _band_rows(periods: Tallies) -> list[tuple[Any, ...]]:
    tracked_s = periods.measured_s.max(2)
    cells = rows, receivers, bands = np.nonzero(tracked_s)
    means = mean(periods.measure_total, periods.measured_s).swapaxes(2, 3)[cells]
    return _rows(periods.start_s[rows], receivers + 1, bands * BAND_DEG, tracked_s[cells], *_signals(means))
