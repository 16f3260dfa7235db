"""What is kept of a run for its debrief, in memory that does not grow with the run."""

from collections.abc import Iterable
from dataclasses import asdict
from typing import Any

import numpy as np

from gbas_analysis.replay.debrief.cutting import Cutter, FlownApproach, Rows, rows_of
from gbas_analysis.replay.tally import Judged
from gbas_core.approach import Approach
from gbas_core.broadcast import Station
from gbas_core.gps_time import to_week
from gbas_core.reasons import REASONS
from gbas_core.signals import MODES

MOST_PLOTTED, MOST_LISTED = 12, 1000
_TRACK_POINTS = 20_000
_DEVIATIONS_AND_ERRORS = ("lateral_deviation_m", "vertical_deviation_m", "vertical_error_m", "lateral_error_m")
_AT_DECISION = ("to_threshold_m", "above_threshold_m", *_DEVIATIONS_AND_ERRORS, "vpl_m", "val_m", "lpl_m", "lal_m")


class Debrief:
    def __init__(self) -> None:
        self.station: Station | None = None  # the latest
        self.plotted: list[FlownApproach] = []
        self.listed: list[dict[str, Any]] = []
        self.track = np.empty((0, 4))  # ECEF, then 1 where available; of every `_every`th epoch
        self.marks: dict[Approach, dict[str, Any]] = {}  # the figures of each marked approach that was flown
        self._every, self._epochs = 1, 0
        self._cutter: Cutter | None = None

    @property
    def approach(self) -> Approach | None:
        return self._cutter.approach if self._cutter else None

    def add(self, judged: Judged, station: Station | None, approach: Approach | None) -> None:
        epochs, self.station = judged.epochs, station or self.station
        points = np.column_stack((epochs.position_ecef_m, epochs.available))
        self.track = np.concatenate((self.track, points[-self._epochs % self._every :: self._every]))
        self._epochs += len(epochs)
        while len(self.track) > _TRACK_POINTS:
            self.track, self._every = self.track[::2], 2 * self._every
        if approach and approach != self.approach:
            self._finish()
            self._cutter = Cutter(approach)
            if approach.mark_accuracy_m is not None and len(self.marks) < MOST_LISTED:
                error_m = None if judged.mark_error_enu_m is None else judged.mark_error_enu_m.round(3).tolist()
                self.marks[approach] = {
                    "name": approach.name,
                    "mark_accuracy_m": approach.mark_accuracy_m,
                    "error_enu_m": error_m,
                }
        if self._cutter:
            self._keep(self._cutter.add(rows_of(judged)))

    def summary(self) -> dict[str, Any]:
        """After the last epoch."""
        self._finish()
        station = self.station and asdict(self.station)
        return {"approaches": self.listed, "marks": list(self.marks.values()), "station": station}

    def _finish(self) -> None:
        self._keep(self._cutter.finish() if self._cutter else ())

    def _keep(self, found: Iterable[FlownApproach]) -> None:
        for flown in found:
            if len(self.plotted) < MOST_PLOTTED:
                self.plotted.append(flown)
            if len(self.listed) < MOST_LISTED:
                self.listed.append(_figures(flown))


def _figures(flown: FlownApproach) -> dict[str, Any]:
    rows, decision = flown.rows, flown.decision_row()
    return {
        "name": flown.approach.name,
        **_time(rows[0]["time_s"]),
        "duration_s": round(float(rows[-1]["time_s"] - rows[0]["time_s"]), 3),
        "epochs": len(rows),
        "availability": float(rows["available"].mean()),
        "misleading": int(rows["misleading"].sum()),
        "fewest_integers": int(rows["integers"].min()),
        "largest": {name: _metres(np.fmax.reduce(np.abs(rows[name]))) for name in _DEVIATIONS_AND_ERRORS},
        "decision_height_m": flown.approach.decided_at_m,
        "at_decision_height": None if decision is None else _at_decision(rows, decision),
    }


def _at_decision(rows: Rows, index: int) -> dict[str, Any]:
    row = rows[index]
    return {
        **_time(row["time_s"]),
        "available": bool(row["available"]),
        "reason": REASONS[row["reason"]].label,
        "mode": MODES[row["mode"]].value,
        "integers": int(row["integers"]),
        **{name: _metres(row[name]) for name in _AT_DECISION},
    }


def _time(time_s: float) -> dict[str, float]:
    week, tow_s = to_week(np.round([time_s], 3))
    return {"gps_week": int(week[0]), "tow_s": round(float(tow_s[0]), 3)}


def _metres(value_m: float) -> float | None:
    return round(float(value_m), 3) if np.isfinite(value_m) else None
