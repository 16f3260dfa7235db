"""One site through its day: the levels at each epoch, and the windows to avoid."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import timedelta

import numpy as np

from gbas_analysis.availability.maths.engine import DayAvailability, assess, one_out_vpl_m
from gbas_analysis.availability.maths.skies import Location
from gbas_analysis.availability.study import AvailabilityStudy, site_figures
from gbas_core.arrays import Bools, Floats, spells
from gbas_core.gps_time import DAY_S, to_utc, to_week


@dataclass(frozen=True, slots=True)
class Window:
    """From the last good epoch before an outage to the first one after it, within the day."""

    start_h: float
    end_h: float
    max_vpl_m: float
    needed_val_m: float
    fewest_sources: int


@dataclass(frozen=True, slots=True)
class SiteDay:
    study: AvailabilityStudy
    site: Location
    day: DayAvailability
    one_out_vpl_m: Floats  # (T,) after losing the worst one source
    figures: dict[str, float]

    @property
    def hours(self) -> Floats:
        return np.arange(self.study.epochs) * 24 / self.study.epochs

    @property
    def available(self) -> Bools:
        """With every source operating."""
        return self.day.needed_val_m <= self.study.service.val_m

    @property
    def windows(self) -> list[Window]:
        day, epochs = self.day, self.study.epochs
        edges = spells(~self.available)
        return [
            Window(
                start_h=max(first - 1, 0) * 24 / epochs,
                end_h=end * 24 / epochs,
                max_vpl_m=float(day.vpl_m[first:end].max()),
                needed_val_m=float(day.needed_val_m[first:end].max()),
                fewest_sources=int(day.sources[first:end].min()),
            )
            for first, end in edges.tolist()
        ]

    def utc(self, hours: float) -> str | None:
        if self.study.date_s is None:
            return None
        return f"{to_utc(self.study.date_s) + timedelta(seconds=round(hours * DAY_S / 24)):%Y-%m-%dT%H:%M:%SZ}"

    def rows(self) -> Iterator[list[object]]:
        """With a header."""
        day, (week, tow_s) = self.day, to_week(self.study.time_s)
        columns = {
            "gps_week": week,
            "tow_s": tow_s,
            "hours": self.hours.round(4),
            "utc": np.array([self.utc(hours) for hours in self.hours.tolist()]),
            "sources": day.sources,
            "vpl_m": day.vpl_m.round(3),
            "one_out_vpl_m": self.one_out_vpl_m.round(3),
            "needed_val_m": day.needed_val_m.round(3),
            "available": self.available.astype(int),
            "availability": day.instantaneous.round(9),
        }
        yield list(columns)
        yield from map(list, zip(*(column.tolist() for column in columns.values()), strict=True))


def follow_site(
    study: AvailabilityStudy, site: Location, progress: Callable[[float], None] = lambda fraction: None
) -> SiteDay:
    service, tracks = study.service, study.tracks()
    (day,) = assess(service, [site], tracks, progress)
    one_out_m = np.empty(study.epochs)
    for skies in service.skies([site], tracks):
        one_out_m[skies.epochs] = one_out_vpl_m(service.level, skies).max(1)
    return SiteDay(study, site, day, one_out_m, site_figures(study, site, day, tracks))
