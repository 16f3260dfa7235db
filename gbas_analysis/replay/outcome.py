"""What is kept of a run for its summary and report, in memory that does not grow with the run."""

import math
from collections import Counter
from typing import Any

import numpy as np

from airborne_client.engine.solutions import Solutions
from gbas_analysis.replay.tally import Judged, Tally
from gbas_analysis.replay.timeline import Timeline
from gbas_core.arrays import Floats
from gbas_core.b1c import by_satellite
from gbas_core.reasons import REASONS, Action, Event, Reason
from gbas_core.signals import MODES, SLOTS, ordinary_slots, satellite_name

EVENTS_SHOWN = 15
RUNS_PLOTTED = 8


class RunOutcome:
    def __init__(self, val_m: float, plotted: bool) -> None:
        self.tally = Tally(val_m)
        self.runs = 0
        self.plotted: list[Timeline] = []  # one for each stretch whose time only goes forward
        self._plots = RUNS_PLOTTED if plotted else 0
        self._before_s = math.inf
        self.first_s, self.last_s = math.inf, -math.inf
        self._times_s: dict[str, float | None] = {"time_to_first_fix_s": None, "time_to_half_metre_s": None}
        self._run_start_s = math.nan
        self.event_counts: Counter[tuple[str, Action, Reason]] = Counter()
        self.service_events: list[Event] = []  # the first switches and outages
        self.by_satellite = np.zeros((SLOTS, len(REASONS)), np.int64)  # epochs, by reason

    def add(self, solutions: Solutions, judged: Judged) -> None:
        epochs = judged.epochs
        self.tally.add(judged)
        self.first_s = min(self.first_s, float(epochs.time_s[0]))
        self.last_s = max(self.last_s, float(epochs.time_s[-1]))
        cells = ordinary_slots(solutions.satellites) * len(REASONS) + solutions.satellite_reason
        self.by_satellite += np.bincount(cells.ravel(), minlength=self.by_satellite.size).reshape(SLOTS, -1)
        if epochs.time_s[0] <= self._before_s:
            self.runs, self._run_start_s = self.runs + 1, float(epochs.time_s[0])
        fixed, level_m = epochs.integers > 0, np.maximum(epochs.vpl_m, epochs.lpl_m) - epochs.survey_share_m
        for name, reached in (("time_to_first_fix_s", fixed), ("time_to_half_metre_s", fixed & (level_m <= 0.5))):
            if self._times_s[name] is None and reached.any():
                self._times_s[name] = round(float(epochs.time_s[reached][0]) - self._run_start_s, 2)
        self._before_s = float(epochs.time_s[-1])
        if self.runs <= self._plots:
            if self.runs > len(self.plotted):
                self.plotted.append(Timeline())
            self.plotted[-1].add(epochs.time_s, _series(solutions, judged))

    def add_event(self, source: str, event: Event) -> None:
        self.event_counts[source, event.action, event.reason] += 1
        if event.satellite is None and len(self.service_events) < EVENTS_SHOWN:
            self.service_events.append(event)

    def exclusions(self) -> dict[Reason, tuple[int, list[str]]]:
        """Why tracked satellites were not used, commonest first: in how many satellite-epochs, and which ones."""
        totals = self.by_satellite.sum(axis=0).tolist()
        return {
            reason: (
                totals[reason],
                [satellite_name(slot) for slot in np.flatnonzero(self.by_satellite[:, reason]).tolist()],
            )
            for reason in sorted(REASONS, key=lambda reason: -totals[reason])
            if totals[reason] and reason not in (Reason.OK, Reason.NOT_TRACKED)
        }

    def summary(self) -> dict[str, Any]:
        used = np.flatnonzero(self.by_satellite[:, Reason.OK]).tolist()
        return self.tally.summary() | {
            **self._times_s,
            "check": self.tally.check_summary(),
            "switches": sum(count for key, count in self.event_counts.items() if key[1] == Action.SWITCHED),
            "satellites": [satellite_name(slot) for slot in used],
            "exclusions": {reason.label: count for reason, (count, _) in self.exclusions().items()},
        }


def _series(solutions: Solutions, judged: Judged) -> dict[str, Floats]:
    epochs = judged.epochs
    solved = np.isfinite(epochs.position_ecef_m[:, 0])
    reason = solutions.satellite_reason
    in_view = (reason != Reason.NOT_TRACKED) & (reason != Reason.BELOW_MASK)
    used = by_satellite(np.where(in_view, reason == Reason.OK, np.nan), solutions.satellites).astype(np.float32)
    return {
        "vertical_error_m": judged.vertical_error_m,
        "vpl_m": epochs.vpl_m,
        "val_m": epochs.val_m,
        "lateral_error_m": judged.lateral_error_m,
        "misleading_vertical_error_m": np.where(judged.misleading_vertical, judged.vertical_error_m, np.nan),
        "misleading_lateral_error_m": np.where(judged.misleading_lateral, judged.lateral_error_m, np.nan),
        "lpl_m": epochs.lpl_m,
        "lal_m": epochs.lal_m,
        "vertical_separation_m": epochs.checked.vertical_separation_m,
        "lateral_separation_m": epochs.checked.lateral_separation_m,
        "checked_vpl_m": epochs.checked.vpl_m,
        "checked_lpl_m": epochs.checked.lpl_m,
        "wrong_fix": (epochs.checked.reason == Reason.WRONG_FIX).astype(float),
        "satellites": epochs.satellites.astype(float),
        "integers": epochs.integers.astype(float),
        "available": epochs.available.astype(float),
        "mode": ((epochs.mode[:, None] == np.arange(len(MODES))) & solved[:, None]).astype(float),
        "used": used,
    }
