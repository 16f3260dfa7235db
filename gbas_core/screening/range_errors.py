"""The largest range error that a front gives an approaching aircraft before the ground detects it (Lee section 3).

Positions are relative to the ground's pierce point, along the aircraft's track. A positive relative speed is a front
that comes from behind the aircraft. The delay on each signal is piecewise linear in time, so the filters' responses are
exact expressions and need no time steps.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from gbas_core.arrays import Floats, Ints
from gbas_core.channels.rates import GROUND_DIVERGENCE_S
from gbas_core.threat import ThreatModel, wedge_delay_m

TIME_TO_EXCLUDE_S = 3.0  # from the ground's alarm until the aircraft drops the satellite

# Finest where the monitor starts to see a front. The top is the fastest front against the fastest pierce point.
_SPEEDS_M_S = np.concatenate((np.arange(0.0, 100, 2.5), np.arange(100.0, 200, 5), np.geomspace(200, 3500, 24)))
RELATIVE_SPEEDS_M_S = np.concatenate((-_SPEEDS_M_S[:0:-1], _SPEEDS_M_S))
_SLOPE_STEPS = 66
_WIDTHS = 6
_SINCE_EDGE_S = np.geomspace(1.0, 1000.0, 240)
_CRAWL_M_S = 1e-9  # stands in for a speed of zero


@dataclass(frozen=True, slots=True)
class Encounter:
    """An aircraft that flies towards the station, at the moment when its error counts."""

    distance_m: float
    speed_m_s: float
    smoothing_s: float
    detectable_m_s: float  # the divergence that the ground is sure to detect

    @property
    def lag_m(self) -> float:
        return 2 * self.smoothing_s * self.speed_m_s


@dataclass(frozen=True, slots=True)
class FrontErrors:
    """Lee's figure 7: the largest error of any front up to a slope, at one relative speed."""

    detectable_m_s: float
    slope_step_m_per_m: float
    table_m: Floats  # (slopes from zero, RELATIVE_SPEEDS_M_S)

    def largest_m(self, slope_m_per_m: Floats, relative_m_s: Floats, detectable_m_s: Floats | float = 0.0) -> Floats:
        """With a threshold k times as high, a front k times as steep hides as long and causes k times the error."""
        limit_ratio = np.maximum(np.divide(detectable_m_s, self.detectable_m_s), 1)
        row, down = _cell(slope_m_per_m / limit_ratio / self.slope_step_m_per_m, len(self.table_m))
        columns = len(RELATIVE_SPEEDS_M_S)
        column, across = _cell(np.interp(relative_m_s, RELATIVE_SPEEDS_M_S, np.arange(columns)), columns)
        gentler_m, steeper_m = (
            (1 - across) * self.table_m[side, column] + across * self.table_m[side, column + 1]
            for side in (row, row + 1)
        )
        return limit_ratio * ((1 - down) * gentler_m + down * steeper_m)


def _cell(place: Floats, count: int) -> tuple[Ints, Floats]:
    index = np.minimum(place.astype(np.intp), count - 2)
    return index, place - index


