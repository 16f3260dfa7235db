"""A fault of a whole constellation that the corrections do not remove, and that the ground has not seen.

The other constellations' solution is free of it, so it is bounded by solution separation. That is done wherever a
constellation with a short record is in use. The established ones are then hypotheses too, but they count only where
the separation is significant: their faults are so rare that a weak remainder must not cost the service.
"""

from dataclasses import dataclass

import numpy as np

from airborne_client.engine.separation import separations
from gbas_core.arrays import Bools, Floats, Ints
from gbas_core.geometry import spare_satellites
from gbas_core.risk_budget import CONSTELLATION_MISS, ESTABLISHED, k_factor
from gbas_core.signals import System, clock_groups_of, systems_of

_SIGNIFICANT_SIGMAS = 3.0


@dataclass(frozen=True, slots=True)
class Remainders:
    """For each of H constellations, the solution without it. The numbers are NaN where there is none."""

    systems: Ints  # (H,)
    tested: Bools  # (H, T) from `testable`
    shift_m: Floats  # (H, T, 3) east, north and up
    covariance_m2: Floats  # (H, T, 3, 3)


def testable(present: Bools, satellites: Ints) -> Bools:
    """(systems, T): the hypotheses for the (T, S) satellites. The others must have a solution with one to spare."""
    member = systems_of(satellites) == np.arange(len(System))[:, None]
    in_use = member @ present.T
    checked = spare_satellites(present & ~member[:, None], clock_groups_of(satellites)) > 0
    return in_use & checked & in_use[~ESTABLISHED].any(0)


def constellation_levels_m(remainders: Remainders, shift_m: Floats, covariance_m2: Floats, axes: Floats) -> Floats:
    """(H, T, 2) vertical and lateral, for the solution from all satellites; zero where a hypothesis does not count."""
    apart_m, sigma_m = separations(axes, remainders.shift_m - shift_m, remainders.covariance_m2)
    level_m = apart_m + sigma_m * (k_factor(CONSTELLATION_MISS), k_factor(CONSTELLATION_MISS, axes.shape[1] == 3))
    _, apart_sigma_m = separations(axes, shift_m, remainders.covariance_m2 - covariance_m2)
    significant = (apart_m > _SIGNIFICANT_SIGMAS * apart_sigma_m).any(-1)
    counts = remainders.tested & (significant | ~ESTABLISHED[remainders.systems, None])
    return np.where(counts[..., None], level_m, 0.0)
