"""A fault of a whole constellation that the corrections do not remove, and that the ground has not seen.

The other constellations' solution is free of it, so it is bounded by solution separation. That is done wherever a
constellation with a short record is in use. The established ones are then hypotheses too, but they count only where
the separation is significant: their faults are so rare that a weak remainder must not cost the service.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from airborne_client.engine.ranges import Ranges, atmosphere_m2
from airborne_client.engine.separation import separations
from airborne_client.engine.situation import Situation
from airborne_client.engine.solver import Fit, exclude_faults, solve
from gbas_core.arrays import Bools, Floats, Ints, anywhere, filled
from gbas_core.geometry import spare_satellites
from gbas_core.reasons import Reason
from gbas_core.risk_budget import CONSTELLATION_MISS, k_factor
from gbas_core.signals import ESTABLISHED, Mode, clock_groups_of, is_established, systems_of

_SIGNIFICANT_SIGMAS = 3.0


@dataclass(frozen=True, slots=True)
class Remainders:
    """For each of H constellations, the solution without it. The numbers are NaN where there is none."""

    systems: Ints  # (H,)
    tested: Bools  # (H, T)
    shift_m: Floats  # (H, T, 3) east, north and up
    covariance_m2: Floats  # (H, T, 3, 3)


def testable(systems: Ints, at_hand: Bools, satellites: Ints) -> Bools:
    """(H, T): whether the other constellations have one to spare among the (T, S) satellites at hand."""
    others = systems_of(satellites) != systems[:, None, None]
    return spare_satellites(at_hand & others, clock_groups_of(satellites)) > 0


def constellation_levels_m(remainders: Remainders, shift_m: Floats, covariance_m2: Floats, axes: Floats) -> Floats:
    """(H, T, 2) vertical and lateral, for the solution from all satellites; zero where a hypothesis does not count."""
    apart_m, sigma_m = separations(axes, remainders.shift_m - shift_m, remainders.covariance_m2)
    level_m = apart_m + sigma_m * (k_factor(CONSTELLATION_MISS), k_factor(CONSTELLATION_MISS, axes.shape[1] == 3))
    _, apart_sigma_m = separations(axes, shift_m, remainders.covariance_m2 - covariance_m2)
    significant = (apart_m > _SIGNIFICANT_SIGMAS * apart_sigma_m).any(-1)
    counts = remainders.tested & (significant | ~ESTABLISHED[remainders.systems, None])
    return np.where(counts[..., None], level_m, 0.0)


def smoothed_levels_m(mode: Mode, fit: Fit, ranges_of: Callable[[Mode], Ranges], situation: Situation) -> Floats:
    """(2, T) for a mode's smoothed solution.

    The others are solved in this mode and on one band, which more satellites have, and the better bound counts. Each
    does its own exclusion, since the solution from all satellites may have excluded the sound ones.
    """
    point, satellites, used = situation.point, situation.satellites, ranges_of(mode).reason == Reason.OK
    if not anywhere(newer_in_use := (used & ~is_established(satellites)).any(-1)):
        return np.zeros((2, len(used)))
    systems = np.unique(systems_of(satellites))
    others = systems_of(satellites) != systems[:, None, None]
    tested = testable(systems, used | (ranges_of(Mode.SFCS).reason == Reason.OK), satellites)
    tested &= (used & ~others).any(-1) & newer_in_use
    weights, pre_fits_m = [], []
    for one in dict.fromkeys((mode, Mode.SFCS)):
        ranges = ranges_of(one)
        variance_m2 = ranges.ground_m2 + ranges.air_m2 + sum(atmosphere_m2(one, situation))
        weights.append(others * np.where(ranges.reason == Reason.OK, 1 / variance_m2, 0.0))
        pre_fits_m += [ranges.corrected_m - point.expected_m] * len(systems)
    direction, pre_fit_m = np.tile(point.line_of_sight, (len(pre_fits_m), 1, 1)), np.concatenate(pre_fits_m)
    rest = solve(direction, pre_fit_m, np.reshape(weights, pre_fit_m.shape), situation.clock_groups)
    rest = exclude_faults(rest, direction, pre_fit_m, situation.clock_groups)
    remainders = Remainders(
        systems=np.tile(systems, len(weights)),
        tested=np.tile(tested, (len(weights), 1)),
        shift_m=rest.shift_m.reshape(len(pre_fits_m), -1, 3),
        covariance_m2=(rest.covariance_m2 * rest.growth[:, None, None]).reshape(len(pre_fits_m), -1, 3, 3),
    )
    levels_m = constellation_levels_m(remainders, fit.shift_m, fit.covariance_m2, situation.level_axes())
    levels_m[np.isnan(remainders.shift_m[..., 0])] = np.nan
    return filled(np.fmin.reduce(levels_m.reshape(len(weights), len(systems), -1, 2))).max(0).T
