"""Several ranges that are wrong alike, as reflections from one surface or an error of the troposphere make them.

The fit absorbs most of such a fault, and may exclude a good range for it. So each likely set of satellites is tried as
a hypothesis, with their common bias as one more unknown. Those that the residuals favour are bounded by solution
separation.
"""

from functools import cache
from itertools import combinations

import numpy as np

from airborne_client.engine.solver import Fit
from gbas_core.arrays import Floats, Ints
from gbas_core.risk_budget import k_factor

# A hypothesis counts when its bias is significant: noise that fills the sigmas makes any so at most this often.
_FALSE_RAISE = 0.05
_FEWEST_HYPOTHESES = 20  # with five satellites
# It must also explain the residuals nearly as well as the best explanation: within this chi-square, as in exclusion.
_RIVAL_CHI_SQUARE = 12.5


def common_bias_hypotheses(
    first: Fit, final: Fit, azimuth_rad: Floats, elevation_rad: Floats, clock_groups: Ints, epoch: int
) -> tuple[Floats, Floats]:
    """The (H, 3) separations from the final solution and the (H, 3, 3) covariances of the hypotheses that count.

    `first` has every usable range, and `final` is what exclusion left of it.
    """
    (used,) = first.weight[epoch].nonzero()
    used = used[np.argsort(elevation_rad[epoch, used])]
    weight, gain, covariance_m2 = first.weight[epoch, used], first.gain[epoch][:, used], first.covariance_m2[epoch]
    same_clock = clock_groups[used, None] == clock_groups[used]
    clocks = same_clock * np.outer(weight, weight) / (same_clock @ weight)
    residual_weight = np.diag(weight) - clocks - gain.T @ np.linalg.solve(covariance_m2, gain)

    by_azimuth = azimuth_rad[epoch, used].argsort().argsort()
    members = np.concatenate((_by_elevation(len(used)), _sectors(len(used))[:, by_azimuth]))
    information = np.maximum(((members @ residual_weight) * members).sum(1), 1e-9)
    bias_m = members @ (weight * first.post_fit_m[epoch, used]) / information
    explained = bias_m**2 * information
    left = first.chi_square[epoch] - explained
    significant = explained > k_factor(_FALSE_RAISE / len(members)) ** 2
    # A hypothesis has one more unknown. Exclusion has one for each range that it left out, and must pay for the rest.
    further = max(first.redundancy[epoch] - final.redundancy[epoch] - 1, 0)
    best = min(left.min(), final.chi_square[epoch] + further * _RIVAL_CHI_SQUARE)
    counts = significant & (left < best + _RIVAL_CHI_SQUARE)

    pull = members[counts] @ gain.T  # how far each metre of the bias moves the position
    separation_m = first.shift_m[epoch] - pull * bias_m[counts, None] - final.shift_m[epoch]
    growth = np.maximum(left[counts] / max(first.redundancy[epoch] - 1, 1), 1)
    widened_m2 = covariance_m2 + pull[:, :, None] * pull[:, None] / information[counts, None, None]
    return separation_m, widened_m2 * growth[:, None, None]


def epochs_in_doubt(first: Fit) -> list[int]:
    """No hypothesis can explain more than the whole chi-square, so the other epochs need no search."""
    least = k_factor(_FALSE_RAISE / _FEWEST_HYPOTHESES) ** 2
    return np.flatnonzero((first.chi_square > least) & (first.redundancy > 0)).tolist()


@cache
def _by_elevation(count: int) -> Floats:
    """(H, count), for satellites from the lowest up: any two, any three, and all that lie below each elevation."""
    single = np.eye(count)
    few = [single[list(combinations(range(count), size))].sum(1) for size in (2, 3)]
    return np.concatenate((*few, np.tri(count)[3:-1]))


@cache
def _sectors(count: int) -> Floats:
    """(H, count), for satellites in order of azimuth: each run of four or more. A larger one equals its complement."""
    places = (np.arange(count) - np.arange(count)[:, None]) % count
    return (places < np.arange(4, count // 2 + 1)[:, None, None]).reshape(-1, count).astype(float)
