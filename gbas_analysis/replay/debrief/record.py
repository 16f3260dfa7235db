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
from gbas_core.reasons import REASONS, Reason
from gbas_core.signals import MODES

MOST_PLOTTED, MOST_LISTED = 12, 1000
_TRACK_POINTS = 20_000
_DEVIATIONS_AND_ERRORS = ("lateral_deviation_m", "vertical_deviation_m", "vertical_error_m", "lateral_error_m")
_AT_DECISION = ("to_threshold_m", "above_threshold_m", *_DEVIATIONS_AND_ERRORS, "vpl_m", "val_m", "lpl_m", "lal_m")
_ON_LANDING = ("vpl_m", "lpl_m", "vertical_error_m", "lateral_error_m", "checked_vpl_m", "checked_lpl_m")


class Debrief:
    def __init__(self) -> None:
        self.station: Station | None = None  # the latest
        self.plotted: list[FlownApproach] = []
        self.listed: list[dict[str, Any]] = []
        self.track = np.empty((0, 5))  # ECEF, 1 where available, and the time; of every `_every`th epoch
        self.marks: dict[Approach, dict[str, Any]] = {}  # the figures of each marked approach that was flown
        self._every, self._epochs = 1, 0
        self._cutter: Cutter | None = None

    @property
    def approach(self) -> Approach | None:
        return self._cutter.approach if self._cutter else None

    def add(self, judged: Judged, station: Station | None, approach: Approach | None) -> None:
        epochs, self.station = judged.epochs, station or self.station
        points = np.column_stack((epochs.position_ecef_m, epochs.available, epochs.time_s))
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
            self._keep(self._cutter.add(rows_of(judged, self._cutter.approach)))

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
    rows, decision, judged_from = flown.rows, flown.decision_row(), flown.judged_from_row()
    refusal = None if judged_from is None else flown.refusal(judged_from)
    solved = rows[np.isfinite(rows["above_threshold_m"])]
    return {
        "name": flown.approach.name,
        **_time(rows[0]["time_s"]),
        "duration_s": round(float(rows[-1]["time_s"] - rows[0]["time_s"]), 3),
        "epochs": len(rows),
        "availability": float(rows["available"].mean()),
        "misleading": int(rows["misleading"].sum()),
        "fewest_integers": int(rows["integers"].min()),
        "largest": _largest(rows, _DEVIATIONS_AND_ERRORS),
        "largest_on_landing": None if judged_from is None else _largest(rows[judged_from:], _ON_LANDING),
        "decision_height_m": flown.approach.decided_at_m,
        "at_decision_height": None if decision is None else _at_decision(rows, decision),
        "to_pad": flown.approach.to_pad,
        "allowed": None if judged_from is None else refusal is None,
        "refused": refusal and _refused(rows[refusal[0]], refusal[1], solved),
        "touchdown": None if flown.touchdown_row is None else _touchdown(rows[flown.touchdown_row]),
        "first_mode": MODES[solved[0]["mode"]].value,
        "switches": [
            {**_time(row["time_s"]), "mode": MODES[row["mode"]].value}
            for row in solved[1:][solved["mode"][1:] != solved["mode"][:-1]]
        ],
    }


def _largest(rows: Rows, names: Iterable[str]) -> dict[str, float | None]:
    return {name: _metres(np.fmax.reduce(np.abs(rows[name]))) for name in names}


def _refused(row: np.void, reason: Reason, solved: Rows) -> dict[str, Any]:
    height_m = np.interp(row["time_s"], solved["time_s"], solved["above_threshold_m"])
    return {**_time(row["time_s"]), "reason": reason.label, "above_threshold_m": _metres(height_m)}


def _touchdown(row: np.void) -> dict[str, Any]:
    """The antenna's true place where there is a truth, and else its computed one."""
    forward_m, left_m, up_m = np.nan_to_num([row[f"{axis}_error_m"] for axis in ("forward", "left", "up")])
    return {
        **_time(row["time_s"]),
        "by_truth": bool(np.isfinite(row["up_error_m"])),
        "left_m": _metres(row["lateral_deviation_m"] - left_m),
        "beyond_m": _metres(-row["to_threshold_m"] - forward_m),
        "above_threshold_m": _metres(row["above_threshold_m"] - up_m),
        "horizontal_error_m": _metres(np.hypot(row["forward_error_m"], row["left_error_m"])),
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
