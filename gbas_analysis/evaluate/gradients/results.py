"""The gradients of all pairs, for gradients.csv and summary.json."""

import csv
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from airborne_client.engine.carrier.errors import RECORD_GRADIENT_M_PER_M
from gbas_analysis.evaluate.gradients.measure import Gradient, Measured
from gbas_core.arrays import Floats
from gbas_core.gps_time import to_week
from gbas_core.signals import LIGHT_M_S
from gbas_core.threat import KONNO, LEE_CONUS
from gbas_formats.tables.reader import text_cell

VERSION = 1
SIGNIFICANT_SIGMAS = 4.0  # a day has some hundred arcs, and one of them would pass three sigmas by chance
_SLIPS_LISTED = 100

ByPair = Mapping[str, Sequence[Measured]]


def threats_mm_km(elevation_deg: Floats) -> dict[str, Floats]:
    """The steepest slope of each threat model, at any speed of the front."""
    lee, konno = (model.max_slope_m_per_m(LIGHT_M_S, np.radians(elevation_deg)) for model in (LEE_CONUS, KONNO))
    return {"lee": 1e6 * lee, "konno": 1e6 * konno, "record": np.full(lee.shape, 1e6 * RECORD_GRADIENT_M_PER_M)}


def gradients_of(parts: Sequence[Measured]) -> list[Gradient]:
    rows = (row for part in parts for row in part.gradients)
    return sorted(rows, key=lambda row: (row["time_s"], row["satellite"]))


def least_mm_km(row: Gradient) -> float:
    """The size that the gradient has beyond doubt."""
    return abs(row["gradient_mm_km"]) - SIGNIFICANT_SIGMAS * row["sigma_mm_km"]


def summarise(pair: str, parts: Sequence[Measured]) -> dict[str, Any]:
    rows, slips = gradients_of(parts), [slip for part in parts for slip in part.slips]
    distance_m = max((part.distance_m for part in parts), default=None)
    sigmas_m = [part.sigma_m for part in parts if part.sigma_m is not None]
    least, elevation_deg = np.array([(least_mm_km(row), row["elevation_deg"]) for row in rows]).reshape(-1, 2).T
    significant = [row for row in rows if least_mm_km(row) > 0]
    steepest = max(significant, key=lambda row: abs(row["gradient_mm_km"]), default=None)
    return {
        "pair": pair,
        "status": "measured" if rows else "too_short" if sigmas_m else "no_arcs",
        "distance_m": distance_m,
        "delay_sigma_m": float(np.median(sigmas_m)) if sigmas_m else None,
        "samples": len(rows),
        "median_sigma_mm_km": float(np.median([row["sigma_mm_km"] for row in rows])) if rows else None,
        "significant": len(significant),
        "steepest": steepest and _dated(steepest),
        "beyond": {name: int(np.sum(least > limit)) for name, limit in threats_mm_km(elevation_deg).items()},
        "slips": len(slips),
        "first_slips": [_dated(slip) for slip in sorted(slips, key=lambda slip: slip["time_s"])[:_SLIPS_LISTED]],
    }


def write_csv(path: Path, by_pair: ByPair) -> None:
    names = [name for name in Gradient.__annotations__ if name != "time_s"]
    with path.open("w", encoding="utf-8", newline="") as file:
        table = csv.writer(file, lineterminator="\n")
        table.writerow(("pair", "gps_week", "tow_s", *names, "significant", "lee_mm_km", "version"))
        for pair, parts in by_pair.items():
            rows = gradients_of(parts)
            lee_mm_km = threats_mm_km(np.array([row["elevation_deg"] for row in rows]))["lee"].round(1)
            for row, limit in zip(rows, lee_mm_km, strict=True):
                table.writerow((text_cell(pair), *_dated(row).values(), int(least_mm_km(row) > 0), limit, VERSION))


def _dated(row: Mapping[str, Any]) -> dict[str, Any]:
    week, tow_s = to_week(row["time_s"])
    return {"gps_week": int(week), "tow_s": round(float(tow_s), 3)} | {k: v for k, v in row.items() if k != "time_s"}
