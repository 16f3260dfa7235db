"""The statistics of a run, in fixed memory. Everything is a count, so runs can be pooled by adding."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gbas_core.arrays import Bools, Floats, Ints
from gbas_core.misleading import misleads
from gbas_core.reasons import REASONS, Caution, Reason
from gbas_core.signals import ESTIMATORS, MODES
from gbas_formats.tables.epochs_csv import MOST_INTEGERS, Epochs

# Lengths are counted in bins 0.1% wide, so a percentile is within 0.05% of the exact one, or within 0.1 mm.
_SMALLEST = 1e-4
_BIN_GROWTH = 1e-3
_LENGTH_BINS = 26_000  # to beyond the Earth's diameter

TRIANGLE_CELLS = 100
# In VALs. Each is counted, since the one that fits is known only at the end.
_TRIANGLE_SPANS = (0.1, 0.5, 2, 5, 10, 20, 100)
ALERT_LIMITS_M = np.arange(501) / 10

_TOTALS = (
    "epochs", "solved", "available", "compared", "compared_available",
    "misleading", "hazardous", "misleading_lateral", "exceeded_unavailable", "fixed",
    "misleading_epochs", "checked_fixed",
)  # fmt: skip
_LENGTHS = (
    "vpl", "lpl", "vertical", "horizontal", "vertical_available", "horizontal_available", "ratio_available",
    "vertical_fixed", "horizontal_fixed", "val", "checked_vpl", "checked_lpl", "checked_vpl_fixed",
    "lateral_ratio_available", "distance",
)  # fmt: skip
_SIZES = {
    **dict.fromkeys(_TOTALS, 1),
    **dict.fromkeys(_LENGTHS, _LENGTH_BINS),
    "modes": len(MODES),
    "estimators": len(ESTIMATORS),
    "integers": MOST_INTEGERS + 1,
    "reasons": len(REASONS),
    "check_reasons": len(REASONS),
    "cautions": 1 << len(Caution),
    "triangle": len(_TRIANGLE_SPANS) * 3 * TRIANGLE_CELLS**2,
    "usable_from": len(ALERT_LIMITS_M) + 1,
}


@dataclass(frozen=True, slots=True)
class Judged:
    """A block of epochs beside the truth."""

    epochs: Epochs
    lateral_error_m: Floats  # (T,) across the runway; without one, the whole horizontal error
    mark_error_enu_m: Floats | None = None  # (3,) of a marked approach's threshold or pad, where the truth gives it

    def take(self, rows: Bools) -> "Judged":
        return Judged(self.epochs.take(rows), self.lateral_error_m[rows], self.mark_error_enu_m)

    @property
    def error_enu_m(self) -> Floats:
        """What the levels bound. On a marked approach that is the error of the position relative to the mark."""
        return self.epochs.error_enu_m - (0.0 if self.mark_error_enu_m is None else self.mark_error_enu_m)

    @property
    def vertical_error_m(self) -> Floats:
        return np.abs(self.error_enu_m[:, 2])

    @property
    def misleading(self) -> Bools:
        return self.misleading_vertical | self.misleading_lateral

    @property
    def misleading_vertical(self) -> Bools:
        return misleads(self.epochs.available, self.vertical_error_m, self.epochs.vpl_m)

    @property
    def misleading_lateral(self) -> Bools:
        return misleads(self.epochs.available, self.lateral_error_m, self.epochs.lpl_m)


class Tally:
    def __init__(self, val_m: float) -> None:
        self.val_m = val_m  # at the threshold
        self._counts = {name: np.zeros(size, np.int64) for name, size in _SIZES.items()}

    def add(self, judged: Judged) -> None:
        epochs, vertical_m = judged.epochs, judged.vertical_error_m
        horizontal_m = np.hypot(*judged.error_enu_m[:, :2].T)
        available, solved = epochs.available, np.isfinite(epochs.position_ecef_m[:, 0])
        compared, fixed = np.isfinite(vertical_m), solved & (epochs.integers > 0)
        totals = {
            "epochs": np.ones(len(epochs), bool),
            "solved": solved,
            "fixed": fixed,
            "checked_fixed": epochs.checked.fixed,
            "available": available,
            "compared": compared,
            "compared_available": compared & available,
            "misleading_epochs": judged.misleading,
            "misleading": judged.misleading_vertical,
            "hazardous": available & (vertical_m > epochs.val_m),
            "misleading_lateral": judged.misleading_lateral,
            "exceeded_unavailable": ~available & (vertical_m > epochs.vpl_m),
        }
        for name, flags in totals.items():
            self._counts[name] += flags.sum()
        lengths = {
            "vpl": epochs.vpl_m,
            "lpl": epochs.lpl_m,
            "val": epochs.val_m,
            "checked_vpl": epochs.checked.vpl_m,
            "checked_lpl": epochs.checked.lpl_m,
            "checked_vpl_fixed": epochs.checked.vpl_m[fixed & epochs.checked.fixed],
            "vertical": vertical_m,
            "horizontal": horizontal_m,
            "vertical_available": vertical_m[available],
            "horizontal_available": horizontal_m[available],
            "vertical_fixed": vertical_m[fixed],
            "horizontal_fixed": horizontal_m[fixed],
            "ratio_available": vertical_m[available] / epochs.vpl_m[available],
            "lateral_ratio_available": judged.lateral_error_m[available] / epochs.lpl_m[available],
            "distance": epochs.distance_m,
        }
        for name, values in lengths.items():
            bins = np.log(np.maximum(values[np.isfinite(values)], _SMALLEST) / _SMALLEST) / _BIN_GROWTH
            self._count(name, np.minimum(bins, _LENGTH_BINS - 1).astype(np.intp))
        self._count("modes", epochs.mode[solved])
        self._count("estimators", epochs.estimator[solved])
        self._count("integers", epochs.integers[fixed])
        self._count("reasons", epochs.reason)
        self._count("check_reasons", epochs.checked.reason)
        self._count("cautions", epochs.cautions[solved])
        plotted = compared & np.isfinite(epochs.vpl_m)
        layer = available.astype(np.intp) + judged.misleading
        for index, span in enumerate(_TRIANGLE_SPANS):
            shares = np.stack((epochs.vpl_m, vertical_m))[:, plotted] / (span * self.val_m)
            row, column = np.minimum(shares * TRIANGLE_CELLS, TRIANGLE_CELLS - 1).astype(np.intp)
            self._count("triangle", ((3 * index + layer[plotted]) * TRIANGLE_CELLS + row) * TRIANGLE_CELLS + column)
        only_vpl = (epochs.reason == Reason.VPL_OVER_LIMIT) & (epochs.lpl_m <= epochs.lal_m)
        self._count("usable_from", np.searchsorted(ALERT_LIMITS_M, epochs.vpl_m[available | only_vpl]))

    def _count(self, name: str, bins: Ints) -> None:
        np.add.at(self._counts[name], bins, 1)

    def total(self, name: str) -> int:
        return int(self._counts[name].sum())

    def percentile(self, name: str, percent: float) -> float:
        """Interpolated between ranks, as numpy does. NaN without samples."""
        running = np.cumsum(self._counts[name])
        if not running[-1]:
            return math.nan
        rank = (running[-1] - 1) * percent / 100
        bins = np.searchsorted(running, [math.floor(rank), math.ceil(rank)], side="right")
        below, above = _SMALLEST * np.exp((bins + 0.5) * _BIN_GROWTH)
        return round(float(below + (above - below) * (rank % 1)), 4)

    def spread(self, name: str) -> dict[str, float]:
        return {key: self.percentile(name, percent) for key, percent in (("median", 50), ("p95", 95), ("max", 100))}

    @property
    def availability(self) -> float:
        return self.total("available") / max(self.total("epochs"), 1)

    @property
    def tightest_val_m(self) -> float:
        """A pad's or a runway's own limit may be below the aircraft's."""
        least_m = self.percentile("val", 0)
        return round(least_m, 2) if least_m < (1 - _BIN_GROWTH) * self.val_m else self.val_m

    def availability_by_limit(self) -> Floats:
        """For each of ALERT_LIMITS_M as a fixed VAL: the share of epochs that would be available."""
        return np.cumsum(self._counts["usable_from"][:-1]) / max(self.total("epochs"), 1)

    def availability_at(self, limits_m: Sequence[float]) -> list[float]:
        return self.availability_by_limit()[np.searchsorted(ALERT_LIMITS_M, limits_m)].tolist()

    def triangle(self) -> tuple[float, Ints]:
        """The least span in metres that holds 75% of all epochs and 95% of the available ones, and their counts.

        The rest are in the last cells. The counts are (unavailable, available or misleading; VPL; error).
        """
        spans = self._counts["triangle"].reshape(-1, 3, TRIANGLE_CELLS, TRIANGLE_CELLS)

        def fits(counts: Ints) -> bool:
            inside = counts[:, :-1, :-1]
            return bool(inside.sum() >= 0.75 * counts.sum() and inside[1:].sum() >= 0.95 * counts[1:].sum())

        index = next((index for index, counts in enumerate(spans) if fits(counts)), -1)
        return _TRIANGLE_SPANS[index] * self.val_m, spans[index]

    def modes(self) -> dict[str, int]:
        return {mode.value: int(count) for mode, count in zip(MODES, self._counts["modes"], strict=True)}

    def estimators(self) -> dict[str, int]:
        return {one.value: int(count) for one, count in zip(ESTIMATORS, self._counts["estimators"], strict=True)}

    def integers(self) -> dict[str, int]:
        """How many were fixed, in the solutions that have any."""
        running = np.cumsum(self._counts["integers"])
        return {"median": int(running.searchsorted(running[-1] / 2)), "max": int(running.searchsorted(running[-1]))}

    def reasons(self, name: str = "reasons") -> dict[Reason, int]:
        """The commonest first."""
        counts = self._counts[name].tolist()
        return {reason: counts[reason] for reason in sorted(REASONS, key=lambda r: -counts[r]) if counts[reason]}

    def cautions(self) -> dict[Caution, int]:
        counts = self._counts["cautions"]
        totals = {flag: int(counts[np.arange(len(counts)) & flag > 0].sum()) for flag in Caution}
        return {flag: total for flag, total in totals.items() if total}

    def summary(self) -> dict[str, Any]:
        """Without a truth, what needs one is None: not checked must not look like passed."""
        compared = self.total("compared") > 0
        judged = ("misleading_epochs", "misleading", "misleading_lateral", "hazardous", "exceeded_unavailable")
        return {
            **{name: self.total(name) for name in ("epochs", "solved", "available", "compared", "compared_available")},
            "availability": self.availability,
            **{name: self.total(name) if compared else None for name in judged},
            "largest_error_over_vpl": self.percentile("ratio_available", 100),
            "largest_error_over_lpl": self.percentile("lateral_ratio_available", 100),
            "distance_m": self.spread("distance"),
            "vpl_m": self.spread("vpl"),
            "lpl_m": self.spread("lpl"),
            "vertical_error_m": self.spread("vertical"),
            "horizontal_error_m": self.spread("horizontal"),
            "vertical_error_available_m": self.spread("vertical_available"),
            "horizontal_error_available_m": self.spread("horizontal_available"),
            "vertical_error_fixed_m": self.spread("vertical_fixed"),
            "horizontal_error_fixed_m": self.spread("horizontal_fixed"),
            "fixed": self.total("fixed"),
            "integers": self.integers(),
            "modes": self.modes(),
            "estimators": self.estimators(),
            "reasons": {reason.label: count for reason, count in self.reasons().items()},
            "cautions": {str(flag.name).lower(): count for flag, count in self.cautions().items()},
        }

    def check_summary(self) -> dict[str, Any] | None:
        """Of someone else's positions, if any were checked."""
        reasons = self.reasons("check_reasons")
        if reasons.keys() <= {Reason.NOT_CHECKED}:
            return None
        return {
            "bounded": self.total("checked_vpl"),
            "within_limits": reasons.get(Reason.OK, 0),
            "claimed_fixed": self.total("checked_fixed"),
            "wrong_fix": reasons.get(Reason.WRONG_FIX, 0),
            "vpl_m": self.spread("checked_vpl"),
            "lpl_m": self.spread("checked_lpl"),
            "vpl_both_fixed_m": self.spread("checked_vpl_fixed"),
            "reasons": {reason.label: count for reason, count in reasons.items()},
        }

    def to_plain(self) -> dict[str, Any]:
        """As JSON values, for a worker process to return."""
        return {name: [np.flatnonzero(c).tolist(), c[c > 0].tolist()] for name, c in self._counts.items()}

    @classmethod
    def pooled(cls, val_m: float, plain_tallies: Iterable[dict[str, Any]]) -> "Tally":
        tally = cls(val_m)
        for plain in plain_tallies:
            for name, (bins, counts) in plain.items():
                tally._counts[name][bins] += np.array(counts, np.int64)
        return tally
