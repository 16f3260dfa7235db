"""One bound on the MIEV of every subset under any weights, for an aircraft whose error model is unknown.

For any subset and weights, the aircraft's vertical gains are those of the all-in-view solution plus a vector in the
parity space. That vector adds variance, and the alert limit caps the variance of an available aircraft. The largest
error under that cap has a closed form (docs/screening.md derives it), so the work grows with the number of pairs of
satellites and not with the number of subsets.
"""

import numpy as np

from gbas_core.arrays import Floats
from gbas_core.geometry import project
from gbas_core.protection import position_sigma_m, vertical_gain
from gbas_core.screening.rules import K_MD, ApproachPoint
from gbas_core.screening.sky import PiercedSky


def miev_bound_m(
    sky: PiercedSky, place: ApproachPoint, error_m: Floats, variance_m2: Floats, padding: float, k_ffmd: float
) -> float:
    """For errors of up to `error_m` and of either sign on any two satellites. NaN where the sky has no solution.

    The aircraft's variances are `variance_m2` or more. The share `padding` of these is inflation and not noise.
    """
    weight, groups = 1 / variance_m2, sky.clock_groups
    projection = project(sky.direction_from_runway(place.heading_rad), weight, groups)
    if not projection.solved:
        return np.nan
    gain = vertical_gain(projection.gain, place.glide_path_rad)
    least_m, most_m = position_sigma_m(gain, variance_m2), place.largest_sigma_m(k_ffmd)

    # The residuals' weight matrix, W - W G inv(G' W G) G' W, scaled by the errors.
    identity, same_clock = np.eye(len(groups)), groups[:, None] == groups
    fitted = projection.design.T @ projection.gain + same_clock * weight / (same_clock @ weight)
    unexplained = (weight * error_m)[:, None] * (identity - fitted) * error_m
    alone = np.diagonal(unexplained)

    # For each pair, with equal and with opposite signs: the error per metre of sigma in the all-in-view part (`fixed`)
    # and in the parity part (`free`).
    second = np.stack((1 - identity, identity - 1))  # the diagonal is one satellite alone
    shift_m = gain * error_m
    fixed = np.abs(shift_m[:, None] + second * shift_m) / least_m
    free = np.sqrt(np.maximum(alone[:, None] + second**2 * alone + 2 * second * unexplained, 0))
    # Less than `least_m` on the fixed part stands for a nearer or slower aircraft, whose errors and sigmas both shrink.
    front_m = _best_split(fixed, free, least_m, most_m)
    # Variance that is real noise instead reduces the front's error by at least `free` for each metre of sigma.
    root = np.sqrt(max(padding, 1e-12))
    noise_m = _best_split(free / root, K_MD, root * most_m, most_m) - free * most_m
    return float((front_m + noise_m).max())


def _best_split(first: Floats, second: Floats | float, cap_m: Floats | float, total_m: float) -> Floats:
    """The largest first * a + second * b with hypot(a, b) = total and a <= cap."""
    a_m = np.minimum(cap_m, total_m * first / np.maximum(np.hypot(first, second), 1e-12))
    return first * a_m + second * np.sqrt(np.maximum(total_m**2 - a_m**2, 0))
