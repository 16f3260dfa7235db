"""An evaluation's figures, for summary.json and results.csv."""

import csv
from collections.abc import Iterable, Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

from gbas_analysis.evaluate.experiment import VARIANTS, Case, Results
from gbas_analysis.evaluate.gradients.results import summarise
from gbas_core.gps_time import DAY_S, to_calendar
from gbas_core.signals import Estimator
from gbas_formats.tables.reader import text_cell

VERSION = 1
LIMITS_M = (5.3, 7.5, 10.0, 15.0, 25.0)
_PLAIN_COLUMNS = (
    "pair", "smoothing_s", "mask_deg", "val_m", "day", "mode", "epochs", "solved", "compared", "available",
    "availability", "misleading", "misleading_lateral", "hazardous", "exceeded_unavailable", "largest_error_over_vpl",
)  # fmt: skip

Row = dict[str, Any]


def rows(results: Results) -> Iterator[Row]:
    """For each case: the whole of it, where `day` is None, and then each day."""
    for case, days in results.parts.items():
        for day in (None, *sorted(days)):
            yield from (row(results, case, variant, day) for variant in VARIANTS)


def row(results: Results, case: Case, variant: str, day: int | None = None) -> Row:
    tally = results.tally(case, variant, day)
    shares = tally.availability_at(LIMITS_M)
    return {
        **asdict(case),
        "day": None if day is None else f"{to_calendar(day * DAY_S):%Y-%m-%d}",
        "mode": variant,
        "estimator": VARIANTS[variant][1].value,
        **tally.summary(),
        "availability_by_val_m": {f"{limit:g}": share for limit, share in zip(LIMITS_M, shares, strict=True)},
    }


def summary(figures: Iterable[Row], results: Results) -> dict[str, Any]:
    """The carrier's rows have lists of their own: `results` and `days` are the paper's experiment."""
    lists: dict[str, list[Row]] = {"results": [], "days": [], "carrier_results": [], "carrier_days": []}
    for one in figures:
        prefix = "carrier_" if one["estimator"] == Estimator.CARRIER else ""
        lists[prefix + ("results" if one["day"] is None else "days")].append(one)
    gradients = [summarise(pair, parts) for pair, parts in results.gradients.items()]
    return {"version": VERSION, **lists, "gradients": gradients, "warnings": results.warnings}


def write_csv(path: Path, figures: Iterable[Row]) -> None:
    flat = [_flat(one) for one in figures]
    with path.open("w", encoding="utf-8", newline="") as file:
        table = csv.DictWriter(file, flat[0], lineterminator="\n")
        table.writeheader()
        table.writerows(flat)


def _flat(figures: Row) -> Row:
    cells = {name: figures[name] for name in _PLAIN_COLUMNS} | {
        "pair": text_cell(figures["pair"]),
        "day": figures["day"] or "all",
        "vertical_95_m": figures["vertical_error_m"]["p95"],
        "horizontal_95_m": figures["horizontal_error_m"]["p95"],
        "vertical_95_available_m": figures["vertical_error_available_m"]["p95"],
        "median_vpl_m": figures["vpl_m"]["median"],
        **{f"availability_at_{limit}_m": share for limit, share in figures["availability_by_val_m"].items()},
        "version": VERSION,
        "estimator": figures["estimator"],
        "misleading_epochs": figures["misleading_epochs"],
        "baseline_m": figures["distance_m"]["median"],
    }
    return {name: None if value != value else value for name, value in cells.items()}
