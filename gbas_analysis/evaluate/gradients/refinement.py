"""Sharpens the arcs' levels with the carrier estimator's, which are good to a centimetre once integers are fixed."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from airborne_client.engine.solutions import Solutions
from gbas_analysis.evaluate.gradients.arcs import Arc
from gbas_core.arrays import Floats
from gbas_core.gps_time import nominal_time_s
from gbas_core.signals import SLOTS

_SPACING_S = 30.0
_FEWEST_SATELLITES = 3


@dataclass(slots=True)
class FilterEstimates:
    """By epoch: (2, SLOTS), each satellite's difference of delay and its sigma within its constellation."""

    by_time_s: dict[float, Floats] = field(default_factory=dict)

    def add(self, solutions: Solutions) -> None:
        """Keeps the first epoch of each half minute."""
        if "iono_difference_m" not in solutions.details:
            return
        time_s = nominal_time_s(solutions.time_s).round(2)
        for row in np.flatnonzero(np.diff(time_s // _SPACING_S, prepend=np.nan) != 0):
            estimate_m = self.by_time_s[float(time_s[row])] = np.full((2, SLOTS), np.nan)
            for values_m, name in zip(estimate_m, ("iono_difference_m", "iono_relative_sigma_m"), strict=True):
                values_m[solutions.satellites] = solutions.details[name][row]

    def at(self, time_s: Floats) -> Floats:
        """(2, T, SLOTS), and NaN at the epochs that were not kept."""
        blank_m = np.full((2, SLOTS), np.nan)
        return np.stack([self.by_time_s.get(one_s, blank_m) for one_s in time_s.round(2).tolist()], 1)


def refined(arcs: Sequence[Arc], satellites: Sequence[int], estimates_m: Floats) -> list[Arc]:
    """For the arcs of one constellation and pair of bands.

    The filter's estimates share an unknown constant at each epoch, so they give the arcs' levels relative to each
    other. The code gives the rest. An arc keeps the code's level if the filter has too little of it.
    """
    apart_m, sigma_m = np.full((2, estimates_m.shape[1], len(arcs)), np.nan)
    for index, (arc, satellite) in enumerate(zip(arcs, satellites, strict=True)):
        apart_m[arc.epochs, index] = estimates_m[0, arc.epochs, satellite] - arc.delay_m
        sigma_m[arc.epochs, index] = estimates_m[1, arc.epochs, satellite]
    code_sigma_m = np.array([arc.sigma_m for arc in arcs])
    known = np.isfinite(apart_m) & (sigma_m < code_sigma_m)
    known &= known.sum(1, keepdims=True) >= _FEWEST_SATELLITES
    apart_m, weight = np.where(known, apart_m, 0.0), np.where(known, sigma_m, np.inf) ** -2.0
    shares = weight / np.maximum(weight.sum(1, keepdims=True), 1e-12)
    centred_m = apart_m - (shares * apart_m).sum(1, keepdims=True)
    normal = np.diag(weight.sum(0) + code_sigma_m**-2) - weight.T @ shares
    shift_m = np.linalg.solve(normal, (weight * centred_m).sum(0))

    # The filter's errors last, so an arc is no better than its usual epoch, and is worse where the two disagree.
    misfit_m = centred_m - shift_m + (shares @ shift_m)[:, None]
    used = known.any(0)
    new_m2 = (known.sum(0) + (weight * misfit_m**2).sum(0)) / np.maximum(weight.sum(0), 1e-12)
    # Arcs that the filter never saw together are tied by the code alone.
    _, chain = connected_components(known.T @ known)
    tie_m2 = 1 / np.bincount(chain, code_sigma_m**-2)
    longest = np.bincount(chain, known.sum(0)).argmax()
    new_m2 = np.where(used, new_m2 + (chain != longest) * tie_m2[chain], code_sigma_m**2)
    new_m2 += (chain != longest) * tie_m2[longest] * used.any()
    return [
        replace(arc, delay_m=arc.delay_m + one_m, sigma_m=float(np.sqrt(one_m2)))
        for arc, one_m, one_m2 in zip(arcs, shift_m, new_m2, strict=True)
    ]