@lru_cache(maxsize=512)
def range_errors(threat: ThreatModel, encounter: Encounter) -> FrontErrors:
    """Search widths and positions. Like Lee's, the table heeds only the model's largest delay of all."""
    step = max(slope for _, slope in threat.slope_by_speed) / _SLOPE_STEPS
    delay_m = max(threat.slow_delay_m, threat.fast_low_delay_m, threat.fast_high_delay_m)
    relative_m_s = RELATIVE_SPEEDS_M_S[:, None]
    # For each speed, the worst error for unit slope among fronts that stay hidden up to each step of slope,
    # and the worst error that any of those reaches at its own steepest.
    unit_m, capped_m = np.zeros((2, len(relative_m_s), _SLOPE_STEPS + 1))
    widths_m = np.geomspace(*threat.width_m, _WIDTHS)
    for narrower_m, width_m in zip((widths_m[0], *widths_m[:-1]), widths_m, strict=True):
        depth_m = _depths_m(relative_m_s, width_m, encounter)
        error_m = np.abs(differential_error_m(depth_m, relative_m_s, width_m, encounter))
        seen_m_s = peak_divergence_m_s(depth_m - relative_m_s * TIME_TO_EXCLUDE_S, relative_m_s, width_m)
        # The narrower neighbour's limit on the slope covers the widths in between.
        steepest = np.minimum(encounter.detectable_m_s / np.maximum(seen_m_s, 1e-9), delay_m / narrower_m)
        cell = np.arange(len(relative_m_s))[:, None], np.minimum(steepest / step, _SLOPE_STEPS).astype(np.intp)
        np.maximum.at(unit_m, cell, error_m)
        np.maximum.at(capped_m, cell, error_m * steepest)
    table_m = np.maximum.accumulate(unit_m[:, ::-1], 1)[:, ::-1] * step * np.arange(_SLOPE_STEPS + 1)
    table_m[:, 1:] = np.maximum(table_m[:, 1:], np.maximum.accumulate(capped_m, 1)[:, :-1])
    return FrontErrors(encounter.detectable_m_s, step, table_m.T)


def _depths_m(relative_m_s: Floats, width_m: float, encounter: Encounter) -> Floats:
    """(V, P) positions to try: across the ramp, just past where the ground enters it, and at each corner."""
    distance_m = encounter.distance_m
    across_m = np.concatenate((
        np.linspace(-distance_m, 0, 20), np.linspace(0, width_m, 40), np.linspace(width_m - distance_m, width_m, 20)
    ))  # fmt: skip
    entered_m = np.where(relative_m_s < 0, width_m, 0.0) + relative_m_s * _SINCE_EDGE_S
    return np.concatenate((np.tile(across_m, relative_m_s.shape), entered_m), -1)


def differential_error_m(depth_m: Floats, relative_m_s: Floats, width_m: float, encounter: Encounter) -> Floats:
    """The aircraft's smoothed delay less the ground's, for unit slope. The ground is `depth_m` behind the edge."""
    air_m = _smoothed_m(depth_m + encounter.distance_m, relative_m_s - encounter.speed_m_s, width_m, encounter)
    return air_m - _smoothed_m(depth_m, relative_m_s, width_m, encounter)


def _smoothed_m(depth_m: Floats, rate_m_s: Floats, width_m: float, encounter: Encounter) -> Floats:
    """The smoothed delay: the code's delay, less twice the filter's lag behind its change."""
    entered_s, left_s = _since_ramp_s(depth_m, rate_m_s, width_m)
    tau_s = encounter.smoothing_s
    behind_m = rate_m_s * tau_s * (np.exp(-left_s / tau_s) - np.exp(-entered_s / tau_s))
    return wedge_delay_m(depth_m, 1.0, width_m) - 2 * behind_m


def peak_divergence_m_s(depth_m: Floats, relative_m_s: Floats, width_m: float) -> Floats:
    """The peak so far of the ground's divergence statistic, for unit slope."""
    entered_s, _ = _since_ramp_s(depth_m, relative_m_s, width_m)
    crossing = width_m / np.maximum(np.abs(relative_m_s), _CRAWL_M_S) / GROUND_DIVERGENCE_S
    at = np.minimum(entered_s / GROUND_DIVERGENCE_S, crossing / -np.expm1(-crossing))  # it peaks just after the ramp
    after = np.maximum(at - crossing, 0)
    return 2 * np.abs(relative_m_s) * ((1 + after) * np.exp(-after) - (1 + at) * np.exp(-at))


def _since_ramp_s(depth_m: Floats, rate_m_s: Floats, width_m: float) -> tuple[Floats, Floats]:
    """How long ago a pierce point entered the ramp, and left it; zero for what is still to come."""
    travelled_m = np.where(rate_m_s < 0, width_m - depth_m, depth_m)
    speed_m_s = np.maximum(np.abs(rate_m_s), _CRAWL_M_S)
    return np.maximum(travelled_m, 0) / speed_m_s, np.maximum(travelled_m - width_m, 0) / speed_m_s
