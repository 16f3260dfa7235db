"""One band's carrier error, from the geometry-free carrier with the ionosphere's trend removed."""

import math
from functools import lru_cache

import numpy as np
from numpy.polynomial.legendre import legvander

from gbas_core.arrays import Floats, Ints
from gbas_core.channels.band_noise import CARRIER_MULTIPATH_S, CARRIER_WHITE_SHARE
from gbas_core.signals import System, clock_groups_of, systems_of

# A parabola follows a quiet ionosphere for this long. What it misses counts as carrier error, which is cautious.
TREND_S = 300.0
# One receiver cannot see errors slower than the trend, nor those that both bands share. The filter has terms of its own
# for them, but the first of those is scaled by this model.
FLOOR_OF_DEFAULT = 0.5

_DEGREE = 2
FEWEST_SAMPLES = 2 * (_DEGREE + 1)
_GRID = 60  # enough points to stand for any faster rate


def less_the_others_m(step_m: Floats, satellites: Ints) -> Floats:
    """(T, R, S) steps, each less the mean of its constellation's others, whose own errors it takes on.

    QZSS has too few satellites for that, and takes GPS's, which have the same frequencies.
    """
    known, groups, systems = np.isfinite(step_m), clock_groups_of(satellites), systems_of(satellites)
    others = (groups[:, None] == groups) - np.eye(len(groups))
    others[:, systems == System.QZSS] = (systems == System.GPS)[:, None]
    return step_m - np.where(known, step_m, 0.0) @ others / np.maximum(known @ others, 1)


def detrended_m(arc_m: Floats, interval_s: float) -> Floats:
    """Each stretch less its own parabola, scaled to the sigma that the carrier estimator needs for this arc.

    A parabola takes most of the multipath with it, and little of the white noise. The steps between epochs tell the two
    apart, so an arc with more multipath than the estimator's share is scaled until that share covers it.
    """
    stretches = np.array_split(arc_m, max(round(len(arc_m) / max(TREND_S / interval_s, 2 * FEWEST_SAMPLES)), 1))
    left_m = [one_m - _trends(len(one_m)) @ (_trends(len(one_m)).T @ one_m) for one_m in stretches]
    left_m2 = float(np.mean(np.concatenate(left_m) ** 2))
    steps_m2 = float(np.mean(np.concatenate([np.diff(one_m) for one_m in left_m]) ** 2))
    shares = _shares_left(len(stretches[0]), interval_s)
    _, multipath_m2 = np.linalg.solve(shares, (left_m2, steps_m2))
    modelled = float(shares[0] @ (CARRIER_WHITE_SHARE, 1 - CARRIER_WHITE_SHARE))
    multipath = min(multipath_m2 / max(left_m2, 1e-18), 1 / shares[0, 1])
    return np.concatenate(left_m) * math.sqrt(max(1 / modelled, multipath / (1 - CARRIER_WHITE_SHARE)))


@lru_cache(64)
def _trends(samples: int) -> Floats:
    """Orthonormal columns that span the parabolas."""
    return np.linalg.qr(legvander(np.linspace(-1, 1, samples), _DEGREE))[0]


@lru_cache(1024)
def _shares_left(samples: int, interval_s: float) -> Floats:
    """The variance of what a parabola leaves, and below it that of its steps: for unit white noise, and multipath."""
    points = min(samples, _GRID)
    time_s, trends = np.linspace(0, (samples - 1) * interval_s, points), _trends(points)
    correlation = np.exp(-np.abs(time_s[:, None] - time_s) / CARRIER_MULTIPATH_S)
    kept = np.eye(points) - trends @ trends.T
    left = kept @ correlation @ kept
    if points < samples:  # a parabola hardly changes such short steps
        steps = [2.0, -2 * math.expm1(-interval_s / CARRIER_MULTIPATH_S)]
    else:
        steps = [np.trace(np.diff(np.diff(one, axis=0), axis=1)) / (points - 1) for one in (kept, left)]
    return np.array([[1 - (_DEGREE + 1) / samples, np.trace(left) / points], steps])
