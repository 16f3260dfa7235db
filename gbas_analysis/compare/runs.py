"""Runs on their common epochs, each against the first."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from gbas_analysis.compare.results import Compared
from gbas_analysis.replay.wording import span_text
from gbas_analysis.tables import Columns
from gbas_core.approach import Approach
from gbas_core.arrays import Bools, Floats, spells
from gbas_core.errors import InputError
from gbas_core.geodesy import to_enu_m
from gbas_core.gps_time import TAG_TOLERANCE_S, WEEK_S, nominal_time_s
from gbas_core.misleading import lateral_error_m, misleads

SPANS_LISTED = 100
_SAME_M = 0.01  # positions and levels closer than this do not differ
_SAME_TRUTH_M = 0.05


@dataclass(frozen=True, slots=True)
class CommonEpochs:
    time_s: Floats
    epochs: list[Columns]  # of each run, at those times


def align(runs: Sequence[Compared], warnings: list[str]) -> CommonEpochs:
    times_s, firsts = [], []
    for run in runs:
        all_s = nominal_time_s(_time_s(run.tables["epochs"]))
        time_s, first = np.unique(all_s, return_index=True)
        if not len(time_s):
            raise InputError(f"{run.name} holds no epoch. Leave it out.")
        if len(time_s) < len(all_s):
            warnings.append(f"The time of {run.name} starts over. Of each repeated epoch, only the first is compared.")
        times_s.append(time_s)
        firsts.append(first)
    common_s = reduce(np.intersect1d, times_s)
    if not len(common_s):
        spans = "; ".join(f"{run.name} covers {span_text(*s[[0, -1]])}" for run, s in zip(runs, times_s, strict=True))
        raise InputError(f"The runs have no epoch in common: {spans}. Compare runs of the same time.")
    rows = (first[np.searchsorted(time_s, common_s)] for first, time_s in zip(firsts, times_s, strict=True))
    taken = zip(runs, rows, strict=True)
    return CommonEpochs(
        common_s, [_judged(run, {key: one[at] for key, one in run.tables["epochs"].items()}) for run, at in taken]
    )


def _judged(run: Compared, epochs: Columns) -> Columns:
    """With the errors that the levels bound, as replay takes them, and the epochs that misled."""
    error_m, on_approach = _error_m(epochs), np.isfinite(epochs["lateral_deviation_m"])
    needs_approach = on_approach.any() or "estimators" not in run.summary  # the first release wrote no deviations
    flown = _approach(run) if needs_approach else None
    for mark in run.summary.get("marks", ()):
        if flown and mark["name"] == flown.name and mark["error_enu_m"]:
            error_m = _error_m(epochs) - np.outer(on_approach, mark["error_enu_m"])
    lateral_m = lateral_error_m(error_m, _position_m(epochs), flown)
    if needs_approach and flown is None:
        lateral_m = np.nan * lateral_m  # it is the error across the runway, and only a summary says how that lies
    available = epochs["available"]
    return epochs | {
        "vertical_error_m": np.abs(error_m[:, 2]),
        "horizontal_error_m": np.hypot(*error_m[:, :2].T),
        "lateral_error_m": lateral_m,
        "misleading": misleads(available, error_m[:, 2], epochs["vpl_m"])
        | misleads(available, lateral_m, epochs["lpl_m"]),
    }


def _approach(run: Compared) -> Approach | None:
    offered = (run.summary.get("station") or {}).get("approaches", ())
    named = (one for one in offered if run.summary["inputs"]["approach"] in (None, one["name"]))
    return next(map(TypeAdapter(Approach).validate_python, named), None)


def compare_runs(runs: Sequence[Compared], aligned: CommonEpochs, warnings: list[str]) -> dict[str, Any]:
    time_s, first = aligned.time_s, aligned.epochs[0]
    by_all = np.all([epochs["available"] & np.isfinite(epochs["up_error_m"]) for epochs in aligned.epochs], 0)
    figures, differences = [], []
    for run, epochs in zip(runs, aligned.epochs, strict=True):
        figures.append(_figures(run, epochs, by_all, time_s) | {"exclusions": _exclusions(run, time_s)})
        if figures[-1]["misleading"] is None:
            warnings.append(f"{run.name} has no truth at these epochs, so its errors are unknown. Replay with --truth.")
        if epochs is not first:
            moved_m = to_enu_m(_position_m(epochs), _position_m(first))
            differences.append({"name": run.name, **_differences(first, epochs, moved_m, time_s)})
            if (np.abs(_error_m(epochs) - _error_m(first) - moved_m) > _SAME_TRUTH_M).any():
                warnings.append(f"{run.name} and {runs[0].name} have different truths. Are they the same flight?")
    return {
        "kind": "runs",
        "common_epochs": len(time_s),
        "first_common_epoch": {key: first[key][0].item() for key in ("gps_week", "tow_s")},
        "available_in_all": int(np.all([epochs["available"] for epochs in aligned.epochs], 0).sum()),
        "runs": figures,
        "differences": differences,
    }


def _figures(run: Compared, epochs: Columns, by_all: Bools, time_s: Floats) -> dict[str, Any]:
    available, vertical_m, solved = epochs["available"], epochs["vertical_error_m"], np.isfinite(epochs["x_m"])
    horizontal_m, lateral_m = epochs["horizontal_error_m"], epochs["lateral_error_m"]

    def beyond(error_m: Floats, limit: str) -> int | None:
        return int(misleads(available, error_m, epochs[limit]).sum()) if np.isfinite(error_m).any() else None

    return {
        "name": run.name,
        "epochs": len(run.tables["epochs"]["tow_s"]),
        "available": int(available.sum()),
        "availability": float(available.mean()),
        "misleading_epochs": int(epochs["misleading"].sum()) if np.isfinite(vertical_m).any() else None,
        "misleading_spells": [spell for spell, _ in _longest_spells(epochs["misleading"], epochs, time_s)],
        "misleading": beyond(vertical_m, "vpl_m"),
        "misleading_lateral": beyond(lateral_m, "lpl_m"),
        "hazardous": beyond(vertical_m, "val_m"),
        "largest_error_over_vpl": _spread(vertical_m[available] / epochs["vpl_m"][available])["max"],
        "vpl_m": _spread(epochs["vpl_m"]),
        "lpl_m": _spread(epochs["lpl_m"]),
        "vertical_error_m": _spread(vertical_m),
        "horizontal_error_m": _spread(horizontal_m),
        "vertical_error_available_m": _spread(vertical_m[available]),
        "horizontal_error_available_m": _spread(horizontal_m[available]),
        "vertical_error_available_in_all_m": _spread(vertical_m[by_all]),
        "horizontal_error_available_in_all_m": _spread(horizontal_m[by_all]),
        "fixed": int(np.count_nonzero(epochs["integers"])),
        "integers": _spread(epochs["integers"][epochs["integers"] > 0].astype(float)),
        "modes": dict(Counter(epochs["mode"][solved].tolist()).most_common()),
        "reasons": dict(Counter(epochs["reason"].tolist()).most_common()),
    }


def _exclusions(run: Compared, time_s: Floats) -> list[dict[str, Any]] | None:
    """By end and reason, in the order of their first."""
    if (events := run.tables.get("events")) is None:
        return None
    found: dict[tuple[str, str], dict[str, Any]] = {}
    at_s = _time_s(events)
    within = (at_s > time_s[0] - TAG_TOLERANCE_S) & (at_s < time_s[-1] + TAG_TOLERANCE_S)
    for row in np.flatnonzero(within & (events["action"] == "excluded")):
        source, reason, satellite = (str(events[name][row]) for name in ("source", "reason", "satellite"))
        first = {"source": source, "reason": reason, "count": 0, "first_s": round(at_s[row] - time_s[0], 1)}
        one = found.setdefault((source, reason), first | {"satellites": []})
        one["count"] += 1
        one["satellites"] = sorted({*one["satellites"], satellite} - {""})
    return list(found.values())


def _differences(first: Columns, other: Columns, moved_m: Floats, time_s: Floats) -> dict[str, Any]:
    distance_m = np.linalg.norm(moved_m, axis=1)

    def apart(name: str) -> Bools:
        return ~np.isclose(first[name], other[name], rtol=0, atol=_SAME_M, equal_nan=True)

    kinds = {
        "lost": first["available"] & ~other["available"],
        "gained": ~first["available"] & other["available"],
        "reason": ~first["available"] & ~other["available"] & (first["reason"] != other["reason"]),
        **{name: first[name] != other[name] for name in ("mode", "estimator", "satellites", "integers")},
        "position": (distance_m > _SAME_M) | (np.isnan(first["x_m"]) != np.isnan(other["x_m"])),
        "levels": apart("vpl_m") | apart("lpl_m"),
    }
    differs = np.any(list(kinds.values()), 0)

    def outages(flags: Bools, epochs: Columns) -> list[dict[str, Any]]:
        return [
            spell | {"reason": Counter(epochs["reason"][rows].tolist()).most_common(1)[0][0]}
            for spell, rows in _longest_spells(flags, epochs, time_s)
        ]

    def what(rows: slice) -> dict[str, Any]:
        return {
            "by_kind": {name: count for name, flags in kinds.items() if (count := int(flags[rows].sum()))},
            "largest_distance_m": _spread(distance_m[rows])["max"],
        }

    return {
        "epochs": int(differs.sum()),
        "by_kind": {name: int(flags.sum()) for name, flags in kinds.items()},
        "distance_m": _spread(distance_m),
        "vpl_change_m": _spread(other["vpl_m"] - first["vpl_m"], min=0),
        "outages_added": outages(kinds["lost"], other),
        "outages_removed": outages(kinds["gained"], first),
        "span_count": len(spells(differs)),
        "spans": [spell | what(rows) for spell, rows in _longest_spells(differs, first, time_s)],
    }


def _longest_spells(flags: Bools, epochs: Columns, time_s: Floats) -> Iterator[tuple[dict[str, Any], slice]]:
    """The longest unbroken stretches of flagged epochs, in the order of time: when each was, and its rows."""
    edges = spells(flags)
    for start, end in edges[np.sort(np.argsort(edges[:, 0] - edges[:, 1], kind="stable")[:SPANS_LISTED])].tolist():
        when = {
            "gps_week": int(epochs["gps_week"][start]),
            "tow_s": round(float(epochs["tow_s"][start]), 3),
            "from_s": round(time_s[start] - time_s[0], 2),
            "until_s": round(time_s[end - 1] - time_s[0], 2),
            "epochs": end - start,
        }
        yield when, slice(start, end)


def _spread(values: Floats, **more: float) -> dict[str, float | None]:
    known, percents = values[np.isfinite(values)], more | {"median": 50, "p95": 95, "max": 100}
    return {key: round(float(np.percentile(known, at)), 4) if len(known) else None for key, at in percents.items()}


def _time_s(table: Columns) -> Floats:
    return table["gps_week"] * float(WEEK_S) + table["tow_s"]


def _position_m(epochs: Columns) -> Floats:
    return np.stack([epochs[f"{axis}_m"] for axis in "xyz"], -1)


def _error_m(epochs: Columns) -> Floats:
    return np.stack([epochs[f"{axis}_error_m"] for axis in ("east", "north", "up")], -1)
