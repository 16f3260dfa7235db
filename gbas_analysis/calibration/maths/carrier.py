"""One band's carrier error, from the geometry-free carrier with the ionosphere's trend removed."""

import math

import numpy as np
from numpy.polynomial.legendre import legvander

from gbas_core.arrays import Floats, Ints
from gbas_core.channels.band_noise import CARRIER_MULTIPATH_S, CARRIER_WHITE_SHARE

# A parabola follows a quiet ionosphere for this long. What it misses counts as carrier error, which is cautious.
TREND_S = 300.0
# One receiver cannot see errors slower than the trend, nor those that both bands share. The filter has terms of its own
# for them, but the first of those is scaled by this model.
FLOOR_OF_DEFAULT = 0.5

_DEGREE = 2
FEWEST_SAMPLES = 2 * (_DEGREE + 1)
_GRID = 60  # enough points to stand for any faster rate


def less_the_others_m(step_m: Floats, groups: Ints) -> Floats:
    """(T, R, S) steps, each less the mean of its constellation's others, whose own errors it takes on."""
    known = np.isfinite(step_m)
    others = (groups[:, None] == groups) - np.eye(len(groups))
    return step_m - np.where(known, step_m, 0.0) @ others / np.maximum(known @ others, 1)


def detrended_m(arc_m: Floats, interval_s: float) -> Floats:
    """Each stretch less its own parabola, scaled up for the share of the error that the parabola takes with it."""
    stretches = max(round(len(arc_m) / max(TREND_S / interval_s, 2 * FEWEST_SAMPLES)), 1)
    residuals_m = []
    for stretch_m in np.array_split(arc_m, stretches):
        trends = _trends(len(stretch_m))
        left_m = stretch_m - trends @ (trends.T @ stretch_m)
        residuals_m.append(left_m / math.sqrt(_share_left(len(stretch_m), interval_s)))
    return np.concatenate(residuals_m)


def _trends(samples: int) -> Floats:
    """Orthonormal columns that span the parabolas."""
    return np.linalg.qr(legvander(np.linspace(-1, 1, samples), _DEGREE))[0]


def _share_left(samples: int, interval_s: float) -> float:
    """Of the variance of an error that is correlated as the carrier estimator assumes."""
    points = min(samples, _GRID)
    time_s, trends = np.linspace(0, (samples - 1) * interval_s, points), _trends(points)
    correlation = np.exp(-np.abs(time_s[:, None] - time_s) / CARRIER_MULTIPATH_S)
    multipath = 1 - float(np.trace(trends.T @ correlation @ trends)) / points
    return CARRIER_WHITE_SHARE * (1 - (_DEGREE + 1) / samples) + (1 - CARRIER_WHITE_SHARE) * multipath
