"""What to compute, and computing it for many places in tasks of bounded size."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from functools import partial
from pathlib import Path

import numpy as np

from gbas_analysis.availability.maths.engine import AssumedService, DayAvailability, assess
from gbas_analysis.availability.maths.konno import count_exclusions
from gbas_analysis.availability.maths.levels import Hybrid
from gbas_analysis.availability.maths.skies import Location, Tracks
from gbas_analysis.availability.places import Places
from gbas_analysis.running import Runner
from gbas_core.almanac import Almanac
from gbas_core.arrays import Floats
from gbas_core.gps_time import DAY_S
from gbas_formats.almanac.loading import load_almanac

EPOCHS = 288
_SKIES_IN_A_TASK = 16 * EPOCHS

Columns = dict[str, Floats]  # each (N,), for the places of a study


@dataclass(frozen=True, kw_only=True)
class AvailabilityStudy:
    service: AssumedService
    almanac: Almanac = field(default_factory=lambda: load_almanac(["gps-24"]))
    date_s: float | None = None  # GPS time of a date's 00:00 UTC; None starts at the almanac's reference time
    epochs: int = EPOCHS
    target: float = 0.999
    other_vals_m: tuple[float, ...] = ()  # whole centimetres
    title: str = ""
    assumptions: tuple[tuple[str, str], ...] = ()  # in words, for the report

    @property
    def time_s(self) -> Floats:
        start_s = self.almanac.reference_s if self.date_s is None else self.date_s
        return start_s + np.arange(self.epochs) * (DAY_S / self.epochs)

    def tracks(self) -> Tracks:
        return Tracks.of(self.almanac.ephemerides, self.time_s)


def val_column(val_m: float) -> str:
    return f"availability_at_{val_m:g}_m"


def site_figures(study: AvailabilityStudy, site: Location, day: DayAvailability, tracks: Tracks) -> dict[str, float]:
    """One row of the results. A level is infinite where there is none."""
    service = study.service
    figures = {
        "availability": day.availability,
        "left_out_probability": day.left_out,
        "smallest_val_m": day.smallest_val_m(study.target),
        "max_vpl_m": day.vpl_m.max(),
        "outage_minutes": (day.needed_val_m > service.val_m).mean() * DAY_S / 60,
        **{val_column(val_m): day.availability_at(val_m) for val_m in study.other_vals_m},
    }
    if isinstance(service.level, Hybrid):
        figures |= asdict(count_exclusions(service, service.level, site, tracks))
    return {name: round(float(value), 12) for name, value in figures.items()}


def run_studies(
    studies: Sequence[AvailabilityStudy],
    places: Places,
    runner: Runner,
    journal: Path | None = None,
    label: str = "Availability",
) -> list[Columns]:
    size = max(_SKIES_IN_A_TASK // max(study.epochs for study in studies), 1)
    points = np.column_stack((places.latitude_deg, places.longitude_deg))
    starts = range(0, len(places), size)
    tasks = [(number, points[start : start + size]) for number in range(len(studies)) for start in starts]
    results: list[Columns] = [{} for _ in studies]
    for index, columns in runner.each(partial(_assess, tuple(studies)), tasks, journal=journal, label=label):
        number, part = divmod(index, len(starts))
        for name, values in columns.items():
            if name not in results[number]:
                results[number][name] = np.full(len(places), np.nan)
            results[number][name][starts[part] : starts[part] + size] = values
    return results


def _assess(studies: Sequence[AvailabilityStudy], task: tuple[int, Floats]) -> dict[str, list[float]]:
    study, sites = studies[task[0]], [Location(*point) for point in task[1].tolist()]
    tracks = study.tracks()
    days = assess(study.service, sites, tracks)
    rows = [site_figures(study, site, day, tracks) for site, day in zip(sites, days, strict=True)]
    return {name: [row[name] for row in rows] for name in rows[0]}
